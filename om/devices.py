"""Where a simulation runs, and in which precision."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

BY_REPLICATE, WHOLE = PartitionSpec("replicate"), PartitionSpec()
ROUNDING = {"double": 1e-9, "single": 1e-4}
"""Quantities that differ by less than this share are equal."""
_CPU_BYTES = 1e8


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
    return Mesh(np.array(jax.local_devices()), ("replicate",))


def spread(tree: Any) -> Any:
    """Put arrays by replicate on the devices, an equal share on each. The last replicate fills any gap."""
    if (count := jax.local_device_count()) == 1:
        return jax.device_put(tree)
    filled = jax.tree.map(lambda x: np.concatenate([x, np.repeat(x[-1:], -len(x) % count, axis=0)]), tree)
    return jax.device_put(filled, NamedSharding(_mesh(), BY_REPLICATE))


def on_each(function: Callable[..., Any], given: Any, results: Any) -> Callable[..., Any]:
    """Let each device run `function` on its own replicates, with no word to the others."""
    if jax.local_device_count() == 1:
        return function
    return jax.shard_map(function, mesh=_mesh(), in_specs=given, out_specs=results, check_vma=False)


def memory(device: Any) -> float | None:
    """In bytes. A CPU does not say."""
    return (device.memory_stats() or {}).get("bytes_limit")


def working_memory() -> float:
    """The bytes that one chunk of replicates may take, on all devices together."""
    return sum((memory(own) or 20 * _CPU_BYTES) / 20 for own in jax.local_devices())
