"""Refitting a state-space model inside a closed loop.

The years to come are in the arrays from the start. They have no observations, and so integrate out exactly.

The likelihood can have two optima after a sharp change in the catch. In one, F has changed and its SD is
large. In the other, the stock has changed and the surveys' SDs are large. A search from last year's estimates
stays with the optimum that it is in, even once the other has become far lower. So a refit that is in doubt
searches again from a start where F is free to change, and keeps the lower minimum.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation import bounds, densities, quasi_newton
from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.quasi_newton import Evaluate, Search, Tolerance, Vector
from yearclass.assessment.fit import Fit
from yearclass.assessment.refitting import yearly_refit
from yearclass.assessment.refitting.yearly_refit import Arrival, Fitted, PastCatch, Position, Refitter
from yearclass.assessment.state_space import (
    bounded_catch,
    laplace,
    likelihood,
    prediction,
    source_data,
    year_effects,
)
from yearclass.assessment.state_space.bounded_catch import Sites
from yearclass.assessment.state_space.design import Design, parent_flags
from yearclass.assessment.state_space.estimation import SITE_TOLERANCE
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.natural_parameters import unpack
from yearclass.assessment.state_space.prediction import State
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.year_data import OPEN_BOUND, Observed, Total, Year
from yearclass.om.population.observation import ByColumn
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis
from yearclass.runtime.arrays import Array, Flag, Integer, Scalar
from yearclass.runtime.errors import InputError

TOLERANCE = Tolerance(1e-5, 0.05)
MAX_EVALUATIONS = 300
"""The limit for each of a refit's two searches."""
SURPRISE = 1.0
"""A refit is in doubt if one year's data move a parameter by this many of the real fit's standard errors."""
_RESTART_SD_F = 1.0
"""The SD of the yearly change in log F at the start of a second search, unless the real fit's is larger."""
_ROUGH = Tolerance(1e-2, 1.0)
_SLACK = 1e-4
"""The square of the distance, in standard errors, from which the states' mode is reached by extrapolation."""


class Static(NamedTuple):
    structure: Structure
    real_years: int
    basis: Basis
    matching: bool
    """Whether sites are matched to the catch bounds and stand in for them. See `bounded_catch`."""
    moving: tuple[int, ...]
    """The positions of the parameters that are estimated. No derivatives are taken in the others."""


class Mode(NamedTuple):
    """The mode of the states at `theta`, as in `Laplace`. The search for the next mode starts from it."""

    theta: Theta
    states: States
    sensitivity: Float[Array, "year state moving"]
    covariance: Float[Array, "year state state"]
    sites: Sites
    """They are NaN where the bounds themselves are used."""


class Memory(NamedTuple):
    """A replicate's data, and the point, inverse Hessian and mode where its last search ended."""

    data: Year
    x: Theta
    inverse: Float[Array, "parameter parameter"]
    mode: Mode
    has_rival: Flag
    """Whether last year's second search ended somewhere else, which may yet become the lower optimum."""


class Terms(NamedTuple):
    real: Memory
    """The fit to the real data."""
    controls: Controls
    restart_x: Theta
    bound_sd: Scalar
    m_bases: Float[Array, "refit year coefficient"]
    point_weights: Float[Array, "refit year"]


def _padded(by_year: Array, ahead: int) -> np.ndarray:
    """Repeat the last row for the years `ahead`."""
    return np.pad(by_year, [(0, ahead)] + [(0, 0)] * (by_year.ndim - 1), "edge")


def _longer(design: Design, ahead: int) -> Year:
    """The real data, and then years with fishing, with errors like the recent ones, but no observations."""
    rows = np.arange(len(design.stock.years) + ahead)
    real = rows < len(design.stock.years)
    data = jax.tree.map(partial(_padded, ahead=ahead), design.data)

    def continued(source: Observed) -> Observed:
        return jax.tree.map(
            lambda past, row: np.concatenate([past, [row] * ahead]), source, source_data.typical(source)
        )

    return data.with_sources(list(map(continued, design.data.sources)))._replace(
        fished=data.fished | ~real[:, None],
        total=data.total.only(real[:, None]),
        tags=data.tags and data.tags._replace(seen=data.tags.seen & real[:, None]),
        scaling=tuple(factors * real[:, None, None] for factors in data.scaling),
        has_next=rows < rows[-1],
        parent_of=parent_flags(design.structure.parent_lags, len(rows)),
    )


