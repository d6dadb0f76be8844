"""Sampling the posterior of a model with NUTS.

Every MSE imports `Posterior`, so the modules that import numpyro and ArviZ load only when they are used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
