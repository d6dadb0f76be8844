"""What the data say: the checked stock, the two models and their fits, diagnostics, sampling and advice."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
