"""Where each replicate starts: a draw of the parameters and the last states, as a population."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.fit import Fit
from yearclass.assessment.state_space import likelihood
from yearclass.assessment.state_space.bounded_catch import Truncated
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.likelihood import Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.om.building import assembly, future_processes
from yearclass.om.building.future_processes import Ending
from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Cohorts, Scalar
from yearclass.om.population.observation import CatchSampling
from yearclass.om.population.projection import SERIES, Population, Replicate
from yearclass.runtime import random_draws
from yearclass.runtime.compilation import program
from yearclass.runtime.random_draws import covariance_root


class Shared(NamedTuple):
    """What all replicates take from the fit."""

    ending: Ending
    years: Year
    """The last `lag` years."""
    log_parents: Scalar
    """Log SSB behind the last recruits, if it is older than `years`."""
    cohorts: Cohorts
    log_expected: Array
    m_factors: Array
    """By year: the population, the curve's log recruits, and M over the input."""


def log_expected(fit: Fit) -> Any:
    """Each year's recruits on the curve."""
    return fit.described.predicted.log_recruits[fit.design.structure.parents(len(fit.stock.years))]


def traits(fit: Fit) -> dict[str, Any]:
    """The fields of a `Record` that depend on the kind of model."""
    return {
        "log_expected": log_expected(fit),
        "recruited": fit.stock.years > fit.stock.years[0],
        "curve_is_mean": False,
        "shares": np.ones(1),
        "sampling": _sampling(fit),
        "m_draws": len(fit.design.structure.mortality.log_sd),
    }


def shared(fit: Fit, ending: Ending) -> Shared:
    structure, data, own = fit.design.structure, fit.design.data, fit.described
    years = jax.tree.map(lambda x: x[-structure.lag :], data._replace(biology=ending.biology))
    m = years.biology.natural_mortality.copy()
    m[-1] *= ending.last_m_times
    return Shared(
        ending,
        years._replace(biology=years.biology._replace(natural_mortality=m)),
        own.logs[max(len(own.logs) - 1 - structure.lag, 0), SERIES.index("ssb")],
        own.cohorts,
        log_expected(fit),
        own.cohorts.biology.natural_mortality / data.biology.natural_mortality,
    )


def _sampling(fit: Fit) -> CatchSampling | None:
    structure = fit.design.structure
    design = CatchSampling(tuple(structure.fishing.fished), not structure.catch.at_age)
    return design if structure.catch.errors.log_sd else None


def _fitted_mortality(structure: Structure, parameters: likelihood.Parameters, last: Year) -> Any:
    if not structure.mortality.log_sd:
        return None
    groups = spread(structure.mortality.groups, len(parameters.sd_m))
    return (
        groups @ parameters.m_coefficients @ last.m_basis,
        groups @ parameters.rho_m,
        groups * parameters.sd_m,
    )


def replicate_from(
    structure: Structure, given: Shared, theta: Theta, states: States, log_catch: Scalar
) -> Replicate:
    """One replicate, from its parameters and last states. A finite `log_catch` decides the last year's F."""
    parameters, ending = likelihood.unpack(structure, theta), given.ending
    recent = jax.vmap(partial(likelihood.cohorts_of, structure, parameters))(states, given.years)
    last, year = jax.tree.map(lambda x: x[-1], (recent, given.years))
    pattern = likelihood.potential_f(structure, parameters, states[-1], year)[None]
    selectivity = pattern / pattern.max(axis=1, keepdims=True)
    target = jnp.exp(jnp.nan_to_num(log_catch))[None]
    level = dynamics.solve_f(last.log_numbers, selectivity, last.biology, target, jnp.array(10.0))
    last = last._replace(f=jnp.where(jnp.isnan(log_catch), last.f, level[:, None] * selectivity))
    log_ssb = jnp.log(jax.vmap(dynamics.ssb)(recent).at[-1].set(dynamics.ssb(last)))
    process = future_processes.own_recruitment(
        ending, parameters.curve, parameters.sd_numbers[0], given.cohorts, given.log_expected
    )
    log_parents = log_ssb[-1] if structure.parent_lags == (0,) else given.log_parents
    log_recruits = last.log_numbers[0]
    # A random walk's last step is the fit's, because the year before is not among the drawn states.
    fitted_step = given.cohorts.log_numbers[-1, 0] - given.cohorts.log_numbers[-2, 0]
    deviation = log_recruits - process.log_mean(log_parents, log_recruits - fitted_step)
    shift = likelihood.log_m_shift(structure, parameters, states[-1], year)
    return Replicate(
        Population(last, log_ssb, deviation, jnp.array(False), shift, jnp.array(0)),
        selectivity,
        process,
        future_processes.own_mortality(
            ending, given.m_factors, _fitted_mortality(structure, parameters, year)
        ),
        parameters.sd_numbers[1:],
        parameters.surveys,
        (parameters.at_age,),
    )


