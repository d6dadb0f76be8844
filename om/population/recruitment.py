"""Stock-recruit curves. Each gives the mean of log recruitment, so its exponential is the median."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from yearclass.om.population.dynamics import Scalar

Shape = Float[Array, "2"]


class Curve(NamedTuple):
    """A recruitment model.

    `log_mean` takes its two shape parameters, log SSB and last year's log recruitment.
    `equilibrium` takes the shape and SSB per recruit; it is None where the curve has no such balance.
    """

    parameters: tuple[str, ...]
    log_mean: Callable[[Shape, Scalar, Scalar], Scalar]
    equilibrium: Callable[[Shape, Scalar], Scalar] | None
    uses_ssb: bool


def _beverton_holt(shape: Shape, log_ssb: Scalar, log_last: Scalar) -> Scalar:
    """R = alpha S / (1 + beta S)."""
    return shape[0] + log_ssb - jnp.logaddexp(0.0, shape[1] + log_ssb)


def _beverton_holt_equilibrium(shape: Shape, per_recruit: Scalar) -> Scalar:
    return (jnp.exp(shape[0]) * per_recruit - 1) / (jnp.exp(shape[1]) * per_recruit)


def _ricker(shape: Shape, log_ssb: Scalar, log_last: Scalar) -> Scalar:
    """R = alpha S exp(-beta S)."""
    return shape[0] + log_ssb - jnp.exp(shape[1] + log_ssb)


def _ricker_equilibrium(shape: Shape, per_recruit: Scalar) -> Scalar:
    return (shape[0] + jnp.log(per_recruit)) / (jnp.exp(shape[1]) * per_recruit)


def _constant(shape: Shape, log_ssb: Scalar, log_last: Scalar) -> Scalar:
    return shape[0]


def _constant_equilibrium(shape: Shape, per_recruit: Scalar) -> Scalar:
    return jnp.exp(shape[0])


def _random_walk(shape: Shape, log_ssb: Scalar, log_last: Scalar) -> Scalar:
    return log_last


def from_steepness(log_r0: Scalar, steepness: Scalar, per_recruit: Scalar) -> Shape:
    """The Beverton-Holt curve through (B0, R0) and (0.2 B0, h R0), where B0 = R0 x `per_recruit`."""
    log_compensation = jnp.log(4 * steepness / (1 - steepness))
    log_beta = jnp.log((5 * steepness - 1) / (1 - steepness)) - log_r0
    return jnp.stack([log_compensation, log_beta]) - jnp.log(per_recruit)


def rescaled(name: str, shape: Shape, log_recruits: Scalar, log_ssb: Scalar) -> Shape:
    """The curve R'(S) = r R(S / s), given ln r and ln s."""
    stretch = log_ssb * CURVES[name].uses_ssb
    return shape + jnp.stack([log_recruits - stretch, -stretch])


CURVES = {
    "beverton_holt": Curve(("log_alpha", "log_beta"), _beverton_holt, _beverton_holt_equilibrium, True),
    "ricker": Curve(("log_alpha", "log_beta"), _ricker, _ricker_equilibrium, True),
    "constant": Curve(("log_mean_recruitment",), _constant, _constant_equilibrium, False),
    "random_walk": Curve((), _random_walk, None, False),
}
