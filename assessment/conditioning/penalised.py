"""Replicates from a penalised fit. Each has a draw of the parameters, and the whole past that it implies."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.conditioning.conditioner import Conditioner, FromDraws, Traits
from yearclass.assessment.estimation import bounds
from yearclass.assessment.estimation.estimates import Description
from yearclass.assessment.penalised import objective, series
from yearclass.assessment.penalised.design import Design
from yearclass.assessment.penalised.objective import Data, Prediction, Theta
from yearclass.assessment.penalised.structure import Structure
from yearclass.om.building import assembly, future_processes
from yearclass.om.building.assembly import Draw
from yearclass.om.building.future_processes import Ending
from yearclass.om.population import dynamics, history, projection
from yearclass.om.population.observation import CatchSampling, Errors, SurveyResponse
from yearclass.om.population.projection import Past, Population, Recruitment, Replicate
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Weights
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program


class Shared(NamedTuple):
    """What all replicates take from the fit."""

    data: Data
    ending: Ending
    weights: Weights
    """The years behind the reference points."""


def _years_on_the_curve(structure: Structure) -> int:
    """How many of the last years have no estimated recruitment, so that the fit takes it from the curve."""
    return int(np.argmax(np.array(structure.deviations[::-1]) >= 0))


def _with_drawn_recruits(
    structure: Structure, described: Description, data: Data, process: Recruitment, z: Float[Array, "last"]
) -> Description:
    """Let the recruitment of the last years, which the fit does not estimate, follow the future's process.

    `z` holds a standard normal draw for each of those years. Where it is NaN the recruits stay on the curve.
    """
    log_multiples = (described.cohorts.log_numbers[:, 0] - described.predicted.log_expected)[: -len(z)]
    rho = process.autocorrelation
    for draw in z:
        deviation = rho * (log_multiples[-1] + process.correction) + process.innovation(draw, rho)
        log_multiples = jnp.append(log_multiples, jnp.nan_to_num(deviation - process.correction))
    cohorts = objective.population(
        structure, described.parameters._replace(log_multiples=log_multiples), data
    )
    predicted = objective.predict(structure, described.parameters, cohorts, data)
    return described._replace(cohorts=cohorts, predicted=predicted._replace(log_q=described.predicted.log_q))


def _sample_sd(structure: Structure, predicted: Prediction, data: Data) -> Float[Array, "series age"]:
    """The SD of the log shares in a sample of ages. For a multinomial, it is that at the mean sample size."""
    if predicted.sample_variance is not None:
        return jnp.sqrt(predicted.sample_variance[:, None]) * jnp.ones(structure.ages)
    sizes, shares = jnp.asarray(data.samples).sum(axis=2), predicted.age_shares.mean(axis=0)
    size = jnp.maximum(sizes.sum(axis=0) / jnp.maximum((sizes > 0).sum(axis=0), 1), 1.0)[:, None]
    return jnp.sqrt(jnp.log1p((1 - shares) / (size * shares)))


def _replicate(
    structure: Structure, basis: Basis, shared: Shared, theta: Theta, z: Float[Array, "last"]
) -> Replicate:
    """One replicate, from its parameters and from the draws of any recruitment that is not estimated."""
    data, ending, weights = shared
    described, empty = series.solve(structure, theta, data), jnp.zeros(0)
    parameters, final = described.parameters, jax.tree.map(lambda table: table[-1], described.cohorts)
    conditions = series.conditions(basis, described, weights)
    points = reference_points.reference_points(basis, conditions, final)
    process = future_processes.own_recruitment(
        ending, parameters.curve, parameters.sd_recruit, described.cohorts, described.predicted.log_expected
    )
    if len(z):
        described = _with_drawn_recruits(structure, described, data, process, z)
    predicted, cohorts, m = (
        described.predicted,
        described.cohorts,
        described.cohorts.biology.natural_mortality,
    )
    past = jax.vmap(partial(projection.series, structure.fbar))(cohorts)
    last, biology = jax.tree.map(lambda table: table[-1], (cohorts, ending.biology))
    last = last._replace(biology=biology._replace(natural_mortality=m[-1] * ending.last_m_times))
    log_ssb = jnp.log(jnp.asarray(past["ssb"]).at[-1].set(dynamics.ssb(last)))
    log_recruits = last.log_numbers[0]
    deviation = log_recruits - process.log_mean(log_ssb[structure.parents(len(m))[-1]], log_recruits)
    m_factors, length = m / data.biology.natural_mortality, data.length
    (fleets,), surveys = objective.selectivities(
        structure, parameters.curve_values, None if length is None else (ending.recent @ length)[None]
    )
    unfished = history.unfished(
        basis, parameters.curve, cohorts, cohorts.log_numbers[:, 0] - predicted.log_expected
    )
    supplied = (predicted.catch >= data.catch * (1 - history.SUPPLIED)).all() | (not structure.exact)
    return Replicate(
        Population(
            last, log_ssb[-structure.lag :], deviation, jnp.array(False), jnp.log(m_factors[-1]), jnp.array(0)
        ),
        fleets / fleets.max(axis=1, keepdims=True),
        process,
        future_processes.own_mortality(ending, m_factors),
        jnp.zeros(structure.ages - 1),
        tuple(
            SurveyResponse(
                log_q, empty, Errors(jnp.full(len(log_q), sd[-1]), empty), None if curve is None else curve[0]
            )
            for log_q, sd, curve in zip(predicted.log_q, parameters.index_sd, surveys, strict=True)
        ),
        tuple(Errors(sd, empty) for sd in _sample_sd(structure, predicted, data)[: structure.fleets]),
        Past(past[basis.options.measure], predicted.catch, points, unfished, None, supplied),
        conditions.selectivity,
        lived=None if ending.keeps_past is None else cohorts,
    )


def _replicates(
    structure: Structure,
    basis: Basis,
    shared: Shared,
    theta: Float[Array, "replicate parameter"],
    z: Float[Array, "replicate last"],
) -> Replicate:
    return jax.vmap(partial(_replicate, structure, basis, shared))(theta, z)


_replicates_program = program(_replicates, "structure", "basis")


class PenalisedConditioner(Conditioner[Design]):
    def traits(self) -> Traits:
        data, structure = self.fit.design.data, self.fit.design.structure
        return Traits(
            log_expected=self.fit.described.predicted.log_expected,
            recruited=data.recruited & (np.arange(len(data.catch)) >= bool(structure.levels)),
            recruit_shift=-0.5,
            shares=series.recent_fishing(data) @ data.catch,
            sampling=(CatchSampling(tuple(range(structure.ages))),) * structure.fleets,
            has_own_pasts=True,
        )

    def from_draws(self, ending: Ending) -> FromDraws:
        shared = self._shared(ending)
        return lambda seed, numbers, draws: self._build(shared, seed, numbers, draws[0], attempt=0)

    def from_normal(self, ending: Ending, respect_bounds: bool) -> Draw:
        """The parameters are kept within their bounds. This model has no censored catches."""
        fit, shared = self.fit, self._shared(ending)
        # The F of a catch of zero does not vary. Its standard error is huge, but only towards a smaller F.
        varies = np.array([parameter.role != "trace" for parameter in fit.design.parameters])
        root = random_draws.covariance_root(fit.vcov().to_numpy() * np.outer(varies, varies))

        def draw(seed: int | None, numbers: np.ndarray, attempt: int) -> Replicate:
            estimates = fit.estimate.theta
            z = self.normals(seed, numbers, attempt, len(estimates))
            drawn = bounds.inside(estimates + z @ root.T, fit.design.controls)
            theta = np.where(root.any(axis=1) & (seed is not None), drawn, estimates)
            return self._build(shared, seed, numbers, theta, attempt)

        return draw

    def _shared(self, ending: Ending) -> Shared:
        fit, data = self.fit, self.fit.design.data
        if fit.design.structure.exact:
            # A replicate is asked for no more catch than the fit itself could supply.
            data = data._replace(catch=np.minimum(data.catch, fit.described.predicted.catch))
        return Shared(data, ending, reference_points.periods(fit.basis.options, fit.stock.years))

    def _build(
        self, shared: Shared, seed: int | None, numbers: np.ndarray, theta: np.ndarray, attempt: int
    ) -> Replicate:
        structure, purpose = self.fit.design.structure, f"recruitment, {assembly.start_purpose(attempt)}"
        count = _years_on_the_curve(structure)
        z = np.full((len(theta), count), np.nan)
        if count and seed is not None:
            z = random_draws.normals(seed, numbers, self.fit.stock.years[-count:], {purpose: 1})[purpose][
                ..., 0
            ]
        return _replicates_program(structure, self.fit.basis, shared, theta, z)