def _replicates(
    structure: Structure, given: Shared, theta: Array, states: Array, log_catch: Array
) -> Replicate:
    return jax.vmap(partial(replicate_from, structure, given))(theta, states, log_catch)


_replicates_program = program(_replicates, "structure")


class NormalStart:
    """Draws replicates from the joint normal approximation to the parameters and the last states."""

    def __init__(self, fit: Fit, ending: Ending, respect_bounds: bool) -> None:
        self.structure, self.shared, self.year = (
            fit.design.structure,
            shared(fit, ending),
            int(fit.stock.years[-1]),
        )
        mode, lag, count = fit.estimate.mode, self.structure.lag, len(fit.estimate.theta)
        through = np.vstack([np.eye(count), mode.sensitivity[-lag:].reshape(-1, count)])
        self.mean = np.concatenate([fit.estimate.theta, mode.states[-lag:].ravel()])
        own = np.pad(covariance_root(mode.final_covariance), ((count, 0), (0, 0)))
        self.root = np.hstack([through @ covariance_root(fit.vcov().to_numpy()), own])
        self.count, self.limits = count, (fit.design.controls.lower, fit.design.controls.upper)
        self.catch: Truncated | None = None
        if respect_bounds and fit.design.data.total.censored[-1]:
            column, described = SERIES.index("catch"), fit.described
            slope = np.zeros(len(self.mean))
            slope[:count], slope[-mode.states.shape[1] :] = (
                described.by_parameter[-1, column],
                described.by_state[-1, column],
            )
            self.log_catch, self.loading = described.logs[-1, column], slope @ self.root
            cut = fit.engine.catch_within_bounds(fit.estimate, described, fit.vcov().to_numpy())
            self.catch = Truncated(*(values[-1] for values in cut))

    def __call__(self, seed: int | None, replicates: np.ndarray, attempt: int = 0) -> Replicate:
        purpose = assembly.start_purpose(attempt)
        z = random_draws.normals(seed or 0, replicates, [self.year], {purpose: len(self.mean)})[purpose][:, 0]
        log_catch = np.full(len(z), np.nan)
        if seed is None:
            z = np.zeros_like(z)
        elif self.catch is not None:
            # Only the catch's own distribution changes. Given the catch, the rest stays as it was.
            sd = np.linalg.norm(self.loading)
            score = z @ self.loading / sd
            log_catch = self.catch.quantile(score)
            z = z + np.outer((log_catch - self.log_catch) / sd - score, self.loading / sd)
        theta, states = np.split(self.mean + z @ self.root.T, [self.count], axis=1)
        states = states.reshape(len(z), self.structure.lag, -1)
        theta, structure = np.clip(theta, *self.limits), self.structure
        # The state of M is in units of its SD. It is their product that is close to normal.
        change = (theta - self.mean[: self.count])[:, None, structure.find(structure.mortality.log_sd)]
        fitted = structure.split(self.mean[self.count :].reshape(structure.lag, -1))[2]
        process = structure.split(states)[2]
        process[:] = (process + fitted * change) * np.exp(-change)
        return _replicates_program(structure, self.shared, theta, states, log_catch)


def from_draws(centre: Fit, ending: Ending) -> Callable[..., Replicate]:
    """A function from a seed, the replicates' numbers, and their `theta` and last states, to them."""
    build = partial(_replicates_program, centre.design.structure, shared(centre, ending))
    return lambda seed, numbers, theta, states: build(theta, states, np.full(len(theta), np.nan))
