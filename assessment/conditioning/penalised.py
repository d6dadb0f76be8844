"""Where each replicate starts: a draw of a penalised model's parameters, and the past that it implies."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from yearclass.assessment.estimation import bounds
from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import objective, series
from yearclass.assessment.penalised.objective import Data, Theta
from yearclass.assessment.penalised.structure import Structure
from yearclass.om.building import assembly, future_processes
from yearclass.om.building.future_processes import Ending
from yearclass.om.population import dynamics, history, projection
from yearclass.om.population.observation import CatchSampling, Errors, SurveyResponse
from yearclass.om.population.projection import Past, Population, Recruitment, Replicate
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis
from yearclass.runtime import random_draws
from yearclass.runtime.compilation import program


def _unestimated(structure: Structure) -> int:
    """How many last years have recruits that the fit puts on the curve."""
    return int(np.argmax(np.array(structure.deviations[::-1]) >= 0))


def _redrawn(structure: Structure, own: Description, data: Data, process: Recruitment, z: Any) -> Description:
    """The fit says nothing of those years' recruits, so they follow the future's process, unless z is NaN."""
    logs, rho = (
        (own.cohorts.log_numbers[:, 0] - own.predicted.log_expected)[: -len(z)],
        process.autocorrelation,
    )
    for draw in z:
        deviation = rho * (logs[-1] + process.correction) + jnp.sqrt(1 - rho**2) * process.sd * draw
        logs = jnp.append(logs, jnp.nan_to_num(deviation - process.correction))
    cohorts = objective.population(structure, own.parameters._replace(log_multiples=logs), data)
    predicted = objective.predict(structure, own.parameters, cohorts, data)
    return own._replace(cohorts=cohorts, predicted=predicted._replace(log_q=own.predicted.log_q))


def _sample_sd(structure: Structure, predicted: Any, data: Data) -> Any:
    """By fleet and age, of the log shares. A multinomial's is that of its mean sample."""
    if not structure.multinomial:
        return jnp.sqrt(predicted.sample_variance[:, None]) * jnp.ones(structure.ages)
    sizes, shares = data.samples.sum(axis=2), predicted.age_shares.mean(axis=0)
    size = jnp.maximum(sizes.sum(axis=0) / jnp.maximum((sizes > 0).sum(axis=0), 1), 1.0)[:, None]
    return jnp.sqrt(jnp.log1p((1 - shares) / (size * shares)))


def _replicate(
    structure: Structure, basis: Basis, data: Data, ending: Ending, weights: Any, theta: Theta, z: Any
) -> Replicate:
    own, none = series.solve(structure, theta, data), jnp.zeros(0)
    parameters, final = own.parameters, jax.tree.map(lambda x: x[-1], own.cohorts)
    conditions = series.conditions(basis, own, weights)
    points = reference_points.reference_points(basis, conditions, final)
    process = future_processes.own_recruitment(
        ending, parameters.curve, parameters.sd_recruit, own.cohorts, own.predicted.log_expected
    )
    own = _redrawn(structure, own, data, process, z) if len(z) else own
    predicted, cohorts, m = own.predicted, own.cohorts, own.cohorts.biology.natural_mortality
    past = jax.vmap(partial(projection.series, structure.fbar))(cohorts)
    last, biology = jax.tree.map(lambda x: x[-1], (cohorts, ending.biology))
    last = last._replace(biology=biology._replace(natural_mortality=m[-1] * ending.last_m_times))
    log_ssb, log_recruits = jnp.log(past["ssb"].at[-1].set(dynamics.ssb(last))), last.log_numbers[0]
    deviation = log_recruits - process.log_mean(log_ssb[structure.parents(len(m))[-1]], log_recruits)
    factors, length = m / data.biology.natural_mortality, data.length
    (fleets,), surveys = objective.selectivities(
        structure, parameters.curve_values, None if length is None else (ending.recent @ length)[None]
    )
    unfished = history.unfished(
        basis, parameters.curve, cohorts, cohorts.log_numbers[:, 0] - predicted.log_expected
    )
    supplied = (predicted.catch >= data.catch * (1 - history.SUPPLIED)).all() | (not structure.exact)
    return Replicate(
        Population(
            last, log_ssb[-structure.lag :], deviation, jnp.array(False), jnp.log(factors[-1]), jnp.array(0)
        ),
        fleets / fleets.max(axis=1, keepdims=True),
        process,
        future_processes.own_mortality(ending, factors),
        jnp.zeros(structure.ages - 1),
        tuple(
            SurveyResponse(
                log_q, none, Errors(jnp.full(len(log_q), sd[-1]), none), None if curve is None else curve[0]
            )
            for log_q, sd, curve in zip(predicted.log_q, parameters.index_sd, surveys, strict=True)
        ),
        tuple(Errors(sd, none) for sd in _sample_sd(structure, predicted, data)[: structure.fleets]),
        Past(past[basis.options.measure], predicted.catch, points, unfished, None, supplied),
        conditions.selectivity,
    )


