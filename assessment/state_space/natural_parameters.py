"""From the parameter vector to the parameters on their natural scales, spread over ages."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation.parameters import NONE, Slots, spread
from yearclass.assessment.state_space.fields import GREATEST_PRECISION, Smoothness
from yearclass.assessment.state_space.laplace import Theta
from yearclass.assessment.state_space.structure import (
    ErrorSlots,
    FieldSlots,
    FleetSlots,
    Structure,
    SurveySlots,
)
from yearclass.om.population.dynamics import ByAge
from yearclass.om.population.observation import Errors, SurveyResponse
from yearclass.om.population.recruitment import Shape
from yearclass.runtime.arrays import Array, Scalar

ByGroup = Float[Array, "group"]
Values = Float[Array, "_"]


class FleetParameters(NamedTuple):
    selectivity: Float[Array, "block age"]
    sd_f: Float[Array, "f"]
    rho_f: Scalar
    persistence: Values
    drift: Values
    sd_total: Scalar
    log_scale: Float[Array, "factor"]


class SourceParameters(NamedTuple):
    errors: Errors
    """The errors of an observation that has no weight, factor or link."""
    link_power: Values
    log_factors: Values


class FieldParameters(NamedTuple):
    mean: ByAge
    sd: Scalar
    smoothness: Smoothness
    observation: Values
    """The SD at each age or, for maturity, the size of the beta distribution."""


class Parameters(NamedTuple):
    """One that the model lacks is 0, or empty."""

    sd_numbers: ByAge
    curve: Shape
    earlier_levels: Values
    fleets: tuple[FleetParameters, ...]
    sources: tuple[SourceParameters, ...]
    surveys: tuple[SurveyResponse, ...]
    """The q of a spawning component includes each period's share, but not yet the component's."""
    m_coefficients: Float[Array, "group coefficient"]
    sd_m: ByGroup
    rho_m: ByGroup
    """The autocorrelation of each process of M, which is 1 for a random walk."""
    sd_shares: Values
    rho_shares: Scalar
    logit_tag_survival: Values
    logit_tag_phi: Values
    fields: tuple[FieldParameters, ...]


def _unstructured(loadings: Values, columns: int) -> Float[Array, "column column"]:
    """L L', where L has the `loadings` under a diagonal of ones, and each row scaled to length 1."""
    places = np.full((columns, columns), NONE)
    places[np.tril_indices(columns, -1)] = np.arange(len(loadings))
    root = np.eye(columns) + (spread(tuple(places.ravel()), len(loadings)) @ loadings).reshape(places.shape)
    root /= jnp.sqrt((root**2).sum(axis=1, keepdims=True))
    return root @ root.T


def unpack(structure: Structure, theta: Theta) -> Parameters:
    def take(slots: Slots) -> Values:
        positions = tuple(NONE if slot == NONE else structure.positions[slot] for slot in slots)
        return spread(positions, len(theta)) @ theta

    def table(rows: tuple[Slots, ...]) -> Float[Array, "_ _"]:
        return take(sum(rows, ())).reshape(len(rows), len(rows[0]) if rows else 0)

    def source(slots: ErrorSlots) -> SourceParameters:
        errors = Errors(
            jnp.exp(take(slots.log_sd)),
            jnp.exp(take(slots.log_steps)),
            _unstructured(take(slots.loadings), len(slots.log_sd)) if slots.loadings else None,
            jnp.array(slots.heavy_tails) if slots.heavy_tails else None,
        )
        return SourceParameters(errors, jnp.exp(take(slots.log_link)), take(slots.log_factors))

    def fleet(slots: FleetSlots) -> FleetParameters:
        fishing = slots.fishing
        rising = jax.nn.sigmoid(table(fishing.logit_selectivity))
        return FleetParameters(
            selectivity=jnp.pad(rising, ((0, 0), (0, structure.ages - rising.shape[1])), constant_values=1.0),
            sd_f=jnp.exp(take(fishing.log_sd)),
            rho_f=jnp.tanh(take(fishing.atanh_rho)).sum(),
            persistence=jnp.tanh(take(fishing.atanh_persistence)),
            drift=take(fishing.drift),
            sd_total=jnp.exp(take(slots.log_sd_total)).sum(),
            log_scale=take(slots.log_scale),
        )

    def survey(slots: SurveySlots) -> SurveyResponse:
        log_q = take(slots.log_q)
        if slots.log_periods:
            periods = take((NONE, *slots.log_periods))
            log_q += periods - jnp.log(jnp.exp(periods).sum())
        return SurveyResponse(log_q, jnp.exp(take(slots.log_power)), source(slots.errors).errors)

    def field(slots: FieldSlots) -> FieldParameters:
        smoothness, observation = jnp.exp(take(slots.log_smoothness)), take(slots.observation)
        return FieldParameters(
            take(slots.mean),
            jnp.exp(take(slots.log_sd)).sum(),
            jnp.pad(smoothness, (0, 3 - len(smoothness))),
            GREATEST_PRECISION * jax.nn.sigmoid(observation) if slots.is_share else jnp.exp(observation),
        )

    m = structure.mortality
    return Parameters(
        sd_numbers=jnp.exp(take(structure.log_sd_numbers)),
        curve=jnp.pad(take(structure.curve), (0, max(2 - len(structure.curve), 0))),
        earlier_levels=take(structure.earlier_levels),
        fleets=tuple(map(fleet, structure.fleets)),
        sources=tuple(map(source, structure.sources)),
        surveys=tuple(map(survey, structure.surveys)),
        m_coefficients=table(m.coefficients),
        sd_m=jnp.exp(take(m.log_sd)),
        rho_m=jnp.tanh(take(m.atanh_rho)) if m.atanh_rho else jnp.ones(len(m.log_sd)),
        sd_shares=jnp.exp(take(structure.shares.log_sd)),
        rho_shares=jnp.tanh(take(structure.shares.atanh_rho)).sum(),
        logit_tag_survival=take(structure.tags.logit_survival),
        logit_tag_phi=take(structure.tags.logit_phi),
        fields=tuple(map(field, structure.fields)),
    )
