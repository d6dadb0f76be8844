"""Stock-recruit curves. Each gives the mean of log recruitment, so its exponential is the median.

R is the number of recruits on 1 January, and S is the SSB of their parents at spawning. In equilibrium S = R
phi, where phi is the SSB per recruit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Float

from yearclass.om.population.dynamics import Quantity
from yearclass.runtime.arrays import Array, Scalar

Shape = Float[Array, "2"]
"""A curve's parameters, such as ln(alpha) and ln(beta). A curve with fewer than two ignores the rest."""
Logs = Float[Array, "..."] | float
"""The log of one value, or of one for each year."""


class Curve(NamedTuple):
    """A recruitment model.

    `log_mean` gives mean log recruitment from the shape, the log SSB and last year's log recruitment.
    `equilibrium` gives the equilibrium recruitment from the shape and the SSB per recruit. It is None for a
    model that has no equilibrium.
    """

    parameters: tuple[str, ...]
    log_mean: Callable[[Shape, Logs, Logs], Logs]
    equilibrium: Callable[[Shape, Scalar], Quantity] | None
    uses_ssb: bool


def _beverton_holt(shape: Shape, log_ssb: Logs, log_last: Logs) -> Logs:
    """R = alpha S / (1 + beta S)."""
    return shape[0] + log_ssb - jnp.logaddexp(0.0, shape[1] + log_ssb)


def _beverton_holt_equilibrium(shape: Shape, per_recruit: Scalar) -> Quantity:
    """R = (alpha phi - 1) / (beta phi)."""
    return (jnp.exp(shape[0]) * per_recruit - 1) / (jnp.exp(shape[1]) * per_recruit)


def _ricker(shape: Shape, log_ssb: Logs, log_last: Logs) -> Logs:
    """R = alpha S exp(-beta S)."""
    return shape[0] + log_ssb - jnp.exp(shape[1] + log_ssb)


def _ricker_equilibrium(shape: Shape, per_recruit: Scalar) -> Quantity:
    """R = ln(alpha phi) / (beta phi)."""
    return (shape[0] + jnp.log(per_recruit)) / (jnp.exp(shape[1]) * per_recruit)


def _constant(shape: Shape, log_ssb: Logs, log_last: Logs) -> Logs:
    return shape[0]


def _constant_equilibrium(shape: Shape, per_recruit: Scalar) -> Quantity:
    return jnp.exp(shape[0])


def _random_walk(shape: Shape, log_ssb: Logs, log_last: Logs) -> Logs:
    return log_last


def from_steepness(log_r0: Scalar, steepness: Scalar, per_recruit: Scalar) -> Shape:
    """The Beverton-Holt curve with steepness h, which passes through (B0, R0) and (0.2 B0, h R0).

    B0 is R0 times the unfished SSB `per_recruit`.
    """
    log_compensation = jnp.log(4 * steepness / (1 - steepness))
    log_beta = jnp.log((5 * steepness - 1) / (1 - steepness)) - log_r0
    return jnp.stack([log_compensation, log_beta]) - jnp.log(per_recruit)


def rescaled(name: str, shape: Shape, log_recruits: Scalar, log_ssb: Scalar) -> Shape:
    """The shape of the curve R'(S) = r R(S / s), where `log_recruits` is ln r and `log_ssb` is ln s."""
    stretch = log_ssb * CURVES[name].uses_ssb
    return shape + jnp.stack([log_recruits - stretch, -stretch])


CURVES = {
    "beverton_holt": Curve(("log_alpha", "log_beta"), _beverton_holt, _beverton_holt_equilibrium, True),
    "ricker": Curve(("log_alpha", "log_beta"), _ricker, _ricker_equilibrium, True),
    "constant": Curve(("log_mean_recruitment",), _constant, _constant_equilibrium, False),
    "random_walk": Curve((), _random_walk, None, False),
}
