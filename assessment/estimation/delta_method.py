"""The covariance of any function of a fitted population, over the parameters and the states of all years.

With g_theta and g_u the function's derivatives, V the parameters' covariance and H = L L' the Hessian in the
states u, it is

    T V T' + g_u H^-1 g_u',    T = g_theta + g_u du*/dtheta.

The derivatives are finite differences. They reuse the programs that gave the function's value, where
automatic differentiation would take longer to compile than these take to run.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np

from yearclass.assessment.estimation.engine import Engine
from yearclass.assessment.estimation.estimates import Description, Estimate
from yearclass.runtime.arrays import Array

STEP = 1e-5
Function = Callable[[Description], np.ndarray]
"""It gives a vector from the `parameters`, `cohorts`, `potential` and `logs` of a description."""


class Summarised(NamedTuple):
    """The years of which a function reads nothing but a few series. They need far fewer differences."""

    years: np.ndarray
    """A flag for each year."""
    series: list[int]
    """Columns of `Description.logs`."""


class _Factor(Protocol):
    """The blocks of L: the inverse of each on the diagonal, and the transpose of the one under it."""

    @property
    def inverse_root(self) -> Array: ...
    @property
    def coupling(self) -> Array: ...


def _by_parameter(engine: Engine, estimate: Estimate, function: Function, varies: np.ndarray) -> np.ndarray:
    """The derivatives in the parameters, with the states held. They are 0 for one that does not vary."""
    centre = function(engine.population(estimate))
    slopes = np.zeros((len(centre), len(varies)))
    for at in np.flatnonzero(varies):
        moved = estimate._replace(theta=estimate.theta + STEP * (np.arange(len(varies)) == at))
        slopes[:, at] = (function(engine.population(moved)) - centre) / STEP
    return slopes


def _by_state(engine: Engine, estimate: Estimate, function: Function, summarised: Summarised) -> np.ndarray:
    """The derivatives by result, year and state.

    A year's population depends on no other year's states. So all years' states are moved at once, and the
    years of that population then take the place of the fitted ones in turn. Each year has its own orthogonal
    directions, of which only the first few move the `summarised` series.
    """
    described, states = engine.population(estimate), estimate.mode.states
    centre = function(described)
    directions = np.linalg.qr(described.by_state[:, summarised.series].mT, mode="complete").Q
    slopes = np.zeros((len(centre), *states.shape))
    fitted, tree = jax.tree.flatten((described.cohorts, described.potential, described.logs))
    for number in range(states.shape[1]):
        mode = estimate.mode._replace(states=states + STEP * directions[..., number])
        other = engine.population(estimate._replace(mode=mode))
        moved = jax.tree.leaves((other.cohorts, other.potential, other.logs))
        for year in np.flatnonzero(~summarised.years | (number < len(summarised.series))):
            tables = [np.array(table) for table in fitted]
            for table, rows in zip(tables, moved, strict=True):
                table[year] = rows[year]
            cohorts, potential, logs = jax.tree.unflatten(tree, tables)
            value = function(described._replace(cohorts=cohorts, potential=potential, logs=logs))
            slopes[:, year] += np.outer((value - centre) / STEP, directions[year, :, number])
    return slopes


def _whitened(factor: _Factor, by_state: np.ndarray) -> np.ndarray:
    """L^-1 g_u', by forward substitution. The factor's first block may start with states of padding."""
    blocks, size = factor.coupling.shape[:2]
    rows = by_state.reshape(len(by_state), -1).T
    right = np.pad(rows, ((blocks * size - len(rows), 0), (0, 0))).reshape(blocks, size, -1)
    for block in range(blocks):
        carried = factor.coupling[block - 1].T @ right[block - 1] if block else 0.0
        right[block] = factor.inverse_root[block] @ (right[block] - carried)
    return right.reshape(blocks * size, -1)


def covariance(
    engine: Engine, estimate: Estimate, vcov: np.ndarray, function: Function, summarised: Summarised
) -> np.ndarray:
    """The covariance of the `function`'s results. The row and column of one that is not finite are NaN."""
    with np.errstate(all="ignore"):
        total = _by_parameter(engine, estimate, function, np.diag(vcov) > 0)
        if estimate.mode is None:
            return total @ vcov @ total.T
        by_state = _by_state(engine, estimate, function, summarised)
        total += np.tensordot(by_state, estimate.mode.sensitivity, 2)
        white = _whitened(engine.mode(estimate).factor, by_state)
        return total @ vcov @ total.T + white.T @ white
