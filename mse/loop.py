"""The closed loop. Each year: estimate, set and limit the TAC, add other removals, advance, observe."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Bool, PyTree

from yearclass.assessment.refitting.yearly_refit import OUTCOMES, SSB_YEARS, Status
from yearclass.mse.implementation.fishing import Fishery, Memories, fish
from yearclass.mse.procedures.assessor import Assessor, Evidence, Sample
from yearclass.mse.procedures.observed import Observed
from yearclass.mse.procedures.procedure import Management
from yearclass.mse.procedures.rate_bases import Truth
from yearclass.om.population import dynamics, observation, projection
from yearclass.om.population.dynamics import ByFleetAge, Cohorts
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.observation import ByColumn
from yearclass.om.population.projection import Frame, Past, Population, Replicate
from yearclass.runtime.arrays import Array, Scalar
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
"""What it also records with an estimator of biomass."""
RATE_BASE = {"rate_base": "true value of the quantity that the rule's harvest rate is a share of"}
"""What it also records when the rule has a harvest rate, and the estimator is not one of biomass."""

Records = dict[str, Array]


class World(NamedTuple):
    """The parts of an operating model that all of its replicates share."""

    environment: Environment
    fishery: Fishery
    surveyed: dict[str, Bool[Array, "year"]]
    """Whether each survey is run in each projected year."""
    last_tac_is_given: bool
    """If it is not, a replicate whose past is simulated starts from its own last catch."""


class _State(NamedTuple):
    """One replicate at the end of a year."""

    population: Population
    observed: Observed
    memories: Memories
    sample: Sample | None = None
    recent_ssb: Array | None = None
    """The year's sample and the true SSB of the last years are kept only for an estimator of biomass."""


class _Failure(NamedTuple):
    """What a replicate's procedure saw when it first gave no TAC."""

    happened: Array
    observed: Observed

    def updated(self, failed: Array, observed: Observed) -> "_Failure":
        is_first = failed & ~self.happened
        return _Failure(
            self.happened | failed, jax.tree.map(partial(jnp.where, is_first), observed, self.observed)
        )


_Carried = tuple[_State, PyTree, _Failure | None]
"""What passes from year to year: the replicates, the estimator's memories, and the first failures."""


def _exposed(replicate: Replicate, cohorts: Cohorts) -> ByFleetAge:
    """Return the biomass at age that each fleet selects on 1 January."""
    return jnp.exp(cohorts.log_numbers) * replicate.selectivity * cohorts.biology.catch_weight


def _series(frame: Frame, world: World, replicate: Replicate, cohorts: Cohorts) -> dict[str, Scalar]:
    allocation = world.fishery.allocation
    main = jnp.arange(len(allocation)) == allocation.argmax()
    exposed = (main[:, None] * _exposed(replicate, cohorts)).sum()
    return {**projection.series(frame.fbar, cohorts), "exposed": exposed}


def _truth(frame: Frame, replicate: Replicate, cohorts: Cohorts) -> Truth:
    surveys = list(zip(frame.surveys, replicate.surveys, strict=True))
    return Truth(
        _exposed(replicate, cohorts).sum(axis=1),
        {name: observation.log_index(design, response, cohorts) for (name, design), response in surveys},
        {name: response.errors.sd for (name, _), response in surveys},
    )


def _sample(
    frame: Frame,
    replicate: Replicate,
    cohorts: Cohorts,
    indices: dict[str, ByColumn],
    reported: Scalar,
    noise: Noise,
) -> Sample:
    at_age: ByFleetAge = jnp.zeros_like(cohorts.f)
    if "catch at age" in noise:
        at_age = projection.sample_catch(frame, replicate, cohorts, noise["catch at age"])
    return Sample(indices, dynamics.catch_biomass(cohorts), reported, at_age, cohorts.biology)


def _evidence(
    frame: Frame, world: World, step: Array, replicate: Replicate, state: _State, noise: Noise
) -> Evidence:
    assert state.sample is not None
    coming = projection.advance_unfished(frame, world.environment, replicate, state.population, noise)
    biomass, none = projection.series(frame.fbar, coming.cohorts)[frame.measure], jnp.array(0)
    truth = Status(
        biomass, replicate.past.references["ssb_unfished"], jnp.asarray(state.recent_ssb), none, none
    )
    return Evidence(step, state.sample, truth, noise["estimator"])


def _with_simulated_past(frame: Frame, world: World, data: Observed, past: Past) -> Observed:
    """If a replicate's past surveys and catches were simulated, put them in place of the real ones."""
    if past.indices is None:
        return data

    def as_long(series: Array) -> Array:
        return jnp.pad(series, (len(data.catch), 0), constant_values=jnp.nan)[-len(data.catch) :]

    catch = past.catch.sum(axis=1)
    return data._replace(
        indices={name: as_long(index) for (name, _), index in zip(frame.surveys, past.indices, strict=True)},
        catch=as_long(catch),
        last_tac=jnp.where(world.last_tac_is_given, data.last_tac, catch[-1]),
    )


def _start(frame: Frame, world: World, sampled: bool, data: Observed, replicate: Replicate) -> _State:
    memories = {name: part.memory for name, part in world.fishery.removals.items()}
    data = _with_simulated_past(frame, world, data, replicate.past)
    if not sampled:
        return _State(replicate.population, data, memories)
    indices: dict[str, ByColumn] = {name: jnp.full(design.columns, jnp.nan) for name, design in frame.surveys}
    sample = _sample(frame, replicate, replicate.population.cohorts, indices, jnp.zeros(()), {})
    ssb = jnp.pad(replicate.past.ssb, (SSB_YEARS, 0), constant_values=jnp.nan)[-SSB_YEARS:]
    return _State(replicate.population, data, memories, sample, ssb)


