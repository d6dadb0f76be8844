"""The population and the objective of the penalised model. docs/catch-at-age.md has the equations.

Years outside the `Span` play no part in the objective. Retrospective peels and the refits of a closed loop
can therefore keep arrays of one shape, and share a compiled program.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from yearclass.assessment.estimation.constraints import Controls
from yearclass.assessment.estimation.densities import normal
from yearclass.assessment.estimation.parameters import NONE, Slots, spread
from yearclass.assessment.penalised import compositions
from yearclass.assessment.penalised.compositions import Pooled
from yearclass.assessment.penalised.selectivity_curves import CurveValues, LengthAtAge, Selection
from yearclass.assessment.penalised.structure import Structure
from yearclass.om.population import dynamics, history, observation, recruitment
from yearclass.om.population.dynamics import Biology, ByFleet, Cohorts
from yearclass.om.population.history import Catches, Course, Origin
from yearclass.om.population.observation import ByColumn, Errors, SurveyDesign, SurveyResponse
from yearclass.om.population.recruitment import Shape
from yearclass.runtime.arrays import Array, Scalar

Theta = Float[Array, "parameter"]
ByYear = Float[Array, "year"]
ByYearFleet = Float[Array, "year fleet"]
ByYearColumn = Float[Array, "year column"]
FleetSelection = Float[Array, "#year fleet age"]
"""The fleets' selectivity. It has a single row if it is the same in all years."""
Penalty = Float[Array, "3"]
"""A normal penalty: its mean, its SD, and 1 if it applies or 0 if it does not."""
SHORTFALL_SD = 0.01
"""The SD of the penalty on the log of an exact catch that `max_f` can't supply."""
_Q_WEIGHT_POWERS = {"precision": 2, "inverse_sd": 1, "equal": 0}


class Index(NamedTuple):
    """One survey's index, and how it is fitted."""

    value: ByYearColumn
    """The log of the index, with a placeholder where it was not `seen`."""
    seen: Bool[Array, "year column"]
    sd: ByYear
    q_prior: Penalty
    weight: Scalar


class Lengths(NamedTuple):
    """The samples of length from one fleet or survey."""

    counts: Float[Array, "year bin"]
    key: Float[Array, "year age bin"]
    """The probability of each length bin, given the age."""


class Span(NamedTuple):
    """The part of the data that depends on the last year of the fit."""

    active: Bool[Array, "year"]
    m_changes: Float[Array, "year node"]
    """The matrix that takes the spline's nodes to each year's change in ln M."""
    mean: ByYear
    """Each year's weight in a plain mean over the active years."""
    mean_unfished: ByYear
    """Each year's weight in the mean biology of the unfished stock."""
    mean_weight: ByYear
    """Each year's weight in the mean weights at age of the unfished stock."""


class Terms(NamedTuple):
    """The numerical options of `CatchAtAge`. They are data, so changing one needs no new program."""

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
    """All the arrays that the objective takes. Catches are in the stock's unit of biomass."""

    biology: Biology
    catch: ByYearFleet
    catch_sd: ByYearFleet
    fished: Bool[Array, "year fleet"]
    carried: Bool[Array, "year"]
    """Marks a year whose catch is not known, and whose F is that of the year before."""
    samples: Pooled | Float[Array, "year series age"]
    """The samples of age: pooled for the multivariate logistic, or counts for the multinomial."""
    indices: tuple[Index, ...]
    span: Span
    terms: Terms
    recruited: Bool[Array, "year"]
    """Marks the years whose recruits are held to the curve by a penalty."""
    catch_before: ByFleet
    """The equilibrium catch before the first year."""
    length: LengthAtAge | None
    lengths: tuple[Lengths, ...]

    @property
    def observations(self) -> tuple[object, ...]:
        """The part of the data that the likelihood is a density of."""
        return (
            self.catch,
            self.samples,
            [sample.counts for sample in self.lengths],
            [(index.value, index.seen) for index in self.indices],
        )


class Parameters(NamedTuple):
    """The parameters on their natural scales, and what follows from them without any observation."""

    selectivity: FleetSelection
    survey_selectivity: tuple[Selection | None, ...]
    curve_values: tuple[CurveValues, ...]
    f_before: ByFleet
    log_f: ByYearFleet
    nodes: Float[Array, "node"]
    first_deviations: Float[Array, "age-1"]
    deviations: ByYear
    log_levels: Float[Array, "level"]
    """The logs of mean recruitment and of that behind the first year. An equilibrium start has neither."""
    log_multiples: ByYear
    """For the recruits that are not estimated, the log of their ratio to the curve."""
    sd_recruit: Scalar
    index_sd: tuple[ByYear, ...]
    biology: Biology
    """The biology by year, with the estimated M."""
    unfished: Biology
    curve: Shape


