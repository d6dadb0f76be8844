"""The penalised catch-at-age model, in which every unknown is a parameter."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
