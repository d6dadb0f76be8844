"""Catches that are known to lie between bounds: how they enter the marginal likelihood, and their intervals.

A normal approximation sees only the likelihood's curvature at the estimate, which is zero between the bounds
and huge on a bound. So its intervals overshoot the bounds or are far too short, and the Laplace objective has
a step wherever a year's catch reaches a bound.

Expectation propagation mends both. Taking a year's catch term out of the approximation leaves a normal
distribution of log catch, called the cavity. Cut off at the bounds, the cavity gives the intervals. A site is
the normal observation that would give the cavity the same mean and variance as the bounds do. With sites in
place of the bounds, the objective of the fit is smooth.

The functions of sites take NumPy arrays in a fit, and JAX arrays in a closed loop.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import log_ndtr, ndtri_exp

from yearclass.assessment.estimation import densities
from yearclass.assessment.state_space.year_data import OPEN_BOUND, Total, Year
from yearclass.runtime.arrays import Array, Scalar

_WIDEST = 10.0
"""An SD of log catch so large that the distribution between the bounds is as good as flat."""

ByYear = Float[Array, "year fleet"]
Sites = Float[Array, "year fleet 2"]
"""By year and fleet, the mean and SD of the normal observation of log catch that stands in for bounds."""


class Truncated(NamedTuple):
    """Normal distributions of log catch, cut off at `lower` and `upper`."""

    mean: Array
    sd: Array
    lower: Array
    upper: Array

    def quantile(self, z: Array | float) -> np.ndarray:
        """The quantile whose probability is Phi(z). It is computed in the lower tail, to keep its digits."""
        a, b = (self.lower - self.mean) / self.sd, (self.upper - self.mean) / self.sd
        sign = np.where(a + b > 0, -1.0, 1.0)
        x = ndtri_exp(np.logaddexp(log_ndtr(sign * a) + log_ndtr(-z), log_ndtr(sign * b) + log_ndtr(z)))
        return np.clip(self.mean + self.sd * sign * x, self.lower, self.upper)


def censored(
    log_catch: ByYear, bounds: Float[Array, "year fleet 2"], sd: ByYear
) -> tuple[ByYear, ByYear, ByYear]:
    """`densities.censored`, and its first two derivatives in the log catch."""
    xp, ends = log_catch.__array_namespace__(), (bounds - log_catch[..., None]) / sd[..., None]
    lower_tail = xp.where(ends.sum(axis=-1, keepdims=True) > 0, -ends[..., ::-1], ends)
    tails = log_ndtr(lower_tail) if xp is np else densities.log_upper_tail(-lower_tail)
    log_mass = tails[..., 1] + xp.log(-xp.expm1(tails[..., 0] - tails[..., 1]))
    ratios = xp.exp(-0.5 * ends**2 - log_mass[..., None]) / np.sqrt(2 * np.pi)
    first = xp.diff(ratios)[..., 0]
    return -log_mass, first / sd, (first**2 + xp.diff(ends * ratios)[..., 0]) / sd**2


def first_sites(total: Total) -> Sites:
    """Sites to start from: the moments of a uniform between two bounds, or an SD of 1 about a lone bound."""
    xp = total.sd.__array_namespace__()
    given = xp.abs(total.log_bounds) < OPEN_BOUND
    mean = (total.log_bounds * given).sum(axis=-1) / xp.maximum(given.sum(axis=-1), 1)
    sd = xp.hypot(xp.diff(total.log_bounds)[..., 0] / xp.sqrt(12), total.sd)
    return xp.stack([mean, xp.where(given.all(axis=-1), sd, 1.0)], axis=-1)


def with_sites(data: Year, sites: Sites) -> Year:
    """Put each site in place of its year's bounds, as a known catch. A site that is NaN leaves the bounds."""
    xp, total = sites.__array_namespace__(), data.total
    swapped = total.censored & xp.isfinite(sites[..., 0])
    total = total._replace(
        log_bounds=xp.where(swapped[..., None], sites[..., :1] + xp.array([0.0, 1.0]), total.log_bounds),
        sd=xp.where(swapped, sites[..., 1], total.sd),
        censored=total.censored & ~swapped,
        known=total.known | swapped,
    )
    return data._replace(total=total)


