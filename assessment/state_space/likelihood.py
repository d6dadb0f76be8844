"""The joint density of the state-space model, one year at a time. docs/model.md has the equations.

A year's states are ln N at age on 1 January, ln F, and any processes of M. Rates are instantaneous and per
year, and numbers and weights are in the stock's units. The first year's numbers and F have a flat prior,
except at ages that no data inform.

The functions take one year's data. A design holds all years in the same classes, with the year as a first
axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, Float

from yearclass.assessment.estimation import densities
from yearclass.assessment.estimation.parameters import NONE, Slots, spread
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.structure import ErrorSlots, Structure
from yearclass.om.population import dynamics, observation
from yearclass.om.population.dynamics import Biology, ByAge, Cohorts
from yearclass.om.population.observation import ByColumn, Errors, SurveyResponse
from yearclass.om.population.recruitment import CURVES, Shape
from yearclass.runtime.arrays import Array, Scalar

State = Float[Array, "state"]
Later = Float[Array, "lag state"]
Flags = Bool[Array, "*year"]
ByGroup = Float[Array, "group"]

OPEN_BOUND = 100.0
"""Stands in for an infinite bound on log catch, which would turn derivatives into NaN."""


class Observed(NamedTuple):
    """Values on the scale where they are normal. Where `seen` is false, the value is a placeholder."""

    value: Float[Array, "*year column"]
    seen: Bool[Array, "*year column"]
    below: Bool[Array, "*year column"] | None = None
    """With a detection limit, this marks the values that were under it. Their `value` is the limit."""

    def only(self, kept: Bool[Array, "year 1"]) -> "Observed":
        """Hide the years that are not `kept`."""
        return Observed(self.value, self.seen & kept, None if self.below is None else self.below & kept)


class Total(NamedTuple):
    """The log of a total catch. It is `censored` between the bounds, or `known` and equal to the first."""

    log_bounds: Float[Array, "*year 2"]
    sd: Float[Array, "*year"]
    """The softness of the bounds, or the SD of a known catch."""
    censored: Flags
    known: Flags
    estimated_sd: Flags
    """Whether the parameter `sd_total` takes the place of `sd`."""


class Year(NamedTuple):
    """One year's data."""

    biology: Biology
    fished: Flags
    """False if the fishery is closed."""
    total: Total
    at_age: Observed
    """The log catch, or its continuation-ratio logits, at the fished ages."""
    indices: tuple[Observed, ...]
    block: Float[Array, "*year block"]
    """1 for the block of selectivity that the year is in, and 0 for the others."""
    scaling: Float[Array, "*year age factor"]
    """1 where a factor of misreporting acts on an age."""
    m_basis: Float[Array, "*year coefficient"]
    """What each coefficient of ln(M / input M) is multiplied by."""
    first: Flags
    has_next: Flags
    parent_of: Bool[Array, "*year parent_lag"]
    """For each of `Structure.parent_lags`, whether this year predicts the recruits that many years on."""

    @property
    def observations(self) -> tuple[object, ...]:
        """The observations alone, without the inputs that the likelihood takes as given."""
        return self.total.log_bounds, self.total.censored, self.total.known, self.at_age, self.indices


class Parameters(NamedTuple):
    """The parameters on their natural scales, spread over ages. One that the model lacks is 0, or empty."""

    selectivity: Float[Array, "block age"]
    sd_f: Float[Array, "f"]
    rho_f: Float[Array, ""]
    sd_numbers: ByAge
    curve: Shape
    at_age: Errors
    sd_total: Scalar
    log_scale: Float[Array, "factor"]
    m_coefficients: Float[Array, "group coefficient"]
    sd_m: ByGroup
    rho_m: ByGroup
    """The autocorrelation of each process of M, which is 1 for a random walk."""
    surveys: tuple[SurveyResponse, ...]


class Prediction(NamedTuple):
    """What one year's states imply for its observations, and for later states. Catches are as reported."""

    log_catch: Float[Array, "*year"]
    at_age: Float[Array, "*year column"]
    log_indices: tuple[Float[Array, "*year column"], ...]
    log_recruits: Float[Array, "*year"]
    log_survivors: Float[Array, "*year age-1"]


