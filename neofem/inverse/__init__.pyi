from .conductivity import estimate_conductivity as estimate_conductivity
from .counting import compare_fits as compare_fits
from .counting import scan_music as scan_music
from .fit import fit_dipoles as fit_dipoles
from .imaging import image_sources as image_sources
from .imaging import source_cortex as source_cortex
from .imaging_result import SourceImage as SourceImage
from .result import DipoleFit as DipoleFit