def _estimate(
    frame: Frame,
    world: World,
    management: Management,
    step: Array,
    replicates: Replicate,
    state: _State,
    memory: PyTree,
    noise: Noise,
) -> tuple[Observed, PyTree, Records]:
    """Run the estimator on all replicates. Return what the rule sees, the new memory, and the estimates."""
    estimator, observed = management.estimator, state.observed
    if not isinstance(estimator, Assessor):
        if management.lag is not None:
            observed = jax.vmap(Observed.lagging, (0, None))(observed, management.lag)
        return observed, memory, {"estimate": estimator(observed)}
    evidence = jax.vmap(partial(_evidence, frame, world, step))(replicates, state, noise)
    memory, status = estimator.update(memory, evidence)
    estimates = {
        "estimate": status.biomass,
        "estimate_truth": evidence.truth.biomass,
        "last_ssb_estimate": status.ssb[:, -1],
        "unfished_estimate": status.ssb_unfished,
        "refit": status.outcome,
        "evaluations": status.evaluations,
    }
    observed = observed._replace(ssb_unfished=status.ssb_unfished, ssb=status.ssb)
    return observed, memory, {name: jnp.asarray(values, float) for name, values in estimates.items()}


def _advice(management: Management, replicate: Replicate, estimate: Scalar, observed: Observed) -> Scalar:
    if management.rule_of_replicate is None:
        return management.rule(estimate, observed)
    return management.rule_of_replicate(replicate.past.indices)(estimate, observed)


def _live(
    frame: Frame,
    world: World,
    management: Management,
    step: Array,
    replicate: Replicate,
    state: _State,
    tac: Scalar,
    noise: Noise,
) -> tuple[_State, PyTree]:
    """Take one replicate through a year of fishing under the `tac`, and observe it."""
    is_open = jnp.asarray(management.removals)
    fishing = partial(fish, world.fishery, is_open, replicate.selectivity, state.memories, step, tac, noise)
    population, (memories, catches) = projection.advance(
        frame, world.environment, replicate, state.population, noise, fishing
    )
    indices: dict[str, ByColumn] = {
        name: jnp.where(world.surveyed[name][step], index, jnp.nan)
        for name, index in projection.observe(frame, replicate, population.cohorts, noise).items()
    }
    record = _series(frame, world, replicate, population.cohorts) | {
        "ssb": jnp.exp(population.log_ssb[-1]),  # XLA would otherwise work out the whole sum again.
        "catch": catches.managed,
        "removals": catches.removals,
        "shortfall": catches.shortfall,
        "index": jnp.array([index.sum() for index in indices.values()]),
    }
    if management.rate_base is not None:
        record["rate_base"] = management.rate_base(_truth(frame, replicate, population.cohorts))
    observed = state.observed.after(indices, catches.reported, tac)
    if state.recent_ssb is None:
        return _State(population, observed, memories), record
    sample = _sample(frame, replicate, population.cohorts, indices, catches.reported, noise)
    recent_ssb = jnp.append(state.recent_ssb[1:], record[frame.measure])
    record |= {"fleet_catch": sample.removals, "catch_at_age": sample.at_age}
    return _State(population, observed, memories, sample, recent_ssb), record


def closed_loop(
    frame: Frame, world: World, management: Management, replicates: Replicate, data: Observed, draws: Noise
) -> tuple[Records, Observed | None]:
    """Simulate a procedure on some replicates, and return the records from the last assessed year on.

    The records and the `draws` are by replicate and year. Beside `QUANTITIES`, the records have each survey's
    `index`, summed over any ages. An estimator of biomass adds `OF_BIOMASS`, and each fleet's `fleet_catch`
    and observed `catch_at_age`. If the procedure has a user's function, the second result is what each
    replicate had observed at its first failure.
    """

    def year(carried: _Carried, step: Array) -> tuple[_Carried, Records]:
        state, memory, failure = carried
        noise = {purpose: normals[:, step] for purpose, normals in draws.items()}
        observed, memory, estimates = _estimate(
            frame, world, management, step, replicates, state, memory, noise
        )
        advice = jax.vmap(partial(_advice, management))(replicates, estimates["estimate"], observed)
        failed = ~jnp.isfinite(advice) | (estimates.get("refit", 0) == OUTCOMES.index("failed"))
        tac = management.adjustment.tac(step, jnp.where(failed, jnp.nan, advice), observed.last_tac)
        failed &= management.adjustment.decides[step]
        failure = failure and jax.vmap(_Failure.updated)(failure, failed, observed)
        state, record = jax.vmap(partial(_live, frame, world, management, step))(
            replicates, state, tac, noise
        )
        return (state, memory, failure), record | estimates | {"tac": tac, "failed": failed}

    count, years = draws["recruitment"].shape[:2]
    assessor = management.estimator if isinstance(management.estimator, Assessor) else None
    start = jax.vmap(partial(_start, frame, world, assessor is not None, data))(replicates)
    failure = None if management.keeps_failures is None else _Failure(jnp.zeros(count, bool), start.observed)
    memory = assessor and assessor.begin(replicates.past)
    (_, _, failure), projected = jax.lax.scan(year, (start, memory, failure), jnp.arange(years))
    assessed = jax.vmap(partial(_series, frame, world))(replicates, replicates.population.cohorts)
    assessed |= {
        "removals": assessed["catch"],
        "tac": start.observed.last_tac,
        "shortfall": jnp.zeros(count),
        "failed": jnp.zeros(count, bool),
    }
    records: Records = {}
    for name, later in projected.items():
        first = jnp.asarray(assessed.get(name, later[0] * jnp.nan))
        records[name] = jnp.concatenate([first[None], later]).swapaxes(0, 1)
    return records, None if failure is None else failure.observed
