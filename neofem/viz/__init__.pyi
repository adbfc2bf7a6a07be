from .cutaway import plot_cutaway as plot_cutaway
from .sources import plot_sources as plot_sources
