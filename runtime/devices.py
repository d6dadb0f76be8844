"""Where programs run, in which precision, and every choice that depends on the kind of device.

No other module asks what the device is. They read `choices()`, so that a CPU can run an accelerator's code.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from yearclass.runtime.errors import InputError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Tree = TypeVar("Tree")

BY_REPLICATE, WHOLE = PartitionSpec("replicate"), PartitionSpec()
ROUNDING = {"double": 1e-9, "single": 1e-4}
"""Quantities that differ by less than this share count as equal."""
SWITCH = "YEARCLASS_CODE_FOR"
"""The environment variable that names the choices, if they are not to follow the device."""
_ASSUMED_BYTES = 8e9
"""The memory that is assumed for a machine that does not report its own."""
_ALLOWANCE: ContextVar[float] = ContextVar("allowance", default=np.inf)


class Choices(NamedTuple):
    """What is done differently on a CPU and on an accelerator. None of it changes a result."""

    name: str
    batched_refits: bool
    """Whether searches are evaluated together, which pays only on an accelerator."""
    cpu_compiler_options: bool
    tapes: bool
    """Whether a single fit runs from a tape, with NumPy, in place of a compiled program."""
    threads: int | None
    """The most jobs at a time, or None for one on each core."""
    chunk: float
    """The number of replicates that the device works on best, where memory allows."""
    refit_chunk: float
    """The same number, when the replicates refit an assessment."""
    chunk_bytes: float
    """The bytes of data that the device works on best."""


# A CPU refits replicates one by one, so small chunks cost nothing, and keep every core busy.
CPU = Choices("cpu", False, True, True, threads=None, chunk=2000, refit_chunk=5, chunk_bytes=1e8)
# An accelerator runs one job while the next is prepared. More would only take up its memory.
ACCELERATOR = Choices(
    "accelerator", True, False, False, 2, chunk=np.inf, refit_chunk=np.inf, chunk_bytes=np.inf
)
_BY_NAME = {side.name: side for side in (CPU, ACCELERATOR)}


def in_use() -> list[jax.Device]:
    """All of this process's devices, unless `jax.default_device` picks one."""
    if (picked := jax.default_device.value) is None:
        return jax.local_devices()
    return jax.local_devices(backend=picked)[:1] if isinstance(picked, str) else [picked]


def choices() -> Choices:
    """The choices in force. They are part of every compiled program's key, so traced code may read them."""
    if not (name := os.environ.get(SWITCH)):
        return CPU if in_use()[0].platform == "cpu" else ACCELERATOR
    if name not in _BY_NAME:
        raise InputError(
            f"the environment variable {SWITCH}: {name!r} is not allowed; set it to cpu or accelerator, "
            "or remove it"
        )
    return _BY_NAME[name]


@contextmanager
def code_for(side: Choices) -> Iterator[None]:
    """Put these choices in force, for all threads and for any workers that are started meanwhile."""
    before, os.environ[SWITCH] = os.environ.get(SWITCH), side.name
    try:
        yield
    finally:
        if before is None:
            del os.environ[SWITCH]
        else:
            os.environ[SWITCH] = before


def rounding() -> float:
    """The relative rounding tolerance of the precision that is being traced."""
    return ROUNDING["double" if jax.enable_x64.value else "single"]


def tiny() -> float:
    """A stand-in for zero that is safe to divide by, in the precision that is being traced."""
    return 1e-100 if jax.enable_x64.value else 1e-25


def in_single_precision(tree: Tree) -> Tree:
    """Convert a tree to 32 bits. A number too large for that stays finite, as it stands for "no limit"."""

    def narrow(leaf: object) -> np.ndarray:
        if (array := np.asarray(leaf)).dtype.kind == "f":
            return np.where(np.isinf(array), array, array.clip(-1e30, 1e30)).astype(np.float32)
        return array.astype(np.int32) if array.dtype.kind == "i" else array

    return jax.tree.map(narrow, tree)


def _mesh() -> Mesh:
    return Mesh(np.array(in_use()), ("replicate",))


def spread(tree: Tree) -> Tree:
    """Share arrays by replicate equally among the devices. Copies of the last replicate fill any gap."""
    if (count := len(in_use())) == 1:
        return jax.device_put(tree)
    filled = jax.tree.map(lambda x: np.concatenate([x, np.repeat(x[-1:], -len(x) % count, axis=0)]), tree)
    return jax.device_put(filled, NamedSharding(_mesh(), BY_REPLICATE))


def on_each(function: Callable[..., Result], given: object, results: object) -> Callable[..., Result]:
    """Let each device run `function` on its own replicates, with no communication.

    `given` and `results` are trees of `BY_REPLICATE` and `WHOLE`, which say how each array is shared out.
    """
    if len(in_use()) == 1:
        return function
    return jax.shard_map(function, mesh=_mesh(), in_specs=given, out_specs=results, check_vma=False)


def memory(device: jax.Device) -> float:
    """A device's memory in bytes. One that reports none, such as a CPU, gets its share of the machine's."""
    if stated := (device.memory_stats() or {}).get("bytes_limit"):
        return stated
    try:
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES / len(in_use())
    return machine / len(in_use())


class TooLarge(Exception):
    """Some work does not fit in memory. About this `share` of it should."""

    def __init__(self, share: float) -> None:
        super().__init__(share)
        self.share = share


@contextmanager
def allowing(size: float) -> Iterator[None]:
    """In this block, a simulation that needs over `size` bytes on a device raises `TooLarge` at once."""
    token = _ALLOWANCE.set(size)
    try:
        yield
    finally:
        _ALLOWANCE.reset(token)


def require_room(needed: float) -> None:
    if needed > (allowance := _ALLOWANCE.get()):
        raise TooLarge(allowance / needed)


def ran_out_of_memory(error: Exception) -> bool:
    """Whether the error is a lack of memory. XLA has no class for that, and JAX uses either of two."""
    words = str(error).lower()
    return isinstance(error, MemoryError) or (
        isinstance(error, jax.errors.JaxRuntimeError | ValueError)
        and not isinstance(error, InputError)
        and ("resource_exhausted" in words or "out of memory" in words)
    )


def as_in_this_thread(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Wrap `function` for other threads, which would otherwise lose the picked device and the allowance."""
    picked, allowance = jax.default_device.value, _ALLOWANCE.get()

    def in_thread(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with jax.default_device(picked), allowing(allowance):
            return function(*arguments, **options)

    return in_thread
