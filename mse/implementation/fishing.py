"""From a year's TAC to each fleet's fishing mortality, and to who caught what."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from yearclass.mse.implementation.parts import Removal, Situation
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Biology, ByAge, ByFleet, ByFleetAge, Cohorts
from yearclass.runtime import devices
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.errors import within
from yearclass.runtime.random_draws import Noise

Memories = dict[str, PyTree]
"""What each part of implementation error carries from year to year, by its name."""


class FirstAllocationTerms(NamedTuple):
    """The terms of a `FirstAllocation`."""

    catch: ByFleet
    max_f: Scalar
    within_tac: Flag

    def taken(self, unfished: Cohorts, selectivity: ByFleetAge) -> ByFleet:
        """Return the allocation or, if that is less, what fishing at its cap on F would yield."""
        capped = jnp.where(jnp.isinf(self.max_f), 0.0, self.max_f) * (self.catch > 0)
        most = dynamics.catch_biomass(unfished._replace(f=capped[:, None] * selectivity))
        return jnp.where(jnp.isinf(self.max_f), self.catch, jnp.minimum(self.catch, most))


class Fishery(NamedTuple):
    """How an operating model's fleets respond to a TAC."""

    removals: dict[str, Removal]
    allocation: ByFleet
    max_f: Scalar
    first_allocation: FirstAllocationTerms | None


class Catches(NamedTuple):
    """The biomass that was caught in one year."""

    managed: Scalar
    """The catch of the managed fishery."""
    removals: Scalar
    """The catch of all fisheries."""
    shortfall: Scalar
    """What was not taken because F was at its cap."""
    reported: Scalar
    """The managed catch, up to the TAC and any first allocation."""


def fishery_of(om: OperatingModel, years: int) -> Fishery:
    """Set an operating model's fishery up for so many years of the loop."""
    removals, first = {}, None
    for name, part in om.implementation.items():
        with within(f"implementation.{name}"):
            removals[name] = part.bind(om, years)
    if (options := om.future.first_allocation) is not None:
        shares = om.allocation if options.fleet is None else np.array(om.fleets) == options.fleet
        first = FirstAllocationTerms(options.catch * shares, options.max_f or np.inf, options.within_tac)
    return Fishery(removals, om.allocation, om.future.max_f, first)


def fish(
    fishery: Fishery,
    is_open: Flag,
    selectivity: ByFleetAge,
    memories: Memories,
    step: Array,
    tac: Scalar,
    noise: Noise,
    log_numbers: ByAge,
    biology: Biology,
) -> tuple[ByFleetAge, tuple[Memories, Catches]]:
    """Return each fleet's F at age, the parts' new memories, and the catches of one replicate's year.

    The numbers are those of 1 January. The catch that is wanted is the TAC, any first allocation, and the
    amount of each part. What does not belong to one fleet is split by the allocation, and F then solves the
    Baranov equation for each fleet's catch, up to its cap. Foreign fisheries bear their share of any
    shortfall, and the managed fishery bears the rest.
    """
    unfished = Cohorts(log_numbers, 0 * selectivity, biology)
    ssb_january = dynamics.ssb_january(unfished)
    new_memories, parts = {}, []
    for name, part in fishery.removals.items():
        situation = Situation(step, tac, ssb_january, noise[f"removal {name}"])
        new_memories[name], amount = part.take(memories[name], situation)
        parts.append((part, amount * is_open))
    first: Array = jnp.zeros_like(fishery.allocation)
    if fishery.first_allocation is not None:
        first = fishery.first_allocation.taken(unfished, selectivity) * is_open
        tac = jnp.maximum(tac - fishery.first_allocation.within_tac * first.sum(), 0.0)
    managed = first.sum() + jnp.maximum(tac + sum(amount * (1 - part.foreign) for part, amount in parts), 0.0)
    wanted = managed + sum(amount * part.foreign for part, amount in parts)
    assigned = first + sum(amount * part.fleet for part, amount in parts if part.fleet is not None)
    by_fleet = assigned + jnp.maximum(wanted - assigned.sum(), 0.0) * fishery.allocation
    f = dynamics.solve_f(log_numbers, selectivity, biology, by_fleet, fishery.max_f)[:, None] * selectivity
    caught = dynamics.catch_biomass(unfished._replace(f=f))
    removed, missed = caught.sum(), 1 - caught / jnp.maximum(by_fleet, devices.tiny())
    # In this order a NaN gets through, so a population that has broken down is not credited with its TAC.
    shortfall = jnp.where(removed >= wanted * (1 - devices.rounding()), 0.0, wanted - removed)
    borne_by_others = sum(
        part.foreign * jnp.minimum(part.shortfall_share * shortfall, part.max_cut * amount)
        if part.fleet is None
        else (shortfall > 0) * amount * (part.fleet @ missed)
        for part, amount in parts
    )
    catch = jnp.maximum(managed - jnp.maximum(shortfall - borne_by_others, 0.0), 0.0)
    return f, (new_memories, Catches(catch, removed, shortfall, jnp.minimum(tac + first.sum(), catch)))
