"""The joint density of the state-space model, one year at a time. docs/model.md has the equations.

A year's term may touch its own states and those of the next `Structure.lag` years. The processes of biology
also need some constants that depend on the parameters and on all years. These are worked out once, and put
after the parameters to make an `extended` vector, which is what the terms take.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.state_space import fields, laplace
from yearclass.assessment.state_space.laplace import Laplace, States, Theta
from yearclass.assessment.state_space.natural_parameters import unpack
from yearclass.assessment.state_space.prediction import State, cohorts_of, predict
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.terms import (
    biology,
    fishing,
    mortality,
    numbers,
    sources,
    spawning_shares,
    tags,
    total_catch,
)
from yearclass.assessment.state_space.terms.view import Term, View
from yearclass.assessment.state_space.year_data import Measured, Year
from yearclass.runtime.arrays import Array, Scalar

Later = Float[Array, "lag state"]
Extended = Float[Array, "extended"]

TERMS: tuple[Term, ...] = (
    numbers.term,
    fishing.term,
    mortality.term,
    spawning_shares.term,
    biology.term,
    total_catch.term,
    sources.term,
    tags.term,
)


def extended_size(structure: Structure) -> int:
    return max(structure.positions) + 1 + len(structure.fields) * (structure.ages**2 + 1)


def extended(
    structure: Structure, theta: Theta, measured: tuple[Measured, ...]
) -> tuple[Extended, Float[Array, "extended parameter"]]:
    """The parameters followed by each field's constants, and the derivatives of all in the parameters."""
    if not structure.fields:
        return theta, np.eye(len(theta))

    def smoothness(theta: Theta) -> Float[Array, "field 3"]:
        return jnp.stack([field.smoothness for field in unpack(structure, theta).fields])

    def constants(values: Array, after: Array) -> tuple[Array, Array]:
        return (fields.constants(values, structure.ages, len(measured[0].listed), after),) * 2

    after = jnp.stack([fields.years_after(observed) for observed in measured])
    slopes, values = jax.vmap(jax.jacfwd(constants, has_aux=True))(smoothness(theta), after)
    by_parameter = (slopes @ jax.jacfwd(smoothness)(theta)).reshape(-1, len(theta))
    return jnp.append(theta, values), jnp.vstack([jnp.eye(len(theta)), by_parameter])


def components(
    structure: Structure, theta: Extended, state: State, later: Later, year: Year
) -> dict[str, Scalar]:
    """The negative log density of a year's observations and of the states that follow from it, by source."""
    count = max(structure.positions) + 1
    parameters = unpack(structure, theta[:count])
    view = View(
        structure,
        parameters,
        year,
        now=structure.split(state),
        next=structure.split(later[0]),
        recruits=state[:1] if structure.parent_lags == (0,) else later[:, 0],
        cohorts=cohorts_of(structure, parameters, state, year),
        predicted=predict(structure, parameters, state, year),
        field_constants=theta[count:].reshape(len(structure.fields), structure.ages**2 + 1),
    )
    return {name: value for term in TERMS for name, value in term(view).items()}


def term(structure: Structure, theta: Extended, state: State, later: Later, year: Year) -> Scalar:
    """A year's whole negative log density: the sum of its `components`."""
    first, *rest = components(structure, theta, state, later, year).values()
    return sum(rest, first)


def following(structure: Structure, states: States) -> Float[Array, "year lag state"]:
    """For each year, the states of the next `lag` years, with placeholders past the end."""
    padded = jnp.pad(states, ((0, structure.lag), (0, 0)), mode="edge")
    return jnp.stack([padded[ahead : ahead + len(states)] for ahead in range(1, structure.lag + 1)], axis=1)


def totals(structure: Structure, theta: Theta, states: States, data: Year) -> dict[str, Scalar]:
    """Each of the `components`, summed over the years."""
    by_year = jax.vmap(partial(components, structure, extended(structure, theta, data.measured)[0]))
    return jax.tree.map(jnp.sum, by_year(states, following(structure, states), data))


def approximation(structure: Structure, theta: Theta, states: States, data: Year) -> Laplace:
    """The Laplace approximation, in JAX. The search for the states' mode begins at `states`."""
    longer, slopes = extended(structure, theta, data.measured)
    mode = laplace.laplace(partial(term, structure), structure.lag, longer, states, data)
    if not structure.fields:
        return mode
    return mode._replace(gradient=mode.gradient @ slopes, sensitivity=mode.sensitivity @ slopes)
