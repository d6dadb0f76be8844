"""Simulating a stock's past from the same predictions that the likelihood uses."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from yearclass.assessment.estimation.estimates import Simulated
from yearclass.assessment.state_space import fields, series, simulated_data, transitions
from yearclass.assessment.state_space.design import Design
from yearclass.assessment.state_space.laplace import States, Theta
from yearclass.assessment.state_space.natural_parameters import Parameters, unpack
from yearclass.assessment.state_space.prediction import State, predict
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.year_data import Year
from yearclass.om.population.heavy_tails import stretched
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program

PROCESSES = ("numbers", "fishing", "mortality", "shares", "biology")

_Carried = tuple[State, Float[Array, "age-1"], Float[Array, "lag"]]
"""A year's states, with the log survivors and the coming years' log recruits that are expected."""


def _renewed(
    structure: Structure, theta: Theta, given: States, data: Year, noise: States, renew: Bool[Array, "state"]
) -> States:
    """Draw the moving states that are marked in `renew`.

    The rest, and those with a flat start, stay as `given`.
    """
    parameters, moving = unpack(structure, theta), structure.moving
    process, shares = transitions.transition(structure, parameters), transitions.heavy_tails(structure)
    errors = stretched(noise[:, :moving], shares) if shares.any() else noise[:, :moving]

    def with_kept(drawn: Array, kept: State) -> State:
        return jnp.append(jnp.where(renew[:moving], drawn, kept[:moving]), kept[moving:])

    def step(carried: _Carried, inputs: tuple[State, Year, Array]) -> tuple[_Carried, State]:
        (last, survivors, recruits), (kept, year, z) = carried, inputs
        moved = process.constant + process.matrix @ last[:moving] + process.root @ z

        def state_with(log_recruits: Float[Array, ""]) -> State:
            return with_kept(moved.at[: structure.ages].add(jnp.append(log_recruits, survivors)), kept)

        state = state_with(recruits[0])
        if structure.parent_lags == (0,):
            state = state_with(predict(structure, parameters, state, year).log_recruits)
        predicted = predict(structure, parameters, state, year)
        return (state, predicted.log_survivors, jnp.append(recruits[1:], predicted.log_recruits)), state

    is_flat = jnp.isinf(process.first_sd)
    state = with_kept(jnp.where(is_flat, given[0, :moving], process.first_sd * noise[0, :moving]), given[0])
    first = predict(structure, parameters, state, jax.tree.map(lambda by_year: by_year[0], data))
    start: _Carried = (state, first.log_survivors, jnp.full(structure.lag, first.log_recruits))
    later = jax.tree.map(lambda by_year: by_year[1:], (given, data, errors))
    return jnp.concatenate([state[None], jax.lax.scan(step, start, later)[1]])


_renewed_program = program(_renewed, "structure")


def _with_new_fields(design: Design, parameters: Parameters, states: Array, noise: Array) -> np.ndarray:
    """The `states`, with each field of biology drawn anew from its process."""
    states, structure, years = np.array(states), design.structure, len(design.stock.years)
    by_field = zip(structure.split(states).fields, structure.split(noise).fields, strict=True)
    for (field, z), estimated, observed in zip(
        by_field, parameters.fields, design.data.measured, strict=True
    ):
        chain = fields.chain_of(estimated.smoothness, observed)
        shocks = np.linalg.solve(np.linalg.cholesky(chain.precision[:years]).mT, z[..., None])[..., 0]
        field[:] = estimated.mean + estimated.sd * fields.run_forward(chain.gain[:years], 0 * z[0], shocks)
    return states


def simulate(
    design: Design, theta: Theta, states: Array, n: int, seed: int, renew: Collection[str] = ()
) -> list[Simulated]:
    """Simulate `n` data sets with the gaps of the real one. `renew` names the `PROCESSES` to draw anew.

    `states` is one table for all the data sets, or a stack with a table for each.
    """
    structure, purposes = design.structure, {"states": states.shape[-1]} | simulated_data.purposes(design)
    drawn = random_draws.normals(seed, range(n), design.stock.years, purposes)
    marked = np.zeros(structure.width, bool)
    parts = structure.split(marked)
    for name, group in zip(
        PROCESSES, ([parts.log_numbers], parts.log_f, [parts.m], [parts.log_shares]), strict=False
    ):
        for part in group:
            part[:] = name in renew
    stacked = np.broadcast_to(states, (n, *states.shape[-2:]))
    fitted, simulated = series.describe(design, theta, stacked.mean(axis=0)), []
    for number, true_states in enumerate(stacked):
        noise = {purpose: values[number] for purpose, values in drawn.items()}
        if "biology" in renew:
            true_states = _with_new_fields(design, fitted.parameters, true_states, noise["states"])
        if renew:
            true_states = np.asarray(
                _renewed_program(structure, theta, true_states, design.data, noise["states"], marked)
            )
        truth = series.describe(design, theta, true_states)
        stock = simulated_data.observed(design, truth, fitted.predicted.log_catch, noise)
        simulated.append(Simulated(stock, true_states, truth))
    return simulated
