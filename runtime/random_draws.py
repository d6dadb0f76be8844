"""Random draws keyed by seed, replicate, year and purpose.

A draw depends on nothing else, so procedures face the same futures, and results do not change with
the order of the work, its chunks, or what else is drawn.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from numbers import Integral
from zlib import crc32

import jax
import numpy as np
from jaxtyping import Float, Int, UInt32

from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError

Noise = Mapping[str, Float[Array, "... _draw"]]
"""Standard normal draws by purpose."""
_BLOCK, _MOST_BLOCKS = (32, 8, 16), 128
"""A small request is drawn in blocks of so many replicates, years and draws, which share one program."""


def check_seed(seed: object) -> None:
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= int(seed) < 2**63:
        raise InputError(f"seed: {seed!r} is not allowed; give a whole number, 0 or more")


@program
def _normals(
    seed: Int[Array, ""],
    replicates: UInt32[Array, "replicate"],
    years: UInt32[Array, "year"],
    codes: UInt32[Array, "draw"],
) -> Float[Array, "replicate year draw"]:
    keys = jax.random.key(seed, impl="threefry2x32")[None]
    for labels in (replicates, years, codes):
        keys = jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)), (0, None))(keys, labels).ravel()
    return jax.vmap(jax.random.normal)(keys).reshape(len(replicates), len(years), len(codes))


@lru_cache(maxsize=2)
def _drawn(seed: int, *labels: tuple[int, ...]) -> np.ndarray:
    """The draws, read-only. The last two sets are cached.

    Every operating model of a study asks for the same two: that of its start and that of its future.
    """
    axes = [np.array(values, np.uint32) for values in labels]
    counts = [-(-len(axis) // size) for axis, size in zip(axes, _BLOCK, strict=True)]
    if not 0 < np.prod(counts) <= _MOST_BLOCKS:
        return np.asarray(_normals(np.int64(seed), *axes))
    replicates, years, codes = map(np.resize, axes, zip(counts, _BLOCK, strict=True))
    draws = np.block(
        [[[np.asarray(_normals(np.int64(seed), r, y, c)) for c in codes] for y in years] for r in replicates]
    )
    draws = np.ascontiguousarray(draws[tuple(slice(len(axis)) for axis in axes)])
    draws.flags.writeable = False
    return draws


def normals(
    seed: int, replicates: Sequence[int] | np.ndarray, years: Sequence[int], purposes: Mapping[str, int]
) -> dict[str, np.ndarray]:
    """Standard normal draws by replicate and year. `purposes` says how many each purpose needs in a year."""
    check_seed(seed)
    codes = [
        crc32(f"{purpose}/{draw}".encode()) for purpose, count in purposes.items() for draw in range(count)
    ]
    drawn = _drawn(seed, tuple(replicates), tuple(years), tuple(codes))
    return dict(zip(purposes, np.split(drawn, np.cumsum(list(purposes.values()))[:-1], axis=2), strict=True))


def covariance_root(covariance: np.ndarray) -> np.ndarray:
    """A Cholesky factor that allows for variables with no variance."""
    known = np.diag(np.diag(covariance) == 0)
    return np.linalg.cholesky(covariance + known) - known
