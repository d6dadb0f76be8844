"""What passes between the closed loop and an estimator of biomass."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Float, PyTree

from yearclass.assessment.refitting.yearly_refit import Status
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
    """What an estimator has for one replicate and year. At `step` 0 the `sample` is a placeholder."""

    step: Array
    sample: Sample
    truth: Status
    noise: Float[Array, "2"]


class Assessor(NamedTuple):
    """An estimator of biomass that is set up for the loop. Both functions take a batch of replicates."""

    begin: Callable[[Past], PyTree]
    """Makes each replicate's memory, which is whatever the estimator carries from year to year."""
    update: Callable[[PyTree, Evidence], tuple[PyTree, Status]]
    """Takes the memories and a year's evidence, and returns the new memories and the estimates."""
