"""The one interface of the terms: what each may see of a year, and what it gives."""

from collections.abc import Callable
from typing import NamedTuple

from jaxtyping import Float

from yearclass.assessment.state_space.natural_parameters import Parameters
from yearclass.assessment.state_space.prediction import Prediction
from yearclass.assessment.state_space.structure import Parts, Structure
from yearclass.assessment.state_space.year_data import Year
from yearclass.om.population.dynamics import Cohorts
from yearclass.runtime.arrays import Array, Scalar


class View(NamedTuple):
    structure: Structure
    parameters: Parameters
    year: Year
    now: Parts
    next: Parts
    """Next year's states. They are placeholders unless `year.has_next`."""
    recruits: Float[Array, "parent_lag"]
    """The log recruits that this year may predict, for each of `Structure.parent_lags`."""
    cohorts: Cohorts
    predicted: Prediction
    field_constants: Float[Array, "field constant"]
    """What `fields.constants` gives for each process of biology."""


Term = Callable[[View], dict[str, Scalar]]
"""It gives negative log densities by name, with their constants, or none if the model lacks its part."""