def refitter(fit: Fit[Design], steps: int, hold: Sequence[str]) -> Refitter[Static, Terms, Memory]:
    """See `refitters.refitter`."""
    model, structure, controls = fit.design.model, fit.design.structure, fit.design.controls
    mortality, years, estimate = model.natural_mortality, fit.stock.years, fit.estimate
    if mortality.covariate is not None:
        raise InputError(
            f"the model's M follows {mortality.covariate}, whose future is not simulated; use another"
        )
    if model.biology:
        raise InputError(
            f"the model fits {' and '.join(model.biology)} as a process, but the loop does not simulate "
            "errors in observed biology; refit a model without model.biology"
        )
    has_totals = not all(fleet.at_age for fleet in structure.fleets)
    steps, matching = max(steps, 2), model.censoring == "moments" and has_totals
    data, mode = _longer(fit.design, steps - 1), estimate.mode
    sites = np.nan_to_num(estimate.sites, nan=1.0) if matching else estimate.sites
    # A parameter that ended where it has no more effect stays there.
    stays = (~estimate.free & controls.saturated(estimate.theta)) | fit.engine.on_edge(estimate)
    kept = yearly_refit.held(fit, hold) | ~np.isnan(controls.fixed)
    if kept.all():
        raise InputError("hold: that leaves no parameter to estimate; hold fewer")
    fixed = np.where(stays | kept, estimate.theta, controls.fixed)
    tables = (mode.states, mode.sensitivity[..., ~kept], mode.covariance, sites)
    by_year = [_padded(table, steps - 1) for table in tables]
    real = Memory(
        data,
        bounds.inside(estimate.theta, controls),
        yearly_refit.inverse_hessian(estimate, fixed),
        Mode(estimate.theta, *by_year),
        np.False_,
    )
    restart_theta, log_sd_f = (
        estimate.theta.copy(),
        structure.find(sum((fleet.fishing.log_sd for fleet in structure.fleets), ())),
    )
    restart_theta[log_sd_f] = np.maximum(restart_theta[log_sd_f], np.log(_RESTART_SD_F))
    m_bases = np.zeros((steps, len(years) + steps - 1, 0))
    if data.m_basis.size:
        basis_up_to = partial(year_effects.mortality_basis, mortality, fit.stock)
        m_bases = np.array([basis_up_to(years[-1] + step, steps - 1) for step in range(steps)], float)
    terms = Terms(
        real,
        controls._replace(fixed=fixed),
        bounds.inside(restart_theta, controls),
        np.float64(model.bound_sd),
        m_bases,
        yearly_refit.point_weights(fit, steps),
    )
    static = Static(structure, len(years), fit.basis, matching, tuple(np.flatnonzero(~kept).tolist()))
    return Refitter(static, terms, begin, refit)


def begin(static: Static, terms: Terms, catch: PastCatch | None) -> Memory:
    """See `yearly_refit.Begin`. This model always keeps the real catches."""
    return terms.real


def _with_news(structure: Structure, terms: Terms, data: Year, last_row: Position, arrival: Arrival) -> Year:
    """The data after the `arrival`. Real observations stay as they are."""
    news, row = arrival.news, last_row - arrival.lead

    def observed(by_year: Observed, at: Position, values: ByColumn, seen: Flag = True) -> Observed:
        is_finite, old = jnp.isfinite(values), yearly_refit.in_row(by_year, at)
        value = jnp.where(old.seen, old.value, jnp.where(is_finite, values, 0.0))
        return old._replace(value=value, seen=old.seen | (is_finite & seen))

    def surveyed(at: Position, indices: tuple[ByColumn, ...]) -> tuple[Observed, ...]:
        return tuple(
            observed(like, at, jnp.log(new)) for like, new in zip(data.indices, indices, strict=True)
        )

    def sample(number: int) -> Observed:
        fleet = structure.fleets[number]
        numbers = news.at_age[number, np.array(fleet.fishing.fished)]
        values = jnp.log(numbers) if fleet.at_age else densities.continuation_logits(numbers)
        return observed(data.at_age[number], row, values, fished[number] & bool(fleet.errors.log_sd))

    (lower, upper), total = news.catch.T, yearly_refit.in_row(data.total, row)
    fished, exact = upper > 0, lower == upper
    weighed = fished & np.array([not fleet.at_age for fleet in structure.fleets])
    # A known catch has only the first bound. The second is moved away to keep the unused term finite.
    log_bounds = jnp.log(jnp.where(fished[:, None], news.catch, 1.0)) + jnp.array([0.0, 1.0]) * exact[:, None]
    sd = jnp.where(exact, total.sd, terms.bound_sd)
    old = (data.fished, data.total, data.at_age, data.indices)
    new = (
        fished,
        Total(log_bounds, sd, weighed & ~exact, weighed & exact, exact & total.estimated_sd),
        tuple(map(sample, range(len(structure.fleets)))),
        surveyed(row, news.indices),
    )
    fished, total, ages, indices = yearly_refit.with_row(old, row, new, arrival.is_new)
    if arrival.early is not None:
        indices = yearly_refit.with_row(
            indices, last_row, surveyed(last_row, arrival.early), arrival.step > 0
        )
    return data._replace(
        biology=yearly_refit.with_biology(data.biology, last_row, news.biology, arrival),
        fished=fished,
        total=total,
        at_age=ages,
        indices=indices,
        m_basis=terms.m_bases[arrival.step],
    )