def unpack(structure: Structure, theta: Theta) -> Parameters:
    """Turn the parameter vector into parameters on their natural scales."""

    def take(slots: Slots) -> Float[Array, "slot"]:
        positions = tuple(NONE if slot == NONE else structure.positions[slot] for slot in slots)
        return spread(positions, len(theta)) @ theta

    def table(rows: tuple[Slots, ...]) -> Float[Array, "row slot"]:
        return take(sum(rows, ())).reshape(len(rows), len(rows[0]) if rows else 0)

    def errors(slots: ErrorSlots) -> Errors:
        return Errors(jnp.exp(take(slots.log_sd)), jnp.exp(take(slots.log_steps)))

    fishing, catch, m = structure.fishing, structure.catch, structure.mortality
    rising = jax.nn.sigmoid(table(fishing.logit_selectivity))
    return Parameters(
        selectivity=jnp.pad(rising, ((0, 0), (0, structure.ages - rising.shape[1])), constant_values=1.0),
        sd_f=jnp.exp(take(fishing.log_sd)),
        rho_f=jnp.tanh(take(fishing.atanh_rho)).sum(),
        sd_numbers=jnp.exp(take(structure.log_sd_numbers)),
        curve=jnp.pad(take(structure.curve), (0, 2 - len(structure.curve))),
        at_age=errors(catch.errors),
        sd_total=jnp.exp(take(catch.log_sd_total)).sum(),
        log_scale=take(catch.log_scale),
        m_coefficients=table(m.coefficients),
        sd_m=jnp.exp(take(m.log_sd)),
        rho_m=jnp.tanh(take(m.atanh_rho)) if m.atanh_rho else jnp.ones(len(m.log_sd)),
        surveys=tuple(
            SurveyResponse(take(survey.log_q), jnp.exp(take(survey.log_power)), errors(survey.errors))
            for survey in structure.surveys
        ),
    )


def potential_f(structure: Structure, parameters: Parameters, state: State, year: Year) -> ByAge:
    """F at age if the fishery is open: the F of the age's state, times the year's selectivity."""
    fishing, f = structure.fishing, jnp.exp(structure.split(state)[1])
    by_age = f if set(fishing.states) == {0} else spread(fishing.states, len(f)) @ f
    blocks = parameters.selectivity
    return by_age * (blocks[0] if len(blocks) == 1 else year.block @ blocks)


def log_m_shift(structure: Structure, parameters: Parameters, state: State, year: Year) -> ByAge:
    """ln(M / input M) at age. It is coefficients x basis + sd_m x process for the age's group, or 0."""
    m = structure.mortality
    if not m.coefficients:
        return jnp.zeros(structure.ages)
    shift = parameters.m_coefficients @ year.m_basis
    if m.log_sd:
        shift += parameters.sd_m * structure.split(state)[2]
    return spread(m.groups, len(shift)) @ shift


def cohorts_of(structure: Structure, parameters: Parameters, state: State, year: Year) -> Cohorts:
    """The population on 1 January, with the year's F and M."""
    biology = year.biology
    if structure.mortality.coefficients:
        m = biology.natural_mortality * jnp.exp(log_m_shift(structure, parameters, state, year))
        biology = biology._replace(natural_mortality=m)
    f = year.fished * potential_f(structure, parameters, state, year)
    return Cohorts(structure.split(state)[0], f[None], biology)


def predict(structure: Structure, parameters: Parameters, state: State, year: Year) -> Prediction:
    """Predict a year's observations, and the states that follow from it.

    The catch at age is C = N F (1 - exp(-Z)) / Z over the whole year, divided by any factor of misreporting.
    The total is the sum of C times the catch weights. Each survey sees the stock at its time of year,
    recruits follow from SSB at spawning, and the survivors N exp(-Z) are those of next 1 January.
    """
    cohorts = cohorts_of(structure, parameters, state, year)
    # In a closure this is not the catch, but it keeps the logs finite.
    catch = potential_f(structure, parameters, state, year) * dynamics.mean_numbers(cohorts)
    if structure.catch.log_scale:
        catch *= jnp.exp(-year.scaling @ parameters.log_scale)
    fished = structure.fishing.fished
    caught = catch if len(fished) == structure.ages else spread(tuple(fished), structure.ages) @ catch
    weight = jnp.where(year.biology.catch_weight.any(), year.biology.catch_weight[0], 1.0)
    curve = CURVES[structure.recruitment]
    return Prediction(
        log_catch=jnp.log((catch * weight).sum()),
        at_age=jnp.log(caught) if structure.catch.at_age else densities.continuation_logits(caught),
        log_indices=tuple(
            observation.log_index(survey.design, response, cohorts)
            for survey, response in zip(structure.surveys, parameters.surveys, strict=True)
        ),
        log_recruits=jnp.asarray(curve.log_mean(parameters.curve, jnp.log(dynamics.ssb(cohorts)), state[0])),
        log_survivors=dynamics.log_survivors(cohorts, structure.plus_group),
    )


