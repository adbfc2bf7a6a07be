"""Pictures that belong to no one object. The others come from `.plot()`."""

import lazy_loader as _lazy_loader

# The public names are listed in __init__.pyi, and each loads on first use.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