def _evaluate(
    static: Static, data: Year, controls: Controls, x: Vector, near: Mode
) -> tuple[Scalar, Vector, Mode]:
    """The objective and its gradient at `x`, with the sites of the `near` mode."""
    structure, moving = static.structure, np.array(static.moving)
    theta, pull_back = jax.vjp(lambda x: bounds.folded(x, controls), x)
    states = near.states + jnp.clip(near.sensitivity @ (theta - near.theta)[moving], -1, 1)
    with_sites = bounded_catch.with_sites(data, near.sites)
    placing = np.eye(len(theta))[:, moving]
    others = theta * (1 - placing.sum(axis=1))

    def term(estimated: Theta, state: State, later: Array, year: Year) -> Scalar:
        whole = estimated if len(moving) == len(theta) else others + placing @ estimated
        return likelihood.term(structure, whole, state, later, year)

    # At a catch bound the curvature changes too fast for any extrapolation.
    slack = _SLACK * ~jnp.any(with_sites.total.censored)
    marginal = laplace.laplace(term, structure.lag, theta[moving], states, with_sites, slack)
    prior, prior_slope = jax.value_and_grad(controls.density)(theta)
    return (
        jnp.where(marginal.solved, marginal.objective + prior, jnp.nan),
        pull_back(placing @ marginal.gradient + prior_slope)[0],
        Mode(theta, marginal.states, marginal.sensitivity, marginal.covariance, near.sites),
    )


def _search_with_bounds(
    evaluate: Evaluate[Mode], total: Total, start: Search[Mode], limit: Integer
) -> Search[Mode]:
    """Minimise with the catch bounds themselves. If `start` has sites, a rough search with those is first."""

    def stage(state: tuple[Search[Mode], jax.Array]) -> tuple[Search[Mode], jax.Array]:
        search, sites = state[0], state[0].detail.sites
        has_sites = (jnp.isfinite(sites[..., 0]) & total.censored).any()
        tolerance = jax.tree.map(partial(jnp.where, has_sites), _ROUGH, TOLERANCE)
        search = quasi_newton.minimise(evaluate, search, tolerance, limit * state[1])
        return search._replace(detail=search.detail._replace(sites=jnp.full_like(sites, jnp.nan))), has_sites

    return jax.lax.while_loop(lambda state: state[1], stage, (start, jnp.array(True)))[0]


class _Sweep(NamedTuple):
    search: Search[Mode]
    change: Float[jax.Array, ""]
    """How far the sites were from matching the bounds. It is NaN if the search is stuck."""
    share: Float[jax.Array, ""]
    """The share of the way that the sites move towards better ones."""


def _search_with_sites(
    evaluate: Evaluate[Mode], structure: Structure, data: Year, start: Search[Mode], limit: Integer
) -> Search[Mode]:
    """Improve the parameters and the sites in turn, until neither changes.

    The value of the result is the objective with the bounds, so searches with other sites can be compared.
    """

    def sweep(last: _Sweep) -> _Sweep:
        loose = Tolerance(
            jnp.maximum(last.change**2, TOLERANCE.decrement),
            jnp.maximum(30 * last.change, TOLERANCE.gradient),
        )
        search = quasi_newton.minimise(evaluate, last.search, loose, limit * unsettled(last))
        mode = search.detail
        parameters = unpack(structure, mode.theta)

        def log_catch(state: State, year: Year) -> tuple[Array, Array]:
            return (prediction.predict(structure, parameters, state, year).log_catch,) * 2

        slopes, logs = jax.vmap(jax.jacrev(log_catch, has_aux=True))(mode.states, data)
        better, correction, change = bounded_catch.improved(
            data.total, mode.sites, logs, slopes, mode.covariance
        )
        share = jnp.where(change > last.change, jnp.maximum(0.7 * last.share, 0.2), last.share)
        mode = mode._replace(sites=bounded_catch.between(mode.sites, better, share))
        settled = search.converged & (jnp.maximum(change, last.change / 30) < SITE_TOLERANCE)
        stuck = ~search.converged | ~jnp.isfinite(change)
        search = search._replace(detail=mode, converged=settled, value=search.value + correction)
        return _Sweep(search, jnp.where(stuck, jnp.nan, change), share)

    def unsettled(last: _Sweep) -> jax.Array:
        return ~last.search.converged & jnp.isfinite(last.change)

    return jax.lax.while_loop(unsettled, sweep, _Sweep(start, jnp.array(1.0), jnp.array(1.0))).search


