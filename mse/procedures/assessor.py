"""What passes between the closed loop and an estimator of biomass."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, PyTree

from yearclass.assessment.refitting.yearly_refit import Status
from yearclass.mse.procedures.outlook import Outlook, Start
from yearclass.om.population.dynamics import Biology, ByFleet, ByFleetAge
from yearclass.om.population.observation import ByColumn
from yearclass.om.population.projection import Past
from yearclass.runtime.arrays import Array, Scalar

DRAWS = 2
"""The number of standard normal draws that an estimator gets in a year."""


class Sample(NamedTuple):
    """What was measured in one year, by the fleets and surveys of the operating model."""

    indices: dict[str, ByColumn]
    removals: ByFleet
    reported: Scalar
    """The catch of the managed fishery, up to the TAC."""
    at_age: ByFleetAge
    biology: Biology


class Evidence(NamedTuple):
    """What an estimator has for one replicate and year."""

    step: Array
    samples: tuple[Sample, ...]
    """Those of the last `data_lag` years, oldest first. The last assessed year stands for earlier ones."""
    truth: Status
    noise: Float[Array, "2"]
    last_tac: Scalar
    start: Start | None = None
    """The truth from which an estimator that `sees_truth` forecasts."""


class Timing(NamedTuple):
    """When an estimator of biomass gets its data, and what is asked of it."""

    decides: np.ndarray
    """For each year of advice, whether the rule sets the TAC."""
    lag: int = 1
    forecasts_catch: bool = False
    """Whether the rule reads an `Outlook`."""


class Assessor(NamedTuple):
    """An estimator of biomass that is set up for the loop. Both functions take a batch of replicates."""

    begin: Callable[[Past], PyTree]
    """Makes each replicate's memory, which is whatever the estimator carries from year to year."""
    update: Callable[[PyTree, Evidence], tuple[PyTree, Status, Outlook | None]]
    """Takes the memories and a year's evidence, and returns the new memories, estimates and any forecast."""
    lags: tuple[None, ...] = (None,)
    """Its length is the data lag, which is so made part of the compiled program."""
    sees_truth: bool | None = None
    """True if it needs `Evidence.start`."""
