"""Simulating a stock's past, and its data, from the same predictions that the likelihood uses."""

from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from scipy.special import expit, ndtr

from yearclass.assessment.estimation.estimates import Description, Simulated
from yearclass.assessment.state_space import likelihood, series
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.likelihood import OPEN_BOUND, Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.stock.fleet import Fleet
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.observation import Errors
from yearclass.runtime import random_draws
from yearclass.runtime.compilation import program

PROCESSES = ("numbers", "fishing", "mortality")


def change_root(structure: Structure, parameters: likelihood.Parameters) -> Array:
    """The Cholesky factor of the covariance of yearly changes in ln F."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(parameters.sd_f))] * 2))
    powers = apart if structure.fishing.correlation == "ar1" else np.minimum(apart, 1)
    return parameters.sd_f[:, None] * jnp.linalg.cholesky(parameters.rho_f**powers)


def _renewed(
    structure: Structure, theta: Theta, given: States, data: Year, noise: Array, renew: Array
) -> States:
    """States from the process. Those not marked in `renew`, and the first N and F, stay as `given`."""
    parameters = likelihood.unpack(structure, theta)
    f_root, ages = change_root(structure, parameters), structure.ages

    def step(carried: Any, item: Any) -> tuple[Any, Array]:
        (last, survivors, recruits), (kept, year, z) = carried, item
        (_, log_f, m), (z_numbers, z_f, z_m) = structure.split(last), structure.split(z)

        def state_with(log_recruits: Array) -> Array:
            numbers = jnp.append(log_recruits, survivors) + parameters.sd_numbers * z_numbers
            return jnp.where(
                renew, jnp.concatenate([numbers, log_f + f_root @ z_f, parameters.rho_m * m + z_m]), kept
            )

        state = state_with(recruits[0])
        if structure.parent_lags == (0,):
            state = state_with(likelihood.predict(structure, parameters, state, year).log_recruits)
        predicted = likelihood.predict(structure, parameters, state, year)
        return (state, predicted.log_survivors, jnp.append(recruits[1:], predicted.log_recruits)), state

    m = likelihood.first_sd_m(structure, parameters) * structure.split(noise[0])[2]
    state = jnp.where(renew, jnp.append(given[0, : ages + len(f_root)], m), given[0])
    first = likelihood.predict(structure, parameters, state, jax.tree.map(lambda x: x[0], data))
    start = (state, first.log_survivors, jnp.full(structure.lag, first.log_recruits))
    later = jax.tree.map(lambda x: x[1:], (given, data, noise))
    return jnp.concatenate([state[None], jax.lax.scan(step, start, later)[1]])


_renewed_program = program(_renewed, "structure")
_errors = program(jax.vmap(Errors.drawn, (None, 0)))


def _totals(design: Design, truth: Description, before: np.ndarray, z: np.ndarray) -> dict[str, Any]:
    """Totals with their errors, and bounds as wide as the real ones, with the log catch anywhere between.

    That is the process under which the censored likelihood is exact. A lone bound keeps, on average,
    its distance from the catch as it was `before`.
    """
    total, fleet = design.data.total, design.fleet
    given = np.abs(total.log_bounds) < OPEN_BOUND
    distance = np.where(given, np.abs(total.log_bounds - before[:, None]), 0.0).sum(axis=1)
    width = np.where(given.all(axis=1), np.diff(total.log_bounds)[:, 0], 2 * distance) * total.censored
    sd = np.where(total.estimated_sd, truth.parameters.sd_total, total.sd)
    lower = truth.predicted.log_catch + sd * z[:, 0] - width * ndtr(z[:, 1])
    logs = {"lower": lower, "upper": lower + width, "total": lower}
    return {key: (real := getattr(fleet, key)).mask(real > 0, np.exp(own)) for key, own in logs.items()}


def _recorded(real: Any, logs: np.ndarray, limit: float | None) -> np.ndarray:
    """Values with the gaps of the `real` ones, and a zero for each that is under any `limit`."""
    values = np.exp(logs)
    return np.where(real.seen | (bool(limit) and real.below), values * (values >= (limit or 0)), np.nan)


def _fleet(design: Design, truth: Description, before: np.ndarray, noise: dict[str, Any]) -> Fleet:
    data, structure, real = design.data, design.structure, design.fleet.numbers
    numbers, fished = np.full(real.shape, np.nan), structure.fishing.fished
    if structure.catch.errors.log_sd:
        values = truth.predicted.at_age + np.asarray(_errors(truth.parameters.at_age, noise["at age"]))
        if structure.catch.at_age:
            numbers[:, fished] = _recorded(
                data.at_age, values, design.model.detection_limits.get(next(iter(design.stock.fleets)))
            )
        else:
            left = np.cumprod(np.pad(expit(-values), ((0, 0), (1, 0)), constant_values=1.0), axis=1)
            shares = left * np.pad(expit(values), ((0, 0), (0, 1)), constant_values=1.0)
            weight = (shares * data.biology.catch_weight[:, 0, fished]).sum(axis=1)
            total = np.exp(truth.predicted.log_catch) / np.where(weight > 0, weight, 1.0)
            numbers[:, fished] = np.where(data.at_age.seen[:, :1], shares * total[:, None], np.nan)
    totals = _totals(design, truth, before, noise["catch"])
    return design.fleet.update(numbers=pd.DataFrame(numbers, real.index, real.columns), **totals)


def _observed(design: Design, truth: Description, before: np.ndarray, noise: dict[str, Any]) -> Stock:
    stock, surveys = design.stock, {}
    for number, (name, survey) in enumerate(stock.surveys.items()):
        errors = np.asarray(_errors(truth.parameters.surveys[number].errors, noise[f"survey {name}"]))
        logs = truth.predicted.log_indices[number] + errors
        index = _recorded(design.data.indices[number], logs, design.model.detection_limits.get(name))
        surveys[name] = survey.update(index=pd.DataFrame(index, survey.index.index, survey.index.columns))
    return stock.simulated(dict.fromkeys(stock.fleets, _fleet(design, truth, before, noise)), surveys)


def simulate(
    design: Design, theta: np.ndarray, states: np.ndarray, n: int, seed: int, renew: Collection[str] = ()
) -> list[Simulated]:
    """`n` data sets with the gaps of the real one. `renew` names the `PROCESSES` to draw anew.

    `states` are the same for all, or else stacked with one table for each.
    """
    stock, structure = design.stock, design.structure
    purposes = {"states": states.shape[-1], "catch": 2, "at age": design.data.at_age.value.shape[1]}
    purposes |= {f"survey {name}": survey.index.shape[1] for name, survey in stock.surveys.items()}
    drawn = random_draws.normals(seed, range(n), stock.years, purposes)
    marked = np.repeat(
        [name in renew for name in PROCESSES],
        [len(part) for part in structure.split(np.empty(states.shape[-1]))],
    )
    stacked = np.broadcast_to(states, (n, *states.shape[-2:]))
    fitted, results = series.describe(design, theta, stacked.mean(axis=0)), []
    for number, own in enumerate(stacked):
        noise = {purpose: values[number] for purpose, values in drawn.items()}
        if renew:
            own = np.asarray(_renewed_program(structure, theta, own, design.data, noise["states"], marked))
        truth = series.describe(design, theta, own)
        results.append(Simulated(_observed(design, truth, fitted.predicted.log_catch, noise), own, truth))
    return results
