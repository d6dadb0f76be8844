"""What follows from the parameters and states: populations, predictions, and series with standard errors."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space import prediction
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.laplace import Laplace, States, Theta
from yearclass.assessment.state_space.natural_parameters import Parameters, unpack
from yearclass.assessment.state_space.prediction import Prediction, State
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.year_data import Year
from yearclass.om.population import dynamics, projection
from yearclass.om.population.projection import SERIES
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.tapes import rowwise
from yearclass.runtime.tapes.rowwise import WithSlopes

Described = Description[Parameters, Prediction]
Logs = Float[Array, "series"]


def _one_year(structure: Structure, theta: Theta, state: State, year: Year) -> tuple[Logs, Description]:
    """The logs are those of `SERIES`, of F and catch by fleet if there are several, and of M by group."""
    parameters = unpack(structure, theta)
    cohorts = prediction.cohorts_of(structure, parameters, state, year)
    potential = prediction.fishing_pattern(structure, parameters, state, year)
    as_if_open = cohorts._replace(f=potential)
    values = projection.series(structure.fbar, as_if_open) | {"ssb": dynamics.ssb(cohorts)}
    series: list[Array] = [jnp.stack([values[name] for name in SERIES])]
    if len(structure.fleets) > 1:
        series += [
            (potential @ spread(structure.fbar, structure.ages).T).mean(axis=1),
            dynamics.catch_biomass(as_if_open),
        ]
    groups = spread(structure.mortality.groups, len(structure.mortality.coefficients))
    stacked = jnp.concatenate([*series, cohorts.biology.natural_mortality @ (groups / groups.sum(axis=0))])
    predicted = prediction.predict(structure, parameters, state, year)
    logs = jnp.log(jnp.where(stacked > 0, stacked, 1e-300))
    return logs, Description(parameters, cohorts, potential, predicted, logs, None)


def _describe(structure: Structure, theta: Theta, states: States, data: Year) -> WithSlopes[Description]:
    return rowwise.traced(_one_year, structure, theta, states, data)


_describe_program = program(_describe, "structure")


def describe(design: Design, theta: Theta, states: States) -> Described:
    """The population, predictions and log series with their derivatives, as NumPy arrays."""
    _, by_parameter, by_state, described = rowwise.on_rows(
        _one_year, _describe_program, design.structure, theta, states, design.data
    )
    parameters = jax.tree.map(lambda by_year: by_year[0, ...], described.parameters)
    return described._replace(parameters=parameters, by_parameter=by_parameter, by_state=by_state)


def variances(described: Described, mode: Laplace, vcov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each log series by the delta method, in two parts.

    The first is the variance given the parameters, and the second is what their uncertainty adds.
    """
    total = described.by_parameter + described.by_state @ mode.sensitivity
    return (
        np.einsum("yks,yst,ykt->yk", described.by_state, mode.covariance, described.by_state),
        np.einsum("ykp,pq,ykq->yk", total, vcov, total),
    )
