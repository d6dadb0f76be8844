"""The closed loop. Each year: estimate, set and limit the TAC, add other removals, advance, observe."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from yearclass.assessment.refitting.yearly_refit import OUTCOMES, SSB_YEARS, Status
from yearclass.mse.implementation import Removal, Situation
from yearclass.mse.procedures.biomass_estimators import Assessor, Evidence, Sample
from yearclass.mse.procedures.observed import Observed
from yearclass.mse.procedures.procedure import Management
from yearclass.mse.procedures.rate_bases import Truth
from yearclass.om.population import dynamics, observation, projection
from yearclass.om.population.dynamics import Biology, ByAge, ByFleet, ByFleetAge, Cohorts, Scalar
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.projection import Frame, Past, Population, Replicate
from yearclass.runtime import devices
from yearclass.runtime.random_draws import Noise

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
    "exposed": "biomass selected on 1 January by the fleet with the largest allocation",
    "estimate": "estimate",
    "failed": "failure to give a TAC",
}
"""What the loop records for each replicate and year."""
OF_BIOMASS = {
    "estimate_truth": "SSB that the year would have had without fishing",
    "last_ssb_estimate": "estimate of the SSB of the year before",
    "unfished_estimate": "estimate of unfished SSB",
    "refit": "outcome of the refit: " + ", ".join(f"{code} {words}" for code, words in enumerate(OUTCOMES)),
    "evaluations": "evaluations of the objective in the refit",
}
"""What it records as well with an estimator of biomass."""
RATE_BASE = {"rate_base": "true value of the quantity that the rule's harvest rate is a share of"}
"""And with a rule that has a harvest rate, but no estimator of biomass."""


class First(NamedTuple):
    """The terms of a `FirstAllocation`."""

    catch: ByFleet
    max_f: Scalar
    within_tac: Array


class World(NamedTuple):
    """The parts of an operating model that all of its replicates share."""

    environment: Environment
    removals: dict[str, Removal]
    allocation: ByFleet
    max_f: Scalar
    surveyed: dict[str, Array]
    """By survey, a flag for each projected year."""
    first: First | None = None
    last_tac_is_given: bool = True
    """Otherwise a replicate whose past is simulated starts from its own last catch."""


class _State(NamedTuple):
    population: Population
    observed: Observed
    memories: dict[str, Any]
    sample: Sample | None
    recent_ssb: Any
    """These two are kept for an estimator of biomass."""


class _Failure(NamedTuple):
    """What a replicate's procedure saw when it first gave no TAC."""

    happened: Array
    observed: Observed

    def updated(self, failed: Array, observed: Observed) -> "_Failure":
        is_first = failed & ~self.happened
        return _Failure(
            self.happened | failed, jax.tree.map(partial(jnp.where, is_first), observed, self.observed)
        )


def _first(first: First, unfished: Cohorts, selectivity: Array) -> ByFleet:
    """The first allocation, or what its cap on F would yield."""
    capped = jnp.where(jnp.isinf(first.max_f), 0.0, first.max_f) * (first.catch > 0)
    most = dynamics.catch_biomass(unfished._replace(f=capped[:, None] * selectivity))
    return jnp.where(jnp.isinf(first.max_f), first.catch, jnp.minimum(first.catch, most))


def _fish(
    world: World,
    fishing: Array,
    replicate: Replicate,
    memories: dict[str, Any],
    situation: Situation,
    noise: Noise,
    log_numbers: ByAge,
    biology: Biology,
) -> tuple[ByFleetAge, Any]:
    """Each fleet's F at age, with the parts' new memories and who caught what."""
    unfished = Cohorts(log_numbers, 0 * replicate.selectivity, biology)
    situation = situation._replace(ssb_january=dynamics.ssb_january(unfished))
    taken = {
        name: part.take(memories[name], situation._replace(noise=noise[f"removal {name}"]))
        for name, part in world.removals.items()
    }
    parts = [(world.removals[name], amount * fishing) for name, (_, amount) in taken.items()]
    first, tac = jnp.zeros_like(world.allocation), situation.tac
    if world.first is not None:
        first = fishing * _first(world.first, unfished, replicate.selectivity)
        tac = jnp.maximum(tac - world.first.within_tac * first.sum(), 0.0)
    managed = first.sum() + jnp.maximum(tac + sum(amount * (1 - part.foreign) for part, amount in parts), 0.0)
    wanted = managed + sum(amount * part.foreign for part, amount in parts)
    apart = first + sum(amount * part.fleet for part, amount in parts if part.fleet is not None)
    by_fleet = apart + jnp.maximum(wanted - apart.sum(), 0.0) * world.allocation
    level = dynamics.solve_f(log_numbers, replicate.selectivity, biology, by_fleet, world.max_f)
    f = level[:, None] * replicate.selectivity
    caught = dynamics.catch_biomass(unfished._replace(f=f))
    removed, missed = caught.sum(), 1 - caught / jnp.maximum(by_fleet, devices.tiny())
    # In this order a NaN gets through, so a population that has broken down is not credited with its TAC.
    shortfall = jnp.where(removed >= wanted * (1 - devices.rounding()), 0.0, wanted - removed)
    borne = sum(
        part.foreign * jnp.minimum(part.shortfall_share * shortfall, part.max_cut * amount)
        if part.fleet is None
        else (shortfall > 0) * amount * (part.fleet @ missed)
        for part, amount in parts
    )
    catch = jnp.maximum(managed - jnp.maximum(shortfall - borne, 0.0), 0.0)
    record = {
        "catch": catch,
        "removals": removed,
        "shortfall": shortfall,
        "reported": jnp.minimum(tac + first.sum(), catch),
    }
    return f, ({name: memory for name, (memory, _) in taken.items()}, record)


