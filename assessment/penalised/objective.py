"""The population and the objective of the penalised model. docs/catch-at-age.md has the equations.

Years outside the `Span` play no part, so peels and the refits of a closed loop keep one shape.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from yearclass.assessment.controls import Controls
from yearclass.assessment.densities import normal
from yearclass.assessment.parameters import Slots, spread
from yearclass.assessment.penalised import compositions
from yearclass.assessment.penalised.compositions import Pooled
from yearclass.assessment.penalised.structure import Structure
from yearclass.om import dynamics, observation, recruitment, selectivity
from yearclass.om.dynamics import Biology, ByFleet, ByFleetAge, Cohorts, Scalar
from yearclass.om.observation import ByColumn, Errors, SurveyResponse
from yearclass.om.recruitment import CURVES, Shape

Theta = Float[Array, "parameter"]
ByYear = Float[Array, "year"]
Penalty = Float[Array, "3"]
"""A mean, an SD, and 1 or 0 for whether it applies."""


class Index(NamedTuple):
    value: Float[Array, "year column"]
    """Logs, with placeholders where not `seen`."""
    seen: Bool[Array, "year column"]
    sd: ByYear
    q_prior: Penalty


class Span(NamedTuple):
    """What depends on the last year of the fit."""

    active: Bool[Array, "year"]
    m_changes: Float[Array, "year node"]
    """From the nodes to each year's change in ln M."""
    mean: ByYear
    mean_weight: ByYear
    """What each year counts for in the unfished biology, and in its weights at age."""


class Terms(NamedTuple):
    catch_offset: Scalar
    composition_weight: Scalar
    deviation_sd: Scalar
    zero_mean_weight: Scalar
    mean_f: Penalty
    m_change_sd: Scalar
    m_node_sd: Scalar
    constant: Scalar


class Data(NamedTuple):
    biology: Biology
    catch: Float[Array, "year fleet"]
    catch_sd: Float[Array, "year fleet"]
    fished: Bool[Array, "year fleet"]
    carried: Bool[Array, "year"]
    """A year whose catch is not known, and whose F is that of the year before."""
    samples: Pooled
    indices: tuple[Index, ...]
    span: Span
    terms: Terms

    @property
    def observations(self) -> tuple[object, ...]:
        """The part that the likelihood is a density of."""
        return self.catch, self.samples, [own[:2] for own in self.indices]


class Parameters(NamedTuple):
    """The parameters on their natural scales, and what follows from them without any observation."""

    selectivity: ByFleetAge
    log_f: Float[Array, "year fleet"]
    nodes: Float[Array, "node"]
    first_deviations: Float[Array, "age-1"]
    deviations: ByYear
    log_levels: Float[Array, "2"]
    sd_recruit: Scalar
    index_sd: tuple[ByYear, ...]
    biology: Biology
    """By year, with the estimated M."""
    unfished: Biology
    curve: Shape


class Prediction(NamedTuple):
    """What a population implies for the observations. `log_recruits` goes by the parents' year."""

    catch: Float[Array, "year fleet"]
    log_indices: tuple[Float[Array, "year column"], ...]
    log_q: tuple[ByColumn, ...]
    log_recruits: ByYear
    sample_errors: Float[Array, "year fleet bin"]
    sample_variance: ByFleet
    sample_freedom: ByFleet


def _index_sds(structure: Structure, take: Any, data: Data) -> tuple[Array, ...]:
    if not structure.partition:
        return tuple(
            own.sd * jnp.exp(take(slots.log_sd).sum())
            for slots, own in zip(structure.surveys, data.indices, strict=True)
        )
    share, precision = take(structure.variances)
    count = sum(own.seen.sum() for own in data.indices)
    mean_weight = sum((own.seen / own.sd[:, None]).sum() for own in data.indices) / jnp.maximum(count, 1)
    return tuple(
        jnp.sqrt(share / precision) * jnp.where(count, mean_weight, 1) * own.sd for own in data.indices
    )