class Prediction(NamedTuple):
    """What a population implies for the observations.

    The last three fields belong to the multivariate logistic, and are None with multinomial ages.
    """

    catch: ByYearFleet
    log_indices: tuple[ByYearColumn, ...]
    log_q: tuple[ByColumn, ...]
    log_expected: ByYear
    """The log of the recruitment that the curve gives."""
    catch_before: ByFleet
    age_shares: Float[Array, "year series age"]
    length_shares: tuple[Float[Array, "year bin"], ...]
    sample_errors: Float[Array, "year series bin"] | None = None
    sample_variance: Float[Array, "series"] | None = None
    sample_freedom: Int[Array, "series"] | None = None


class _Surveyed(NamedTuple):
    """What one survey sees of the population. `numbers` are the fish that its samples come from."""

    log_index: ByYearColumn
    log_q: ByColumn
    numbers: Float[Array, "year age"]


def _index_sds(structure: Structure, take: Callable[[Slots], Array], data: Data) -> tuple[ByYear, ...]:
    """The SD of each survey's log index: the given SD, times any estimated factor.

    With a partitioned variance the given SDs are only relative. The factor is then sqrt(share / precision),
    times the mean of 1 / SD over the observations of all surveys.
    """
    if not structure.partition:
        return tuple(
            index.sd * jnp.exp(take(survey.log_sd).sum())
            for survey, index in zip(structure.surveys, data.indices, strict=True)
        )
    share, precision = take(structure.variances)
    count = sum(index.seen.sum() for index in data.indices)
    mean_weight = sum((index.seen / index.sd[:, None]).sum() for index in data.indices) / jnp.maximum(
        count, 1
    )
    return tuple(
        jnp.sqrt(share / precision) * jnp.where(count, mean_weight, 1) * index.sd for index in data.indices
    )


def selectivities(
    structure: Structure, curve_values: tuple[CurveValues, ...], length: LengthAtAge | None
) -> tuple[FleetSelection, tuple[Selection | None, ...]]:
    """The selectivity of the fleets, and of each survey that has a curve, in the years of `length`."""
    ages = structure.first_age + np.arange(structure.ages)
    by_curve = [
        curve.at(ages, length, values) for curve, values in zip(structure.curves, curve_values, strict=True)
    ]
    fleets = [by_curve[at] for at in structure.users[: structure.fleets]]
    surveys = tuple(None if at == NONE else by_curve[at] for at in structure.users[structure.fleets :])
    return jnp.stack(jnp.broadcast_arrays(*fleets), axis=1), surveys


