"""Simulating a stock's past, and its data, from the same predictions that the likelihood uses."""

from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.special import expit, ndtr

from yearclass.assessment import likelihood, series
from yearclass.assessment.design import Design
from yearclass.assessment.laplace import States, Theta
from yearclass.assessment.likelihood import OPEN_BOUND, Year
from yearclass.assessment.stock import Stock
from yearclass.assessment.structure import Structure
from yearclass.om import chance
from yearclass.om.compilation import program
from yearclass.om.errors import InputError


class Simulated(NamedTuple):
    """A stock with simulated observations, and the truth behind them."""

    stock: Stock
    states: np.ndarray
    truth: series.Description


def _renewed(
    structure: Structure, theta: Theta, given: States, data: Year, noise: Array, renew: Array
) -> States:
    """States from the process, after the first year. Those not marked in `renew` stay as `given`."""
    parameters = likelihood.unpack(structure, theta)
    sd = jnp.append(parameters.sd_numbers, parameters.sd_f)
    first = likelihood.predict(structure, parameters, given[0], jax.tree.map(lambda x: x[0], data))

    def step(carried: Any, item: Any) -> tuple[Any, Array]:
        (last, survivors, recruits), (kept, year, z) = carried, item

        def state_with(log_recruits: Array) -> Array:
            return jnp.where(
                renew, jnp.concatenate([log_recruits[None], survivors, last[-1:]]) + sd * z, kept
            )

        state = state_with(recruits[0])
        if structure.parent_lags == (0,):
            state = state_with(likelihood.predict(structure, parameters, state, year).log_recruits)
        predicted = likelihood.predict(structure, parameters, state, year)
        return (state, predicted.log_survivors, jnp.append(recruits[1:], predicted.log_recruits)), state

    start = (given[0], first.log_survivors, jnp.full(structure.lag, first.log_recruits))
    later = jax.tree.map(lambda x: x[1:], (given, data, noise))
    return jnp.concatenate([given[:1], jax.lax.scan(step, start, later)[1]])


_renewed_program = program(_renewed, "structure")


def _bounds(design: Design, log_catch: np.ndarray, before: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Bounds as wide as the real ones on the log scale, with the catch anywhere between them.

    That is the process under which the censored likelihood is exact. A lone bound keeps, on average,
    its distance from the catch as it was `before`.
    """
    data = design.data
    given = np.abs(data.log_bounds) < OPEN_BOUND
    distance = np.where(given, np.abs(data.log_bounds - before[:, None]), 0.0).sum(axis=1)
    width = np.where(given.all(axis=1), np.diff(data.log_bounds)[:, 0], 2 * distance) * data.censored
    lower = log_catch + data.bound_sd * z[:, 0] - width * ndtr(z[:, 1])
    real = np.column_stack([np.asarray(design.fleet.lower), np.asarray(design.fleet.upper)])
    return np.where(real > 0, np.exp(np.column_stack([lower, lower + width])), real)


def _observed(design: Design, truth: series.Description, before: np.ndarray, noise: dict[str, Any]) -> Stock:
    stock, data, predicted, parameters = design.stock, design.data, truth.predicted, truth.parameters

    def like(table: Any, values: np.ndarray) -> Any:
        return pd.DataFrame(values, table.index, table.columns)

    lower, upper = _bounds(design, predicted.log_catch, before, noise["catch"]).T
    numbers = np.full(design.fleet.numbers.shape, np.nan)
    if design.structure.log_sd_composition:
        logits = predicted.logits + parameters.sd_composition * noise["composition"]
        left = np.cumprod(np.pad(expit(-logits), ((0, 0), (1, 0)), constant_values=1.0), axis=1)
        shares = left * np.pad(expit(logits), ((0, 0), (0, 1)), constant_values=1.0)
        weight = (shares * data.biology.catch_weight[:, 0]).sum(axis=1)
        total = np.exp(predicted.log_catch) / np.where(weight > 0, weight, 1.0)
        numbers = np.where(data.composition.seen[:, :1], shares * total[:, None], np.nan)
    fleet = design.fleet.update(
        numbers=like(design.fleet.numbers, numbers),
        lower=pd.Series(lower, stock.years),
        upper=pd.Series(upper, stock.years),
    )
    surveys = {}
    for number, (name, survey) in enumerate(stock.surveys.items()):
        index = np.exp(
            predicted.log_indices[number] + parameters.surveys[number].sd * noise[f"survey {name}"]
        )
        surveys[name] = survey.update(
            index=like(survey.index, np.where(data.indices[number].seen, index, np.nan))
        )
    name = stock.name if "simulated" in stock.name.lower() else f"{stock.name} (simulated)"
    return stock.update(fleets=dict.fromkeys(stock.fleets, fleet), surveys=surveys, name=name, inputs={})


def simulate(
    design: Design, theta: np.ndarray, states: np.ndarray, n: int, seed: int, renew: Collection[str] = ()
) -> list[Simulated]:
    """`n` data sets with the gaps of the real one. `renew` names states to draw anew: "numbers", "fishing"."""
    if isinstance(n, bool) or not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"n: {n!r} is not allowed; give a whole number, 1 or more")
    stock, ages = design.stock, design.structure.ages
    purposes = {"states": states.shape[1], "catch": 2, "composition": ages - 1}
    purposes |= {f"survey {name}": survey.index.shape[1] for name, survey in stock.surveys.items()}
    drawn = chance.normals(seed, range(n), stock.years, purposes)
    marked = np.array(["numbers" in renew] * ages + ["fishing" in renew])
    fitted = series.describe(design, theta, states)
    results = []
    for number in range(n):
        noise = {purpose: values[number] for purpose, values in drawn.items()}
        own, truth = states, fitted
        if renew:
            own = np.asarray(
                _renewed_program(design.structure, theta, states, design.data, noise["states"], marked)
            )
            truth = series.describe(design, theta, own)
        results.append(Simulated(_observed(design, truth, fitted.predicted.log_catch, noise), own, truth))
    return results
