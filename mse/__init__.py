"""What a rule would do: the closed loop, estimators, rules, implementation error, metrics."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