def unpack(structure: Structure, theta: Theta, data: Data) -> Parameters:
    def take(slots: Slots) -> Array:
        found = structure.find(slots)
        if found and min(found) >= 0 and found == list(range(found[0], found[0] + len(found))):
            return theta[found[0] : found[-1] + 1]
        return spread(tuple(found), len(theta)) @ theta

    biology, span, nodes = data.biology, data.span, take(structure.nodes)
    if structure.log_m:
        shift = take(structure.log_m) + jnp.cumsum(span.m_changes, axis=0) @ nodes
        shape = biology.natural_mortality / biology.natural_mortality[0].mean()
        biology = biology._replace(natural_mortality=shape * jnp.exp(shift)[:, None])
    unfished = jax.tree.map(lambda x: jnp.tensordot(span.mean, x, 1), biology)
    unfished = unfished._replace(weight=span.mean_weight @ biology.weight)
    per_recruit = dynamics.ssb(dynamics.unfished(unfished, structure.plus_group))
    ogives = jnp.exp(take(sum(structure.selectivity, ()))).reshape(-1, 2, 1)
    variances, (log_r0, steepness) = take(structure.variances), take(structure.curve)
    return Parameters(
        selectivity=selectivity.logistic(
            structure.first_age + np.arange(structure.ages), *ogives.swapaxes(0, 1)
        ),
        log_f=take(structure.log_f).reshape(data.fished.shape),
        nodes=nodes,
        first_deviations=take(structure.first_deviations),
        deviations=take(structure.deviations) * span.active,
        log_levels=take(structure.levels),
        sd_recruit=jnp.sqrt((1 - variances[0]) / variances[1])
        if structure.partition
        else jnp.exp(variances[0]),
        index_sd=_index_sds(structure, take, data),
        biology=biology,
        unfished=unfished,
        curve=recruitment.from_steepness(log_r0, steepness, per_recruit),
    )


def fleet_f(parameters: Parameters, data: Data) -> Float[Array, "year fleet"]:
    """Each fleet's F at full selection."""
    f = data.fished * jnp.exp(parameters.log_f)
    return jnp.where(data.carried[:, None], jnp.roll(f, 1, axis=0), f)


def population(structure: Structure, parameters: Parameters, data: Data, fresh: Any = None) -> Cohorts:
    """Every year's cohorts. With `fresh` normals, recruits come from the curve once parents exist."""
    f, lag = fleet_f(parameters, data)[:, :, None] * parameters.selectivity, structure.lag
    biology, (log_mean, log_first), sd = parameters.biology, parameters.log_levels, parameters.sd_recruit
    first = dynamics.log_survivorship(biology.natural_mortality[0], structure.plus_group)[1:]

    def step(carried: Any, year: Any) -> tuple[Any, Array]:
        (older, parents), (log_recruits, own_f, own_biology, z) = carried, year
        if fresh is not None:
            expected = CURVES[structure.recruitment].log_mean(parameters.curve, parents[0], parents[0])
            log_recruits = jnp.where(jnp.isnan(parents[0]), log_recruits, expected + sd * z - sd**2 / 2)
        cohorts = Cohorts(jnp.append(log_recruits, older), own_f, own_biology)
        if fresh is not None:
            parents = jnp.append(parents[1:], jnp.log(dynamics.ssb(cohorts)))
        return (dynamics.log_survivors(cohorts, structure.plus_group), parents), cohorts.log_numbers

    start = (
        log_first + first + parameters.first_deviations,
        None if fresh is None else jnp.full(lag, jnp.nan),
    )
    years = (log_mean + parameters.deviations, f.sum(axis=1, keepdims=True), biology, fresh)
    return Cohorts(jax.lax.scan(step, start, years)[1], f, biology)


