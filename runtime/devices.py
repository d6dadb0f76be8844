"""Where programs run, in which precision, and every choice that depends on the kind of device.

No other module asks what the device is. They read `choices()`, so that a CPU can run an accelerator's code.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from yearclass.runtime.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

BY_REPLICATE, WHOLE = PartitionSpec("replicate"), PartitionSpec()
ROUNDING = {"double": 1e-9, "single": 1e-4}
"""Quantities that differ by less than this share are equal."""
SWITCH = "YEARCLASS_CODE_FOR"
"""The environment variable that names the choices, if they are not to follow the device."""
_ASSUMED_BYTES = 8e9
"""The memory of a machine that does not tell."""
_ALLOWANCE: ContextVar[float] = ContextVar("allowance", default=np.inf)


class Choices(NamedTuple):
    """What is done differently on a CPU and on an accelerator. None of it changes a result."""

    name: str
    batched_refits: bool
    """In a batch every replicate takes as many steps as the slowest, which only an accelerator can afford."""
    cpu_compiler_options: bool
    threads: int | None
    """The most jobs at a time, or None for one on each core."""
    chunk: float
    refit_chunk: float
    chunk_bytes: float
    """These three are what a device works on best, where memory allows: replicates, and bytes of data."""


# A CPU refits replicates one by one, so small chunks cost nothing, and keep every core busy.
CPU = Choices("cpu", False, True, threads=None, chunk=2000, refit_chunk=5, chunk_bytes=1e8)
# An accelerator runs one job while the next is prepared. More would only take up its memory.
ACCELERATOR = Choices("accelerator", True, False, 2, chunk=np.inf, refit_chunk=np.inf, chunk_bytes=np.inf)
_BY_NAME = {side.name: side for side in (CPU, ACCELERATOR)}


def in_use() -> list[jax.Device]:
    """All of this process's devices, unless `jax.default_device` picks one."""
    if (picked := jax.default_device.value) is None:
        return jax.local_devices()
    return jax.local_devices(backend=picked)[:1] if isinstance(picked, str) else [picked]


def choices() -> Choices:
    """The one switch. It is part of the key of every compiled program, so traced code may read it."""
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
    """Set the switch, for all threads and for any workers that are started meanwhile."""
    before, os.environ[SWITCH] = os.environ.get(SWITCH), side.name
    try:
        yield
    finally:
        if before is None:
            del os.environ[SWITCH]
        else:
            os.environ[SWITCH] = before


def rounding() -> float:
    """In the precision that is being traced."""
    return ROUNDING["double" if jax.enable_x64.value else "single"]


def tiny() -> float:
    """A stand-in for zero that can be divided by, likewise."""
    return 1e-100 if jax.enable_x64.value else 1e-25


def in_single_precision(tree: Any) -> Any:
    """A number that is too large to hold stays finite, as it stands for "no limit"."""

    def narrow(leaf: Any) -> Any:
        if (x := np.asarray(leaf)).dtype.kind == "f":
            return np.where(np.isinf(x), x, x.clip(-1e30, 1e30)).astype(np.float32)
        return x.astype(np.int32) if x.dtype.kind == "i" else x

    return jax.tree.map(narrow, tree)


def _mesh() -> Mesh:
    return Mesh(np.array(in_use()), ("replicate",))


def spread(tree: Any) -> Any:
    """Put arrays by replicate on the devices, an equal share on each. The last replicate fills any gap."""
    if (count := len(in_use())) == 1:
        return jax.device_put(tree)
    filled = jax.tree.map(lambda x: np.concatenate([x, np.repeat(x[-1:], -len(x) % count, axis=0)]), tree)
    return jax.device_put(filled, NamedSharding(_mesh(), BY_REPLICATE))


def on_each(function: Callable[..., Any], given: Any, results: Any) -> Callable[..., Any]:
    """Let each device run `function` on its own replicates, with no word to the others."""
    if len(in_use()) == 1:
        return function
    return jax.shard_map(function, mesh=_mesh(), in_specs=given, out_specs=results, check_vma=False)


def memory(device: jax.Device) -> float:
    """In bytes. A device that does not say, such as a CPU, has an equal share of the machine's."""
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
    """Within this, a simulation that needs more bytes than `size` on a device raises `TooLarge` unrun."""
    token = _ALLOWANCE.set(size)
    try:
        yield
    finally:
        _ALLOWANCE.reset(token)


def require_room(needed: float) -> None:
    if needed > (allowance := _ALLOWANCE.get()):
        raise TooLarge(allowance / needed)


def ran_out_of_memory(error: Exception) -> bool:
    """XLA has no class for it, and JAX passes it on as either of two."""
    words = str(error).lower()
    return isinstance(error, MemoryError) or (
        isinstance(error, jax.errors.JaxRuntimeError | ValueError)
        and not isinstance(error, InputError)
        and ("resource_exhausted" in words or "out of memory" in words)
    )


def as_in_this_thread(function: Callable[[Item], Result]) -> Callable[[Item], Result]:
    """`function` for other threads, which would otherwise lose the picked device and the allowance."""
    picked, allowance = jax.default_device.value, _ALLOWANCE.get()

    def in_thread(item: Item) -> Result:
        with jax.default_device(picked), allowing(allowance):
            return function(item)

    return in_thread
