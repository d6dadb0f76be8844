"""The closed loop. Each year: estimate, set and limit the TAC, add other removals, advance, observe."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from yearclass.mse.implementation import Removal, Situation
from yearclass.mse.observed import Observed
from yearclass.mse.procedure import Management
from yearclass.om import dynamics, projection
from yearclass.om.chance import Noise
from yearclass.om.dynamics import Biology, ByAge, ByFleet, Cohorts, Scalar
from yearclass.om.futures import Environment
from yearclass.om.projection import Frame, Population, Replicate

QUANTITIES = {
    "ssb": "SSB at spawning",
    "ssb_january": "SSB on 1 January",
    "recruitment": "recruitment",
    "fbar": "F",
    "m": "M",
    "tac": "TAC",
    "catch": "catch of the managed fishery",
    "removals": "catch of all fisheries",
    "shortfall": "catch not taken because F was at its cap",
    "estimate": "estimate",
    "failed": "failure to give a TAC",
}
"""What the loop records for each replicate and year."""
ROUNDING = 1e-9
"""Quantities that differ by less than this share are equal."""


class World(NamedTuple):
    """The parts of an operating model that all of its replicates share."""

    environment: Environment
    removals: dict[str, Removal]
    allocation: ByFleet
    max_f: Scalar


class _State(NamedTuple):
    population: Population
    observed: Observed
    memories: dict[str, Any]


def _fish(
    world: World,
    fishing: Array,
    replicate: Replicate,
    memories: dict[str, Any],
    situation: Situation,
    noise: Noise,
    log_numbers: ByAge,
    biology: Biology,
) -> tuple[ByFleet, Any]:
    """Each fleet's F, with the parts' new memories and who caught what."""
    unfished = Cohorts(log_numbers, 0 * replicate.selectivity, biology)
    situation = situation._replace(ssb_january=dynamics.ssb_january(unfished))
    taken = {
        name: part.take(memories[name], situation._replace(noise=noise[f"removal {name}"]))
        for name, part in world.removals.items()
    }
    parts = [(world.removals[name], amount * fishing) for name, (_, amount) in taken.items()]
    managed = jnp.maximum(situation.tac + sum(amount * (1 - part.foreign) for part, amount in parts), 0.0)
    wanted = managed + sum(amount * part.foreign for part, amount in parts)
    level = dynamics.solve_f(
        log_numbers, replicate.selectivity, biology, wanted * world.allocation, world.max_f
    )
    removed = dynamics.catch_biomass(unfished._replace(f=level[:, None] * replicate.selectivity)).sum()
    # In this order a NaN gets through, so a population that has broken down is not credited with its TAC.
    shortfall = jnp.where(removed >= wanted * (1 - ROUNDING), 0.0, wanted - removed)
    borne = sum(
        part.foreign * jnp.minimum(part.shortfall_share * shortfall, part.max_cut * amount)
        for part, amount in parts
    )
    catch = jnp.maximum(managed - jnp.maximum(shortfall - borne, 0.0), 0.0)
    record = {"catch": catch, "removals": removed, "shortfall": shortfall}
    return level, ({name: memory for name, (memory, _) in taken.items()}, record)


def closed_loop(
    frame: Frame, world: World, management: Management, replicates: Replicate, data: Observed, noise: Noise
) -> dict[str, Array]:
    """`QUANTITIES` from the last assessed year on. They and `noise` are by replicate and year."""

    def live(
        step: Array, replicate: Replicate, state: _State, tac: Scalar, noise: Noise
    ) -> tuple[_State, Any]:
        situation = Situation(step, tac, jnp.zeros(()), jnp.zeros(2))
        fishing = partial(
            _fish, world, jnp.asarray(management.removals), replicate, state.memories, situation, noise
        )
        population, (memories, record) = projection.advance(
            frame, world.environment, replicate, state.population, noise, fishing
        )
        indices = projection.observe(frame, replicate, population.cohorts, noise)
        observed = state.observed.after(indices, jnp.minimum(tac, record["catch"]), tac)
        series = projection.series(frame.fbar, population.cohorts)
        return _State(population, observed, memories), series | record

    def year(state: _State, item: tuple[Array, Noise]) -> tuple[_State, Any]:
        estimate = management.estimator(state.observed)
        advice = jax.vmap(management.rule)(estimate, state.observed)
        failed = ~jnp.isfinite(advice)
        tac = jnp.clip(jnp.where(failed, state.observed.last_tac, advice), *management.tac_limits)
        state, record = jax.vmap(live, (None, 0, 0, 0, 0))(item[0], replicates, state, tac, item[1])
        return state, record | {"tac": tac, "estimate": estimate, "failed": failed}

    count, years = noise["recruitment"].shape[:2]
    memories = {name: part.memory for name, part in world.removals.items()}
    shared = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *jnp.shape(x))), (data, memories))
    by_year = (jnp.arange(years), jax.tree.map(lambda x: x.swapaxes(0, 1), noise))
    later = jax.lax.scan(year, _State(replicates.population, *shared), by_year)[1]
    first = jax.vmap(partial(projection.series, frame.fbar))(replicates.population.cohorts)
    first |= {
        "removals": first["catch"],
        "tac": shared[0].last_tac,
        "shortfall": jnp.zeros(count),
        "estimate": jnp.full(count, jnp.nan),
        "failed": jnp.zeros(count, bool),
    }
    return {name: jnp.concatenate([first[name][:, None], later[name].T], axis=1) for name in QUANTITIES}
