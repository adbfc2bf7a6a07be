"""Finite-element EEG and MEG modelling of the newborn head.

Everything is SI: metres, S/m, A·m, volts and tesla. A research tool, not a medical device.
"""

import lazy_loader as _lazy_loader

from neofem._version import __version__ as __version__

# The public names are listed in __init__.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
