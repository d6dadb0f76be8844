"""The joint density of the state-space model, one year at a time. docs/model.md has the equations.

A year's states are ln N at each age, then ln f. The first year's have a flat prior.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from yearclass.assessment import densities
from yearclass.assessment.laplace import Theta
from yearclass.assessment.structure import Slots, Structure
from yearclass.om import dynamics, observation
from yearclass.om.dynamics import Biology, ByAge, ByFleetAge, Cohorts, Scalar
from yearclass.om.observation import ByColumn, SurveyError
from yearclass.om.recruitment import CURVES, Shape

State = Float[Array, "state"]
Flag = Bool[Array, ""]

OPEN_BOUND = 100.0
"""Stands for an infinite bound on log catch, which would turn derivatives into NaN."""


class Observed(NamedTuple):
    """Values on the scale where they are normal. Where `seen` is false, the value is a placeholder."""

    value: ByColumn
    seen: Bool[Array, "column"]


class Year(NamedTuple):
    """One year's data."""

    biology: Biology
    fished: Flag
    log_bounds: Float[Array, "2"]
    bound_sd: Scalar
    censored: Flag
    exact: Flag
    composition: Observed
    indices: tuple[Observed, ...]
    has_next: Flag
    parent_of: Bool[Array, "parent_lag"]

    @property
    def observations(self) -> tuple[object, ...]:
        """The part that the likelihood is a density of."""
        return self.log_bounds, self.censored, self.exact, self.composition, self.indices


class Parameters(NamedTuple):
    """The parameters on their natural scales, spread over ages."""

    selectivity: ByFleetAge
    sd_f: Scalar
    sd_numbers: ByAge
    sd_composition: ByColumn
    curve: Shape
    surveys: tuple[SurveyError, ...]


class Prediction(NamedTuple):
    """What one year's states imply for its observations, and for later states."""

    log_catch: Scalar
    logits: ByColumn
    log_indices: tuple[ByColumn, ...]
    log_recruits: Scalar
    log_survivors: Float[Array, "age-1"]


def unpack(structure: Structure, theta: Theta) -> Parameters:
    def take(slots: Slots) -> Array:
        # A product compiles to less than a gather, above all in its derivatives.
        return np.eye(len(theta))[list(slots)] @ theta

    rising = jax.nn.sigmoid(take(structure.logit_selectivity))
    return Parameters(
        selectivity=jnp.concatenate([rising, jnp.ones(structure.ages - len(rising))])[None],
        sd_f=jnp.exp(theta[structure.log_sd_f]),
        sd_numbers=jnp.exp(take(structure.log_sd_numbers)),
        sd_composition=jnp.exp(take(structure.log_sd_composition)),
        curve=jnp.pad(take(structure.curve), (0, 2 - len(structure.curve))),
        surveys=tuple(SurveyError(take(own.log_q), jnp.exp(take(own.log_sd))) for own in structure.surveys),
    )


def cohorts_of(parameters: Parameters, state: State, year: Year) -> Cohorts:
    """F = f x selectivity, or zero in a closure."""
    return Cohorts(state[:-1], year.fished * jnp.exp(state[-1]) * parameters.selectivity, year.biology)


def predict(structure: Structure, parameters: Parameters, state: State, year: Year) -> Prediction:
    cohorts = cohorts_of(parameters, state, year)
    # Catch per unit f, whose logits stay finite in a closure.
    catch = parameters.selectivity[0] * dynamics.mean_numbers(cohorts)
    weight = jnp.where(year.biology.catch_weight.any(), year.biology.catch_weight[0], 1.0)
    return Prediction(
        log_catch=state[-1] + jnp.log((catch * weight).sum()),
        logits=densities.continuation_logits(catch),
        log_indices=tuple(
            observation.log_index(own.design, error, cohorts)
            for own, error in zip(structure.surveys, parameters.surveys, strict=True)
        ),
        log_recruits=CURVES[structure.recruitment].log_mean(
            parameters.curve, jnp.log(dynamics.ssb(cohorts)), state[0]
        ),
        log_survivors=dynamics.log_survivors(cohorts, structure.plus_group),
    )


def components(
    structure: Structure, theta: Theta, state: State, later: Float[Array, "lag state"], year: Year
) -> dict[str, Scalar]:
    """The negative log density of a year's observations and of the states that follow from it."""
    parameters = unpack(structure, theta)
    predicted = predict(structure, parameters, state, year)

    def normal(observed: Observed, mean: Array, sd: Array) -> Scalar:
        return (observed.seen * densities.normal(observed.value - mean, sd)).sum()

    lags = structure.parent_lags
    recruits = state[:1] if lags == (0,) else later[:, 0]
    sd = parameters.sd_numbers
    terms = {
        "catch": year.censored * densities.censored(predicted.log_catch, year.log_bounds, year.bound_sd)
        + year.exact * densities.normal(year.log_bounds[0] - predicted.log_catch, year.bound_sd),
        "recruitment": normal(Observed(recruits, year.parent_of), predicted.log_recruits, sd[0]),
        "survival": normal(Observed(later[0, 1:-1], year.has_next), predicted.log_survivors, sd[1:]),
        "fishing": normal(Observed(later[0, -1], year.has_next), state[-1], parameters.sd_f),
    }
    if structure.log_sd_composition:
        terms["composition"] = normal(year.composition, predicted.logits, parameters.sd_composition)
    for number, error in enumerate(parameters.surveys):
        terms[f"survey {number}"] = normal(year.indices[number], predicted.log_indices[number], error.sd)
    return terms


def term(structure: Structure, theta: Theta, state: State, later: Array, year: Year) -> Scalar:
    """The sum of `components`: the model as the Laplace approximation sees it."""
    first, *rest = components(structure, theta, state, later, year).values()
    return sum(rest, first)
