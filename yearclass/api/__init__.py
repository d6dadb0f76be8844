"""The verbs of Python, such as `fit` and `evaluate`, and the studies that a file describes."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
