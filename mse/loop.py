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
from yearclass.mse.procedures.outlook import Start
from yearclass.mse.procedures.procedure import Management
from yearclass.mse.procedures.rate_bases import Truth
from yearclass.om.building.newer_observations import Newer
from yearclass.om.population import dynamics, future_biology, observation, projection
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
OF_SPLIT_CATCH = {"landings": "landings of all fisheries", "discards": "discards of all fisheries"}
"""What it also records if the catch is split into these."""
OF_FLEETS = {
    "fleet_catch": "catch of each fleet",
    "fleet_fbar": "F of each fleet",
    "fleet_exposed": "biomass selected on 1 January by each fleet",
}
"""What it also records if a metric names a fleet."""
LAST = "last "
"""It marks the purposes of the draws for what was still to be observed of the last assessed year."""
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
    """Whether each survey is run in the last assessed year, and in each projected one."""
    last_tac_is_given: bool
    """If it is not, a replicate whose past is simulated starts from its own last catch."""
    newer: Newer | None = None
    records_fleets: bool | None = None
    """It is None, and not False, to leave `OF_FLEETS` out of the compiled program."""


class _State(NamedTuple):
    """One replicate at the end of a year."""

    population: Population
    observed: Observed
    memories: Memories
    recent: tuple[tuple[Sample, Cohorts], ...] = ()
    recent_ssb: Array | None = None
    """The samples and cohorts of the years of the data lag, and the true SSB of the last years, are kept
    only for an estimator of biomass."""
    transfer: Scalar | None = None
    """What was borrowed from the coming year's TAC."""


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


def _series(frame: Frame, world: World, replicate: Replicate, year: Population) -> Records:
    allocation, cohorts = world.fishery.allocation, year.cohorts
    main = jnp.arange(len(allocation)) == allocation.argmax()
    exposed = (main[:, None] * _exposed(replicate, cohorts)).sum()
    catch = dynamics.catch_biomass(year.fished).sum()
    series = {**projection.series(frame.fbar, cohorts), "catch": catch, "exposed": exposed}
    if cohorts.biology.landed_fraction is not None:
        landings = dynamics.landings(year.fished).sum()
        series |= {"landings": landings, "discards": catch - landings}
    if world.records_fleets is not None:
        series |= {
            "fleet_catch": dynamics.catch_biomass(year.fished),
            "fleet_fbar": cohorts.f[:, jnp.array(frame.fbar)].mean(axis=1),
            "fleet_exposed": _exposed(replicate, cohorts).sum(axis=1),
        }
    return series


def _truth(frame: Frame, replicate: Replicate, cohorts: Cohorts) -> Truth:
    surveys = list(zip(frame.surveys, replicate.surveys, strict=True))
    return Truth(
        _exposed(replicate, cohorts).sum(axis=1),
        {name: observation.log_index(design, response, cohorts) for (name, design), response in surveys},
        {name: response.errors.sd for (name, _), response in surveys},
    )


def _sample(
    frame: Frame, world: World, replicate: Replicate, year: Population, reported: Scalar, noise: Noise
) -> Sample:
    """Observe a year. `noise` has no draws for a survey or a sample that is not taken."""
    cohorts = year.fished
    indices: dict[str, ByColumn] = {name: jnp.full(design.columns, jnp.nan) for name, design in frame.surveys}
    if all(f"survey {name}" in noise for name in indices):
        indices = {
            name: jnp.where(world.surveyed[name][year.step], index, jnp.nan)
            for name, index in projection.observe(frame, replicate, year.cohorts, noise).items()
        }
    at_age: ByFleetAge = jnp.zeros_like(cohorts.f)
    if "catch at age" in noise:
        at_age = projection.sample_catch(frame, replicate, cohorts, noise["catch at age"])
    if world.newer is not None:
        indices, at_age = world.newer.laid_over(year.step, indices, at_age)
    return Sample(indices, dynamics.catch_biomass(cohorts), reported, at_age, cohorts.biology)


