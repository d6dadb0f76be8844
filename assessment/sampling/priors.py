"""The state-space model's default priors, which are weak, proper, and normal on the scale of estimation."""

import numpy as np

from yearclass.assessment.state_space import estimation
from yearclass.assessment.state_space.design import Design

_BY_ROLE = {
    "sd": (np.log(0.3), 1.5),
    "sd_m": (np.log(0.05), 1.0),
    "selectivity": (0.0, 3.0),
    "correlation": (0.0, 1.5),
    "rho_m": (1.0, 1.0),
    "step": (0.0, 1.5),
    "power": (0.0, 0.5),
    "scale": (0.0, 1.0),
    "m": (0.0, 0.5),
    "persistence": (0.5, 1.5),
    "drift": (0.0, 2.0),
    "loading": (0.0, 2.0),
    "link": (0.0, 0.5),
    "sd_factor": (0.0, 1.0),
    "period": (0.0, 3.0),
    "tag": (0.0, 3.0),
    "sd_field": (0.0, 2.0),
    "smoothness": (2.0, 3.0),
    "exactness": (0.0, 3.0),
    # These depend on the data's units, so they are centred on what a cohort analysis gives.
    "q": (np.nan, 5.0),
    "recruitment": (np.nan, 2.0),
    "mean": (np.nan, 2.0),
}
"""The mean and SD of the prior for each role of a parameter."""
FIRST_SD = 10.0
"""The SD of the prior on the first year's log numbers and log F, about those of the cohort analysis."""


def with_defaults(design: Design) -> tuple[Design, np.ndarray]:
    """Put a prior on every estimated parameter that has none.

    Returns the new design, and the mean of the prior on the first year's states.
    """
    guess, controls = estimation.first_guess(design), design.controls
    mean, sd = np.transpose([_BY_ROLE[parameter.role] for parameter in design.parameters])
    given = np.isfinite(controls.prior_sd) | ~np.isnan(controls.fixed)
    controls = controls._replace(
        prior_mean=np.where(given, controls.prior_mean, np.where(np.isnan(mean), guess.theta, mean)),
        prior_sd=np.where(given, controls.prior_sd, sd),
    )
    return design._replace(controls=controls), guess.states[0]