def cavity(
    total: Total, sites: Sites, log_catch: ByYear, conditional: ByYear
) -> Float[Array, "2 year fleet"]:
    """The mean and variance of each log catch without its year's catch term.

    `log_catch` is the estimate with that term, and `conditional` is its variance given the parameters.
    """
    first, second = (log_catch - sites[..., 0]) / sites[..., 1] ** 2, sites[..., 1] ** -2.0
    xp = sites.__array_namespace__()
    if xp is np and np.isnan(sites).all():
        _, first, second = censored(log_catch, total.log_bounds, total.sd)
    variance = 1 / xp.maximum(1 / conditional - second, _WIDEST**-2)
    return xp.stack([log_catch + first * variance, variance])


def matched(total: Total, sites: Sites, mean: ByYear, variance: ByYear) -> tuple[Sites, Scalar]:
    """Return the sites that match a cavity with this `mean` and `variance`, and a correction.

    Adding the correction to the objective with the old `sites` gives the objective with the bounds.
    """
    xp = sites.__array_namespace__()
    value, first, second = censored(mean, total.log_bounds, xp.sqrt(variance + total.sd**2))
    site_variance = xp.maximum(1 / xp.maximum(second, 1e-6) - variance, total.sd**2)
    better = xp.stack([mean - first * (site_variance + variance), xp.sqrt(site_variance)], axis=-1)
    spread = variance + sites[..., 1] ** 2
    stand_in = 0.5 * ((sites[..., 0] - mean) ** 2 / spread + xp.log(2 * xp.pi * spread))
    return xp.where(total.censored[..., None], better, sites), xp.where(
        total.censored, value - stand_in, 0.0
    ).sum()


def improved(
    total: Total,
    sites: Sites,
    log_catch: ByYear,
    slopes: Float[Array, "year fleet state"],
    covariance: Float[Array, "year state state"],
) -> tuple[Sites, Scalar, Scalar]:
    """Return the better sites and the correction of `matched`, and how far the sites have moved.

    `slopes` are the derivatives of each log catch in its year's states, which have this `covariance`.
    """
    xp = sites.__array_namespace__()
    mean, variance = cavity(total, sites, log_catch, xp.einsum("yfs,yst,yft->yf", slopes, covariance, slopes))
    better, correction = matched(total, sites, mean, variance)

    def effect(candidate: Sites) -> Float[Array, "2 year fleet"]:
        share = variance / (candidate[..., 1] ** 2 + variance)
        return xp.stack([(candidate[..., 0] - mean) * share, share])

    return better, correction, xp.where(total.censored, xp.abs(effect(better) - effect(sites)), 0.0).max()


def between(old: Sites, new: Sites, share: Scalar) -> Sites:
    """Move sites by `share` of the way from `old` to `new`, in precision and in precision x mean."""
    xp = old.__array_namespace__()
    weights = xp.stack([(1 - share) / old[..., 1] ** 2, share / new[..., 1] ** 2])
    return xp.stack(
        [xp.average(xp.stack([old[..., 0], new[..., 0]]), 0, weights), weights.sum(axis=0) ** -0.5], axis=-1
    )


def within_bounds(
    total: Total, sites: Sites, log_catch: ByYear, conditional: ByYear, parametric: ByYear
) -> Truncated:
    """The distribution of each log catch within its bounds. It is valid only for the censored years.

    `conditional` is the variance given the parameters, and `parametric` is what their uncertainty adds.
    """
    mean, variance = cavity(total, sites, log_catch, conditional)
    spread = np.minimum(variance + parametric * (variance / conditional) ** 2, _WIDEST**2)
    return Truncated(mean, np.sqrt(spread), total.log_bounds[..., 0], total.log_bounds[..., 1])
