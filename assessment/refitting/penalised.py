"""Refitting a penalised model inside a closed loop."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from yearclass.assessment.estimation import bounds, quasi_newton
from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.quasi_newton import Search, Tolerance
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import compositions, estimation, objective
from yearclass.assessment.penalised.design import design, span, thresholds
from yearclass.assessment.penalised.objective import Data
from yearclass.assessment.penalised.structure import Structure
from yearclass.assessment.refitting import yearly_refit
from yearclass.assessment.refitting.yearly_refit import News, Refitter, Status
from yearclass.om.population import dynamics
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis
from yearclass.runtime.errors import InputError

TOLERANCE = Tolerance(1e-6, 0.05)
MAX_EVALUATIONS = 400
"""For each of the two attempts."""


class Static(NamedTuple):
    structure: Structure
    real_years: int
    basis: Basis


class Terms(NamedTuple):
    data: Data
    controls: Controls
    x: Any
    inverse: Any
    """Of the fit to the real data. The later years' parameters have variances of their own."""
    thresholds: Any
    spans: Any
    stretches: Any
    windows: Any
    reference_windows: Any
    """These four are by refit. A stretch takes the nodes to the longer spline, keeping the path of M."""


class Memory(NamedTuple):
    data: Data
    x: Any
    inverse: Any


def _stretches(spans: Any) -> np.ndarray:
    paths = np.cumsum(spans.m_changes, axis=1)
    pairs = zip(paths, np.concatenate([paths[:1], paths[:-1]]), spans.active, strict=True)
    return np.array([np.linalg.pinv(new[active]) @ old[active] for new, old, active in pairs])


def refitter(fit: Fit, steps: int, since: int | None, recent_years: int) -> Refitter:
    """For `steps` refits, the first of which has only the real data."""
    if fit.design.data.carried.any():
        raise InputError(
            f"{fit.stock.years[-1]} has no catch yet; add it, or end the assessment a year earlier"
        )
    own = fit.design.structure
    beyond = {
        'catch = "exact"': own.exact,
        'start = "equilibrium"': not own.levels,
        "multinomial compositions": own.multinomial or own.measured,
        "a survey's ages": len(own.aged) > own.fleets,
    }
    for option, used in beyond.items():
        if used:
            raise InputError(f"fit: a model with {option} can't be refitted in the loop; name another fit")
    count, steps = len(fit.stock.years), max(steps, 2)
    longer = design(fit.stock, fit.model, steps - 1)
    known = np.array([longer.names.index(name) for name in fit.design.names])
    x, free = np.zeros(len(longer.names)), np.isnan(longer.controls.fixed)
    x[known] = bounds.inside(fit.estimate.theta, fit.design.controls)
    inverse = np.diag(np.where([each.role == "deviation" for each in longer.parameters], 0.4, 1.0) * free)
    pinned = free[known] & ~fit.estimate.free
    inverse[np.ix_(known, known)] = yearly_refit.inverse_hessian(fit.estimate) + np.diag(1e-3 * pinned)
    each = [
        span(fit.model, int(fit.stock.years[0]), count + step, count + steps - 1) for step in range(steps)
    ]
    spans = jax.tree.map(lambda *own: np.stack(own), *each)
    windows = yearly_refit.window(int(fit.stock.years[0]), count, steps, since, recent_years)
    terms = Terms(
        longer.data,
        longer.controls,
        x,
        inverse,
        thresholds(fit.model, fit.stock),
        spans,
        _stretches(spans),
        windows,
        yearly_refit.window(int(fit.stock.years[0]), count, steps, None, fit.basis.options.recent_years or 1),
    )
    return Refitter(Static(longer.structure, count, fit.basis), terms, begin, refit)


def begin(static: Static, terms: Terms, catch: Any) -> Memory:
    data = terms.data
    if catch is not None:
        real = data.catch[: static.real_years]
        data = data._replace(catch=data.catch.at[: static.real_years].set(jnp.where(real > 0, catch, 0.0)))
    return Memory(data, terms.x, terms.inverse)