def first_sd_m(structure: Structure, parameters: Parameters) -> ByGroup:
    """The SD of each process of M in the first year, in units of the SD of its innovations.

    A random walk starts one step from its level, so it is 1. An AR(1) starts in its stationary distribution,
    so it is 1 / sqrt(1 - rho^2).
    """
    rho = parameters.rho_m
    return 1 / jnp.sqrt(1 - rho**2) if structure.mortality.atanh_rho else jnp.ones_like(rho)


def total_sd(parameters: Parameters, total: Total) -> Scalar:
    return jnp.where(total.estimated_sd, parameters.sd_total, total.sd)


def components(
    structure: Structure, theta: Theta, state: State, later: Later, year: Year
) -> dict[str, Scalar]:
    """The negative log density of a year's observations and of the states that follow from it, by source.

    Log recruits and log survivors are normal about their predictions, and ln F is a random walk whose steps
    may be correlated between ages. Each process of M is m' = rho m + a standard normal. Observations are
    normal on the log or logit scale, or censored. At the `equilibrium_ages`, which are all ages if there is
    no catch at age, the first year's log numbers are normal about an equilibrium, with the SD of recruitment.
    """
    parameters = unpack(structure, theta)
    predicted = predict(structure, parameters, state, year)

    def by_column(observed: Observed, mean: ByColumn, errors: Errors) -> Scalar:
        seen = densities.by_column(observed.value - mean, observed.seen, errors)
        if observed.below is None:
            return seen
        ends = jnp.stack([jnp.full_like(observed.value, -OPEN_BOUND), observed.value], axis=1)
        return seen + (observed.below * jax.vmap(densities.censored)(mean, ends, errors.sd)).sum()

    (_, log_f, m), (next_numbers, next_log_f, next_m) = structure.split(state), structure.split(later[0])
    recruits = state[:1] if structure.parent_lags == (0,) else later[:, 0]
    sd, total = parameters.sd_numbers, year.total
    change = densities.correlated(
        next_log_f - log_f, parameters.sd_f, structure.fishing.correlation, parameters.rho_f
    )
    terms = {
        "recruitment": (year.parent_of * densities.normal(recruits - predicted.log_recruits, sd[0])).sum(),
        "survival": year.has_next
        * densities.normal(next_numbers[1:] - predicted.log_survivors, sd[1:]).sum(),
        "fishing": year.has_next * change,
    }
    if structure.mortality.log_sd:
        steps = year.has_next * densities.normal(next_m - parameters.rho_m * m, jnp.ones(()))
        terms["mortality"] = (
            steps + year.first * densities.normal(m, first_sd_m(structure, parameters))
        ).sum()
    if not structure.catch.at_age:
        known = densities.normal(total.log_bounds[0] - predicted.log_catch, total_sd(parameters, total))
        censored = densities.censored(predicted.log_catch, total.log_bounds, total.sd)
        terms["total catch"] = total.censored * censored + total.known * known
    if structure.catch.errors.log_sd:
        terms["catch at age"] = by_column(year.at_age, predicted.at_age, parameters.at_age)
    if structure.near_equilibrium:
        z = cohorts_of(structure, parameters, state, year).z
        born = structure.split(state)[0] - dynamics.log_survivorship(z, structure.plus_group)
        born = spread(structure.near_equilibrium, structure.ages) @ born
        terms["first ages"] = year.first * densities.normal(born - predicted.log_recruits, sd[0]).sum()
    for number, survey in enumerate(parameters.surveys):
        terms[f"survey {number}"] = by_column(
            year.indices[number], predicted.log_indices[number], survey.errors
        )
    return terms


def following(structure: Structure, states: States) -> Float[Array, "year lag state"]:
    """For each year, the states of the next `lag` years, with placeholders past the end."""
    padded = jnp.pad(states, ((0, structure.lag), (0, 0)), mode="edge")
    return jnp.stack([padded[ahead : ahead + len(states)] for ahead in range(1, structure.lag + 1)], axis=1)


def term(structure: Structure, theta: Theta, state: State, later: Later, year: Year) -> Scalar:
    """A year's whole negative log density: the sum of its `components`."""
    first, *rest = components(structure, theta, state, later, year).values()
    return sum(rest, first)