def _exposed(replicate: Replicate, cohorts: Cohorts) -> ByFleetAge:
    return jnp.exp(cohorts.log_numbers) * replicate.selectivity * cohorts.biology.catch_weight


def _series(frame: Frame, world: World, replicate: Replicate, cohorts: Cohorts) -> dict[str, Scalar]:
    main = jnp.arange(len(world.allocation)) == world.allocation.argmax()
    exposed = (main[:, None] * _exposed(replicate, cohorts)).sum()
    return projection.series(frame.fbar, cohorts) | {"exposed": exposed}


def _truth(frame: Frame, replicate: Replicate, cohorts: Cohorts) -> Truth:
    surveys = list(zip(frame.surveys, replicate.surveys, strict=True))
    return Truth(
        _exposed(replicate, cohorts).sum(axis=1),
        {name: observation.log_index(design, response, cohorts) for (name, design), response in surveys},
        {name: response.errors.sd for (name, _), response in surveys},
    )


def _sample(
    frame: Frame, replicate: Replicate, cohorts: Cohorts, indices: Any, reported: Scalar, noise: Noise
) -> Sample:
    at_age = jnp.zeros_like(cohorts.f)
    if "catch at age" in noise:
        at_age = projection.sample_catch(frame, replicate, cohorts, noise["catch at age"])
    return Sample(indices, dynamics.catch_biomass(cohorts), reported, at_age, cohorts.biology)


def _evidence(
    frame: Frame, world: World, step: Array, replicate: Replicate, state: Any, noise: Noise
) -> Evidence:
    coming = projection.advance_unfished(frame, world.environment, replicate, state.population, noise)
    biomass, none = projection.series(frame.fbar, coming.cohorts)[frame.measure], jnp.array(0)
    truth = Status(biomass, replicate.past.references["ssb_unfished"], state.recent_ssb, none, none)
    return Evidence(step, state.sample, truth, noise["estimator"])


def _simulated_past(frame: Frame, world: World, data: Observed, past: Past) -> Observed:
    """The data of a replicate whose surveys and catches were simulated with it."""

    def as_long(series: Array) -> Array:
        return jnp.pad(series, (len(data.catch), 0), constant_values=jnp.nan)[-len(data.catch) :]

    catch = past.catch.sum(axis=1)
    return data._replace(
        indices={name: as_long(index) for (name, _), index in zip(frame.surveys, past.indices, strict=True)},
        catch=as_long(catch),
        last_tac=jnp.where(world.last_tac_is_given, data.last_tac, catch[-1]),
    )


def _start(frame: Frame, world: World, sampled: bool, data: Observed, replicate: Replicate) -> _State:
    memories = {name: part.memory for name, part in world.removals.items()}
    if replicate.past.indices is not None:
        data = _simulated_past(frame, world, data, replicate.past)
    if not sampled:
        return _State(replicate.population, data, memories, None, None)
    indices = {name: jnp.full(design.columns, jnp.nan) for name, design in frame.surveys}
    sample = _sample(frame, replicate, replicate.population.cohorts, indices, jnp.zeros(()), {})
    ssb = jnp.pad(replicate.past.ssb, (SSB_YEARS, 0), constant_values=jnp.nan)[-SSB_YEARS:]
    return _State(replicate.population, data, memories, sample, ssb)


