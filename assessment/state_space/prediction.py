"""What a year's states and the parameters imply: the population, its observations, and the states to come.

Rates are instantaneous and per year, and numbers and weights are in the stock's units.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation import densities
from yearclass.assessment.estimation.parameters import NONE, spread
from yearclass.assessment.state_space.natural_parameters import Parameters
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.year_data import Observed, Year
from yearclass.om.population import dynamics, observation
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, Cohorts
from yearclass.om.population.observation import ByColumn, Errors, Link, SurveyResponse
from yearclass.om.population.recruitment import CURVES, rounded_segmented
from yearclass.runtime.arrays import Array
from yearclass.runtime.settings import OF_FISHING

State = Float[Array, "state"]
_Columns = Float[Array, "*year _"]


class Prediction(NamedTuple):
    """What one year's states imply for its observations, and for later states. Catches are as reported."""

    log_catch: Float[Array, "*year fleet"]
    at_age: tuple[_Columns, ...]
    log_indices: tuple[_Columns, ...]
    combined: tuple[_Columns, ...]
    errors: tuple[Errors, ...]
    """The errors of each of the `sources` in this year."""
    log_recaptures: Float[Array, "*year record"]
    fields: tuple[Float[Array, "*year age"], ...]
    """Each process of biology, about which its observations lie."""
    log_recruits: Float[Array, "*year"]
    log_survivors: Float[Array, "*year age-1"]

    @property
    def sources(self) -> tuple[Array, ...]:
        """The means that go with `Structure.sources`."""
        return (*self.at_age, *self.log_indices, *self.combined)


def potential_f(structure: Structure, parameters: Parameters, state: State, year: Year) -> ByFleetAge:
    """Each fleet's F at age if it is open: the F of the age's state, times the year's selectivity."""
    patterns = []
    for number, log_f in enumerate(structure.split(state).log_f):
        states, f = structure.fleets[number].fishing.states, jnp.exp(log_f)
        by_age, blocks = (
            f if set(states) == {0} else spread(states, len(f)) @ f,
            parameters.fleets[number].selectivity,
        )
        patterns.append(by_age * (blocks[0] if len(blocks) == 1 else year.block[number] @ blocks))
    return jnp.stack(patterns)


def fishing_pattern(structure: Structure, parameters: Parameters, state: State, year: Year) -> ByFleetAge:
    """F at age, as it would be if the fishery were open.

    Beside open fleets, a closed one has a mere trace.
    """
    potential = potential_f(structure, parameters, state, year)
    if len(potential) == 1:
        return potential
    return jnp.where(year.fished | ~year.fished.any(), 1.0, 1e-12)[:, None] * potential


def log_m_shift(structure: Structure, parameters: Parameters, state: State, year: Year) -> ByAge:
    """ln(M / input M) at age. It is coefficients x basis + sd_m x process for the age's group, or 0."""
    m = structure.mortality
    if not m.coefficients:
        return jnp.zeros(structure.ages)
    shift = parameters.m_coefficients @ year.m_basis
    if m.log_sd:
        shift += parameters.sd_m * structure.split(state).m
    return spread(m.groups, len(shift)) @ shift


def with_fields(structure: Structure, fields: tuple[Array, ...], biology: Biology) -> Biology:
    """The `biology`, with each schedule that is a process taken from its field."""
    for slots, field in zip(structure.fields, fields, strict=True):
        values = jax.nn.sigmoid(field) if slots.is_share else jnp.exp(field)
        values = values[..., None, :] if slots.schedules[0] == "catch_weight" else values
        biology = biology._replace(**dict.fromkeys(slots.schedules, values))
    return biology


def cohorts_of(structure: Structure, parameters: Parameters, state: State, year: Year) -> Cohorts:
    """The population on 1 January, with the year's F, M and biology."""
    parts = structure.split(state)
    biology = with_fields(structure, parts.fields, year.biology)
    if structure.mortality.coefficients:
        m = biology.natural_mortality * jnp.exp(log_m_shift(structure, parameters, state, year))
        biology = biology._replace(natural_mortality=m)
    f = year.fished[:, None] * potential_f(structure, parameters, state, year)
    return Cohorts(parts.log_numbers, f, biology)


