"""Packing work for a process that has yearclass, but none of the user's files."""

import inspect
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from yearclass.runtime.errors import InputError


def _own_modules(functions: Iterable[Any]) -> list[ModuleType]:
    """Those that lie in or under the folders of a user's functions, unless they are installed."""
    homes = [inspect.unwrap(getattr(own, "func", own)).__module__ for own in functions]
    files = [getattr(sys.modules.get(name), "__file__", None) for name in homes]
    folders = {Path(file).parent if file else Path.cwd() for file in files}
    libraries = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    found = []
    for name, module in list(sys.modules.items()):
        path = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        installed = "site-packages" in path.parts or any(map(path.is_relative_to, libraries))
        mine = path.suffix == ".py" and not installed and any(map(path.is_relative_to, folders))
        if mine and name.partition(".")[0] != "yearclass" and module.__name__ == name:
            found.append(module)
    return found


def packed(work: Any, functions: Iterable[Any]) -> bytes:
    """`functions` are the user's. Their code goes along."""
    import cloudpickle

    modules = [
        x for x in _own_modules(functions) if x.__name__ not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(work)
    except Exception as error:
        raise InputError(
            f"a rule or an estimator uses something that can't be copied ({error}); let it read only plain "
            "values, or run without workers and checkpoints"
        ) from None
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
