"""The population and the objective of the penalised model. docs/catch-at-age.md has the equations.

Years outside the `Span` play no part, so peels and the refits of a closed loop keep one shape.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.densities import normal
from yearclass.assessment.estimation.parameters import NONE, Slots, spread
from yearclass.assessment.penalised import compositions
from yearclass.assessment.penalised.structure import Structure
from yearclass.om.population import dynamics, history, observation, recruitment
from yearclass.om.population.dynamics import Biology, ByFleet, Cohorts, Scalar
from yearclass.om.population.history import Catches, Course, Origin
from yearclass.om.population.observation import ByColumn, Errors, SurveyResponse
from yearclass.om.population.recruitment import Shape

Theta = Float[Array, "parameter"]
ByYear = Float[Array, "year"]
Penalty = Float[Array, "3"]
"""A mean, an SD, and 1 or 0 for whether it applies."""
SHORTFALL_SD = 0.01
"""Of the penalty on the log of an exact catch that `max_f` can't supply."""


class Index(NamedTuple):
    value: Float[Array, "year column"]
    """Logs, with placeholders where not `seen`."""
    seen: Bool[Array, "year column"]
    sd: ByYear
    q_prior: Penalty
    weight: Scalar


class Lengths(NamedTuple):
    counts: Float[Array, "year bin"]
    key: Float[Array, "year age bin"]


class Span(NamedTuple):
    """What depends on the last year of the fit."""

    active: Bool[Array, "year"]
    m_changes: Float[Array, "year node"]
    """From the nodes to each year's change in ln M."""
    mean: ByYear
    mean_unfished: ByYear
    mean_weight: ByYear
    """What each year counts for in a plain mean, in the unfished biology, and in its weights at age."""


class Terms(NamedTuple):
    catch_offset: Scalar
    composition_weight: Scalar
    deviation_sd: Scalar
    zero_mean_weight: Scalar
    mean_f: Penalty
    m_change_sd: Scalar
    m_node_sd: Scalar
    constant: Scalar
    max_f: Scalar
    equilibrium_sd: Scalar


class Data(NamedTuple):
    biology: Biology
    catch: Float[Array, "year fleet"]
    catch_sd: Float[Array, "year fleet"]
    fished: Bool[Array, "year fleet"]
    carried: Bool[Array, "year"]
    """A year whose catch is not known, and whose F is that of the year before."""
    samples: Any
    """Of ages, by year and series: `Pooled`, or multinomial counts."""
    indices: tuple[Index, ...]
    span: Span
    terms: Terms
    recruited: Bool[Array, "year"]
    """Years whose recruits are held to the curve by a penalty."""
    catch_before: ByFleet
    length: Any
    lengths: tuple[Lengths, ...]

    @property
    def observations(self) -> tuple[object, ...]:
        """The part that the likelihood is a density of."""
        return (
            self.catch,
            self.samples,
            [own.counts for own in self.lengths],
            [own[:2] for own in self.indices],
        )


class Parameters(NamedTuple):
    """The parameters on their natural scales, and what follows from them without any observation."""

    selectivity: Float[Array, "year fleet age"]
    """It has a single row if it is the same in all years."""
    survey_selectivity: tuple[Any, ...]
    curve_values: tuple[Array, ...]
    f_before: ByFleet
    log_f: Float[Array, "year fleet"]
    nodes: Float[Array, "node"]
    first_deviations: Float[Array, "age-1"]
    deviations: ByYear
    log_levels: Float[Array, "2"]
    log_multiples: ByYear
    """Of the curve, for the recruits that are not estimated."""
    sd_recruit: Scalar
    index_sd: tuple[ByYear, ...]
    biology: Biology
    """By year, with the estimated M."""
    unfished: Biology
    curve: Shape


class Prediction(NamedTuple):
    """What a population implies for the observations."""

    catch: Float[Array, "year fleet"]
    log_indices: tuple[Float[Array, "year column"], ...]
    log_q: tuple[ByColumn, ...]
    log_expected: ByYear
    """The curve's recruits."""
    catch_before: ByFleet
    age_shares: Float[Array, "year series age"]
    length_shares: tuple[Float[Array, "year bin"], ...]
    sample_errors: Any = None
    sample_variance: Any = None
    sample_freedom: Any = None
    """These three are of the multivariate logistic, by series."""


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