def responses(structure: Structure, parameters: Parameters, state: State) -> tuple[SurveyResponse, ...]:
    """Each survey's response. The index of a spawning component is (q x its share x SSB)^power."""
    surveys, ratios = list(parameters.surveys), jnp.append(0.0, structure.split(state).log_shares)
    for at, slots in enumerate(structure.surveys):
        if slots.component != NONE:
            log_q = surveys[at].log_q + ratios[slots.component] - jnp.log(jnp.exp(ratios).sum())
            surveys[at] = surveys[at]._replace(log_q=log_q * (surveys[at].power if slots.log_power else 1.0))
    return tuple(surveys)


def link_of(structure: Structure, parameters: Parameters, source: int, mean: ByColumn) -> Link | None:
    """How the variance of a source follows its prediction, if it does. The slope is 0 at other ages."""
    if not structure.sources[source].log_link:
        return None
    estimated = parameters.sources[source]
    return Link(jnp.log(estimated.errors.sd), estimated.link_power - 1, mean)


def _errors(
    structure: Structure,
    parameters: Parameters,
    source: int,
    errors: Errors,
    observed: Observed,
    mean: ByColumn,
) -> Errors:
    """Adjust the `errors` of a source to the weights, factors, link and correlations of one year."""
    sd, precision, slots = errors.sd, observed.precision, structure.sources[source]
    if precision is not None:
        factors = jnp.exp(precision.extra @ parameters.sources[source].log_factors)
        sd = precision.factor * jnp.where(precision.known, 1.0, sd * factors)
    if (link := link_of(structure, parameters, source, mean)) is not None:
        is_linked = np.array(slots.log_link) != NONE
        sd = jnp.where(
            is_linked if precision is None else is_linked & precision.plain, jnp.sqrt(link.variance(mean)), sd
        )
    if (given := observed.correlation) is not None:
        errors = errors._replace(correlation=jnp.where(given.given, given.matrix, errors.correlation_matrix))
    return errors._replace(sd=sd)


def _at_every_age(structure: Structure, fleet: int, ages: list[int]) -> np.ndarray:
    """The matrix that takes a fleet's columns to these `ages`, with 0 at those that it does not fish."""
    return 1.0 * (np.array(ages)[:, None] == structure.fleets[fleet].fishing.fished)


def _combined(structure: Structure, parameters: Parameters, catch: ByFleetAge) -> tuple[ByColumn, Errors]:
    """The log catch of all fleets, and its errors, which are the fleets' own by their shares."""
    caught = catch @ spread(tuple(structure.fished), structure.ages).T
    total, covariance = caught.sum(axis=0), jnp.zeros(())
    for number in range(len(catch)):
        errors, to_ages = (
            parameters.sources[number].errors,
            _at_every_age(structure, number, structure.fished),
        )
        scaled = caught[number] / total * (to_ages @ errors.sd)
        covariance += scaled[:, None] * scaled * (to_ages @ errors.correlation_matrix @ to_ages.T)
    sd = jnp.sqrt((covariance * np.eye(len(total))).sum(axis=1))
    return jnp.log(total), Errors(sd, jnp.zeros(0), covariance / (sd[:, None] * sd))


def _sd_from_catch(structure: Structure, parameters: Parameters, measures: str, cohorts: Cohorts) -> ByColumn:
    """The SD of a log total that is summed from the catch at age, whose errors are taken as independent."""
    biology, ages = cohorts.biology, list(range(structure.ages))
    weight = biology.catch_weight
    if measures == "landings":
        assert biology.landed_fraction is not None and biology.landing_weight is not None
        weight = biology.landed_fraction * biology.landing_weight
    sd = jnp.stack(
        [_at_every_age(structure, at, ages) @ parameters.sources[at].errors.sd for at in range(len(weight))]
    )
    amounts = dynamics.catch_numbers(cohorts) * weight
    return (jnp.sqrt(((sd * amounts) ** 2).sum()) / amounts.sum())[None]


