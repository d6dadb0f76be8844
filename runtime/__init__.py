"""How anything runs: compiling and its cache, devices, threads, random draws, options and errors.

Nothing here knows of fish.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