def _replicates(
    structure: Structure, basis: Basis, data: Data, ending: Ending, weights: Any, theta: Any, z: Any
) -> Replicate:
    return jax.vmap(partial(_replicate, structure, basis, data, ending, weights))(theta, z)


_replicates_program = program(_replicates, "structure", "basis")


def traits(fit: Fit) -> dict[str, Any]:
    """The fields of a `Record` that depend on the kind of model."""
    data = fit.design.data
    return {
        "log_expected": fit.described.predicted.log_expected,
        "recruited": data.recruited & (np.arange(len(data.catch)) >= bool(fit.design.structure.levels)),
        "curve_is_mean": True,
        "has_own_pasts": True,
        "shares": series.recent_fishing(data) @ data.catch,
        "sampling": CatchSampling(tuple(range(len(fit.stock.ages)))),
    }


def from_draws(centre: Fit, ending: Ending) -> Callable[..., Replicate]:
    """A function from a seed, the replicates' numbers, and their `theta`, to them."""
    design, years = centre.design, centre.stock.years
    weights, count = reference_points.periods(centre.basis.options, years), _unestimated(design.structure)
    data = design.data
    if design.structure.exact:
        # A replicate is asked for no more than the fit itself could supply.
        data = data._replace(catch=np.minimum(data.catch, centre.described.predicted.catch))

    def build(seed: int | None, numbers: np.ndarray, theta: np.ndarray, attempt: int = 0) -> Replicate:
        z, purpose = np.full((len(theta), count), np.nan), f"recruitment, {assembly.start_purpose(attempt)}"
        if count and seed is not None:
            z = random_draws.normals(seed, numbers, years[-count:], {purpose: 1})[purpose][..., 0]
        return _replicates_program(design.structure, centre.basis, data, ending, weights, theta, z)

    return build


class NormalStart:
    """Draws replicates from the normal approximation to the parameters, within their bounds."""

    def __init__(self, fit: Fit, ending: Ending, respect_bounds: bool) -> None:
        # The F of a fitted zero has a huge standard error, all of it on the side of less.
        varies = np.array([own.role != "trace" for own in fit.design.parameters])
        self.root = random_draws.covariance_root(fit.vcov().to_numpy() * np.outer(varies, varies))
        self.fit, self.build = fit, from_draws(fit, ending)

    def __call__(self, seed: int | None, replicates: np.ndarray, attempt: int = 0) -> Replicate:
        theta, year, purpose = (
            self.fit.estimate.theta,
            int(self.fit.stock.years[-1]),
            assembly.start_purpose(attempt),
        )
        z = random_draws.normals(seed or 0, replicates, [year], {purpose: len(theta)})[purpose][:, 0]
        drawn = bounds.inside(theta + z @ self.root.T, self.fit.design.controls)
        return self.build(
            seed, replicates, np.where(self.root.any(axis=1) & (seed is not None), drawn, theta), attempt
        )
