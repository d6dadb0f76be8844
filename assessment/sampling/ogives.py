"""Coordinates in which NUTS can follow a logistic selectivity all the way to a knife edge.

The data often fix such a curve at one age, the pivot, and only bound it at the next. The posterior of its
log width then has a peak, and a long tail in which the width no longer changes any selectivity. So:

- the logit at the pivot takes the place of the age at half selection;
- the other parameters follow the change in selectivity, which levels off, in place of that in log width;
- the tail is shortened to about the length of the peak.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from yearclass.assessment.penalised.design import Design
from yearclass.assessment.penalised.objective import Theta
from yearclass.runtime.arrays import Array, Scalar

_TAIL = 0.7
"""The change in log width that one standard error makes in the tail."""


class Ogives(NamedTuple):
    """The change of coordinates for each logistic curve by age whose parameters are free and unbounded."""

    halves: Float[Array, "curve parameter"]
    """The matrix that picks each curve's ln a50 from the parameters."""
    widths: Float[Array, "curve parameter"]
    """The matrix that picks each curve's log width from the parameters."""
    pivots: Int[Array, "curve"]
    logits: Float[Array, "curve 1"]
    offsets: Float[Array, "curve age"]
    """The logit of selectivity at each age is `logits` + `offsets` / the relative change in width."""
    reading: Float[Array, "curve age"]
    """Takes a change in selectivity at age to the change in log width that gives it, to first order."""
    edge: Float[Array, "curve"]
    """That change in log width, for a curve that has become a knife edge."""
    error: Float[Array, "curve"]
    """The standard error of the log width."""
    followers: Float[Array, "curve parameter"]
    """The regression of the other parameters on the log widths."""


def set_up(design: Design, theta: np.ndarray, vcov: np.ndarray) -> tuple[Ogives, np.ndarray, np.ndarray]:
    """Choose as each curve's pivot the age at which its logit is best known.

    Returns the change of coordinates, and the estimates and their covariance with the logit at each pivot in
    place of ln a50.
    """
    controls, ages, unit = design.controls, design.stock.ages.to_numpy(), np.eye(len(theta))
    open_ended = (np.diag(vcov) > 0) & np.isinf(controls.lower) & np.isinf(controls.upper)
    pairs = [
        design.structure.find(curve.slots)
        for curve in design.structure.curves
        if (curve.kind, curve.by) == ("logistic", "age")
    ]
    pairs = [pair for pair in pairs if open_ended[pair].all() and np.isin(pairs, pair).sum() == 2]
    of_half, of_width = np.array(pairs, int).reshape(-1, 2).T
    half, width, rows = (
        np.exp(theta[of_half])[:, None],
        np.exp(theta[of_width])[:, None],
        np.arange(len(of_half)),
    )
    logits = (ages - half) / width
    slopes = -(half / width)[..., None] * unit[of_half, None] - logits[..., None] * unit[of_width, None]
    pivot = ((slopes @ vcov) * slopes).sum(axis=2).argmin(axis=1)
    moved, jacobian = theta.copy(), unit.copy()
    moved[of_half], jacobian[of_half] = logits[rows, pivot], slopes[rows, pivot]
    covariance, offsets = jacobian @ vcov @ jacobian.T, logits - moved[of_half, None]
    change = -expit(logits) * expit(-logits) * offsets
    reading = change / np.maximum((change**2).sum(axis=1, keepdims=True), 1e-12)
    edge = (reading * (expit(moved[of_half, None] + 1e3 * offsets) - expit(logits))).sum(axis=1)
    width_covariance = covariance[np.ix_(of_width, of_width)]
    followers = np.linalg.solve(width_covariance, covariance[of_width]) - unit[of_width]
    error = np.sqrt(np.diag(width_covariance))
    ogives = Ogives(
        unit[of_half],
        unit[of_width],
        ages[pivot],
        moved[of_half, None],
        offsets,
        reading,
        edge,
        error,
        followers,
    )
    return ogives, moved, covariance


def reshaped(ogives: Ogives, change: Theta) -> tuple[Theta, Scalar]:
    """Shorten the tail of a linear change in the parameters, and let the others follow the selectivity.

    Returns the new change, and the log Jacobian.
    """
    linear, gain = ogives.widths @ change, jnp.maximum(_TAIL / ogives.error - 1, 0.0)
    depth = 2 * (ogives.edge - linear) / ogives.error - 2
    actual = linear - gain * ogives.error / 2 * jax.nn.softplus(depth)
    selected = [
        jax.nn.sigmoid(ogives.logits + ogives.offsets * jnp.exp(-widening)[:, None])
        for widening in (actual, 0 * actual)
    ]
    felt = (ogives.reading * (selected[0] - selected[1])).sum(axis=1)
    moved = change + (actual - linear) @ ogives.widths + (felt - linear) @ ogives.followers
    return moved, jnp.log1p(gain * jax.nn.sigmoid(depth)).sum()


def from_pivots(ogives: Ogives, moved: Theta) -> tuple[Theta, Scalar]:
    """The parameters with ln a50 back in place of each logit, and the log Jacobian."""
    log_width, logit = ogives.widths @ moved, ogives.halves @ moved
    log_half = jnp.log(ogives.pivots - jnp.exp(log_width) * logit)
    return moved + (log_half - logit) @ ogives.halves, (log_width - log_half).sum()
