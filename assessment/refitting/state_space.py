"""Refitting a state-space model inside a closed loop.

Years to come are in the arrays from the start, with no observations, and integrate out exactly.

The likelihood can have two optima after a sharp change in the catch. In one, F has changed and its SD is
large. In the other, the stock has changed and the surveys' SDs are large. A search from last year's estimates
stays with the optimum that it is in, even once the other has become far lower. So a refit that is in doubt
searches again from a start where F is free to change, and keeps the lower minimum.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from yearclass.assessment.estimation import bounds, densities, quasi_newton
from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.quasi_newton import Search, Tolerance
from yearclass.assessment.fit import Fit
from yearclass.assessment.refitting import yearly_refit
from yearclass.assessment.refitting.yearly_refit import News, Refitter, Status
from yearclass.assessment.state_space import bounded_catch, likelihood, year_effects
from yearclass.assessment.state_space.design import parent_flags
from yearclass.assessment.state_space.estimation import SITE_TOLERANCE
from yearclass.assessment.state_space.laplace import laplace
from yearclass.assessment.state_space.likelihood import Observed, Total, Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis
from yearclass.runtime.errors import InputError

TOLERANCE = Tolerance(1e-5, 0.05)
_ROUGH = Tolerance(1e-2, 1.0)
MAX_EVALUATIONS = 300
"""For each of the two attempts."""
SURPRISE = 1.0
"""A refit is in doubt if one year's data move a parameter by this many of the real fit's standard errors."""
_RESTART_SD_F = 1.0
"""The SD of the yearly change in log F at the start of a second search, unless the real fit's is larger."""


class Static(NamedTuple):
    structure: Structure
    real_years: int
    basis: Basis
    matching: bool
    """Whether sites stand in for the catch bounds."""


class Mode(NamedTuple):
    """The states' mode at `theta`, which starts the search for the next, and the sites behind it."""

    theta: Any
    states: Any
    sensitivity: Any
    covariance: Any
    sites: Any


class Terms(NamedTuple):
    data: Year
    controls: Controls
    inverse: Any
    mode: Mode
    restart_x: Any
    bound_sd: Any
    m_bases: Any
    windows: Any
    reference_windows: Any
    """These three are by refit."""


class Memory(NamedTuple):
    data: Year
    x: Any
    inverse: Any
    mode: Mode
    has_rival: Any
    """Whether last year's second search ended somewhere else, which may yet become the lower optimum."""


def _longer(fit: Fit, ahead: int) -> Year:
    data, count = fit.design.data, len(fit.stock.years)
    year, real = np.arange(count + ahead), np.arange(count + ahead) < count
    data = jax.tree.map(lambda x: np.pad(x, [(0, ahead)] + [(0, 0)] * (x.ndim - 1), "edge"), data)
    observed = [own.only(real[:, None]) for own in (data.at_age, *data.indices)]
    return data._replace(
        fished=data.fished | ~real,
        total=data.total._replace(censored=data.total.censored & real, known=data.total.known & real),
        at_age=observed[0],
        indices=tuple(observed[1:]),
        scaling=data.scaling * real[:, None, None],
        has_next=year < year[-1],
        parent_of=parent_flags(fit.design.structure, len(year)),
    )


def refitter(fit: Fit, steps: int, since: int | None, recent_years: int) -> Refitter:
    """For `steps` refits, the first of which has only the real data."""
    options, years, controls = fit.model.natural_mortality, fit.stock.years, fit.design.controls
    found, mode = fit.estimate, fit.estimate.mode
    if options.covariate is not None:
        raise InputError(
            f"the model's M follows {options.covariate}, whose future is not simulated; use another"
        )
    steps = max(steps, 2)

    def padded(x: np.ndarray) -> np.ndarray:
        return np.pad(x, [(0, steps - 1)] + [(0, 0)] * (x.ndim - 1), "edge")

    matching = fit.model.censoring == "moments" and not fit.design.structure.catch.at_age
    data, sites = _longer(fit, steps - 1), padded(np.nan_to_num(found.sites, nan=1.0 if matching else np.nan))
    held = np.where(found.free | ~controls.saturated(found.theta), controls.fixed, found.theta)
    inverse = yearly_refit.inverse_hessian(found) + np.diag(1e-3 * (np.isnan(held) & ~found.free))
    bases = [
        year_effects.mortality_basis(options, fit.stock, years[-1] + step, steps - 1) for step in range(steps)
    ]
    window = partial(yearly_refit.window, int(years[0]), len(years), steps)
    restart_theta, sd_f = found.theta.copy(), fit.design.structure.find(fit.design.structure.fishing.log_sd)
    restart_theta[sd_f] = np.maximum(restart_theta[sd_f], np.log(_RESTART_SD_F))
    terms = Terms(
        data,
        controls._replace(fixed=held),
        inverse,
        Mode(found.theta, padded(mode.states), padded(mode.sensitivity), padded(mode.covariance), sites),
        bounds.inside(restart_theta, controls),
        np.float64(fit.model.bound_sd),
        np.array(bases, float).reshape(steps, len(data.fished), -1)
        if data.m_basis.size
        else np.zeros((steps, len(data.fished), 0)),
        window(since, recent_years),
        window(None, fit.model.reference_points.recent_years),
    )
    return Refitter(Static(fit.design.structure, len(years), fit.basis, matching), terms, begin, refit)


