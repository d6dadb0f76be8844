"""Refitting a penalised model inside a closed loop.

The years to come have their parameters from the start, but play no part until a refit's `Span` includes them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation import bounds, quasi_newton
from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.quasi_newton import Search, Tolerance, Vector
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import compositions, estimation, objective
from yearclass.assessment.penalised.design import Design, design, span, thresholds
from yearclass.assessment.penalised.objective import Data, Parameters, Span, Theta
from yearclass.assessment.penalised.structure import Structure
from yearclass.assessment.refitting import yearly_refit
from yearclass.assessment.refitting.yearly_refit import Arrival, Fitted, PastCatch, Position, Refitter
from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.errors import InputError

TOLERANCE = Tolerance(1e-6, 0.05)
MAX_EVALUATIONS = 400
"""The limit for each of a refit's two searches."""


class Static(NamedTuple):
    structure: Structure
    real_years: int
    basis: Basis


class Memory(NamedTuple):
    """A replicate's data, and the point and inverse Hessian where its last search ended."""

    data: Data
    x: Theta
    inverse: Float[Array, "parameter parameter"]


class Terms(NamedTuple):
    real: Memory
    """The fit to the real data. The parameters of later years have rough variances."""
    controls: Controls
    thresholds: Float[Array, "series 1"]
    spans: Span
    """Its arrays have a row for each refit."""
    stretches: Float[Array, "refit node node"]
    """Each takes the nodes of last year's spline of M to those of the longer one with the same path."""
    point_weights: Float[Array, "refit year"]


def _check_refittable(fit: Fit[Design]) -> None:
    if fit.design.data.carried.any():
        raise InputError(
            f"{fit.stock.years[-1]} has no catch yet; add it, or end the assessment a year earlier"
        )
    structure = fit.design.structure
    unsupported = {
        'catch = "exact"': structure.exact,
        'start = "equilibrium"': not structure.levels,
        "multinomial compositions": structure.multinomial or structure.measured,
        "a survey's ages": len(structure.aged) > structure.fleets,
    }
    for option, used in unsupported.items():
        if used:
            raise InputError(f"fit: a model with {option} can't be refitted in the loop; name another fit")


def _stretches(spans: Span) -> np.ndarray:
    paths = np.cumsum(spans.m_changes, axis=1)
    by_refit = zip(paths, np.concatenate([paths[:1], paths[:-1]]), spans.active, strict=True)
    return np.array([np.linalg.pinv(new[active]) @ old[active] for new, old, active in by_refit])


def refitter(fit: Fit[Design], steps: int, hold: Sequence[str]) -> Refitter[Static, Terms, Memory]:
    """See `refitters.refitter`."""
    _check_refittable(fit)
    model, years, steps = fit.design.model, fit.stock.years, max(steps, 2)
    longer = design(fit.stock, model, steps - 1)
    fitted = np.array([longer.names.index(name) for name in fit.design.names])
    x, fixed = np.zeros(len(longer.names)), np.array(longer.controls.fixed)
    fixed[fitted] = np.where(yearly_refit.held(fit, hold), fit.estimate.theta, fixed[fitted])
    x[fitted] = bounds.inside(fit.estimate.theta, fit.design.controls)
    variances = np.where([parameter.role == "deviation" for parameter in longer.parameters], 0.4, 1.0)
    inverse = np.diag(variances * np.isnan(fixed))
    inverse[np.ix_(fitted, fitted)] = yearly_refit.inverse_hessian(fit.estimate, fixed[fitted])
    by_refit = [
        span(model, int(years[0]), len(years) + step, len(years) + steps - 1) for step in range(steps)
    ]
    spans = jax.tree.map(lambda *rows: np.stack(rows), *by_refit)
    terms = Terms(
        Memory(longer.data, x, inverse),
        longer.controls._replace(fixed=fixed),
        thresholds(model, fit.stock),
        spans,
        _stretches(spans),
        yearly_refit.point_weights(fit, steps),
    )
    return Refitter(Static(longer.structure, len(years), fit.basis), terms, begin, refit)


def begin(static: Static, terms: Terms, catch: PastCatch | None) -> Memory:
    """See `yearly_refit.Begin`."""
    if catch is None:
        return terms.real
    data, real_rows = terms.real.data, slice(static.real_years)
    replaced = jnp.asarray(data.catch).at[real_rows].set(jnp.where(data.catch[real_rows] > 0, catch, 0.0))
    return terms.real._replace(data=data._replace(catch=replaced))


