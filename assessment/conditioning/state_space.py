"""Replicates from a state-space fit. Each has a draw of the parameters and of the last years' states."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.conditioning.conditioner import Conditioner, FromDraws, Traits
from yearclass.assessment.estimation.parameters import spread
from yearclass.assessment.state_space import fields, laplace, marginal, prediction, source_data
from yearclass.assessment.state_space.bounded_catch import Truncated, with_sites
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.engine import StateSpaceEngine
from yearclass.assessment.state_space.laplace import Laplace, Theta
from yearclass.assessment.state_space.natural_parameters import Parameters, unpack
from yearclass.assessment.state_space.prediction import State
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.year_data import Observed, Year
from yearclass.om.building import future_processes
from yearclass.om.building.assembly import Draw
from yearclass.om.building.future_processes import Ending
from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Biology, ByAge, ByFleet, ByYear, Cohorts
from yearclass.om.population.observation import CatchSampling, Errors
from yearclass.om.population.projection import SERIES, Population, Replicate
from yearclass.runtime import random_draws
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
    typical: tuple[Observed, ...]
    """For each source, a year whose errors are like the recent ones."""


_RECENT_YEARS = 5


class _CensoredCatch(NamedTuple):
    """The last year's log catch of the `fleets` for which it is known only to lie between bounds."""

    fleets: np.ndarray
    """A flag for each fleet of the stock."""
    estimate: np.ndarray
    loading: np.ndarray
    """In the normal approximation it is `estimate + loading @ z`, where z holds a replicate's draws."""
    within_bounds: Truncated

    def drawn(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each replicate's log catches within the bounds, or NaN, and its draws `z` moved so as to give them.

        Only the distribution of the catch changes. Given the catch, that of everything else stays the same.
        """
        deviations, log_catch = z @ self.loading.T, np.full((len(z), len(self.fleets)), np.nan)
        log_catch[:, self.fleets] = within = self.within_bounds.quantile(
            deviations / np.linalg.norm(self.loading, axis=1)
        )
        return log_catch, z + (within - self.estimate - deviations) @ np.linalg.pinv(self.loading).T


def _future_errors(structure: Structure, parameters: Parameters, state: State, year: Year) -> list[Errors]:
    """The errors of each fleet and survey in a typical `year`, with any link to the prediction kept."""
    predicted, errors = prediction.predict(structure, parameters, state, year), []
    for source, observed in enumerate(year.sources[: len(parameters.fleets) + len(parameters.surveys)]):
        if link := prediction.link_of(structure, parameters, source, predicted.sources[source]):
            link = link._replace(
                slope=link.slope * (True if observed.precision is None else observed.precision.plain)
            )
        errors.append(predicted.errors[source]._replace(link=link))
    return errors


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
    structure: Structure, shared: Shared, theta: Theta, states: Float[Array, "lag state"], log_catch: ByFleet
) -> Replicate:
    """One replicate, from its parameters and last states.

    A finite `log_catch` decides that fleet's last F.
    """
    parameters, ending, fleets = unpack(structure, theta), shared.ending, len(structure.fleets)
    recent = jax.vmap(partial(prediction.cohorts_of, structure, parameters))(states, shared.years)
    last, year = jax.tree.map(lambda table: table[-1], (recent, shared.years))
    m = last.biology.natural_mortality * ending.last_m_times
    last = last._replace(biology=last.biology._replace(natural_mortality=m))
    pattern = prediction.potential_f(structure, parameters, states[-1], year)
    selectivity, is_drawn = pattern / pattern.max(axis=1, keepdims=True), jnp.isfinite(log_catch)
    target = jnp.where(is_drawn, jnp.exp(jnp.nan_to_num(log_catch)), dynamics.catch_biomass(last))
    level = dynamics.solve_f(last.log_numbers, selectivity, last.biology, target, jnp.array(10.0))
    last = last._replace(f=jnp.where(is_drawn.any(), level[:, None] * selectivity, last.f))
    errors = _future_errors(structure, parameters, states[-1], year.with_sources(list(shared.typical)))
    responses = prediction.responses(structure, parameters, states[-1])
    log_ssb = jnp.log(jnp.asarray(jax.vmap(dynamics.ssb)(recent)).at[-1].set(dynamics.ssb(last)))
    process = future_processes.own_recruitment(
        ending, parameters.curve, parameters.sd_numbers[0], shared.cohorts, shared.log_expected
    )
    log_parents = log_ssb[-1] if structure.parent_lags == (0,) else shared.log_parents
    log_recruits = last.log_numbers[0]
    # A random walk's last step is the fit's, because the year before is not among the drawn states.
    fitted_step = shared.cohorts.log_numbers[-1, 0] - shared.cohorts.log_numbers[-2, 0]
    deviation = log_recruits - process.log_mean(log_parents, log_recruits - fitted_step)
    shift = prediction.log_m_shift(structure, parameters, states[-1], year)
    return Replicate(
        Population(last, log_ssb, deviation, jnp.array(False), shift, jnp.array(0)),
        selectivity,
        process,
        future_processes.own_mortality(
            ending, shared.m_factors, _fitted_mortality(structure, parameters, year)
        ),
        parameters.sd_numbers[1:],
        tuple(
            response._replace(errors=future)
            for response, future in zip(responses, errors[fleets:], strict=True)
        ),
        tuple(errors[:fleets]),
    )


def _replicates(
    structure: Structure,
    shared: Shared,
    theta: Float[Array, "replicate parameter"],
    states: Float[Array, "replicate lag state"],
    log_catch: Float[Array, "replicate fleet"],
) -> Replicate:
    return jax.vmap(partial(_replicate, structure, shared))(theta, states, log_catch)


_replicates_program = program(_replicates, "structure")


def _pasts(
    structure: Structure,
    data: Year,
    mode: Laplace,
    estimates: Theta,
    theta: Float[Array, "replicate parameter"],
    last_states: Float[Array, "replicate lag state"],
    z: Float[Array, "replicate year state"],
) -> Cohorts:
    """Draw each replicate's past from the normal approximation, given its parameters and last states."""

    def one(theta: Theta, last_states: Array, white: Array) -> Cohorts:
        assert mode.factor is not None
        mean = mode.states + mode.sensitivity @ (theta - estimates)
        # The last block's deviation depends on its own draws alone, so these can be set to give it.
        gap = (last_states - mean[-structure.lag :]).ravel()
        last = jnp.linalg.solve(mode.factor.inverse_root[-1].T, gap).reshape(last_states.shape)
        states = mean + laplace.coloured(mode.factor, jnp.concatenate([white[: -structure.lag], last]))
        return jax.vmap(partial(prediction.cohorts_of, structure, unpack(structure, theta)))(states, data)

    return jax.vmap(one)(theta, last_states, z)


_pasts_program = program(_pasts, "structure")


class StateSpaceConditioner(Conditioner[Design]):
    def traits(self) -> Traits:
        structure, years = self.fit.design.structure, self.fit.stock.years
        sampling = tuple(
            CatchSampling(tuple(fleet.fishing.fished) * bool(fleet.errors.log_sd), not fleet.at_age)
            for fleet in structure.fleets
        )
        return Traits(
            log_expected=self.fit.described.predicted.log_recruits[structure.parents(len(years))],
            recruited=years > years[0],
            recruit_shift=structure.recruit_shift,
            shares=self._recent_catches() if len(structure.fleets) > 1 else np.ones(1),
            sampling=sampling * any(design.ages for design in sampling),
            m_draws=len(structure.mortality.log_sd),
            process_errors=structure.process_errors,
            predicted_biology=self._predicted_biology() if structure.fields else None,
        )

    def biology(self, given: Biology) -> Biology:
        fitted = prediction.with_fields(self.fit.design.structure, self.fit.described.predicted.fields, given)
        return jax.tree.map(np.asarray, fitted)

    def _recent_catches(self) -> np.ndarray:
        """Each fleet's fitted catch over the last few years of catch data in which any fleet fished."""
        design = self.fit.design
        catch = np.exp(self.fit.described.logs[:, design.structure.catch_columns]) * design.data.fished
        counted = catch.any(axis=1) & (design.stock.years <= design.stock.last_catch_year)
        return np.asarray(catch[counted][-_RECENT_YEARS:].sum(axis=0))

    def _predicted_biology(self) -> dict[str, np.ndarray]:
        """The mode of each field in the years after the last, for as long as all of them go on."""
        design, described, years = self.fit.design, self.fit.described, len(self.fit.stock.years)
        ahead, courses = (
            max(min(int(fields.years_after(observed)) for observed in design.data.measured), 1),
            [],
        )
        for estimated, observed, field in zip(
            described.parameters.fields, design.data.measured, described.predicted.fields, strict=True
        ):
            gains = fields.chain_of(estimated.smoothness, observed).gain[years : years + ahead]
            courses.append(
                estimated.mean + fields.run_forward(gains, field[-1] - estimated.mean, np.zeros(ahead))
            )
        biology = prediction.with_fields(design.structure, tuple(courses), design.data.biology)
        return {
            name: np.asarray(getattr(biology, name))
            for slots in design.structure.fields
            for name in slots.schedules
        }

    def from_draws(self, ending: Ending) -> FromDraws:
        shared = self._shared(ending)

        def build(seed: int | None, numbers: np.ndarray, draws: Sequence[np.ndarray]) -> Replicate:
            return self._built(shared, seed, numbers, *draws, log_catch=self._no_catches(numbers))

        return build

    @cached_property
    def _mode(self) -> Laplace:
        """The mode of the states, with the factor of their Hessian, which a saved fit lacks."""
        design, estimate = self.fit.design, self.fit.estimate
        if estimate.mode.factor is not None:
            return estimate.mode
        data = with_sites(design.data, estimate.sites)
        return marginal.marginal(design.structure, data)(estimate.theta, estimate.mode.states)

    def _built(
        self, shared: Shared, seed: int | None, numbers: np.ndarray, *draws: np.ndarray, log_catch: np.ndarray
    ) -> Replicate:
        """The replicates with these `draws` of the parameters and last states, and any pasts of their own."""
        design = self.fit.design
        replicates = _replicates_program(design.structure, shared, *draws, log_catch)
        if not shared.ending.keeps_past:
            return replicates
        purposes = {"past states": design.structure.width}
        z = random_draws.normals(seed or 0, numbers, design.stock.years, purposes)["past states"]
        fitted = (design.data, self._mode, self.fit.estimate.theta)
        lived = _pasts_program(design.structure, *fitted, *draws, z * (seed is not None))
        return replicates._replace(lived=lived)

    def _no_catches(self, numbers: np.ndarray) -> np.ndarray:
        return np.full((len(numbers), len(self.fit.stock.fleets)), np.nan)

    def from_normal(self, ending: Ending, respect_bounds: bool) -> Draw:
        """The approximation is the joint one of the parameters and the last states."""
        fit, shared = self.fit, self._shared(ending)
        structure, controls, mode = fit.design.structure, fit.design.controls, fit.estimate.mode
        estimates, last_states = fit.estimate.theta, mode.states[-structure.lag :]
        count, mean = len(estimates), np.concatenate([estimates, last_states.ravel()])
        by_parameter = np.vstack([np.eye(count), mode.sensitivity[-structure.lag :].reshape(-1, count)])
        given_parameters = np.pad(covariance_root(mode.final_covariance), ((count, 0), (0, 0)))
        root = np.hstack([by_parameter @ covariance_root(fit.vcov().to_numpy()), given_parameters])
        catch = (
            self._censored_catch(root)
            if respect_bounds and fit.design.data.total.censored[-1].any()
            else None
        )

        def draw(seed: int | None, numbers: np.ndarray, attempt: int) -> Replicate:
            z, log_catch = self.normals(seed, numbers, attempt, len(mean)), self._no_catches(numbers)
            if seed is None:
                z = np.zeros_like(z)
            elif catch is not None:
                log_catch, z = catch.drawn(z)
            theta, states = np.split(mean + z @ root.T, [count], axis=1)
            theta = np.clip(theta, controls.lower, controls.upper)
            states = states.reshape(len(z), structure.lag, -1)
            # The state of M is in units of its SD. It is the product of the two that is close to normal.
            log_sd_change = (theta - estimates)[:, None, structure.find(structure.mortality.log_sd)]
            fitted_m, drawn_m = structure.split(last_states).m, structure.split(states).m
            drawn_m[:] = (drawn_m + fitted_m * log_sd_change) * np.exp(-log_sd_change)
            return self._built(shared, seed, numbers, theta, states, log_catch=log_catch)

        return draw

    def _shared(self, ending: Ending) -> Shared:
        lag, data, described = self.fit.design.structure.lag, self.fit.design.data, self.fit.described
        years = jax.tree.map(lambda table: table[-lag:], data._replace(biology=ending.biology))
        return Shared(
            ending,
            years,
            described.logs[max(len(described.logs) - 1 - lag, 0), SERIES.index("ssb")],
            described.cohorts,
            self.traits().log_expected,
            described.cohorts.biology.natural_mortality / ending.biology.natural_mortality,
            tuple(map(source_data.typical, data.sources)),
        )

    def _censored_catch(self, root: np.ndarray) -> _CensoredCatch:
        """`root` turns standard normal draws into deviations of the parameters and the last states."""
        fit, described, censored = (
            self.fit,
            self.fit.described,
            np.asarray(self.fit.design.data.total.censored[-1]),
        )
        columns = np.array(fit.design.structure.catch_columns)[censored]
        by_parameter, by_state = described.by_parameter[-1, columns], described.by_state[-1, columns]
        loading = by_parameter @ root[: by_parameter.shape[1]] + by_state @ root[-by_state.shape[1] :]
        by_year = StateSpaceEngine(fit.design).catch_within_bounds(
            fit.estimate, described, fit.vcov().to_numpy()
        )
        last_year = Truncated(*(values[-1, censored] for values in by_year))
        return _CensoredCatch(
            censored, np.asarray(described.logs[-1, columns]), np.asarray(loading), last_year
        )
