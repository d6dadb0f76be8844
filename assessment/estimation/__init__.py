"""What both kinds of model share: parameters, priors, optimisers and the verdict on a fit."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