def _with_news(terms: Terms, data: Data, last_row: Position, arrival: Arrival) -> Data:
    """The data after the `arrival`. A year that has only surveys carries the F of the year before."""
    news, row = arrival.news, last_row - arrival.lead

    def surveyed(indices: tuple[Array, ...]) -> list[tuple[Array, Array]]:
        return [
            (jnp.where(jnp.isfinite(logs), logs, 0.0), jnp.isfinite(logs)) for logs in map(jnp.log, indices)
        ]

    catch = news.catch[:, 0]
    old = (data.catch, data.fished, data.samples, [index[:2] for index in data.indices])
    new = (catch, catch > 0, compositions.pooled(news.at_age, terms.thresholds), surveyed(news.indices))
    catch, fished, samples, indices = yearly_refit.with_row(old, row, new, arrival.is_new)
    if arrival.early is not None:
        indices = yearly_refit.with_row(indices, last_row, surveyed(arrival.early), arrival.step > 0)
        data = data._replace(carried=(jnp.arange(len(catch)) == last_row) & (arrival.step > 0))
    return data._replace(
        biology=yearly_refit.with_biology(data.biology, last_row, news.biology, arrival),
        catch=catch,
        fished=fished,
        samples=samples,
        indices=tuple(
            index._replace(value=value, seen=seen)
            for index, (value, seen) in zip(data.indices, indices, strict=True)
        ),
        span=yearly_refit.in_row(terms.spans, arrival.step),
    )


def _population(structure: Structure, terms: Terms, data: Data, x: Vector) -> tuple[Parameters, Cohorts]:
    parameters = objective.unpack(structure, bounds.folded(x, terms.controls), data)
    return parameters, objective.population(structure, parameters, data)


def _warm_start(
    structure: Structure, terms: Terms, data: Data, arrival: Arrival, row: Position, memory: Memory
) -> Search[None]:
    """Last year's optimum and curvature, adjusted for one more year of data.

    The spline of M is stretched to keep its path, and the new year's F is the one that takes its catch.
    """
    x, inverse, step = jnp.asarray(memory.x), jnp.asarray(memory.inverse), arrival.step
    has_news = step > 0
    if structure.nodes:
        nodes = np.array(structure.find(structure.nodes))
        all_free = jnp.isnan(terms.controls.fixed[nodes]).all()
        stretch = jnp.where(all_free, terms.stretches[step], jnp.eye(len(nodes)))
        x = x.at[nodes].set(stretch @ x[nodes])
        inverse = inverse.at[nodes].set(stretch @ inverse[nodes])
        inverse = inverse.at[:, nodes].set(inverse[:, nodes] @ stretch.T)

    parameters, cohorts = _population(structure, terms, data, x)
    year = yearly_refit.in_row(cohorts, row)
    f = dynamics.solve_f(
        year.log_numbers, parameters.selectivity[-1], year.biology, data.catch[row], jnp.array(2.0)
    )
    new_f = jnp.array(structure.find(structure.log_f)).reshape(data.fished.shape)[row]
    caught = arrival.is_new & data.fished[row]
    x = x.at[new_f].add(jnp.where(caught, jnp.log(f) - x[new_f], 0.0))

    def sharp_residuals(x: Vector) -> jax.Array:
        """The standardised residuals of the new catches and of the deviations' mean, up to constants."""
        parameters, cohorts = _population(structure, terms, data, x)
        catch = dynamics.catch_biomass(yearly_refit.in_row(cohorts, row))
        mean = has_news * jnp.sqrt(2 * data.terms.zero_mean_weight) * data.span.mean @ parameters.deviations
        return jnp.append(jnp.log(jnp.where(caught, catch, 1.0)) / data.catch_sd[row], mean)

    return quasi_newton.start_at(x, quasi_newton.informed(inverse, jax.jacrev(sharp_residuals)(x)), None)


def refit(static: Static, terms: Terms, memory: Memory, arrival: Arrival) -> tuple[Memory, Fitted]:
    """See `yearly_refit.Refit`. A search that fails starts again from the real fit, with the later Fs."""
    structure, basis, row = static.structure, static.basis, static.real_years + arrival.step - 1
    data = _with_news(terms, memory.data, row, arrival)
    warm = _warm_start(structure, terms, data, arrival, row - arrival.lead, memory)
    later_f = structure.find(structure.log_f)[static.real_years * structure.fleets :]
    restart_x = jnp.where(np.isin(np.arange(len(warm.x)), later_f), warm.x, terms.real.x)
    restart = quasi_newton.start_at(restart_x, 0.1 * terms.real.inverse, None)

    def evaluate(x: Vector, _: None) -> tuple[Scalar, Vector, None]:
        value, gradient = jax.value_and_grad(estimation.searched, 1)(structure, x, data, terms.controls)
        return value, gradient, None

    def attempt(start: Search[None], counts: Flag) -> Search[None]:
        return quasi_newton.minimise(evaluate, start, TOLERANCE, start.evaluations + counts * MAX_EVALUATIONS)

    ending = yearly_refit.twice(attempt, warm, restart, arrival.searches)
    parameters, cohorts = _population(structure, terms, data, ending.search.x)
    biology = parameters.unfished
    if basis.options.recent_years:
        biology = yearly_refit.mean_biology(cohorts, terms.point_weights[arrival.step])
    curve = reference_points.curve_under(basis, parameters.curve, parameters.unfished, biology)
    unfished = reference_points.unfished_ssb(basis, biology, curve)
    # In a closure the fleets keep their selectivities, with equal weights.
    is_open = cohorts.f.any(axis=(1, 2), keepdims=True)
    pattern = jnp.where(is_open, cohorts.f, 1e-9 * parameters.selectivity)
    search = ending.search
    fitted = Fitted(
        cohorts, row, pattern, parameters.log_levels[0], unfished, ending.outcome, search.evaluations
    )
    return Memory(data, search.x, search.inverse), fitted
