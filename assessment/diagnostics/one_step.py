"""One-step-ahead residuals, and process residuals. Both are independent standard normal if the model holds.

Each observation is compared with its prediction from all earlier ones, in order of year, series and age.
The predictions come from a Kalman filter on the model linearised at the fitted states, with the parameters
at their estimates. A censored catch gets a randomised quantile residual, and then updates the filter by the
mean and variance that its bounds imply. Tags update the filter after the other data of their year of release,
but get no residual. Fields of biology are held at their estimates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import special
from scipy.linalg import block_diag

from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.fit import Fit
from yearclass.assessment.state_space import bounded_catch, layout, observations, transitions
from yearclass.assessment.state_space.engine import StateSpaceEngine
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.natural_parameters import unpack
from yearclass.assessment.state_space.prediction import Prediction, predict
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.terms import total_catch
from yearclass.assessment.state_space.transitions import Transition
from yearclass.assessment.state_space.year_data import Year
from yearclass.om.population import heavy_tails
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program

FIRST_SD = 10.0
"""The SD of a normal prior that stands in for the flat one on the first year's log numbers and log F."""


class _Linear(NamedTuple):
    """The model at the fitted states. The slopes are by year, and in the moving states."""

    transition: Transition
    observations: Array
    recruits: Array
    survivors: Array
    correlations: list[Array]
    """For each source, the correlation of its errors by year."""


def _linearised(structure: Structure, theta: Theta, states: States, data: Year) -> _Linear:
    parameters = unpack(structure, theta)

    def means(moving: Array, others: Array, year: Year) -> tuple[tuple[Array, ...], list[Array]]:
        predicted = predict(structure, parameters, jnp.append(moving, others), year)
        observed = jnp.concatenate([predicted.log_catch, *predicted.sources])
        correlations = [errors.correlation_matrix for errors in predicted.errors]
        return (observed, predicted.log_recruits, predicted.log_survivors), correlations

    by_year = jax.vmap(jax.jacfwd(means, has_aux=True))
    (observed, recruits, survivors), correlations = by_year(
        states[:, : structure.moving], states[:, structure.moving :], data
    )
    return _Linear(transitions.transition(structure, parameters), observed, recruits, survivors, correlations)


_linearised_program = program(_linearised, "structure")


class _Process:
    """The state equations, linearised at the fitted states."""

    def __init__(self, fit: Fit) -> None:
        self.structure, self.fitted = fit.design.structure, fit.estimate.mode.states
        self.predicted: Prediction = fit.described.predicted
        arguments = (self.structure, fit.estimate.theta, fit.estimate.mode.states, fit.design.data)
        self.linear: _Linear = jax.tree.map(np.asarray, _linearised_program(*arguments))
        self.root, self.parents = self.linear.transition.root, self.structure.parents(len(fit.stock.years))

    def innovations(self, states: np.ndarray) -> np.ndarray:
        """Each year's moving states, after the first, less their expectation."""
        moving, transition = states[:, : self.structure.moving], self.linear.transition
        deviations = moving - self.fitted[:, : self.structure.moving]
        recruits = self.predicted.log_recruits + (self.linear.recruits * deviations).sum(axis=1)
        survivors = self.predicted.log_survivors + (self.linear.survivors * deviations[:, None]).sum(axis=2)
        expected = np.array(transition.constant + moving[:-1] @ transition.matrix.T)
        expected[:, 0] += recruits[self.parents[1:]]
        expected[:, 1 : self.structure.ages] += survivors[:-1]
        return np.asarray(moving[1:] - expected)

    def step(self, year: int) -> tuple[np.ndarray, np.ndarray]:
        """The filter's transition and loading matrices for a year.

        The filter's state is the deviations from the fitted states in the last `lag` years, newest first. The
        transition takes it from one year to the next, and the loading adds the process noise.
        """
        ages, width, lag = self.structure.ages, len(self.root), self.structure.lag
        rows = np.zeros((width, lag + 1, width))
        rows[:, 1] = self.linear.transition.matrix
        rows[0, year - self.parents[year]] = self.linear.recruits[self.parents[year]]
        rows[1:ages, 1] = self.linear.survivors[year - 1]
        loading = np.linalg.inv(np.eye(width) - rows[:, 0])  # recruits of age 0 have this year's parents
        transition = np.eye(lag * width, k=-width)
        transition[:width] = loading @ rows[:, 1:].reshape(width, -1)
        return transition, np.pad(loading, ((0, (lag - 1) * width), (0, 0)))


def _noise(fit: Fit, process: _Process, year: int) -> np.ndarray:
    """The covariance of a year's errors in the total catches and in every source."""
    described = fit.described
    blocks = [np.diag(total_catch.sd(described.parameters, fit.design.data.total)[year] ** 2)]
    by_source = zip(
        described.predicted.sources, described.predicted.errors, process.linear.correlations, strict=True
    )
    for mean, errors, correlation in by_source:
        sd = errors.sd[year]
        blocks.append(np.outer(sd, sd) * correlation[year] if len(sd) else np.eye(mean.shape[1]))
    return np.asarray(block_diag(*blocks))


def _tag_evidence(fit: Fit) -> np.ndarray:
    """The first two derivatives of the tags' negative log likelihood in ln N, by year and age.

    A curvature below zero, which the filter could not take, counts as none.
    """
    structure, tags = fit.design.structure, fit.design.data.tags
    if tags is None:
        return np.zeros((2, len(fit.stock.years), 0))
    logit_phi = tags.kind @ fit.described.parameters.logit_tag_phi
    size = np.exp(fit.described.predicted.log_recaptures + logit_phi)
    first = size * (special.psi(size) - special.psi(size + tags.recaptured) - special.log_expit(logit_phi))
    second = first + size**2 * (special.polygamma(1, size) - special.polygamma(1, size + tags.recaptured))
    to_ages = spread(structure.tags.ages, structure.ages)
    return np.array([(tags.seen * -first) @ to_ages, np.maximum((tags.seen * second) @ to_ages, 0)])


