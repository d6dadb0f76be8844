"""The `yearclass` command.

The modules that declare the commands import nothing heavy, so that `--help` and a mistyped option are
answered at once. Work that needs JAX or pandas is in the modules that `__init__.pyi` lists, which load on
first use.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
