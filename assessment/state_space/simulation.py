"""Simulating a stock's past, and its data, from the same predictions that the likelihood uses."""

from collections.abc import Collection, Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy.special import expit, ndtr

from yearclass.assessment.estimation.estimates import Simulated
from yearclass.assessment.state_space import likelihood, series
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.likelihood import OPEN_BOUND, Observed, State, Year
from yearclass.assessment.state_space.series import Described
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.stock.fleet import Fleet
from yearclass.assessment.stock.stock import Stock
from yearclass.om.population.observation import Errors
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program

PROCESSES = ("numbers", "fishing", "mortality")

Noise = Mapping[str, np.ndarray]
"""Standard normal draws by year, under the name of their purpose."""
_Carried = tuple[State, Float[Array, "age-1"], Float[Array, "lag"]]
"""A year's states, with the log survivors and the coming years' log recruits that are expected."""


def change_root(structure: Structure, parameters: likelihood.Parameters) -> Float[Array, "f f"]:
    """The Cholesky factor of the covariance of yearly changes in ln F."""
    apart = np.abs(np.subtract.outer(*[np.arange(len(parameters.sd_f))] * 2))
    powers = apart if structure.fishing.correlation == "ar1" else np.minimum(apart, 1)
    return parameters.sd_f[:, None] * jnp.linalg.cholesky(parameters.rho_f**powers)


def _renewed(
    structure: Structure, theta: Theta, given: States, data: Year, noise: States, renew: Bool[Array, "state"]
) -> States:
    """Draw states from the process. Those not marked in `renew`, and the first N and F, stay as `given`."""
    parameters = likelihood.unpack(structure, theta)
    f_root, ages = change_root(structure, parameters), structure.ages

    def step(carried: _Carried, inputs: tuple[State, Year, State]) -> tuple[_Carried, State]:
        (last, survivors, recruits), (kept, year, z) = carried, inputs
        (_, log_f, m), (z_numbers, z_f, z_m) = structure.split(last), structure.split(z)

        def state_with(log_recruits: Float[Array, ""]) -> State:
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
    first = likelihood.predict(structure, parameters, state, jax.tree.map(lambda by_year: by_year[0], data))
    start: _Carried = (state, first.log_survivors, jnp.full(structure.lag, first.log_recruits))
    later = jax.tree.map(lambda by_year: by_year[1:], (given, data, noise))
    return jnp.concatenate([state[None], jax.lax.scan(step, start, later)[1]])


_renewed_program = program(_renewed, "structure")
_errors = program(jax.vmap(Errors.drawn, (None, 0)))


def _totals(design: Design, truth: Described, fitted_log_catch: Array, z: np.ndarray) -> dict[str, pd.Series]:
    """Simulate totals with their errors, and bounds that are as wide as the real ones.

    The log catch falls uniformly between its bounds, which is the process under which the censored likelihood
    is exact. A lone bound keeps, on average, its distance from the fitted catch.
    """
    total, fleet = design.data.total, design.fleet
    given = np.abs(total.log_bounds) < OPEN_BOUND
    distance = np.where(given, np.abs(total.log_bounds - fitted_log_catch[:, None]), 0.0).sum(axis=1)
    width = np.where(given.all(axis=1), np.diff(total.log_bounds)[:, 0], 2 * distance) * total.censored
    sd = np.where(total.estimated_sd, truth.parameters.sd_total, total.sd)
    lower = truth.predicted.log_catch + sd * z[:, 0] - width * ndtr(z[:, 1])
    logs = {"lower": lower, "upper": lower + width, "total": lower}
    return {
        key: (real := getattr(fleet, key)).mask(real > 0, np.exp(log_values))
        for key, log_values in logs.items()
    }


def _recorded(real: Observed, logs: Array, limit: float | None) -> np.ndarray:
    """The values as they would be recorded: with the gaps of the `real` ones, and 0 if under any `limit`."""
    values = np.exp(logs)
    sampled = real.seen if real.below is None else real.seen | real.below
    return np.where(sampled, values * (values >= (limit or 0)), np.nan)


def _fleet(design: Design, truth: Described, fitted_log_catch: Array, noise: Noise) -> Fleet:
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
    totals = _totals(design, truth, fitted_log_catch, noise["catch"])
    return design.fleet.update(numbers=pd.DataFrame(numbers, real.index, real.columns), **totals)


def _observed(design: Design, truth: Described, fitted_log_catch: Array, noise: Noise) -> Stock:
    stock, surveys = design.stock, {}
    for number, (name, survey) in enumerate(stock.surveys.items()):
        errors = np.asarray(_errors(truth.parameters.surveys[number].errors, noise[f"survey {name}"]))
        logs = truth.predicted.log_indices[number] + errors
        index = _recorded(design.data.indices[number], logs, design.model.detection_limits.get(name))
        surveys[name] = survey.update(index=pd.DataFrame(index, survey.index.index, survey.index.columns))
    return stock.simulated(
        dict.fromkeys(stock.fleets, _fleet(design, truth, fitted_log_catch, noise)), surveys
    )


def simulate(
    design: Design, theta: Theta, states: Array, n: int, seed: int, renew: Collection[str] = ()
) -> list[Simulated]:
    """Simulate `n` data sets with the gaps of the real one. `renew` names the `PROCESSES` to draw anew.

    `states` is one table for all the data sets, or a stack with a table for each.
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
    fitted, simulated = series.describe(design, theta, stacked.mean(axis=0)), []
    for number, true_states in enumerate(stacked):
        noise = {purpose: values[number] for purpose, values in drawn.items()}
        if renew:
            true_states = np.asarray(
                _renewed_program(structure, theta, true_states, design.data, noise["states"], marked)
            )
        truth = series.describe(design, theta, true_states)
        simulated.append(
            Simulated(_observed(design, truth, fitted.predicted.log_catch, noise), true_states, truth)
        )
    return simulated