def predict(structure: Structure, parameters: Parameters, cohorts: Cohorts, data: Data) -> Prediction:
    log_indices, log_q = [], []
    for slots, index in zip(structure.surveys, data.indices, strict=True):
        unit = SurveyResponse(jnp.zeros(1), jnp.zeros(0), Errors(jnp.ones(1), jnp.zeros(0)))
        seen = jax.vmap(lambda own, design=slots.design, unit=unit: observation.log_index(design, unit, own))(
            cohorts
        )
        weights = (
            index.seen / index.sd[:, None] ** {"precision": 2, "inverse_sd": 1, "equal": 0}[slots.q_weights]
        )
        total = weights.sum(axis=0)
        log_q.append((weights * (index.value - seen)).sum(axis=0) / jnp.where(total > 0, total, 1.0))
        log_indices.append(log_q[-1] + seen)
    exposed = jax.vmap(dynamics.mean_numbers)(cohorts)[:, None] * parameters.selectivity
    errors = compositions.residuals(data.samples, exposed)
    log_ssb = jnp.log(jax.vmap(dynamics.ssb)(cohorts))
    return Prediction(
        fleet_f(parameters, data) * (exposed * cohorts.biology.catch_weight).sum(axis=2),
        tuple(log_indices),
        tuple(log_q),
        CURVES[structure.recruitment].log_mean(parameters.curve, log_ssb, log_ssb)
        - parameters.sd_recruit**2 / 2,
        errors,
        *compositions.variance(data.samples, errors),
    )


def log_catches(data: Data, predicted: Any) -> tuple[Array, Array]:
    """Observed and predicted, as they are fitted. Both are 0 where a fleet did not fish."""
    return tuple(  # type: ignore[return-value]
        jnp.log(jnp.where(data.fished, own + data.terms.catch_offset, 1.0)) for own in (data.catch, predicted)
    )


def recruit_errors(structure: Structure, cohorts: Cohorts, predicted: Prediction) -> Array:
    """Log recruitment less its median on the curve, from the first year whose parents are in the model."""
    lag, years = structure.first_age, len(predicted.log_recruits)
    return cohorts.log_numbers[lag:, 0] - predicted.log_recruits[: years - lag]


def _penalty(values: Array, penalty: Penalty) -> Array:
    return penalty[2] * normal(values - penalty[0], penalty[1])


def components(structure: Structure, theta: Theta, data: Data) -> dict[str, Array]:
    """The objective's parts, without the parameters' priors. Those of fleets and surveys are vectors."""
    own, terms, active = unpack(structure, theta, data), data.terms, data.span.active
    cohorts = population(structure, own, data)
    predicted = predict(structure, own, cohorts, data)
    surveys, q_priors = [], jnp.zeros(())
    for index, mean, sd, log_q in zip(
        data.indices, predicted.log_indices, own.index_sd, predicted.log_q, strict=True
    ):
        surveys.append((index.seen * normal(index.value - mean, sd[:, None])).sum())
        q_priors += index.seen.any(axis=0) @ _penalty(log_q, index.q_prior)
    penalties = _penalty((data.fished * own.log_f).sum() / data.fished.sum(), terms.mean_f)
    penalties += active @ normal(own.deviations, terms.deviation_sd)
    penalties += normal(own.first_deviations, terms.deviation_sd).sum()
    penalties += terms.zero_mean_weight * (
        (data.span.mean @ own.deviations) ** 2 + own.first_deviations.mean() ** 2
    )
    if structure.nodes:
        penalties += active[2:] @ normal(jnp.diff(data.span.m_changes @ own.nodes)[1:], terms.m_change_sd)
        penalties += 0.5 * ((own.nodes / terms.m_node_sd) ** 2).sum()
    observed, fitted = log_catches(data, predicted.catch)
    return {
        "catch": (data.fished * normal(observed - fitted, data.catch_sd)).sum(axis=0),
        "surveys": jnp.array(surveys),
        "ages": terms.composition_weight * predicted.sample_freedom / 2 * jnp.log(predicted.sample_variance),
        "recruitment": active[structure.first_age :]
        @ normal(recruit_errors(structure, cohorts, predicted), own.sd_recruit),
        "penalties": penalties + q_priors + terms.constant,
    }


def total(structure: Structure, theta: Theta, data: Data, controls: Controls) -> Scalar:
    """The objective: the negative log posterior density, up to a constant."""
    return sum(part.sum() for part in components(structure, theta, data).values()) + controls.density(theta)