def _filter(fit: Fit, process: _Process, first_sd: float, z: np.ndarray) -> np.ndarray:
    """Run the Kalman filter. Returns the predicted mean, its SD and the residual, each by year and column.

    The columns are each fleet's total catch, and then those of each source. `z` holds a standard normal draw
    for each year and fleet, which randomises the residual of a censored catch.
    """
    data, predicted, total = fit.design.data, fit.described.predicted, fit.design.data.total
    values = np.column_stack([total.log_bounds[..., 0], *(source.value for source in data.sources)])
    seen = np.column_stack([total.censored | total.known, *(source.seen for source in data.sources)])
    fitted, states = np.column_stack([predicted.log_catch, *predicted.sources]), fit.estimate.mode.states
    width, size = len(process.root), len(process.root) * process.structure.lag
    is_flat, tags = np.isinf(process.linear.transition.first_sd), _tag_evidence(fit)
    mean = np.pad(np.where(is_flat, 0.0, -states[0, :width]), (0, size - width))
    covariance = np.diag(
        np.pad(np.where(is_flat, first_sd, process.linear.transition.first_sd), (0, size - width)) ** 2
    )
    innovations, filtered = process.innovations(states), np.full((3, *values.shape), np.nan)
    for year in range(len(states)):
        if year:
            transition, loading = process.step(year)
            mean = transition @ mean - loading @ innovations[year - 1]
            covariance = (
                transition @ covariance @ transition.T + (loading @ process.root) @ (loading @ process.root).T
            )
        both = np.vstack(
            [np.pad(process.linear.observations[year], ((0, 0), (0, size - width))), np.eye(size)]
        )
        joint_mean = both @ mean + np.pad(fitted[year], (0, size))
        joint = both @ covariance @ both.T + np.pad(_noise(fit, process, year), (0, size))
        for column in np.flatnonzero(seen[year]):
            expected, variance = joint_mean[column], joint[column, column]
            value, sd = values[year, column], np.sqrt(variance)
            slope, curvature = (expected - value) / variance, 1 / variance
            if column < z.shape[1] and total.censored[year, column]:
                bounds = total.log_bounds[year, column]
                value = bounded_catch.Truncated(expected, sd, *bounds).quantile(z[year, column])
                _, (slope,), (curvature,) = bounded_catch.censored(expected[None], bounds[None], sd[None])
            filtered[:, year, column] = expected, sd, (value - expected) / sd
            gain = joint[column].copy()
            joint_mean, joint = joint_mean - slope * gain, joint - curvature * np.outer(gain, gain)
        mean, covariance = joint_mean[-size:], joint[-size:, -size:]
        for age, (slope, curvature) in enumerate(tags[:, year].T):
            gain = covariance[age] / (1 + curvature * covariance[age, age])
            mean = mean - gain * (slope + curvature * mean[age])
            covariance = covariance - curvature * np.outer(gain, covariance[age])
    return filtered


def one_step(fit: Fit, seed: int) -> pd.DataFrame:
    """A table of the one-step-ahead residuals.

    `start_up` marks those that depend on the prior for the first year, which the tests leave out.
    """
    process, purpose = _Process(fit), "quantile residual"
    z = random_draws.normals(seed, [0], fit.stock.years, {purpose: len(fit.stock.fleets)})[purpose][0]
    filtered, vaguer = (_filter(fit, process, sd, z) for sd in (FIRST_SD, 2 * FIRST_SD))
    table = observations.of_population(fit.design, fit.described, censored=True)
    at = (table.year.to_numpy() - fit.stock.years[0], table.pop("column").to_numpy())
    table["predicted"], table["sd"], table["residual"] = filtered[:, *at]
    return table.assign(censored=table.observed.isna(), start_up=vaguer[1][at] > 1.05 * table.sd)


def process_residuals(fit: Fit, seed: int) -> pd.DataFrame:
    """The standardised innovations of one joint draw of the states. Those of the mode would be too small.

    The draw is from the linearised model, and so are the innovations. Beside a small SD, the curvature of the
    true one would swamp them.
    """
    process, model = _Process(fit), fit.design.model
    states = StateSpaceEngine(fit.design).drawn_states(fit.estimate, 1, seed)[0]
    values = np.linalg.solve(process.root, process.innovations(states).T)
    shares = transitions.heavy_tails(process.structure)[:, None]
    if shares.any():
        values = -np.sign(values) * special.ndtri(heavy_tails.upper_tail(np.abs(values), shares))
    groups = model.natural_mortality.ages if model.natural_mortality.latent else None
    labels = [("recruitment" if age == fit.stock.ages[0] else "survival", age) for age in fit.stock.ages]
    for fleet in fit.stock.fleets:
        options, name = model.of_fleet(fleet), "F" + f" of {fleet}" * (len(fit.stock.fleets) > 1)
        labels += (
            [(name, ages[0]) for ages in options.f_states.values()] if options.f_states else [(name, None)]
        )
        if options.f_process == "separable_ar1":
            labels[-1] = (f"level of {name}", None)
    labels += [("M", ages[0]) for ages in (groups or {}).values()]
    labels += [(f"share of {name}", None) for name in layout.components(fit.stock)[1:]]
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
