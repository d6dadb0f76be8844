"""Where each replicate starts: a draw of the parameters and the last states, as a population."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.state_space import likelihood
from yearclass.assessment.state_space.bounded_catch import Truncated
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.likelihood import Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.om import chance, dynamics
from yearclass.om.compilation import program
from yearclass.om.dynamics import Scalar
from yearclass.om.projection import SERIES, Mortality, Population, Recruitment, Replicate


class Ending(NamedTuple):
    """How the fit ends. A NaN in `recruitment` stands for the replicate's own fitted value."""

    years: Year
    """The last `lag` years."""
    log_parents: Scalar
    """Log SSB behind the last recruits, if it is older than `years`."""
    recruitment: Recruitment
    mortality: Mortality | None


def _own_mortality(structure: Structure, parameters: likelihood.Parameters, ending: Ending) -> Any:
    """The future process of M, with each NaN filled in from a replicate's parameters."""
    if ending.mortality is None or not structure.mortality.log_sd:
        return ending.mortality
    groups = likelihood.spread(structure.mortality.groups, len(parameters.sd_m))
    level = parameters.m_coefficients @ ending.years.m_basis[-1]
    own = Mortality(groups @ level, groups @ parameters.rho_m, groups * parameters.sd_m)
    return jax.tree.map(
        lambda given, fitted: jnp.where(jnp.isnan(given), fitted, given), ending.mortality, own
    )


def replicate_from(
    structure: Structure, ending: Ending, theta: Theta, states: States, log_catch: Scalar
) -> Replicate:
    """One replicate, from its parameters and last states. A finite `log_catch` decides the last year's F."""
    parameters = likelihood.unpack(structure, theta)
    recent = jax.vmap(partial(likelihood.cohorts_of, structure, parameters))(states, ending.years)
    last, year = jax.tree.map(lambda x: x[-1], (recent, ending.years))
    pattern = likelihood.potential_f(structure, parameters, states[-1], year)[None]
    selectivity = pattern / pattern.max(axis=1, keepdims=True)
    target = jnp.exp(jnp.nan_to_num(log_catch))[None]
    level = dynamics.solve_f(last.log_numbers, selectivity, last.biology, target, jnp.array(10.0))
    last = last._replace(f=jnp.where(jnp.isnan(log_catch), last.f, level[:, None] * selectivity))
    log_ssb = jnp.log(jax.vmap(dynamics.ssb)(recent).at[-1].set(dynamics.ssb(last)))
    given = ending.recruitment
    sd = jnp.where(jnp.isnan(given.sd), parameters.sd_numbers[0], given.sd)
    shape = jnp.where(jnp.isnan(given.shape), parameters.curve, given.shape)
    process = given._replace(shape=shape, sd=sd, correction=given.correction * sd**2)
    log_parents = log_ssb[-1] if structure.parent_lags == (0,) else ending.log_parents
    log_recruits = last.log_numbers[0]
    deviation = log_recruits - process.log_mean(log_parents, log_recruits)
    shift = likelihood.log_m_shift(structure, parameters, states[-1], year)
    population = Population(last, log_ssb, deviation, jnp.array(False), shift)
    mortality = _own_mortality(structure, parameters, ending)
    return Replicate(
        population, selectivity, process, mortality, parameters.sd_numbers[1:], parameters.surveys
    )


def _replicates(
    structure: Structure, ending: Ending, theta: Array, states: Array, log_catch: Array
) -> Replicate:
    return jax.vmap(partial(replicate_from, structure, ending))(theta, states, log_catch)


_replicates_program = program(_replicates, "structure")


def _root(covariance: np.ndarray) -> np.ndarray:
    """A Cholesky factor that allows for variables with no variance."""
    known = np.diag(np.diag(covariance) == 0)
    return np.linalg.cholesky(covariance + known) - known


class NormalStart:
    """Draws replicates from the joint normal approximation to the parameters and the last states."""

    def __init__(self, fit: Fit, ending: Ending, respect_bounds: bool) -> None:
        self.structure, self.ending, self.year = fit.design.structure, ending, int(fit.stock.years[-1])
        mode, lag, count = fit.estimate.mode, self.structure.lag, len(fit.estimate.theta)
        through = np.vstack([np.eye(count), mode.sensitivity[-lag:].reshape(-1, count)])
        self.mean = np.concatenate([fit.estimate.theta, mode.states[-lag:].ravel()])
        own = np.pad(_root(mode.final_covariance), ((count, 0), (0, 0)))
        self.root = np.hstack([through @ _root(fit.vcov().to_numpy()), own])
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
            self.catch = Truncated(*(values[-1] for values in fit.bounded_catch))

    def __call__(self, seed: int | None, replicates: np.ndarray) -> Replicate:
        z = chance.normals(seed or 0, replicates, [self.year], {"start": len(self.mean)})["start"][:, 0]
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
        return _replicates_program(structure, self.ending, theta, states, log_catch)


class DrawStart:
    """Takes replicates from posterior draws. Each draw is used once before any is used again."""

    def __init__(self, posterior: Posterior, ending: Ending) -> None:
        latent = posterior.groups["latent"]
        self.structure, self.ending = posterior.fit.design.structure, ending
        self.draws = [np.concatenate(latent[name].to_numpy()) for name in ("theta", "last_states")]

    def __call__(self, seed: int | None, replicates: np.ndarray) -> Replicate:
        draws, count = [x.mean(axis=0, keepdims=True) for x in self.draws], 1
        if seed is not None:
            draws, count = self.draws, len(self.draws[0])
        order = chance.normals(seed or 0, range(count), [0], {"draw": 1})["draw"].ravel().argsort()
        theta, states = (x[order[replicates % count]] for x in draws)
        return _replicates_program(self.structure, self.ending, theta, states, np.full(len(theta), np.nan))
