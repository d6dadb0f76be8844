"""Compiled programs on disk. A file that is missing, damaged or can't be written costs only time.

A program is filed under the hash of its lowered code. A second, small file leads to it from a description of
the call, which saves tracing as well. The folder holds machine code, so it must be as private as the package.
"""

import os
import pickle
import platform
import sys
import tempfile
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import jaxlib
import platformdirs

MAX_BYTES = 2e9
_SETTINGS = ("jax_default_matmul_precision", "jax_threefry_partitionable", "jax_debug_nans", "jax_debug_infs")
TRACED_LIBRARIES = ("jax", "jaxlib", "ml_dtypes", "numpy", "numpyro", "opt_einsum", "optax", "scipy")
"""The libraries whose code runs while a program is traced, and so decides what is in it."""


def source_files() -> dict[str, Path]:
    """This package's source files, by their paths within it once it is installed."""
    files: dict[str, Path] = {}
    for folder in map(Path, sys.modules[__name__.partition(".")[0]].__path__):
        # In a clone, the second folder is its top, where only the packages count.
        is_package = (folder / "__init__.py").is_file()
        for root in [folder] if is_package else (marker.parent for marker in folder.glob("*/__init__.py")):
            within = root if (root / "py.typed").is_file() else folder
            files |= {path.relative_to(within).as_posix(): path for path in root.rglob("*.py")}
    return files


@cache
def code_digest() -> str:
    """A hash of this package's source, wherever its folders lie."""
    total = sha256()
    for name, path in sorted(source_files().items()):
        total.update(name.encode() + path.read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()


@cache
def _library_versions() -> dict[str, str]:
    """The versions of the `TRACED_LIBRARIES`. It raises LookupError if one has no record.

    They come from the installer's records, because some libraries take a second to import.
    """
    try:
        return {name: metadata.version(name) for name in TRACED_LIBRARIES}
    except metadata.PackageNotFoundError as error:
        raise LookupError(error.name) from None


@cache
def _machine() -> str:
    """All about this machine that compiled code depends on. Unlike machines may share one folder."""
    device = jax.devices()[0]
    try:
        lines = Path("/proc/cpuinfo").read_text("utf-8").split("\n\n")[0].splitlines()
        features = [line for line in lines if line.startswith(("flags", "Features"))]
    except OSError:
        features = [platform.processor(), platform.node()]
    versions = (
        jax.__version__,
        jaxlib.__version__,
        platform.python_version(),
        device.client.platform_version,
    )
    return repr(
        (
            versions,
            platform.machine(),
            features,
            device.device_kind,
            jax.device_count(),
            os.environ.get("XLA_FLAGS"),
        )
    )


def folder() -> Path | None:
    """The folder of the cache, or None if the user has switched it off.

    It is also None if JAX's own cache is on, because programs from there can't be saved again.
    """
    root = os.environ.get("YEARCLASS_CACHE", platformdirs.user_cache_dir("yearclass"))
    return Path(root) / "programs" if root and not jax.config.values["jax_compilation_cache_dir"] else None


def key(*parts: object) -> str:
    """A file name that depends on the `parts`, the machine and the settings of JAX."""
    settings = [jax.config.values[name] for name in _SETTINGS]
    return sha256(repr((_machine(), settings, parts)).encode(errors="backslashreplace")).hexdigest()


def shortcut_key(*call: object) -> str:
    """The name of a call's shortcut. It stands for the lowered code, so it covers all traced source."""
    return key(code_digest(), _library_versions(), *call)


def _content(path: Path) -> bytes | None:
    """What a file holds, or None unless it begins with the hash that `write` gave it."""
    content = path.read_bytes()
    return content[32:] if sha256(path.name.encode() + content[32:]).digest() == content[:32] else None


def read(name: str) -> Any:
    """The value that was saved under this name, or None if there is no intact file."""
    if (place := folder()) is None:
        return None
    with suppress(Exception):  # whatever is wrong with it, the program can be compiled again
        if (content := _content(place / name)) is not None:
            with suppress(OSError):
                (place / name).touch()
            return pickle.loads(content)
    return None


def write(name: str, value: object) -> None:
    if (place := folder()) is None:
        return
    with suppress(OSError, pickle.PicklingError, AttributeError):
        content = pickle.dumps(value)
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=place) as aside:
            Path(aside, name).write_bytes(sha256(name.encode() + content).digest() + content)
            Path(aside, name).replace(place / name)
        _prune(place)


@cache
def _prune(place: Path) -> None:
    """Keep the cache within `MAX_BYTES`, by deleting the programs that were used longest ago.

    This runs once in a process. A file that is not ours is never deleted.
    """
    files = [(path.stat(), path) for path in place.glob("[0-9a-f]" * 64) if path.is_file()]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        if (total := total + status.st_size) > MAX_BYTES and _content(path) is not None:
            path.unlink()
