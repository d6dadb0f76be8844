"""Compositions: the multinomial, and the multivariate logistic with pooling (Schnute and Richards 1995)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import ndtr


class Pooled(NamedTuple):
    """Samples in bins. A bin has the place of the age that anchors it."""

    members: Bool[Array, "... bin age"]
    log_shares: Float[Array, "... bin"]
    used: Bool[Array, "... bin"]


def pooled(amounts: Any, threshold: Any) -> Pooled:
    """Each age with more than `threshold` of the sample anchors a bin.

    Any other age joins the next older anchor, or the oldest if none follows. A sample with one bin or
    none says nothing, and is not used. `amounts` may be a NumPy or a JAX array, with age last.
    """
    xp = amounts.__array_namespace__()
    total = amounts.sum(axis=-1, keepdims=True)
    shares = amounts / xp.where(total > 0, total, 1.0)
    anchor = shares > threshold
    rank = xp.cumsum(anchor, axis=-1)
    used = anchor & (rank[..., -1:] > 1)
    joins = xp.minimum(rank + ~anchor, rank[..., -1:])
    members = used[..., None] & (rank[..., None] == joins[..., None, :])
    return Pooled(members, xp.log(xp.where(used, (members * shares[..., None, :]).sum(axis=-1), 1.0)), used)


def centred(logs: Array, used: Array) -> Array:
    """Less each sample's mean, and 0 where not `used`."""
    mean = (used * logs).sum(axis=-1, keepdims=True) / jnp.maximum(used.sum(axis=-1, keepdims=True), 1)
    return used * (logs - mean)


def residuals(observed: Pooled, expected: Array) -> Array:
    """ln(observed / expected) in each bin, less the sample's mean. The scale of `expected` drops out."""
    binned = jnp.where(observed.members, expected[..., None, :], 0.0).sum(axis=-1)
    return centred(observed.log_shares - jnp.log(jnp.where(observed.used, binned, 1.0)), observed.used)


def variance(observed: Pooled, errors: Float[Array, "year series bin"]) -> tuple[Array, Array]:
    """For each series, the residuals' variance at its best value, and their degrees of freedom."""
    freedom = observed.used.sum(axis=(0, 2)) - observed.used.any(axis=2).sum(axis=0)
    return jnp.where(freedom > 0, (errors**2).sum(axis=(0, 2)) / jnp.maximum(freedom, 1), 1.0), freedom


def counts(amounts: np.ndarray, max_size: float | None, weight: float) -> np.ndarray:
    """Multinomial counts: each sample is scaled down to `max_size` if it is larger, and then weighted."""
    return weight * amounts / np.maximum(amounts.sum(axis=-1, keepdims=True) / (max_size or np.inf), 1.0)


def shares(amounts: Any) -> Any:
    return amounts / amounts.sum(axis=-1, keepdims=True)


def multinomial(observed: Array, expected: Array) -> Array:
    """-sum of count x ln(expected share), by sample. The constant is left out."""
    return -(observed * jnp.log(expected + 1e-300)).sum(axis=-1)


def length_key(means: np.ndarray, cv: float, middles: np.ndarray) -> np.ndarray:
    """The chance of each length bin, given the mean length. The first and the last bin are open."""
    z = ((middles[1:] + middles[:-1]) / 2 / means[..., None] - 1) / cv
    return np.diff(ndtr(z), prepend=0.0, append=1.0) + 1e-12
