"""Priors as SciPy distributions. `scipy.stats` is slow to import, so this module loads on first use."""

import numpy as np
from scipy import stats
from scipy.stats.distributions import rv_frozen

from yearclass.assessment.estimation.constraints import Controls


def distribution(controls: Controls, position: int) -> rv_frozen | None:
    """The prior of the parameter at `position`, on the scale of estimation, or None if it is flat."""
    lower, upper, sd = controls.lower[position], controls.upper[position], controls.prior_sd[position]
    beta, (shape, rate) = controls.beta[position], controls.gamma[position]
    if np.isfinite(beta[0]):
        return stats.beta(*beta, lower, upper - lower)
    if np.isfinite(shape):
        return stats.gamma(shape, scale=1 / rate)
    return stats.norm(controls.prior_mean[position], sd) if np.isfinite(sd) else None
