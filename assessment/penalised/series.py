"""What follows from a penalised model's parameters: its population, predictions and series."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.penalised import objective
from yearclass.assessment.penalised.design import RECENT_YEARS, Design
from yearclass.assessment.penalised.objective import ByYear, Data, Parameters, Theta
from yearclass.assessment.penalised.structure import Structure
from yearclass.om.population import dynamics, projection
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.population.projection import SERIES
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions, Weights
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program


def recent_fishing(data: Data) -> ByYear:
    """1 for each of the last `RECENT_YEARS` years that had any catch, and 0 for the other years."""
    fishing = (data.catch * data.fished > 0).sum(axis=1) > 0
    return 1.0 * (fishing & (fishing[::-1].cumsum()[::-1] <= RECENT_YEARS))


def _potential(parameters: Parameters, cohorts: Cohorts, data: Data) -> Float[Array, "year fleet age"]:
    """The pattern of F: each year's selectivity, times each fleet's share of F in the years of recent
    fishing.

    A fleet that was idle in those years keeps a tiny share.
    """
    level = recent_fishing(data) @ (cohorts.f.sum(axis=2) / parameters.selectivity.sum(axis=2))
    pattern = (level / level.sum() + 1e-12)[:, None] * parameters.selectivity
    return jnp.broadcast_to(pattern, cohorts.f.shape)


def solve(structure: Structure, theta: Theta, data: Data, fresh: ByYear | None = None) -> Description:
    """Describe the population at `theta`, without derivatives. `objective.population` explains `fresh`.

    With several fleets, the last columns of `logs` are each fleet's mean F, and then each fleet's catch.
    """
    parameters = objective.unpack(structure, theta, data)
    cohorts = objective.population(structure, parameters, data, fresh)
    series = jax.vmap(partial(projection.series, structure.fbar))(cohorts)
    values = [series[name][:, None] for name in SERIES]
    if structure.fleets > 1:
        values += [
            cohorts.f[..., np.array(structure.fbar)].mean(axis=2),
            jax.vmap(dynamics.catch_biomass)(cohorts),
        ]
    table = jnp.concatenate(values, axis=1)
    predicted = objective.predict(structure, parameters, cohorts, data)
    logs = jnp.log(jnp.where(table > 0, table, 1e-300))
    return Description(parameters, cohorts, _potential(parameters, cohorts, data), predicted, logs, None)


def _slopes(structure: Structure, theta: Theta, data: Data) -> Float[Array, "year series parameter"]:
    return jax.jacfwd(lambda theta: solve(structure, theta, data).logs)(theta)


_solve_program, _slopes_program = program(solve, "structure"), program(_slopes, "structure")


def describe(design: Design, theta: np.ndarray, fresh: ByYear | None = None) -> Description:
    """Run `solve` as a compiled program, and return NumPy arrays."""
    return jax.tree.map(np.asarray, _solve_program(design.structure, theta, design.data, fresh))


def slopes(design: Design, theta: np.ndarray) -> np.ndarray:
    """The derivatives of the log series, by year, series and parameter."""
    return np.asarray(_slopes_program(design.structure, theta, design.data))


def conditions(basis: Basis, described: Description, weights: Weights) -> Conditions:
    """What the reference points hold constant.

    Unless `recent_years` is set, the biology is the one behind the model's own unfished SSB.
    """
    parameters = described.parameters
    return reference_points.past_conditions(
        basis, described.cohorts, described.potential, parameters.curve, weights, parameters.unfished
    )