def _true_start(world: World, replicate: Replicate, state: _State, coming: Population, noise: Noise) -> Start:
    """The true numbers of the first year whose catch is not known, with the F of the year before.

    If that is the year of the TAC, its biology and selectivity are known too. Otherwise they are the means.
    """
    lag, before = len(state.recent), state.recent[0][1]
    if lag == 1:
        seen, selectivity = coming.cohorts, replicate.in_year(noise).selectivity
        biology = seen.biology
    else:
        seen, selectivity, last = state.recent[1][1], replicate.selectivity, state.population
        biology = future_biology.expected(world.environment, last.step)
        biology = biology._replace(natural_mortality=biology.natural_mortality * jnp.exp(last.log_m_shift))
    log_recruits = replicate.recruitment.log_mean(jnp.log(dynamics.ssb(seen)), seen.log_numbers[0])
    # The fleets keep their parts of the last F or, after a closure, get their shares of the catch.
    levels = jnp.where(before.f.any(), before.f.max(axis=1), world.fishery.allocation)
    return Start(
        seen.log_numbers[None],
        before.f[None],
        biology,
        levels[:, None] * selectivity,
        biology,
        jnp.full((lag, 1), log_recruits),
        jnp.zeros((lag, 1, len(seen.log_numbers) - 1)),
    )


def _evidence(
    frame: Frame,
    world: World,
    sees_truth: bool,
    step: Array,
    replicate: Replicate,
    state: _State,
    noise: Noise,
) -> Evidence:
    coming = projection.advance_unfished(frame, world.environment, replicate, state.population, noise)
    biomass, none = projection.series(frame.fbar, coming.cohorts)[frame.measure], jnp.array(0)
    truth = Status(
        biomass, replicate.past.references["ssb_unfished"], jnp.asarray(state.recent_ssb), none, none
    )
    start = _true_start(world, replicate, state, coming, noise) if sees_truth else None
    samples = tuple(sample for sample, _ in state.recent)
    return Evidence(step, samples, truth, noise["estimator"], state.observed.last_tac, start)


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


def _start(
    frame: Frame, world: World, management: Management, data: Observed, replicate: Replicate, noise: Noise
) -> _State:
    memories = {name: part.memory for name, part in world.fishery.removals.items()}
    data, year = _with_simulated_past(frame, world, data, replicate.past), replicate.population
    if not isinstance(management.estimator, Assessor):
        return _State(year, data, memories)
    sample = _sample(frame, world, replicate, year, dynamics.catch_biomass(year.fished).sum(), noise)
    ssb = jnp.pad(replicate.past.ssb, (SSB_YEARS, 0), constant_values=jnp.nan)[-SSB_YEARS:]
    transfer = None if management.transfers is None else jnp.zeros(())
    return _State(
        year, data, memories, ((sample, year.cohorts),) * len(management.estimator.lags), ssb, transfer
    )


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
    if management.lag is not None:
        observed = jax.vmap(Observed.lagging, (0, None))(observed, management.lag)
    if not isinstance(estimator, Assessor):
        return observed, memory, {"estimate": estimator(observed)}
    sees_truth = estimator.sees_truth is not None
    evidence = jax.vmap(partial(_evidence, frame, world, sees_truth, step))(replicates, state, noise)
    memory, status, outlook = estimator.update(memory, evidence)
    estimates = {
        "estimate": status.biomass,
        "estimate_truth": evidence.truth.biomass,
        "last_ssb_estimate": status.ssb[:, -1],
        "unfished_estimate": status.ssb_unfished,
        "refit": status.outcome,
        "evaluations": status.evaluations,
    }
    observed = observed._replace(ssb_unfished=status.ssb_unfished, ssb=status.ssb)
    if management.rule_ssb is not None:
        observed = observed._replace(outlook=outlook)
    return observed, memory, {name: jnp.asarray(values, float) for name, values in estimates.items()}


def _advice(management: Management, replicate: Replicate, estimate: Scalar, observed: Observed) -> Scalar:
    if management.rule_of_replicate is None:
        return management.rule(estimate, observed)
    return management.rule_of_replicate(replicate.past.indices)(estimate, observed)


