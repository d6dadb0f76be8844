"""What follows from the parameters and states: populations, predictions, and series with standard errors."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.state_space import likelihood
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.laplace import Laplace, States, Theta
from yearclass.assessment.state_space.likelihood import Parameters, Prediction, State, Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.om.population import dynamics, projection
from yearclass.om.population.projection import SERIES
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.tapes import rowwise
from yearclass.runtime.tapes.rowwise import WithSlopes

Described = Description[Parameters, Prediction]
Logs = Float[Array, "series"]


def _one_year(structure: Structure, theta: Theta, state: State, year: Year) -> tuple[Logs, Description]:
    parameters = likelihood.unpack(structure, theta)
    cohorts = likelihood.cohorts_of(structure, parameters, state, year)
    potential = likelihood.potential_f(structure, parameters, state, year)[None]
    values = projection.series(structure.fbar, cohorts._replace(f=potential)) | {"ssb": dynamics.ssb(cohorts)}
    groups = likelihood.spread(structure.mortality.groups, len(structure.mortality.coefficients))
    m = cohorts.biology.natural_mortality @ (groups / groups.sum(axis=0))
    stacked = jnp.append(jnp.stack([values[name] for name in SERIES]), m)
    predicted = likelihood.predict(structure, parameters, state, year)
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
