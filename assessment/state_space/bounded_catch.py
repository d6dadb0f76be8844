"""Catches that are known to lie between bounds: how they enter the marginal likelihood, and their intervals.

A normal approximation sees only the likelihood's curvature at the estimate. Between the bounds that is nil,
and on a bound it is huge. So its intervals overshoot the bounds or are far too short, and the Laplace
objective has a step wherever a year's catch reaches a bound.

Both are mended in the same way. The year's own term is taken out of the approximation, which leaves a
normal distribution of log catch, the cavity. Cut off at the bounds, that gives the intervals. And the
normal observation that gives the cavity the same mean and variance as the bounds do, the site, can stand in
for them in the fit. That is expectation propagation, whose objective is smooth.

The functions of sites take NumPy arrays in a fit, and JAX arrays in a closed loop.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from yearclass.assessment.estimation import densities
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


def censored(log_catch: Any, bounds: Any, sd: Any) -> tuple[Any, ...]:
    """`densities.censored`, and its first two derivatives in the log catch."""
    xp, ends = log_catch.__array_namespace__(), (bounds - log_catch[:, None]) / sd[:, None]
    lower_tail = xp.where(ends.sum(axis=1, keepdims=True) > 0, -ends[:, ::-1], ends)
    tails = log_ndtr(lower_tail) if xp is np else densities.log_upper_tail(-lower_tail)
    log_mass = tails[:, 1] + xp.log(-xp.expm1(tails[:, 0] - tails[:, 1]))
    ratios = xp.exp(-0.5 * ends**2 - log_mass[:, None]) / np.sqrt(2 * np.pi)
    first = xp.diff(ratios)[:, 0]
    return -log_mass, first / sd, (first**2 + xp.diff(ends * ratios)[:, 0]) / sd**2


def first_sites(total: Any) -> Any:
    """By year, a mean and an SD of log catch: those of a uniform between the bounds, or a guess near one."""
    xp = total.sd.__array_namespace__()
    given = xp.abs(total.log_bounds) < OPEN_BOUND
    mean = (total.log_bounds * given).sum(axis=1) / xp.maximum(given.sum(axis=1), 1)
    sd = xp.hypot(xp.diff(total.log_bounds)[:, 0] / xp.sqrt(12), total.sd)
    return xp.column_stack([mean, xp.where(given.all(axis=1), sd, 1.0)])


def with_sites(data: Any, sites: Any) -> Any:
    """The data with a normal observation in place of each pair of bounds. NaN sites leave the bounds."""
    xp, total = sites.__array_namespace__(), data.total
    swapped = total.censored & xp.isfinite(sites[:, 0])
    total = total._replace(
        log_bounds=xp.where(swapped[:, None], sites[:, :1] + xp.array([0.0, 1.0]), total.log_bounds),
        sd=xp.where(swapped, sites[:, 1], total.sd),
        censored=total.censored & ~swapped,
        known=total.known | swapped,
    )
    return data._replace(total=total)


def cavity(total: Any, sites: Any, log_catch: Any, conditional: Any) -> Any:
    """The mean and variance of each log catch without its own term, from its estimate and variance."""
    first, second = (log_catch - sites[:, 0]) / sites[:, 1] ** 2, sites[:, 1] ** -2.0
    xp = sites.__array_namespace__()
    if xp is np and np.isnan(sites).all():
        _, first, second = censored(log_catch, total.log_bounds, total.sd)
    variance = 1 / xp.maximum(1 / conditional - second, _WIDEST**-2)
    return xp.stack([log_catch + first * variance, variance])


def matched(total: Any, sites: Any, mean: Any, variance: Any) -> tuple[Any, Any]:
    """Better sites for a cavity, and what turns the objective with `sites` into that with the bounds."""
    xp = sites.__array_namespace__()
    value, first, second = censored(mean, total.log_bounds, xp.sqrt(variance + total.sd**2))
    own = xp.maximum(1 / xp.maximum(second, 1e-6) - variance, total.sd**2)
    better = xp.column_stack([mean - first * (own + variance), xp.sqrt(own)])
    spread = variance + sites[:, 1] ** 2
    stand_in = 0.5 * ((sites[:, 0] - mean) ** 2 / spread + xp.log(2 * xp.pi * spread))
    return xp.where(total.censored[:, None], better, sites), xp.where(
        total.censored, value - stand_in, 0.0
    ).sum()


def improved(total: Any, sites: Any, log_catch: Any, slopes: Any, covariance: Any) -> tuple[Any, Any, Any]:
    """What `matched` gives, and how far the new sites are from the old.

    `slopes` are those of each log catch in its year's states, which have this `covariance`.
    """
    xp = sites.__array_namespace__()
    mean, variance = cavity(total, sites, log_catch, xp.einsum("ys,yst,yt->y", slopes, covariance, slopes))
    better, correction = matched(total, sites, mean, variance)

    def effect(own: Any) -> Any:
        share = variance / (own[:, 1] ** 2 + variance)
        return xp.stack([(own[:, 0] - mean) * share, share])

    return better, correction, xp.where(total.censored, xp.abs(effect(better) - effect(sites)), 0.0).max()


def between(old: Any, new: Any, share: Any) -> Any:
    """Sites moved by `share` of the way, in precision and precision x mean."""
    xp = old.__array_namespace__()
    weights = xp.stack([(1 - share) / old[:, 1] ** 2, share / new[:, 1] ** 2])
    return xp.column_stack(
        [xp.average(xp.stack([old[:, 0], new[:, 0]]), 0, weights), weights.sum(axis=0) ** -0.5]
    )


def within_bounds(
    total: Any, sites: np.ndarray, log_catch: np.ndarray, conditional: np.ndarray, parametric: np.ndarray
) -> Truncated:
    """From the two parts of each log catch's variance. It holds for the years that are censored."""
    mean, variance = cavity(total, sites, log_catch, conditional)
    spread = np.minimum(variance + parametric * (variance / conditional) ** 2, _WIDEST**2)
    return Truncated(mean, np.sqrt(spread), *total.log_bounds.T)
