"""Replicates from a state-space fit. Each has a draw of the parameters and of the last years' states."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.conditioning.conditioner import Conditioner, FromDraws, Traits
from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space import likelihood
from yearclass.assessment.state_space.bounded_catch import Truncated
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.engine import StateSpaceEngine
from yearclass.assessment.state_space.laplace import Theta
from yearclass.assessment.state_space.likelihood import Parameters, Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.om.building import future_processes
from yearclass.om.building.assembly import Draw
from yearclass.om.building.future_processes import Ending
from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import ByAge, ByYear, Cohorts
from yearclass.om.population.observation import CatchSampling
from yearclass.om.population.projection import SERIES, Population, Replicate
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.compilation import program
from yearclass.runtime.random_draws import covariance_root


class Shared(NamedTuple):
    """What all replicates take from the fit."""

    ending: Ending
    years: Year
    """The data of the last `lag` years."""
    log_parents: Scalar
    """The log SSB that produced the last recruits, if it is older than `years`."""
    cohorts: Cohorts
    log_expected: ByYear
    """The log recruitment that the curve predicts."""
    m_factors: Float[Array, "year age"]
    """The fitted M over the input M."""


class _CensoredCatch(NamedTuple):
    """The last year's log catch, when it is known only to lie between bounds."""

    estimate: float
    loading: np.ndarray
    """In the normal approximation it is `estimate + loading @ z`, where z holds a replicate's draws."""
    within_bounds: Truncated

    def drawn(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each replicate's log catch within the bounds, and its draws `z` moved so as to give that catch.

        Only the distribution of the catch changes. Given the catch, that of everything else stays the same.
        """
        sd = np.linalg.norm(self.loading)
        score = z @ self.loading / sd
        log_catch = self.within_bounds.quantile(score)
        return log_catch, z + np.outer((log_catch - self.estimate) / sd - score, self.loading / sd)


def _fitted_mortality(
    structure: Structure, parameters: Parameters, last: Year
) -> tuple[ByAge, ByAge, Float[Array, "age draw"]] | None:
    """The target, persistence and loading of the fitted process of M, or None if M is not a process."""
    if not structure.mortality.log_sd:
        return None
    groups = spread(structure.mortality.groups, len(parameters.sd_m))
    return (
        groups @ parameters.m_coefficients @ last.m_basis,
        groups @ parameters.rho_m,
        groups * parameters.sd_m,
    )


def _replicate(
    structure: Structure, shared: Shared, theta: Theta, states: Float[Array, "lag state"], log_catch: Scalar
) -> Replicate:
    """One replicate, from its parameters and last states. A finite `log_catch` decides the last year's F."""
    parameters, ending = likelihood.unpack(structure, theta), shared.ending
    recent = jax.vmap(partial(likelihood.cohorts_of, structure, parameters))(states, shared.years)
    last, year = jax.tree.map(lambda table: table[-1], (recent, shared.years))
    pattern = likelihood.potential_f(structure, parameters, states[-1], year)[None]
    selectivity = pattern / pattern.max(axis=1, keepdims=True)
    target = jnp.exp(jnp.nan_to_num(log_catch))[None]
    level = dynamics.solve_f(last.log_numbers, selectivity, last.biology, target, jnp.array(10.0))
    last = last._replace(f=jnp.where(jnp.isnan(log_catch), last.f, level[:, None] * selectivity))
    log_ssb = jnp.log(jnp.asarray(jax.vmap(dynamics.ssb)(recent)).at[-1].set(dynamics.ssb(last)))
    process = future_processes.own_recruitment(
        ending, parameters.curve, parameters.sd_numbers[0], shared.cohorts, shared.log_expected
    )
    log_parents = log_ssb[-1] if structure.parent_lags == (0,) else shared.log_parents
    log_recruits = last.log_numbers[0]
    # A random walk's last step is the fit's, because the year before is not among the drawn states.
    fitted_step = shared.cohorts.log_numbers[-1, 0] - shared.cohorts.log_numbers[-2, 0]
    deviation = log_recruits - process.log_mean(log_parents, log_recruits - fitted_step)
    shift = likelihood.log_m_shift(structure, parameters, states[-1], year)
    return Replicate(
        Population(last, log_ssb, deviation, jnp.array(False), shift, jnp.array(0)),
        selectivity,
        process,
        future_processes.own_mortality(
            ending, shared.m_factors, _fitted_mortality(structure, parameters, year)
        ),
        parameters.sd_numbers[1:],
        parameters.surveys,
        (parameters.at_age,),
    )


def _replicates(
    structure: Structure,
    shared: Shared,
    theta: Float[Array, "replicate parameter"],
    states: Float[Array, "replicate lag state"],
    log_catch: Float[Array, "replicate"],
) -> Replicate:
    return jax.vmap(partial(_replicate, structure, shared))(theta, states, log_catch)


_replicates_program = program(_replicates, "structure")


class StateSpaceConditioner(Conditioner[Design]):
    def traits(self) -> Traits:
        structure, years = self.fit.design.structure, self.fit.stock.years
        sampling = CatchSampling(tuple(structure.fishing.fished), not structure.catch.at_age)
        return Traits(
            log_expected=self.fit.described.predicted.log_recruits[structure.parents(len(years))],
            recruited=years > years[0],
            curve_is_mean=False,
            shares=np.ones(1),
            sampling=sampling if structure.catch.errors.log_sd else None,
            m_draws=len(structure.mortality.log_sd),
        )

    def from_draws(self, ending: Ending) -> FromDraws:
        build = partial(_replicates_program, self.fit.design.structure, self._shared(ending))
        return lambda seed, numbers, draws: build(*draws, np.full(len(numbers), np.nan))

    def from_normal(self, ending: Ending, respect_bounds: bool) -> Draw:
        """The approximation is the joint one of the parameters and the last states."""
        fit, shared = self.fit, self._shared(ending)
        structure, controls, mode = fit.design.structure, fit.design.controls, fit.estimate.mode
        estimates, last_states = fit.estimate.theta, mode.states[-structure.lag :]
        count, mean = len(estimates), np.concatenate([estimates, last_states.ravel()])
        by_parameter = np.vstack([np.eye(count), mode.sensitivity[-structure.lag :].reshape(-1, count)])
        given_parameters = np.pad(covariance_root(mode.final_covariance), ((count, 0), (0, 0)))
        root = np.hstack([by_parameter @ covariance_root(fit.vcov().to_numpy()), given_parameters])
        catch = self._censored_catch(root) if respect_bounds and fit.design.data.total.censored[-1] else None

        def draw(seed: int | None, numbers: np.ndarray, attempt: int) -> Replicate:
            z, log_catch = self.normals(seed, numbers, attempt, len(mean)), np.full(len(numbers), np.nan)
            if seed is None:
                z = np.zeros_like(z)
            elif catch is not None:
                log_catch, z = catch.drawn(z)
            theta, states = np.split(mean + z @ root.T, [count], axis=1)
            theta = np.clip(theta, controls.lower, controls.upper)
            states = states.reshape(len(z), structure.lag, -1)
            # The state of M is in units of its SD. It is the product of the two that is close to normal.
            log_sd_change = (theta - estimates)[:, None, structure.find(structure.mortality.log_sd)]
            fitted_m, drawn_m = structure.split(last_states)[2], structure.split(states)[2]
            drawn_m[:] = (drawn_m + fitted_m * log_sd_change) * np.exp(-log_sd_change)
            return _replicates_program(structure, shared, theta, states, log_catch)

        return draw

    def _shared(self, ending: Ending) -> Shared:
        lag, data, described = self.fit.design.structure.lag, self.fit.design.data, self.fit.described
        years = jax.tree.map(lambda table: table[-lag:], data._replace(biology=ending.biology))
        m = years.biology.natural_mortality.copy()
        m[-1] *= ending.last_m_times
        return Shared(
            ending,
            years._replace(biology=years.biology._replace(natural_mortality=m)),
            described.logs[max(len(described.logs) - 1 - lag, 0), SERIES.index("ssb")],
            described.cohorts,
            self.traits().log_expected,
            described.cohorts.biology.natural_mortality / data.biology.natural_mortality,
        )

    def _censored_catch(self, root: np.ndarray) -> _CensoredCatch:
        """`root` turns standard normal draws into deviations of the parameters and the last states."""
        fit, described, column = self.fit, self.fit.described, SERIES.index("catch")
        by_parameter, by_state = described.by_parameter[-1, column], described.by_state[-1, column]
        slope = np.zeros(len(root))
        slope[: len(by_parameter)], slope[-len(by_state) :] = by_parameter, by_state
        by_year = StateSpaceEngine(fit.design).catch_within_bounds(
            fit.estimate, described, fit.vcov().to_numpy()
        )
        last_year = Truncated(*(values[-1] for values in by_year))
        return _CensoredCatch(float(described.logs[-1, column]), slope @ root, last_year)
