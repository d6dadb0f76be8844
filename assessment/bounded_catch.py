"""The distribution of a catch that is known to lie between bounds.

The normal approximation sees only the likelihood's curvature at the estimate. Between the bounds that is
nil, so its intervals overshoot them; on a bound it is huge, so they are far too short. Here the year's own
censored term is taken out of the approximation, and what is left is cut off at the bounds.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

_WIDEST = 10.0
"""An SD of log catch so large that the distribution between the bounds is as good as flat."""


class Truncated(NamedTuple):
    """Normal distributions of log catch, cut off at `lower` and `upper`."""

    mean: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def quantile(self, z: Any) -> np.ndarray:
        """The quantile that `z` has in a standard normal. It is worked in the lower tail, which keeps its digits."""
        a, b = (self.lower - self.mean) / self.sd, (self.upper - self.mean) / self.sd
        sign = np.where(a + b > 0, -1.0, 1.0)
        x = ndtri_exp(np.logaddexp(log_ndtr(sign * a) + log_ndtr(-z), log_ndtr(sign * b) + log_ndtr(z)))
        return np.clip(self.mean + self.sd * sign * x, self.lower, self.upper)


def _slopes(log_catch: np.ndarray, bounds: np.ndarray, sd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first two derivatives of `densities.censored` in the log catch."""
    ends = (bounds - log_catch[:, None]) / sd[:, None]
    tails = log_ndtr(np.where(ends.sum(axis=1, keepdims=True) > 0, -ends[:, ::-1], ends))
    log_mass = tails[:, 1] + np.log(-np.expm1(tails[:, 0] - tails[:, 1]))
    ratios = np.exp(-0.5 * ends**2 - log_mass[:, None]) / np.sqrt(2 * np.pi)
    first = np.diff(ratios)[:, 0]
    return first / sd, (first**2 + np.diff(ends * ratios)[:, 0]) / sd**2


def within_bounds(
    data: Any, log_catch: np.ndarray, conditional: np.ndarray, parametric: np.ndarray
) -> Truncated:
    """From the two parts of each log catch's variance. It holds for the years that are `data.censored`."""
    first, second = _slopes(log_catch, data.log_bounds, data.bound_sd)
    variance = 1 / np.maximum(1 / conditional - second, _WIDEST**-2)
    spread = np.minimum(variance + parametric * (variance / conditional) ** 2, _WIDEST**2)
    return Truncated(log_catch + first * variance, np.sqrt(spread), *data.log_bounds.T)
