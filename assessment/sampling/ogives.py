"""Coordinates in which NUTS can follow a logistic selectivity all the way to a knife edge.

The data often fix such a curve at one age, the pivot, and only bound it at the next. The posterior of its
log width then has a peak, and a long tail in which the width no longer changes any selectivity. So:

- the logit at the pivot takes the place of the age at half selection;
- the other parameters follow the change in selectivity, which levels off, in place of that in log width;
- the tail is shortened to about the length of the peak.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit

from yearclass.assessment.penalised.design import Design

_TAIL = 0.7
"""The change in log width that one standard error makes in the tail."""


class Ogives(NamedTuple):
    """A row for each curve whose two parameters are free and unbounded."""

    halves: Any
    widths: Any
    """These two pick its ln a50 and its log width from the parameters."""
    pivots: Any
    logits: Any
    offsets: Any
    """By age, the logit of selectivity is `logits` + `offsets` / the relative change in width."""
    reading: Any
    """From a change in selectivity by age to the change in log width that gives it, to first order."""
    edge: Any
    """That change, for a knife edge."""
    error: Any
    followers: Any
    """The other parameters' regression on the log widths."""


def set_up(design: Design, theta: np.ndarray, vcov: np.ndarray) -> tuple[Ogives, np.ndarray, np.ndarray]:
    """The change of coordinates, and the estimates and their covariance with pivots in place of ln a50."""
    controls, ages, unit = design.controls, design.stock.ages.to_numpy(), np.eye(len(theta))
    open_ended = (np.diag(vcov) > 0) & np.isinf(controls.lower) & np.isinf(controls.upper)
    pairs = [
        design.structure.find(own.slots) for own in design.structure.curves if own[:2] == ("logistic", "age")
    ]
    pairs = [own for own in pairs if open_ended[own].all() and np.isin(pairs, own).sum() == 2]
    at, of_width = np.array(pairs, int).reshape(-1, 2).T
    half, width, rows = np.exp(theta[at])[:, None], np.exp(theta[of_width])[:, None], np.arange(len(at))
    logits = (ages - half) / width
    slopes = -(half / width)[..., None] * unit[at, None] - logits[..., None] * unit[of_width, None]
    best = ((slopes @ vcov) * slopes).sum(axis=2).argmin(axis=1)
    moved, jacobian = theta.copy(), unit.copy()
    moved[at], jacobian[at] = logits[rows, best], slopes[rows, best]
    covariance, offsets = jacobian @ vcov @ jacobian.T, logits - moved[at, None]
    change = -expit(logits) * expit(-logits) * offsets
    reading = change / np.maximum((change**2).sum(axis=1, keepdims=True), 1e-12)
    edge = (reading * (expit(moved[at, None] + 1e3 * offsets) - expit(logits))).sum(axis=1)
    among = covariance[np.ix_(of_width, of_width)]
    followers = np.linalg.solve(among, covariance[of_width]) - unit[of_width]
    shape = (ages[best], moved[at, None], offsets, reading, edge, np.sqrt(np.diag(among)))
    return Ogives(unit[at], unit[of_width], *shape, followers), moved, covariance


def reshaped(own: Ogives, change: Any) -> tuple[Any, Any]:
    """From a linear change in the parameters to the one described above, and the log Jacobian."""
    linear, gain = own.widths @ change, jnp.maximum(_TAIL / own.error - 1, 0.0)
    depth = 2 * (own.edge - linear) / own.error - 2
    actual = linear - gain * own.error / 2 * jax.nn.softplus(depth)
    selected = [jax.nn.sigmoid(own.logits + own.offsets * jnp.exp(-x)[:, None]) for x in (actual, 0 * actual)]
    felt = (own.reading * (selected[0] - selected[1])).sum(axis=1)
    moved = change + (actual - linear) @ own.widths + (felt - linear) @ own.followers
    return moved, jnp.log1p(gain * jax.nn.sigmoid(depth)).sum()


def from_pivots(own: Ogives, moved: Any) -> tuple[Any, Any]:
    """The parameters with ln a50 back in place of each logit, and the log Jacobian."""
    log_width, logit = own.widths @ moved, own.halves @ moved
    log_half = jnp.log(own.pivots - jnp.exp(log_width) * logit)
    return moved + (log_half - logit) @ own.halves, (log_width - log_half).sum()
