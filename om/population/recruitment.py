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

Shape = Float[Array, "shape"]
"""A curve's parameters, such as ln(alpha) and ln(beta). There are at least two, and it ignores any spare."""
Logs = Float[Array, "..."] | float
"""The log of one value, or of one for each year."""


class Curve(NamedTuple):
    """A recruitment model.

    `log_mean` gives mean log recruitment from the shape, the log SSB and last year's log recruitment.
    `equilibrium` gives the equilibrium recruitment from the shape and the SSB per recruit. It is None for a
    model that has no equilibrium. A stock that can't replace itself gets a value of 0 or less.

    `by_recruits` and `by_ssb` say how far each parameter moves when the log of that axis is stretched by 1.
    """

    parameters: tuple[str, ...]
    log_mean: Callable[[Shape, Logs, Logs], Logs]
    equilibrium: Callable[[Shape, Scalar], Quantity] | None
    by_recruits: tuple[int, ...] = (1, 0)
    by_ssb: tuple[int, ...] = (0, 0)

    @property
    def uses_ssb(self) -> bool:
        return any(self.by_ssb)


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


def _segmented(shape: Shape, log_ssb: Logs, log_last: Logs) -> Logs:
    """R = plateau min(S / break, 1), which is also called the hockey stick."""
    return shape[0] + jnp.minimum(log_ssb - shape[1], 0.0)


def rounded_segmented(shape: Shape, log_ssb: Logs, rounding: Scalar) -> Logs:
    """The segmented curve, with its corner rounded over this distance in log SSB. At 0 it is that curve."""
    beyond = log_ssb - shape[1]
    return shape[0] + (beyond - jnp.sqrt(beyond**2 + rounding**2)) / 2


def _segmented_equilibrium(shape: Shape, per_recruit: Scalar) -> Quantity:
    """R is the plateau, if that gives an SSB above the break."""
    return jnp.where(shape[0] + jnp.log(per_recruit) > shape[1], jnp.exp(shape[0]), 0.0)


def _smooth_segmented(shape: Shape, log_ssb: Logs, log_last: Logs) -> Logs:
    """R = beta (S + sqrt(break^2 + gamma^2 / 4) - sqrt((S - break)^2 + gamma^2 / 4)).

    This is the curve of Mesnil and Rochet (2010), with the difference of the roots written as a quotient.
    """
    ssb, rounding = jnp.exp(log_ssb - shape[0]), jnp.exp(2 * (shape[-1] - shape[0])) / 4
    roots = jnp.sqrt(1 + rounding) + jnp.sqrt((ssb - 1) ** 2 + rounding)
    return shape[1] + log_ssb + jnp.log1p((2 - ssb) / roots)


def _smooth_segmented_equilibrium(shape: Shape, per_recruit: Scalar) -> Quantity:
    """S = 2 (K c + break) / (1 - c^2), with c = 1 - 1 / (beta phi) and K = sqrt(break^2 + gamma^2 / 4)."""
    knee, c = jnp.exp(shape[0]), 1 - jnp.exp(-shape[1]) / per_recruit
    surplus = jnp.hypot(knee, jnp.exp(shape[-1]) / 2) * c + knee
    return jnp.where(surplus > 0, 2 * surplus / (1 - c**2) / per_recruit, 0.0)


def _autoregressive(shape: Shape, log_ssb: Logs, log_last: Logs) -> Logs:
    """ln R = mean + rho (last year's ln R - mean)."""
    return shape[0] + jnp.tanh(shape[1]) * (log_last - shape[0])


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
    curve = CURVES[name]
    moves = jnp.array(curve.by_recruits) * log_recruits + jnp.array(curve.by_ssb) * log_ssb
    return shape + jnp.pad(moves, (0, len(shape) - len(moves)))


CURVES = {
    "beverton_holt": Curve(
        ("log_alpha", "log_beta"), _beverton_holt, _beverton_holt_equilibrium, by_ssb=(-1, -1)
    ),
    "ricker": Curve(("log_alpha", "log_beta"), _ricker, _ricker_equilibrium, by_ssb=(-1, -1)),
    "constant": Curve(("log_mean_recruitment",), _constant, _constant_equilibrium),
    "random_walk": Curve((), _random_walk, None),
    "segmented": Curve(("log_plateau", "log_break"), _segmented, _segmented_equilibrium, by_ssb=(0, 1)),
    "smooth_segmented": Curve(
        ("log_break", "log_half_slope", "log_rounding"),
        _smooth_segmented,
        _smooth_segmented_equilibrium,
        by_recruits=(0, 1, 0),
        by_ssb=(1, -1, 1),
    ),
    "ar1": Curve(("log_mean_recruitment", "atanh_rho_recruitment"), _autoregressive, _constant_equilibrium),
}