def begin(static: Static, terms: Terms, catch: Any) -> Memory:
    x = bounds.inside(terms.mode.theta, terms.controls)
    return Memory(terms.data, x, terms.inverse, terms.mode, jnp.array(False))


def _with_news(structure: Structure, terms: Terms, data: Year, step: Array, row: Array, news: News) -> Year:
    def observed(like: Observed, values: Array, seen: Any = True) -> Observed:
        below = None if like.below is None else jnp.zeros(len(values), bool)
        return Observed(jnp.where(jnp.isfinite(values), values, 0.0), jnp.isfinite(values) & seen, below)

    (lower, upper), numbers = news.catch[0], news.at_age[0, np.array(structure.fishing.fished)]
    fished, exact, total = upper > 0, lower == upper, jax.tree.map(lambda x: x[row], data.total)
    weighed = fished & (not structure.catch.at_age)
    logs = jnp.log(jnp.where(fished, news.catch[0], 1.0)) + jnp.array([0.0, 1.0]) * exact
    sd = jnp.where(exact, total.sd, terms.bound_sd)
    at_age = jnp.log(numbers) if structure.catch.at_age else densities.continuation_logits(numbers)
    old = (data.biology, data.fished, data.total, data.at_age, data.indices)
    new = (
        yearly_refit.known_biology(data.biology, row, news.biology),
        fished,
        Total(logs, sd, weighed & ~exact, weighed & exact, exact & total.estimated_sd),
        observed(data.at_age, at_age, fished & bool(structure.catch.errors.log_sd)),
        tuple(observed(like, jnp.log(own)) for like, own in zip(data.indices, news.indices, strict=True)),
    )
    rows = dict(
        zip(
            ("biology", "fished", "total", "at_age", "indices"),
            yearly_refit.with_row(old, row, new, step > 0),
            strict=True,
        )
    )
    return data._replace(**rows, m_basis=terms.m_bases[step])


