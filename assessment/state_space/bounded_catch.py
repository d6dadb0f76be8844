"""Catches that are known to lie between bounds: how they enter the marginal likelihood, and their intervals.

A normal approximation sees only the likelihood's curvature at the estimate. Between the bounds that is nil,
and on a bound it is huge. So its intervals overshoot the bounds or are far too short, and the Laplace
objective has a step wherever a year's catch reaches a bound.

Both are mended in the same way. The year's own term is taken out of the approximation, which leaves a
normal distribution of log catch, the cavity. Cut off at the bounds, that gives the intervals. And the
normal observation that gives the cavity the same mean and variance as the bounds do, the site, can stand in
for them in the fit. That is expectation propagation, whose objective is smooth.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from yearclass.assessment.state_space.likelihood import OPEN_BOUND

_WIDEST = 10.0
"""An SD of log catch so large that the distribution between the bounds is as good as flat."""


class Truncated(NamedTuple):
    """Normal distributions of log catch, cut off at `lower` and `upper`."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def quantile(self, z: Any) -> np.ndarray:
        """The quantile that `z` has in a standard normal, worked in the lower tail to keep its digits."""
        a, b = (self.lower - self.mean) / self.sd, (self.upper - self.mean) / self.sd
        sign = np.where(a + b > 0, -1.0, 1.0)
        x = ndtri_exp(np.logaddexp(log_ndtr(sign * a) + log_ndtr(-z), log_ndtr(sign * b) + log_ndtr(z)))
        return np.clip(self.mean + self.sd * sign * x, self.lower, self.upper)


def censored(log_catch: np.ndarray, bounds: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, ...]:
    """`densities.censored`, and its first two derivatives in the log catch."""
    ends = (bounds - log_catch[:, None]) / sd[:, None]
    tails = log_ndtr(np.where(ends.sum(axis=1, keepdims=True) > 0, -ends[:, ::-1], ends))
    log_mass = tails[:, 1] + np.log(-np.expm1(tails[:, 0] - tails[:, 1]))
    ratios = np.exp(-0.5 * ends**2 - log_mass[:, None]) / np.sqrt(2 * np.pi)
    first = np.diff(ratios)[:, 0]
    return -log_mass, first / sd, (first**2 + np.diff(ends * ratios)[:, 0]) / sd**2


def first_sites(total: Any) -> np.ndarray:
    """By year, a mean and an SD of log catch: those of a uniform between the bounds, or a guess near one."""
    given = np.abs(total.log_bounds) < OPEN_BOUND
    mean = (total.log_bounds * given).sum(axis=1) / np.maximum(given.sum(axis=1), 1)
    sd = np.hypot(np.diff(total.log_bounds)[:, 0] / np.sqrt(12), total.sd)
    return np.column_stack([mean, np.where(given.all(axis=1), sd, 1.0)])


def with_sites(data: Any, sites: np.ndarray) -> Any:
    """The data with a normal observation in place of each pair of bounds. NaN sites leave the bounds."""
    total = data.total
    swapped = total.censored & np.isfinite(sites[:, 0])
    total = total._replace(
        log_bounds=np.where(swapped[:, None], sites[:, :1] + np.array([0.0, 1.0]), total.log_bounds),
        sd=np.where(swapped, sites[:, 1], total.sd),
        censored=total.censored & ~swapped,
        known=total.known | swapped,
    )
    return data._replace(total=total)


def cavity(total: Any, sites: np.ndarray, log_catch: np.ndarray, conditional: np.ndarray) -> np.ndarray:
    """The mean and variance of each log catch without its own term, from its estimate and variance."""
    first, second = (log_catch - sites[:, 0]) / sites[:, 1] ** 2, sites[:, 1] ** -2.0
    if np.isnan(sites).all():
        _, first, second = censored(log_catch, total.log_bounds, total.sd)
    variance = 1 / np.maximum(1 / conditional - second, _WIDEST**-2)
    return np.stack([log_catch + first * variance, variance])


def matched(
    total: Any, sites: np.ndarray, mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, float]:
    """Better sites for a cavity, and what turns the objective with `sites` into that with the bounds."""
    value, first, second = censored(mean, total.log_bounds, np.sqrt(variance + total.sd**2))
    own = np.maximum(1 / np.maximum(second, 1e-6) - variance, total.sd**2)
    better = np.column_stack([mean - first * (own + variance), np.sqrt(own)])
    spread = variance + sites[:, 1] ** 2
    stand_in = 0.5 * ((sites[:, 0] - mean) ** 2 / spread + np.log(2 * np.pi * spread))
    return np.where(total.censored[:, None], better, sites), float((value - stand_in)[total.censored].sum())


def between(old: np.ndarray, new: np.ndarray, share: float) -> np.ndarray:
    """Sites moved by `share` of the way, in precision and precision x mean."""
    weights = np.stack([(1 - share) / old[:, 1] ** 2, share / new[:, 1] ** 2])
    return np.column_stack([np.average([old[:, 0], new[:, 0]], 0, weights), weights.sum(axis=0) ** -0.5])


def within_bounds(
    total: Any, sites: np.ndarray, log_catch: np.ndarray, conditional: np.ndarray, parametric: np.ndarray
) -> Truncated:
    """From the two parts of each log catch's variance. It holds for the years that are censored."""
    mean, variance = cavity(total, sites, log_catch, conditional)
    spread = np.minimum(variance + parametric * (variance / conditional) ** 2, _WIDEST**2)
    return Truncated(mean, np.sqrt(spread), *total.log_bounds.T)
