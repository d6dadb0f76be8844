"""Packing work for a process that has yearclass, but none of the user's files."""

import inspect
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

import cloudpickle

from yearclass.mse.procedures.user_functions import UserFunction
from yearclass.runtime.errors import InputError


def _users_modules(functions: Iterable[UserFunction]) -> list[ModuleType]:
    """Find the modules that lie in or under the folders of a user's functions, unless they are installed."""
    homes = [inspect.unwrap(getattr(function, "func", function)).__module__ for function in functions]
    files = [getattr(sys.modules.get(name), "__file__", None) for name in homes]
    folders = {Path(file).parent if file else Path.cwd() for file in files}
    libraries = [sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")]
    modules = []
    for name, module in list(sys.modules.items()):
        path = Path(getattr(module, "__dict__", {}).get("__file__") or "")
        installed = "site-packages" in path.parts or any(map(path.is_relative_to, libraries))
        is_users = path.suffix == ".py" and not installed and any(map(path.is_relative_to, folders))
        if is_users and name.partition(".")[0] != "yearclass" and module.__name__ == name:
            modules.append(module)
    return modules


def packed(work: object, functions: Iterable[UserFunction]) -> bytes:
    """Pickle the `work` together with the code of the user's `functions`."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _users_modules(functions) if module.__name__ not in registered]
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
