from .dipoles.counting import compare_fits as compare_fits
from .dipoles.counting import scan_music as scan_music
from .dipoles.fit import fit_dipoles as fit_dipoles
from .dipoles.result import DipoleFit as DipoleFit
from .imaging.estimate import image_sources as image_sources
from .imaging.estimate import source_cortex as source_cortex
from .imaging.result import SourceImage as SourceImage
from .impedance.estimate import estimate_conductivity as estimate_conductivity