def selectivities(
    structure: Structure, values: tuple[Any, ...], length: Any
) -> tuple[Array, tuple[Any, ...]]:
    """The fleets' stacked, and each survey's or None, for the rows of `length`."""
    ages = structure.first_age + np.arange(structure.ages)
    each = [own.at(ages, length, x) for own, x in zip(structure.curves, values, strict=True)]
    used: Any = [None if at == NONE else each[at] for at in structure.users]
    return jnp.stack(jnp.broadcast_arrays(*used[: structure.fleets]), axis=1), tuple(used[structure.fleets :])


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
    unfished = jax.tree.map(lambda x: jnp.tensordot(span.mean_unfished, x, 1), biology)
    unfished = unfished._replace(weight=span.mean_weight @ biology.weight)
    if structure.mean_per_recruit:
        spawning = span.mean_weight @ (biology.weight * biology.maturity)
        unfished = unfished._replace(maturity=spawning / jnp.maximum(unfished.weight, 1e-300))
    per_recruit = dynamics.ssb(dynamics.unfished(unfished, structure.plus_group))
    values = tuple(take(own.slots) for own in structure.curves)
    variances, (log_r0, steepness) = take(structure.variances), take(structure.curve)
    return Parameters(
        *selectivities(structure, values, data.length),
        curve_values=values,
        f_before=jnp.exp(take(structure.log_f_before)) * (np.array(structure.log_f_before) != NONE),
        log_f=take(structure.log_f).reshape(len(data.fished), -1),
        nodes=nodes,
        first_deviations=take(structure.first_deviations),
        deviations=take(structure.deviations) * span.active,
        log_levels=take(structure.levels),
        log_multiples=jnp.zeros(len(span.active)),
        sd_recruit=jnp.sqrt((1 - variances[0]) / variances[1])
        if structure.partition
        else jnp.exp(variances[0]),
        index_sd=_index_sds(structure, take, data),
        biology=biology,
        unfished=unfished,
        curve=recruitment.from_steepness(log_r0, steepness, per_recruit),
    )


def _steady(structure: Structure, parameters: Parameters) -> Cohorts:
    """The equilibrium before the first year."""
    f, first = (
        parameters.f_before[:, None] * parameters.selectivity[0],
        jax.tree.map(lambda x: x[0], parameters.biology),
    )
    return history.equilibrium(structure, parameters.curve, first, f)


def population(structure: Structure, parameters: Parameters, data: Data, fresh: Any = None) -> Cohorts:
    """Every year's cohorts. With `fresh` normals, F stays as fitted, and the recruits come from the curve."""
    biology, sd, recruited = parameters.biology, parameters.sd_recruit, data.recruited & data.span.active
    selected = jnp.broadcast_to(parameters.selectivity, biology.catch_weight.shape)
    if structure.exact:
        max_f = jnp.full(len(selected), data.terms.max_f)
        f, catches = 0 * selected, Catches(data.catch * data.fished, selected, None, data.carried, max_f)
    else:
        level = data.fished * jnp.exp(parameters.log_f)
        level = jnp.where(data.carried[:, None], jnp.roll(level, 1, axis=0), level)
        f, catches = level[:, :, None] * selected, None
    if structure.levels:
        log_mean, log_first = parameters.log_levels
        first = dynamics.log_survivorship(biology.natural_mortality[0], structure.plus_group)[1:]
        start = Origin(log_first + first + parameters.first_deviations, 0.0)
        course = Course(biology, f, log_mean + parameters.deviations, None, catches)
    else:
        start = history.origin(_steady(structure, parameters))
        logs = jnp.where(recruited, parameters.deviations, parameters.log_multiples)
        course = Course(biology, f, logs, ~recruited, catches)
    cohorts = history.lived(structure, parameters.curve, start, course)
    if fresh is None:
        return cohorts
    logs = jnp.where(recruited, sd * fresh - sd**2 / 2, course.log_recruits)
    on_curve = recruited | (not structure.levels)
    return history.lived(structure, parameters.curve, start, Course(biology, cohorts.f, logs, on_curve))


def _surveyed(structure: Structure, parameters: Parameters, cohorts: Cohorts, data: Data) -> tuple[Any, ...]:
    """Each survey's log index, its ln q, and the fish that it samples."""
    found, none = [], jnp.zeros(0)
    for slots, index, curve in zip(
        structure.surveys, data.indices, parameters.survey_selectivity, strict=True
    ):

        def year(own: Cohorts, curve: Any, design: Any = slots.design) -> tuple[Array, Array]:
            unit = SurveyResponse(jnp.zeros(1), none, Errors(jnp.ones(1), none), curve)
            return observation.log_index(design, unit, own), observation.numbers_seen(design, curve, own)

        by_year = None if curve is None else jnp.broadcast_to(curve, cohorts.log_numbers.shape)
        seen, numbers = jax.vmap(year)(cohorts, by_year)
        weights = (
            index.seen / index.sd[:, None] ** {"precision": 2, "inverse_sd": 1, "equal": 0}[slots.q_weights]
        )
        total = weights.sum(axis=0)
        log_q = (weights * (index.value - seen)).sum(axis=0) / jnp.where(total > 0, total, 1.0)
        found.append((log_q + seen, log_q, numbers))
    return tuple(zip(*found, strict=True)) or ((), (), ())


