"""Compiled programs on disk. A file that is missing, damaged or can't be written costs only time.

A program is filed under the hash of its lowered code. A second, small file leads to it from a description of
the call, which saves tracing as well. The folder holds machine code, so it must be as private as the package.
"""

import os
import pickle
import platform
import tempfile
from contextlib import suppress
from functools import cache
from hashlib import sha256
from importlib import resources
from pathlib import Path
from typing import Any

import jax
import platformdirs

MAX_BYTES = 2e9
_SETTINGS = ("jax_default_matmul_precision", "jax_threefry_partitionable", "jax_debug_nans", "jax_debug_infs")


@cache
def code_digest() -> str:
    """Of this package's source."""
    total, folders = sha256(), [Path(str(resources.files("yearclass")))]
    folders += [Path(__file__).parents[1] / name for name in ("om", "assessment", "mse")]
    files = {f"{path.parent.name}/{path.name}": path for folder in folders for path in folder.rglob("*.py")}
    for name in sorted(files):
        total.update(name.encode() + files[name].read_bytes().replace(b"\r\n", b"\n"))
    return total.hexdigest()


@cache
def _machine() -> str:
    """All that compiled code depends on. Machines of a cluster may share a folder, but not a processor."""
    import jaxlib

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
    """None if the user has said no, or has JAX's own cache, whose programs can't be saved again."""
    own = os.environ.get("YEARCLASS_CACHE", platformdirs.user_cache_dir("yearclass"))
    return Path(own) / "programs" if own and not jax.config.values["jax_compilation_cache_dir"] else None


def key(*parts: object) -> str:
    settings = [jax.config.values[name] for name in _SETTINGS]
    return sha256(repr((_machine(), settings, parts)).encode(errors="backslashreplace")).hexdigest()


def read(name: str) -> Any:
    """None if there is no sound file of this name."""
    if (place := folder()) is None:
        return None
    with suppress(Exception):  # whatever is wrong with it, the program can be compiled again
        content = (place / name).read_bytes()
        if sha256(name.encode() + content[32:]).digest() == content[:32]:
            with suppress(OSError):
                (place / name).touch()
            return pickle.loads(content[32:])
    return None


def write(name: str, value: Any) -> None:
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
    """Once in a process: those that were used longest ago go first."""
    files = sorted(((own.stat(), own) for own in place.glob("?" * 64)), key=lambda own: -own[0].st_mtime)
    total = 0
    for status, path in files:
        if (total := total + status.st_size) > MAX_BYTES:
            path.unlink()
