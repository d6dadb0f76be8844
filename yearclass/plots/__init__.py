"""Figures. Each function draws on the `Figure` that it is given.

A module's `figures` function gives the drawings of one kind of result, by the names that `plot` takes.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