def _decided(
    management: Management, step: Array, advice: Scalar, estimate: Scalar, observed: Observed
) -> tuple[Array, Array | None]:
    """Return one replicate's TAC, and what it may borrow from next year's."""
    if management.rule_ssb is None or management.lowest_capped is None:
        return management.adjustment.tac(step, advice, observed.last_tac), None
    ssb = management.rule_ssb(estimate, observed)
    tac = management.adjustment.tac(step, advice, observed.last_tac, ssb >= management.lowest_capped)
    if management.transfers is None or observed.outlook is None:
        return tac, None
    return tac, management.transfers.transfer(step, tac, ssb, observed.outlook)


def _live(
    frame: Frame,
    world: World,
    management: Management,
    step: Array,
    replicate: Replicate,
    state: _State,
    tac: Scalar,
    transfer: Scalar | None,
    noise: Noise,
) -> tuple[_State, PyTree]:
    """Take one replicate through a year of fishing under the `tac`, and observe it."""
    is_open, replicate, quota = jnp.asarray(management.removals), replicate.in_year(noise), tac
    if transfer is not None and state.transfer is not None:
        quota = jnp.maximum(tac + transfer - state.transfer, 0.0)
    fishing = partial(fish, world.fishery, is_open, replicate.selectivity, state.memories, step, quota, noise)
    population, (memories, catches) = projection.advance(
        frame, world.environment, replicate, state.population, noise, fishing
    )
    sample = _sample(frame, world, replicate, population, catches.reported, noise)
    indices = sample.indices
    record = _series(frame, world, replicate, population) | {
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
    recent_ssb = jnp.append(state.recent_ssb[1:], record[frame.measure])
    record |= {"fleet_catch": sample.removals, "catch_at_age": sample.at_age}
    recent = (*state.recent[1:], (sample, population.cohorts))
    return _State(population, observed, memories, recent, recent_ssb, transfer), record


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
        noise = {purpose: normals[:, step] for purpose, normals in yearly.items()}
        observed, memory, estimates = _estimate(
            frame, world, management, step, replicates, state, memory, noise
        )
        advice = jax.vmap(partial(_advice, management))(replicates, estimates["estimate"], observed)
        failed = ~jnp.isfinite(advice) | (estimates.get("refit", 0) == OUTCOMES.index("failed"))
        tac, transfer = jax.vmap(partial(_decided, management, step))(
            jnp.where(failed, jnp.nan, advice), estimates["estimate"], observed
        )
        failed &= management.adjustment.decides[step]
        failure = failure and jax.vmap(_Failure.updated)(failure, failed, observed)
        state, record = jax.vmap(partial(_live, frame, world, management, step))(
            replicates, state, tac, transfer, noise
        )
        return (state, memory, failure), record | estimates | {"tac": tac, "failed": failed}

    count, years = draws["recruitment"].shape[:2]
    assessor = management.estimator if isinstance(management.estimator, Assessor) else None
    yearly = {purpose: normals for purpose, normals in draws.items() if not purpose.startswith(LAST)}
    last = {purpose.removeprefix(LAST): draws[purpose] for purpose in draws if purpose not in yearly}
    start = jax.vmap(partial(_start, frame, world, management, data))(replicates, last)
    failure = None if management.keeps_failures is None else _Failure(jnp.zeros(count, bool), start.observed)
    memory = assessor and assessor.begin(replicates.past)
    (_, _, failure), projected = jax.lax.scan(year, (start, memory, failure), jnp.arange(years))
    assessed = jax.vmap(partial(_series, frame, world))(replicates, replicates.population)
    assessed |= {
        "removals": assessed["catch"],
        "tac": jnp.asarray(start.observed.last_tac),
        "shortfall": jnp.zeros(count),
        "failed": jnp.zeros(count, bool),
    }
    records: Records = {}
    for name, later in projected.items():
        first = jnp.asarray(assessed.get(name, later[0] * jnp.nan))
        records[name] = jnp.concatenate([first[None], later]).swapaxes(0, 1)
    return records, None if failure is None else failure.observed
