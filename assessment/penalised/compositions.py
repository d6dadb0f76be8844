"""Compositions: the multinomial, and the multivariate logistic with pooling (Schnute and Richards 1995)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtr

from yearclass.runtime.arrays import Array

ByBin = Float[Array, "*sample bin"]


class Pooled(NamedTuple):
    """Samples whose rare ages are pooled into bins. Each bin has the position of the age that anchors it."""

    members: Bool[Array, "*sample bin age"]
    log_shares: ByBin
    used: Bool[Array, "*sample bin"]


def pooled(amounts: Float[Array, "*sample age"], threshold: Float[Array, "series 1"] | float) -> Pooled:
    """Pool each sample into bins. Every age with more than `threshold` of the sample anchors a bin.

    Any other age joins the next older anchor, or the oldest anchor if none follows. A sample with one bin or
    none carries no information, and is not used. The result is made of NumPy or JAX arrays, as `amounts` is.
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


def centred(logs: ByBin, used: Bool[Array, "*sample bin"]) -> ByBin:
    """Subtract each sample's mean over the `used` bins. The other bins are 0."""
    mean = (used * logs).sum(axis=-1, keepdims=True) / jnp.maximum(used.sum(axis=-1, keepdims=True), 1)
    return used * (logs - mean)


def residuals(observed: Pooled, expected: Float[Array, "*sample age"]) -> Float[Array, "*sample age"]:
    """ln(observed / expected) in each bin, less the sample's mean. The scale of `expected` drops out."""
    binned = jnp.where(observed.members, expected[..., None, :], 0.0).sum(axis=-1)
    return centred(observed.log_shares - jnp.log(jnp.where(observed.used, binned, 1.0)), observed.used)


def variance(
    observed: Pooled, errors: Float[Array, "year series bin"]
) -> tuple[Float[Array, "series"], Int[Array, "series"]]:
    """Each series' best estimate of the variance, sum(errors^2) / n, and its degrees of freedom n.

    Centring takes one degree of freedom from each sample.
    """
    freedom = observed.used.sum(axis=(0, 2)) - observed.used.any(axis=2).sum(axis=0)
    return jnp.where(freedom > 0, (errors**2).sum(axis=(0, 2)) / jnp.maximum(freedom, 1), 1.0), freedom


def counts(
    amounts: Float[np.ndarray, "*sample bin"], max_size: float | None, weight: float
) -> Float[np.ndarray, "*sample bin"]:
    """Multinomial counts: each sample is scaled down to `max_size` if it is larger, and then weighted."""
    return weight * amounts / np.maximum(amounts.sum(axis=-1, keepdims=True) / (max_size or np.inf), 1.0)


def shares(amounts: ByBin) -> ByBin:
    return amounts / amounts.sum(axis=-1, keepdims=True)


def multinomial(observed: ByBin, expected: ByBin) -> Float[Array, "*sample"]:
    """Each sample's negative log likelihood, -sum(count x ln(expected share)), without its constant."""
    return -(observed * jnp.log(expected + 1e-300)).sum(axis=-1)


def length_key(
    means: Float[np.ndarray, "year age"], cv: float, middles: Float[np.ndarray, "bin"]
) -> Float[np.ndarray, "year age bin"]:
    """The probability of each length bin, if length at age is normal with these `means` and this `cv`.

    The bins meet halfway between their `middles`, which are in the unit of the means. The first and the last
    bin are open.
    """
    z = ((middles[1:] + middles[:-1]) / 2 / means[..., None] - 1) / cv
    return np.diff(ndtr(z), prepend=0.0, append=1.0) + 1e-12
