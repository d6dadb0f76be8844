"""Stock assessment and management strategy evaluation. docs/python.md is the guide to this package.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that `import yearclass` and
`yearclass --help` do not wait for JAX.
"""

from pathlib import Path

import lazy_loader

__version__ = "0.1.0"

_CHECKOUT = Path(__file__).parents[1]
if (_CHECKOUT / "pyproject.toml").is_file():
    __path__.append(str(_CHECKOUT))  # In a clone, the other layers are beside this folder.

from yearclass.runtime.results import Result as _Result  # noqa: E402

_Result.presenter_package = f"{__name__}.api.presenters"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