def unpack(structure: Structure, theta: Theta, data: Data) -> Parameters:
    """Take the parameter vector apart, and derive M, selectivity and the stock-recruit curve.

    An estimated M, per year, keeps the pattern of the input M0 over years y and ages a:

        M[y,a] = M0[y,a] / mean(M0[first year]) x exp(log_M + the spline's changes up to y)

    The Beverton-Holt curve follows from R0, steepness, and the SSB per recruit of the unfished biology.
    """

    def take(slots: Slots) -> Array:
        positions = structure.find(slots)
        if (
            positions
            and min(positions) >= 0
            and positions == list(range(positions[0], positions[0] + len(positions)))
        ):
            return theta[positions[0] : positions[-1] + 1]
        return spread(tuple(positions), len(theta)) @ theta

    biology, span, nodes = data.biology, data.span, take(structure.nodes)
    if structure.log_m:
        shift = take(structure.log_m) + jnp.cumsum(span.m_changes, axis=0) @ nodes
        shape = biology.natural_mortality / biology.natural_mortality[0].mean()
        biology = biology._replace(natural_mortality=shape * jnp.exp(shift)[:, None])
    unfished = jax.tree.map(lambda schedule: jnp.tensordot(span.mean_unfished, schedule, 1), biology)
    unfished = unfished._replace(weight=span.mean_weight @ biology.weight)
    if structure.mean_per_recruit:
        spawning = span.mean_weight @ (biology.weight * biology.maturity)
        unfished = unfished._replace(maturity=spawning / jnp.maximum(unfished.weight, 1e-300))
    per_recruit = dynamics.ssb(dynamics.unfished(unfished, structure.plus_group))
    curve_values = tuple(take(curve.slots) for curve in structure.curves)
    variances, (log_r0, steepness) = take(structure.variances), take(structure.curve)
    return Parameters(
        *selectivities(structure, curve_values, data.length),
        curve_values=curve_values,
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
    """The equilibrium before the first year, under that year's biology and the F of `f_before`."""
    f = parameters.f_before[:, None] * parameters.selectivity[0]
    first = jax.tree.map(lambda schedule: schedule[0], parameters.biology)
    return history.equilibrium(structure, parameters.curve, first, f)


def population(
    structure: Structure, parameters: Parameters, data: Data, fresh: ByYear | None = None
) -> Cohorts:
    """Every year's numbers on 1 January, and the F per year that acts on them.

    For fleet k, year y and age a, with selectivity s:

        F[y,k,a]   = exp(log_F[y,k]) s[y,k,a]
        N[y+1,a+1] = N[y,a] exp(-M[y,a] - sum over k of F[y,k,a])

    With exact catches, the level of each F is solved from the catch instead. `fresh` holds a standard normal
    draw for each year. If it is given, F stays as fitted, and the recruits are drawn anew about the curve.
    """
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
        log_recruits = jnp.where(recruited, parameters.deviations, parameters.log_multiples)
        course = Course(biology, f, log_recruits, ~recruited, catches)
    cohorts = history.lived(structure, parameters.curve, start, course)
    if fresh is None:
        return cohorts
    log_recruits = jnp.where(recruited, sd * fresh - sd**2 / 2, course.log_recruits)
    on_curve = recruited | (not structure.levels)
    return history.lived(
        structure, parameters.curve, start, Course(biology, cohorts.f, log_recruits, on_curve)
    )


def _surveyed(
    design: SurveyDesign, q_weights: str, index: Index, selection: Selection | None, cohorts: Cohorts
) -> _Surveyed:
    """Predict one survey. Its ln q is a weighted mean, over the years, of ln(index / what it measures)."""
    empty = jnp.zeros(0)

    def one_year(year: Cohorts, selected: Float[Array, "age"] | None) -> tuple[ByColumn, Float[Array, "age"]]:
        unit_q = SurveyResponse(jnp.zeros(1), empty, Errors(jnp.ones(1), empty), selected)
        return observation.log_index(design, unit_q, year), observation.numbers_seen(design, selected, year)

    by_year = None if selection is None else jnp.broadcast_to(selection, cohorts.log_numbers.shape)
    log_measured, numbers = jax.vmap(one_year)(cohorts, by_year)
    weights = index.seen / index.sd[:, None] ** _Q_WEIGHT_POWERS[q_weights]
    total = weights.sum(axis=0)
    log_q = (weights * (index.value - log_measured)).sum(axis=0) / jnp.where(total > 0, total, 1.0)
    return _Surveyed(log_q + log_measured, log_q, numbers)


def predict(structure: Structure, parameters: Parameters, cohorts: Cohorts, data: Data) -> Prediction:
    """Predict the catches, the indices, the compositions and the recruits on the curve.

    Fleets fish throughout the year, so their catch in weight is Baranov's, with w the weight in the catch:

        C[y,k] = sum over a of w[y,k,a] F[y,k,a] N[y,a] (1 - exp(-Z[y,a])) / Z[y,a]

    A survey sees the fish at its own time of year.
    """
    surveys = [
        _surveyed(survey.design, survey.q_weights, index, selection, cohorts)
        for survey, index, selection in zip(
            structure.surveys, data.indices, parameters.survey_selectivity, strict=True
        )
    ]
    mean_numbers = jax.vmap(dynamics.mean_numbers)(cohorts)[:, None]
    exposed = mean_numbers * parameters.selectivity
    if max((*structure.aged, *structure.measured)) >= structure.fleets:
        exposed = jnp.concatenate(
            [exposed, jnp.stack([survey.numbers for survey in surveys], axis=1)], axis=1
        )
    aged = exposed if len(structure.aged) == exposed.shape[1] else exposed[:, np.array(structure.aged)]
    log_ssb_before, catch_before = None, parameters.f_before
    if not structure.levels:
        steady = _steady(structure, parameters)
        log_ssb_before = jnp.log(dynamics.ssb(steady))
        catch_before = dynamics.catch_biomass(steady._replace(log_numbers=cohorts.log_numbers[0]))
    predicted = Prediction(
        (cohorts.f * mean_numbers * cohorts.biology.catch_weight).sum(axis=2),
        tuple(survey.log_index for survey in surveys),
        tuple(survey.log_q for survey in surveys),
        history.log_expected(structure, parameters.curve, cohorts, log_ssb_before),
        catch_before,
        compositions.shares(aged),
        tuple(
            compositions.shares((exposed[:, at, :, None] * sample.key).sum(axis=1))
            for at, sample in zip(structure.measured, data.lengths, strict=True)
        ),
    )
    if not isinstance(data.samples, Pooled):
        return predicted
    errors = compositions.residuals(data.samples, aged)
    variance, freedom = compositions.variance(data.samples, errors)
    return predicted._replace(sample_errors=errors, sample_variance=variance, sample_freedom=freedom)


def _log_catch(data: Data, catch: ByYearFleet) -> ByYearFleet:
    """A catch as it is fitted, ln(catch + offset). It is 0 where a fleet did not fish."""
    return jnp.log(jnp.where(data.fished, catch + data.terms.catch_offset, 1.0))


def recruit_errors(parameters: Parameters, cohorts: Cohorts, predicted: Prediction) -> ByYear:
    """Log recruitment less the log of its median, ln R(S) - sd^2 / 2. The curve R(S) is the mean."""
    return cohorts.log_numbers[:, 0] - predicted.log_expected + parameters.sd_recruit**2 / 2


def _penalty(values: Float[Array, "*shape"], penalty: Penalty) -> Float[Array, "*shape"]:
    return penalty[2] * normal(values - penalty[0], penalty[1])


def components(structure: Structure, theta: Theta, data: Data) -> dict[str, Float[Array, "..."]]:
    """The negative log densities that add up to the objective, apart from the parameters' priors.

    The recruitment and the penalties are scalars. The other parts have a value for each fleet or survey that
    has such data.
    """
    parameters, terms, active = unpack(structure, theta, data), data.terms, data.span.active
    cohorts = population(structure, parameters, data)
    predicted = predict(structure, parameters, cohorts, data)
    surveys, q_priors = [], jnp.zeros(())
    for index, mean, sd, log_q in zip(
        data.indices, predicted.log_indices, parameters.index_sd, predicted.log_q, strict=True
    ):
        surveys.append(index.weight * (index.seen * normal(index.value - mean, sd[:, None])).sum())
        q_priors += index.seen.any(axis=0) @ _penalty(log_q, index.q_prior)
    observed, fitted = _log_catch(data, data.catch), _log_catch(data, predicted.catch)
    penalties = q_priors + terms.constant
    if structure.exact:
        catch = (0.5 * ((observed - fitted) / SHORTFALL_SD) ** 2).sum(axis=0)
    else:
        catch = (data.fished * normal(observed - fitted, data.catch_sd)).sum(axis=0)
        penalties += _penalty((data.fished * parameters.log_f).sum() / data.fished.sum(), terms.mean_f)
    if structure.levels:
        penalties += active @ normal(parameters.deviations, terms.deviation_sd)
        penalties += normal(parameters.first_deviations, terms.deviation_sd).sum()
        means = (data.span.mean @ parameters.deviations) ** 2 + parameters.first_deviations.mean() ** 2
        penalties += terms.zero_mean_weight * means
    else:
        fished = data.catch_before > 0
        ratio = jnp.where(fished, predicted.catch_before, 1.0) / jnp.where(fished, data.catch_before, 1.0)
        catch += fished * normal(jnp.log(ratio), terms.equilibrium_sd)
    if structure.nodes:
        penalties += active[2:] @ normal(
            jnp.diff(data.span.m_changes @ parameters.nodes)[1:], terms.m_change_sd
        )
        penalties += 0.5 * ((parameters.nodes / terms.m_node_sd) ** 2).sum()
    if isinstance(data.samples, Pooled):
        assert predicted.sample_freedom is not None and predicted.sample_variance is not None
        ages = terms.composition_weight * predicted.sample_freedom / 2 * jnp.log(predicted.sample_variance)
    else:
        ages = compositions.multinomial(data.samples, predicted.age_shares).sum(axis=0)
    lengths = zip(data.lengths, predicted.length_shares, strict=True)
    return {
        "catch": catch,
        "surveys": jnp.array(surveys),
        "ages": ages,
        "lengths": jnp.array(
            [compositions.multinomial(sample.counts, shares).sum() for sample, shares in lengths]
        ),
        "recruitment": (active & data.recruited)
        @ normal(recruit_errors(parameters, cohorts, predicted), parameters.sd_recruit),
        "penalties": penalties,
    }


def total(structure: Structure, theta: Theta, data: Data, controls: Controls) -> Scalar:
    """The objective: the negative log posterior density, up to a constant."""
    return sum(part.sum() for part in components(structure, theta, data).values()) + controls.density(theta)
