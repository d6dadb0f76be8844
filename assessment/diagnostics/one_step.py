"""One-step-ahead residuals, and process residuals. Both are independent standard normal if the model holds.

Each observation is compared with its prediction from all earlier ones, in order of year, series and age.
The predictions come from a Kalman filter on the model linearised at the fitted states, with the parameters
at their estimates. A censored catch gets a randomised quantile residual, and then updates the filter by the
mean and variance that its bounds imply.
"""

from functools import partial

import jax
import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from yearclass.assessment.fit import Fit
from yearclass.assessment.state_space import bounded_catch, likelihood, observations, series, simulation
from yearclass.assessment.state_space.engine import StateSpaceEngine
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.likelihood import Prediction, Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.om.population.observation import Errors
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program

FIRST_SD = 10.0
"""The SD of a normal prior that stands in for the flat one on the first year's log numbers and log F."""


def _linearised(
    structure: Structure, theta: Theta, states: States, data: Year
) -> tuple[Prediction, Array, Array]:
    """The predictions' slopes in the states, a root of the covariance of F's changes, and M's first SDs."""
    parameters = likelihood.unpack(structure, theta)
    slopes = jax.vmap(jax.jacfwd(partial(likelihood.predict, structure, parameters)))(states, data)
    return slopes, simulation.change_root(structure, parameters), likelihood.first_sd_m(structure, parameters)


_linearised_program = program(_linearised, "structure")