def _log_recaptures(structure: Structure, parameters: Parameters, log_numbers: ByAge, year: Year) -> Array:
    """ln(survival x released x scanned / N), with N at the time of release.

    It is 0 where there is no record.
    """
    if (tags := year.tags) is None:
        return jnp.zeros(0)
    log_survival = -jnp.logaddexp(0.0, -parameters.logit_tag_survival)
    at_release = spread(structure.tags.ages, structure.ages) @ log_numbers
    return tags.seen * (tags.kind @ log_survival + tags.log_effort - at_release)


def predict(structure: Structure, parameters: Parameters, state: State, year: Year) -> Prediction:
    """Predict a year's observations, and the states that follow from it.

    A fleet's catch at age is C = N F (1 - exp(-Z)) / Z over the whole year, divided by any factor of
    misreporting. Its total is the sum of C times the catch weights. Each survey sees the stock at its time of
    year, recruits follow from SSB at spawning, and the survivors N exp(-Z) are those of next 1 January.
    """
    cohorts = cohorts_of(structure, parameters, state, year)
    # In a closure these are not the true F and catch, but they keep the logs finite.
    as_if_open = cohorts._replace(f=fishing_pattern(structure, parameters, state, year))
    alive, log_catch, at_age = dynamics.mean_numbers(cohorts), [], []
    for number, catch in enumerate(potential_f(structure, parameters, state, year) * alive):
        fleet, weight = structure.fleets[number], cohorts.biology.catch_weight[number]
        if fleet.log_scale:
            catch *= jnp.exp(-year.scaling[number] @ parameters.fleets[number].log_scale)
        fished = fleet.fishing.fished
        caught = catch if len(fished) == structure.ages else spread(tuple(fished), structure.ages) @ catch
        log_catch.append(jnp.log((catch * jnp.where(weight.any(), weight, 1.0)).sum()))
        at_age.append(jnp.log(caught) if fleet.at_age else densities.continuation_logits(caught))
    errors, log_indices = [source.errors for source in parameters.sources[: len(at_age)]], []
    for survey, response in zip(structure.surveys, responses(structure, parameters, state), strict=True):
        seen = as_if_open if survey.design.measures in OF_FISHING else cohorts
        log_indices.append(observation.log_index(survey.design, response, seen))
        sd = (
            response.errors.sd
            if survey.errors.log_sd
            else _sd_from_catch(structure, parameters, survey.design.measures, seen)
        )
        errors.append(response.errors._replace(sd=sd))
    errors = [
        _errors(structure, parameters, source, errors[source], year.sources[source], mean)
        for source, mean in enumerate([*at_age, *log_indices])
    ]
    combined = [_combined(structure, parameters, as_if_open.f * alive) for _ in structure.combined]
    log_ssb = jnp.log(dynamics.ssb(cohorts))
    log_recruits = CURVES[structure.recruitment].log_mean(parameters.curve, log_ssb, state[0])
    if year.rounding is not None:
        log_recruits = rounded_segmented(parameters.curve, log_ssb, year.rounding)
    if structure.earlier_levels:
        log_recruits += year.earlier_level @ (parameters.earlier_levels - log_recruits)
    return Prediction(
        log_catch=jnp.stack(log_catch),
        at_age=tuple(at_age),
        log_indices=tuple(log_indices),
        combined=tuple(mean for mean, _ in combined),
        errors=(*errors, *(summed for _, summed in combined)),
        log_recaptures=_log_recaptures(structure, parameters, cohorts.log_numbers, year),
        fields=structure.split(state).fields,
        log_recruits=jnp.asarray(log_recruits),
        log_survivors=dynamics.log_survivors(cohorts, structure.plus_group),
    )