def _starts(
    static: Static, terms: Terms, memory: Memory, total: Total, is_new: Flag, row: Position
) -> tuple[Search[Mode], Search[Mode]]:
    """The start from last year's estimates, and the one from the real fit with a large SD of F."""
    fresh = bounded_catch.first_sites(total)
    if static.matching:
        sites = yearly_refit.with_row(memory.mode.sites, row, fresh[row], is_new)
    else:  # Like a fit, the second search goes by way of the midpoints of the bounds.
        two_sided = (jnp.abs(total.log_bounds) < OPEN_BOUND).all(axis=-1)
        sites = jnp.full_like(fresh, jnp.nan)
        fresh = jnp.stack([jnp.where(two_sided, fresh[..., 0], jnp.nan), total.sd], axis=-1)
    return (
        quasi_newton.start_at(memory.x, memory.inverse, memory.mode._replace(sites=sites)),
        quasi_newton.start_at(terms.restart_x, terms.real.inverse, terms.real.mode._replace(sites=fresh)),
    )


def _last_root(static: Static, terms: Terms, mode: Mode, data: Year, row: Position) -> Array:
    """`Fitted.last_root`. The parameters are taken to be as uncertain as in the real fit."""
    structure, moving = static.structure, np.array(static.moving)
    parameters, year, by_parameter = (
        unpack(structure, mode.theta),
        yearly_refit.in_row(data, row),
        mode.sensitivity[row],
    )

    def logs(state: State) -> Array:
        f = prediction.potential_f(structure, parameters, state, year)
        return jnp.append(structure.split(state).log_numbers, jnp.log(f + 1e-300))

    covariance = (
        mode.covariance[row] + by_parameter @ terms.real.inverse[np.ix_(moving, moving)] @ by_parameter.T
    )
    return jax.jacfwd(logs)(mode.states[row]) @ jnp.linalg.cholesky(covariance)


def refit(static: Static, terms: Terms, memory: Memory, arrival: Arrival) -> tuple[Memory, Fitted]:
    """See `yearly_refit.Refit`."""
    structure, step = static.structure, arrival.step
    row = static.real_years + step - 1
    data = _with_news(structure, terms, memory.data, row, arrival)
    evaluate = partial(_evaluate, static, data, terms.controls)

    def attempt(start: Search[Mode], counts: Flag) -> Search[Mode]:
        limit = start.evaluations + counts * MAX_EVALUATIONS
        if static.matching:
            return _search_with_sites(evaluate, structure, data, start, limit)
        return _search_with_bounds(evaluate, data.total, start, limit)

    def in_doubt(search: Search[Mode]) -> Flag:
        moved = jnp.abs(search.x - memory.x) > SURPRISE * jnp.sqrt(jnp.diag(terms.real.inverse))
        # Bounds without sites always give many close optima, and following those is not worth the time.
        smooth = static.matching | ~jnp.any(data.total.censored)
        return (moved.any() & (step > 0)) | (smooth & memory.has_rival)

    starts = _starts(static, terms, memory, data.total, arrival.is_new, row - arrival.lead)
    ending = yearly_refit.twice(attempt, *starts, arrival.searches, in_doubt)
    search, mode = ending.search, ending.search.detail
    parameters = unpack(structure, mode.theta)
    cohorts = jax.vmap(partial(prediction.cohorts_of, structure, parameters))(mode.states, data)
    parent_row = jnp.clip(row + 1 - max(structure.parent_lags), 0, row)
    parents = yearly_refit.in_row((mode.states, data), parent_row)
    log_recruits = prediction.predict(structure, parameters, *parents).log_recruits
    recent = yearly_refit.mean_biology(cohorts, terms.point_weights[step])
    unfished = reference_points.unfished_ssb(static.basis, recent, parameters.curve)
    fitted = Fitted(
        cohorts,
        row,
        jax.vmap(partial(prediction.potential_f, structure, parameters))(mode.states, data),
        log_recruits,
        unfished,
        ending.outcome,
        search.evaluations,
        _last_root(static, terms, mode, data, row),
        parameters.sd_numbers[1:],
    )
    has_rival = jnp.where(arrival.searches, ending.has_rival, memory.has_rival)
    return Memory(data, search.x, search.inverse, mode, has_rival), fitted