class _Process:
    """The state equations, linearised at the fitted states."""

    def __init__(self, fit: Fit) -> None:
        self.structure, self.parameters = fit.design.structure, fit.described.parameters
        arguments = (self.structure, fit.estimate.theta, fit.estimate.mode.states, fit.design.data)
        self.slopes, f_root, self.first_sd_m = jax.tree.map(np.asarray, _linearised_program(*arguments))
        self.root = block_diag(np.diag(self.parameters.sd_numbers), f_root, np.eye(len(self.first_sd_m)))
        self.parents = self.structure.parents(len(fit.stock.years))
        self.persistence = np.append(np.ones(len(f_root)), self.parameters.rho_m)

    def innovations(self, states: np.ndarray, predicted: Prediction) -> np.ndarray:
        """Each year's states, after the first, less their expectation."""
        others = self.persistence * states[:-1, self.structure.ages :]
        return states[1:] - np.column_stack(
            [predicted.log_recruits[self.parents[1:]], predicted.log_survivors[:-1], others]
        )

    def step(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """The filter's transition and loading matrices for a year.

        The filter's state is the deviations from the fitted states in the last `lag` years, newest first. The
        transition takes it from one year to the next, and the loading adds the process noise.
        """
        ages, width, lag = self.structure.ages, len(self.root), self.structure.lag
        rows = np.zeros((width, lag + 1, width))
        rows[0, year - self.parents[year]] = self.slopes.log_recruits[self.parents[year]]
        rows[1:ages, 1] = self.slopes.log_survivors[year - 1]
        rows[ages:, 1, ages:] = np.diag(self.persistence)
        loading = np.linalg.inv(np.eye(width) - rows[:, 0])  # recruits of age 0 have this year's parents
        transition = np.eye(lag * width, k=-width)
        transition[:width] = loading @ rows[:, 1:].reshape(width, -1)
        return transition, np.pad(loading, ((0, (lag - 1) * width), (0, 0)))


def _covariance(errors: Errors) -> np.ndarray:
    position = np.append(0.0, np.cumsum(errors.steps))
    correlation = 0.5 ** np.abs(position[:, None] - position) if len(errors.steps) else np.eye(len(errors.sd))
    return np.outer(errors.sd, errors.sd) * correlation


def _filter(fit: Fit, process: _Process, first_sd: float, z: np.ndarray) -> np.ndarray:
    """Run the Kalman filter. Returns the predicted mean, its SD and the residual, each by year and column.

    The columns are the total catch, the catch at age, and then each survey. `z` holds a standard normal draw
    for each year, which randomises the residual of a censored catch.
    """
    data, described, slopes = fit.design.data, fit.described, process.slopes
    total, states = data.total, fit.estimate.mode.states
    predicted, parameters = described.predicted, described.parameters
    observed = (data.at_age, *data.indices)
    values = np.column_stack([total.log_bounds[:, 0], *(source.value for source in observed)])
    seen = np.column_stack([total.censored | total.known, *(source.seen for source in observed)])
    fitted = np.column_stack([predicted.log_catch, predicted.at_age, *predicted.log_indices])
    design = np.concatenate([slopes.log_catch[:, None], slopes.at_age, *slopes.log_indices], axis=1)
    at_age = (
        _covariance(parameters.at_age) if len(parameters.at_age.sd) else np.eye(predicted.at_age.shape[1])
    )
    noise = block_diag(0.0, at_age, *(_covariance(survey.errors) for survey in parameters.surveys))
    width, size = states.shape[1], states.shape[1] * process.structure.lag
    flat = width - len(process.first_sd_m)
    mean = np.pad(-states[0, flat:], (flat, size - width))
    covariance = np.diag(
        np.pad(np.append(np.full(flat, first_sd), process.first_sd_m), (0, size - width)) ** 2
    )
    innovations, filtered = process.innovations(states, predicted), np.full((3, *values.shape), np.nan)
    for year in range(len(states)):
        if year:
            transition, loading = process.step(year)
            mean = transition @ mean - loading @ innovations[year - 1]
            covariance = (
                transition @ covariance @ transition.T + (loading @ process.root) @ (loading @ process.root).T
            )
        noise[0, 0] = (parameters.sd_total if total.estimated_sd[year] else total.sd[year]) ** 2
        both = np.vstack([np.pad(design[year], ((0, 0), (0, size - width))), np.eye(size)])
        joint_mean = both @ mean + np.pad(fitted[year], (0, size))
        joint = both @ covariance @ both.T + np.pad(noise, (0, size))
        for column in np.flatnonzero(seen[year]):
            expected, variance = joint_mean[column], joint[column, column]
            value, sd = values[year, column], np.sqrt(variance)
            slope, curvature = (expected - value) / variance, 1 / variance
            if column == 0 and total.censored[year]:
                value = bounded_catch.Truncated(expected, sd, *total.log_bounds[year]).quantile(z[year])
                _, (slope,), (curvature,) = bounded_catch.censored(
                    expected[None], total.log_bounds[[year]], sd[None]
                )
            filtered[:, year, column] = expected, sd, (value - expected) / sd
            gain = joint[column].copy()
            joint_mean, joint = joint_mean - slope * gain, joint - curvature * np.outer(gain, gain)
        mean, covariance = joint_mean[-size:], joint[-size:, -size:]
    return filtered


def one_step(fit: Fit, seed: int) -> pd.DataFrame:
    """A table of the one-step-ahead residuals.

    `start_up` marks those that depend on the prior for the first year, which the tests leave out.
    """
    process, total = _Process(fit), fit.design.data.total
    purpose = "quantile residual"
    z = random_draws.normals(seed, [0], fit.stock.years, {purpose: 1})[purpose][0, :, 0]
    filtered, vaguer = (_filter(fit, process, sd, z) for sd in (FIRST_SD, 2 * FIRST_SD))
    table = observations.table(fit.design, fit.described, censored=True)
    at = (table.year.to_numpy() - fit.stock.years[0], table.pop("column").to_numpy())
    table["predicted"], table["sd"], table["residual"] = filtered[:, *at]
    return table.assign(
        censored=total.censored[at[0]] & (at[1] == 0), start_up=vaguer[1][at] > 1.05 * table.sd
    )


def process_residuals(fit: Fit, seed: int) -> pd.DataFrame:
    """The standardised innovations of one joint draw of the states. Those of the mode would be too small."""
    process, model = _Process(fit), fit.design.model
    states = StateSpaceEngine(fit.design).drawn_states(fit.estimate, 1, seed)[0]
    predicted = series.describe(fit.design, fit.estimate.theta, states).predicted
    values = np.linalg.solve(process.root, process.innovations(states, predicted).T)
    groups = model.natural_mortality.ages if model.natural_mortality.latent else None
    labels = [("recruitment" if age == fit.stock.ages[0] else "survival", age) for age in fit.stock.ages]
    labels += [("F", ages[0]) for ages in model.f_states.values()] if model.f_states else [("F", None)]
    labels += [("M", ages[0]) for ages in (groups or {}).values()]
    tables = [
        pd.DataFrame(
            {
                "series": name,
                "scale": "process",
                "year": fit.stock.years[1:],
                "age": age,
                "residual": residuals,
            }
        )
        for (name, age), residuals in zip(labels, values, strict=True)
    ]
    return pd.concat(tables, ignore_index=True).astype({"age": "Int64"})
