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

Described = Description[Parameters, Prediction]
Logs = Float[Array, "series"]


def _describe(structure: Structure, theta: Theta, states: States, data: Year) -> Described:
    def describe_year(state: State, year: Year) -> Description:
        def logs(theta: Theta, state: State) -> tuple[Logs, Logs]:
            parameters = likelihood.unpack(structure, theta)
            cohorts = likelihood.cohorts_of(
                structure, parameters, state, year._replace(fished=jnp.array(True))
            )
            values = projection.series(structure.fbar, cohorts)
            values["ssb"] = dynamics.ssb(cohorts._replace(f=cohorts.f * year.fished))
            groups = likelihood.spread(structure.mortality.groups, len(structure.mortality.coefficients))
            m = cohorts.biology.natural_mortality @ (groups / groups.sum(axis=0))
            stacked = jnp.append(jnp.stack([values[name] for name in SERIES]), m)
            return (jnp.log(jnp.where(stacked > 0, stacked, 1e-300)),) * 2

        slopes, values = jax.jacrev(logs, (0, 1), has_aux=True)(theta, state)
        parameters = likelihood.unpack(structure, theta)
        return Description(
            None,
            likelihood.cohorts_of(structure, parameters, state, year),
            likelihood.potential_f(structure, parameters, state, year)[None],
            likelihood.predict(structure, parameters, state, year),
            values,
            *slopes,
        )

    return jax.vmap(describe_year)(states, data)._replace(parameters=likelihood.unpack(structure, theta))


_describe_program = program(_describe, "structure")


def describe(design: Design, theta: Theta, states: States) -> Described:
    """The population, predictions and log series with their derivatives, as NumPy arrays."""
    return jax.tree.map(np.asarray, _describe_program(design.structure, theta, states, design.data))


def variances(described: Described, mode: Laplace, vcov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variance of each log series by the delta method, in two parts.

    The first is the variance given the parameters, and the second is what their uncertainty adds.
    """
    total = described.by_parameter + described.by_state @ mode.sensitivity
    return (
        np.einsum("yks,yst,ykt->yk", described.by_state, mode.covariance, described.by_state),
        np.einsum("ykp,pq,ykq->yk", total, vcov, total),
    )