def _attempt(static: Static, data: Year, controls: Controls, start: Search) -> Search:
    """Improve the parameters and the sites in turn, until neither changes."""
    structure, limit = static.structure, start.evaluations + MAX_EVALUATIONS

    def evaluate(x: Array, near: Mode) -> Any:
        theta, pull_back = jax.vjp(lambda x: bounds.folded(x, controls), x)
        states = near.states + jnp.clip(near.sensitivity @ (theta - near.theta), -1, 1)
        effective = bounded_catch.with_sites(data, near.sites)
        mode = laplace(partial(likelihood.term, structure), structure.lag, theta, states, effective)
        prior, slope = jax.value_and_grad(controls.density)(theta)
        detail = Mode(theta, mode.states, mode.sensitivity, mode.covariance, near.sites)
        return (
            jnp.where(mode.solved, mode.objective + prior, jnp.nan),
            pull_back(mode.gradient + slope)[0],
            detail,
        )

    def stage(state: tuple[Search, Array]) -> tuple[Search, Array]:
        """Sites are only a way to the bounds here. A rough search with them is followed by one without."""
        search, _ = state
        sites = search.detail.sites
        on_the_way = (data.total.censored & jnp.isfinite(sites[:, 0])).any()
        tolerance = jax.tree.map(partial(jnp.where, on_the_way), _ROUGH, TOLERANCE)
        search = quasi_newton.minimise(evaluate, search, tolerance, limit)
        return search._replace(detail=search.detail._replace(sites=jnp.full_like(sites, jnp.nan))), on_the_way

    if not static.matching:
        return jax.lax.while_loop(lambda state: state[1], stage, (start, jnp.array(True)))[0]

    def sweep(state: tuple[Search, Array, Array]) -> tuple[Search, Array, Array]:
        search, before, share = state
        loose = Tolerance(
            jnp.maximum(before**2, TOLERANCE.decrement), jnp.maximum(30 * before, TOLERANCE.gradient)
        )
        search = quasi_newton.minimise(evaluate, search, loose, limit)
        mode = search.detail
        parameters = likelihood.unpack(structure, mode.theta)
        log_catch = jax.value_and_grad(lambda *own: likelihood.predict(structure, parameters, *own).log_catch)
        better, correction, change = bounded_catch.improved(
            data.total, mode.sites, *jax.vmap(log_catch)(mode.states, data), mode.covariance
        )
        share = jnp.where(change > before, jnp.maximum(0.7 * share, 0.2), share)
        mode = mode._replace(sites=bounded_catch.between(mode.sites, better, share))
        settled = search.converged & (jnp.maximum(change, before / 30) < SITE_TOLERANCE)
        stuck = ~search.converged | ~jnp.isfinite(change)
        search = search._replace(detail=mode, converged=settled, value=search.value + correction)
        return search, jnp.where(stuck, jnp.nan, change), share

    first = (start._replace(converged=jnp.array(False)), jnp.array(1.0), jnp.array(1.0))
    return jax.lax.while_loop(lambda own: ~own[0].converged & jnp.isfinite(own[1]), sweep, first)[0]


def refit(static: Static, terms: Terms, memory: Memory, step: Array, news: News) -> tuple[Memory, Status]:
    structure, row = static.structure, static.real_years + step - 1
    data = _with_news(structure, terms, memory.data, step, row, news)
    fresh = bounded_catch.first_sites(data.total)
    if static.matching:
        sites = yearly_refit.with_row(memory.mode.sites, row, fresh[row], step > 0)
    else:  # Like a fit, the second search goes by way of the midpoints of the bounds.
        two_sided = (jnp.abs(data.total.log_bounds) < likelihood.OPEN_BOUND).all(axis=1)
        sites = jnp.full_like(fresh, jnp.nan)
        fresh = jnp.column_stack([jnp.where(two_sided, fresh[:, 0], jnp.nan), data.total.sd])
    mode = memory.mode._replace(sites=sites)
    warm = quasi_newton.start_at(memory.x, memory.inverse, mode)
    restart = quasi_newton.start_at(terms.restart_x, terms.inverse, terms.mode._replace(sites=fresh))

    def in_doubt(search: Search) -> Array:
        moved = jnp.abs(search.x - memory.x) > SURPRISE * jnp.sqrt(jnp.diag(terms.inverse))
        # Bounds without sites always give many close optima, and following those is not worth the time.
        return (moved.any() & (step > 0)) | (
            memory.has_rival & (static.matching | ~data.total.censored.any())
        )

    attempt = partial(_attempt, static, data, terms.controls)
    found, outcome, has_rival = yearly_refit.twice(attempt, warm, restart, in_doubt)
    parameters, states = likelihood.unpack(structure, found.detail.theta), found.detail.states
    cohorts = jax.vmap(partial(likelihood.cohorts_of, structure, parameters))(states, data)
    parent = jnp.minimum(jnp.maximum(row + 1 - max(structure.parent_lags), 0), row)
    recruits = likelihood.predict(
        structure, parameters, *jax.tree.map(lambda x: x[parent], (states, data))
    ).log_recruits
    coming = yearly_refit.coming_year(cohorts, row, recruits, terms.windows[step], structure.plus_group)
    recent = jax.tree.map(lambda x: jnp.tensordot(terms.reference_windows[step], x, 1), cohorts.biology)
    unfished = reference_points.unfished_ssb(static.basis, recent, parameters.curve)
    status = yearly_refit.status(
        static.basis.options.measure, cohorts, row, coming, unfished, outcome, found.evaluations
    )
    return Memory(data, found.x, found.inverse, found.detail, has_rival), status