def predict(structure: Structure, parameters: Parameters, cohorts: Cohorts, data: Data) -> Prediction:
    log_indices, log_q, numbers = _surveyed(structure, parameters, cohorts, data)
    mean = jax.vmap(dynamics.mean_numbers)(cohorts)[:, None]
    exposed = mean * parameters.selectivity
    if max((*structure.aged, *structure.measured)) >= structure.fleets:
        exposed = jnp.concatenate([exposed, jnp.stack(numbers, axis=1)], axis=1)
    aged = exposed if len(structure.aged) == exposed.shape[1] else exposed[:, np.array(structure.aged)]
    before, catch_before = None, parameters.f_before
    if not structure.levels:
        steady = _steady(structure, parameters)
        before = jnp.log(dynamics.ssb(steady))
        catch_before = dynamics.catch_biomass(steady._replace(log_numbers=cohorts.log_numbers[0]))
    predicted = Prediction(
        (cohorts.f * mean * cohorts.biology.catch_weight).sum(axis=2),
        log_indices,
        log_q,
        history.log_expected(structure, parameters.curve, cohorts, before),
        catch_before,
        compositions.shares(aged),
        tuple(
            compositions.shares((exposed[:, at, :, None] * own.key).sum(axis=1))
            for at, own in zip(structure.measured, data.lengths, strict=True)
        ),
    )
    if structure.multinomial:
        return predicted
    errors = compositions.residuals(data.samples, aged)
    variance, freedom = compositions.variance(data.samples, errors)
    return predicted._replace(sample_errors=errors, sample_variance=variance, sample_freedom=freedom)


def log_catches(data: Data, predicted: Any) -> tuple[Array, Array]:
    """Observed and predicted, as they are fitted. Both are 0 where a fleet did not fish."""
    return tuple(  # type: ignore[return-value]
        jnp.log(jnp.where(data.fished, own + data.terms.catch_offset, 1.0)) for own in (data.catch, predicted)
    )


def recruit_errors(parameters: Parameters, cohorts: Cohorts, predicted: Prediction) -> ByYear:
    """Log recruitment less its median on the curve."""
    return cohorts.log_numbers[:, 0] - predicted.log_expected + parameters.sd_recruit**2 / 2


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
        surveys.append(index.weight * (index.seen * normal(index.value - mean, sd[:, None])).sum())
        q_priors += index.seen.any(axis=0) @ _penalty(log_q, index.q_prior)
    observed, fitted = log_catches(data, predicted.catch)
    penalties = q_priors + terms.constant
    if structure.exact:
        catch = (0.5 * ((observed - fitted) / SHORTFALL_SD) ** 2).sum(axis=0)
    else:
        catch = (data.fished * normal(observed - fitted, data.catch_sd)).sum(axis=0)
        penalties += _penalty((data.fished * own.log_f).sum() / data.fished.sum(), terms.mean_f)
    if structure.levels:
        penalties += active @ normal(own.deviations, terms.deviation_sd)
        penalties += normal(own.first_deviations, terms.deviation_sd).sum()
        means = (data.span.mean @ own.deviations) ** 2 + own.first_deviations.mean() ** 2
        penalties += terms.zero_mean_weight * means
    else:
        fished = data.catch_before > 0
        ratio = jnp.where(fished, predicted.catch_before, 1.0) / jnp.where(fished, data.catch_before, 1.0)
        catch += fished * normal(jnp.log(ratio), terms.equilibrium_sd)
    if structure.nodes:
        penalties += active[2:] @ normal(jnp.diff(data.span.m_changes @ own.nodes)[1:], terms.m_change_sd)
        penalties += 0.5 * ((own.nodes / terms.m_node_sd) ** 2).sum()
    if structure.multinomial:
        ages = compositions.multinomial(data.samples, predicted.age_shares).sum(axis=0)
    else:
        ages = terms.composition_weight * predicted.sample_freedom / 2 * jnp.log(predicted.sample_variance)
    lengths = zip(data.lengths, predicted.length_shares, strict=True)
    return {
        "catch": catch,
        "surveys": jnp.array(surveys),
        "ages": ages,
        "lengths": jnp.array(
            [compositions.multinomial(seen.counts, shares).sum() for seen, shares in lengths]
        ),
        "recruitment": (active & data.recruited)
        @ normal(recruit_errors(own, cohorts, predicted), own.sd_recruit),
        "penalties": penalties,
    }


def total(structure: Structure, theta: Theta, data: Data, controls: Controls) -> Scalar:
    """The objective: the negative log posterior density, up to a constant."""
    return sum(part.sum() for part in components(structure, theta, data).values()) + controls.density(theta)
