"""What follows from a penalised model's parameters: its population, predictions and series."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.penalised import objective
from yearclass.assessment.penalised.design import RECENT_YEARS, Design
from yearclass.assessment.penalised.objective import Data, Parameters, Theta
from yearclass.assessment.penalised.structure import Structure
from yearclass.om.population import dynamics, projection
from yearclass.om.population.projection import SERIES
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions
from yearclass.runtime.compilation import program


def recent_fishing(data: Data) -> Any:
    """1 for each of the last few years with any catch, and else 0."""
    fishing = (data.catch * data.fished > 0).any(axis=1)
    return 1.0 * (fishing & (fishing[::-1].cumsum()[::-1] <= RECENT_YEARS))


def _potential(parameters: Parameters, cohorts: Any, data: Data) -> Any:
    """Each year's selectivity, with the fleets' F as in `recent_fishing`. One that was idle keeps a trace."""
    level = recent_fishing(data) @ (cohorts.f.sum(axis=2) / parameters.selectivity.sum(axis=2))
    pattern = (level / level.sum() + 1e-12)[:, None] * parameters.selectivity
    return jnp.broadcast_to(pattern, cohorts.f.shape)


def solve(structure: Structure, theta: Theta, data: Data, fresh: Any = None) -> Description:
    """All of a `Description` but its derivatives. With several fleets, `logs` ends with their F and catch."""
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


def _slopes(structure: Structure, theta: Theta, data: Data) -> Any:
    return jax.jacfwd(lambda theta: solve(structure, theta, data).logs)(theta)


_solve_program, _slopes_program = program(solve, "structure"), program(_slopes, "structure")


def describe(design: Design, theta: np.ndarray, fresh: Any = None) -> Description:
    """Without the derivatives."""
    return jax.tree.map(np.asarray, _solve_program(design.structure, theta, design.data, fresh))


def slopes(design: Design, theta: np.ndarray) -> np.ndarray:
    return np.asarray(_slopes_program(design.structure, theta, design.data))


def conditions(basis: Basis, described: Description, weights: Any) -> Conditions:
    """Unless `recent_years` is set, the biology is that behind the model's own unfished SSB."""
    own = described.parameters
    return reference_points.past_conditions(
        basis, described.cohorts, described.potential, own.curve, weights, own.unfished
    )