def closed_loop(
    frame: Frame, world: World, management: Management, replicates: Replicate, data: Observed, draws: Noise
) -> dict[str, Any]:
    """What is recorded, from the last assessed year on. It and the `draws` are by replicate and year.

    Beside `QUANTITIES` there is each survey's `index`, summed over any ages. An estimator of biomass adds
    `OF_BIOMASS`, and each fleet's `fleet_catch` and observed `catch_at_age`. With a user's function, the
    entry `seen` is the `Observed` of each replicate's first failure.
    """
    assessor = management.estimator if isinstance(management.estimator, Assessor) else None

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
        seen = projection.observe(frame, replicate, population.cohorts, noise)
        indices = {name: jnp.where(world.surveyed[name][step], own, jnp.nan) for name, own in seen.items()}
        reported, series = record.pop("reported"), _series(frame, world, replicate, population.cohorts)
        series["ssb"] = jnp.exp(population.log_ssb[-1])  # XLA would work out the whole sum again
        record = series | record | {"index": jnp.array([own.sum() for own in indices.values()])}
        if management.rate_base is not None:
            record["rate_base"] = management.rate_base(_truth(frame, replicate, population.cohorts))
        later = _State(population, state.observed.after(indices, reported, tac), memories, None, None)
        if assessor is None:
            return later, record
        sample = _sample(frame, replicate, population.cohorts, indices, reported, noise)
        later = later._replace(
            sample=sample, recent_ssb=jnp.append(state.recent_ssb[1:], series[frame.measure])
        )
        return later, record | {"fleet_catch": sample.removals, "catch_at_age": sample.at_age}

    def estimated(
        step: Array, state: _State, memory: Any, noise: Noise
    ) -> tuple[Observed, Any, dict[str, Array]]:
        if assessor is None:
            observed = state.observed
            if management.lag is not None:
                observed = jax.vmap(lambda own: own.lagging(management.lag))(observed)
            return observed, memory, {"estimate": management.estimator(observed)}  # type: ignore[operator]
        evidence = jax.vmap(partial(_evidence, frame, world, step))(replicates, state, noise)
        memory, status = assessor.update(memory, evidence)
        values = (
            evidence.truth.biomass,
            status.ssb[:, -1],
            status.ssb_unfished,
            status.outcome,
            status.evaluations,
        )
        record = {name: 1.0 * own for name, own in zip(OF_BIOMASS, values, strict=True)}
        observed = state.observed._replace(ssb_unfished=status.ssb_unfished, ssb=status.ssb)
        return observed, memory, record | {"estimate": status.biomass}

    def advised(replicate: Replicate, estimate: Scalar, observed: Observed) -> Scalar:
        rule = management.rule
        if management.rule_of_replicate is not None:
            rule = management.rule_of_replicate(rule, past_indices=replicate.past.indices)
        return rule(estimate, observed)

    def year(carried: tuple[_State, Any, _Failure | None], step: Array) -> tuple[Any, Any]:
        (state, memory, failure), noise = carried, {name: x[:, step] for name, x in draws.items()}
        observed, memory, estimates = estimated(step, state, memory, noise)
        advice = jax.vmap(advised)(replicates, estimates["estimate"], observed)
        failed = ~jnp.isfinite(advice) | (estimates.get("refit", 0) == OUTCOMES.index("failed"))
        tac = management.adjustment.tac(step, jnp.where(failed, jnp.nan, advice), observed.last_tac)
        failed &= management.adjustment.decides[step]
        failure = failure and jax.vmap(_Failure.updated)(failure, failed, observed)
        state, record = jax.vmap(live, (None, 0, 0, 0, 0))(step, replicates, state, tac, noise)
        return (state, memory, failure), record | estimates | {"tac": tac, "failed": failed}

    count, years = draws["recruitment"].shape[:2]
    start = jax.vmap(partial(_start, frame, world, assessor is not None, data))(replicates)
    failure = None if management.keeps_failures is None else _Failure(jnp.zeros(count, bool), start.observed)
    memory = assessor and assessor.begin(replicates.past)
    (_, _, failure), later = jax.lax.scan(year, (start, memory, failure), jnp.arange(years))
    first = jax.vmap(partial(_series, frame, world))(replicates, replicates.population.cohorts)
    first |= {
        "removals": first["catch"],
        "tac": start.observed.last_tac,
        "shortfall": jnp.zeros(count),
        "failed": jnp.zeros(count, bool),
    }
    return {
        name: jnp.concatenate([first.get(name, own[0] * jnp.nan)[None], own]).swapaxes(0, 1)
        for name, own in later.items()
    } | ({} if failure is None else {"seen": failure.observed})