def _with_news(terms: Terms, data: Data, step: Array, row: Array, news: News) -> Data:
    catch, logs = news.catch[:, 0], [jnp.log(own) for own in news.indices]
    old = (data.biology, data.catch, data.fished, data.samples, [own[:2] for own in data.indices])
    new = (
        yearly_refit.known_biology(data.biology, row, news.biology),
        catch,
        catch > 0,
        compositions.pooled(news.at_age, terms.thresholds),
        [(jnp.where(jnp.isfinite(own), own, 0.0), jnp.isfinite(own)) for own in logs],
    )
    biology, catch, fished, samples, indices = yearly_refit.with_row(old, row, new, step > 0)
    return data._replace(
        biology=biology,
        catch=catch,
        fished=fished,
        samples=samples,
        indices=tuple(
            own._replace(value=x, seen=seen) for own, (x, seen) in zip(data.indices, indices, strict=True)
        ),
        span=jax.tree.map(lambda x: x[step], terms.spans),
    )


def _extended(
    structure: Structure, terms: Terms, data: Data, step: Array, row: Array, last: Memory
) -> Search:
    """Last year's optimum and curvature, moved to suit one more year of data."""
    x, inverse, new = last.x, last.inverse, step > 0
    if structure.nodes:
        at = np.array(structure.find(structure.nodes))
        stretch = jnp.where(
            jnp.isnan(terms.controls.fixed[at]).all(), terms.stretches[step], jnp.eye(len(at))
        )
        x = x.at[at].set(stretch @ x[at])
        inverse = inverse.at[at].set(stretch @ inverse[at])
        inverse = inverse.at[:, at].set(inverse[:, at] @ stretch.T)

    def year(x: Array) -> tuple[Any, Any]:
        parameters = objective.unpack(structure, bounds.folded(x, terms.controls), data)
        cohorts = objective.population(structure, parameters, data)
        return parameters, jax.tree.map(lambda table: table[row], cohorts)

    parameters, cohorts = year(x)
    level = dynamics.solve_f(
        cohorts.log_numbers, parameters.selectivity[-1], cohorts.biology, data.catch[row], jnp.array(2.0)
    )
    places = jnp.array(structure.find(structure.log_f)).reshape(data.fished.shape)[row]
    caught = new & data.fished[row]
    x = x.at[places].add(jnp.where(caught, jnp.log(level) - x[places], 0.0))

    def stiff(x: Array) -> Array:
        """The new catches' standardised residuals, and that of the zero mean, up to constants."""
        parameters, cohorts = year(x)
        catch = jnp.log(jnp.where(caught, dynamics.catch_biomass(cohorts), 1.0)) / data.catch_sd[row]
        mean = new * jnp.sqrt(2 * data.terms.zero_mean_weight) * data.span.mean @ parameters.deviations
        return jnp.append(catch, mean)

    return quasi_newton.start_at(x, quasi_newton.informed(inverse, jax.jacrev(stiff)(x)), ())


def refit(static: Static, terms: Terms, memory: Memory, step: Array, news: News) -> tuple[Memory, Status]:
    structure, row = static.structure, static.real_years + step - 1
    data = _with_news(terms, memory.data, step, row, news)
    warm = _extended(structure, terms, data, step, row, memory)
    later_f = np.isin(
        np.arange(len(warm.x)),
        structure.find(structure.log_f)[static.real_years * structure.fleets :],
    )
    restart = warm._replace(x=jnp.where(later_f, warm.x, terms.x), inverse=0.1 * terms.inverse)

    def evaluate(x: Array, _: Any) -> Any:
        return *jax.value_and_grad(estimation.searched, 1)(structure, x, data, terms.controls), ()

    found, outcome, _ = yearly_refit.twice(
        lambda own: quasi_newton.minimise(evaluate, own, TOLERANCE, own.evaluations + MAX_EVALUATIONS),
        warm,
        restart,
    )
    own = objective.unpack(structure, bounds.folded(found.x, terms.controls), data)
    cohorts = objective.population(structure, own, data)
    coming = yearly_refit.coming_year(
        cohorts, row, own.log_levels[0], terms.windows[step], structure.plus_group
    )
    basis, biology = static.basis, own.unfished
    if basis.options.recent_years:
        biology = jax.tree.map(lambda x: jnp.tensordot(terms.reference_windows[step], x, 1), cohorts.biology)
    curve = reference_points.curve_under(basis, own.curve, own.unfished, biology)
    unfished = reference_points.unfished_ssb(basis, biology, curve)
    status = yearly_refit.status(
        basis.options.measure, cohorts, row, coming, unfished, outcome, found.evaluations
    )
    return Memory(data, found.x, found.inverse), status
