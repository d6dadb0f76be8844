"""What the options put in place of the fit's own values, in the replicates that a future starts from."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.om.building import chosen_years, known_biology, recent_biology
from yearclass.om.building.options import Future, Scenario
from yearclass.om.building.record import Record
from yearclass.om.population import dynamics, future_biology
from yearclass.om.population.dynamics import Biology, ByFleet
from yearclass.om.population.projection import Population, Replicate
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array, Scalar
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError
from yearclass.runtime.random_draws import Noise
from yearclass.runtime.settings import format_ranges


def selectivity_years(record: Record, options: Future) -> np.ndarray:
    assert options.selectivity_years is not None
    return chosen_years.flags(
        options.selectivity_years, record.years, "selectivity_years", record.last_catch_year
    )


def selectivity(
    record: Record, options: Future, last: Float[Array, "replicate fleet age"]
) -> Float[Array, "replicate fleet age"]:
    """Each replicate's future selectivity, given its `last`: the mean F at age of the chosen years.

    A replicate with a past of its own differs from that mean as it does from the fit in the last year.
    """
    if options.selectivity_years is None:
        return last
    mean = np.asarray(record.selectivity)[selectivity_years(record, options)].mean(axis=0)
    pattern = np.broadcast_to(mean, last.shape)
    if record.has_own_pasts:
        fitted = record.selectivity[-1] / record.selectivity[-1].max(axis=1, keepdims=True)
        pattern = pattern * np.where(fitted > 0, last / np.where(fitted > 0, fitted, 1), 1)
    return pattern / pattern.max(axis=2, keepdims=True)


def _with_drawn_recruits(replicates: Replicate, z: Float[Array, "replicate"], noise: Scalar) -> Population:
    def one(replicate: Replicate, draw: Scalar) -> Population:
        process, last = replicate.recruitment, replicate.population
        deviation = noise * process.innovation(draw, jnp.zeros(()))
        # Without noise the lognormal correction is dropped later, from the deviation as from the mean.
        deviation += (1 - noise) * process.correction
        log_recruits = process.log_mean(last.log_ssb[0], last.cohorts.log_numbers[0]) + deviation
        cohorts = last.cohorts._replace(log_numbers=jnp.append(log_recruits, last.cohorts.log_numbers[1:]))
        return last._replace(cohorts=cohorts, deviation=deviation).fished_at(cohorts.f)

    return jax.vmap(one)(replicates, z)


_recruits_program = program(_with_drawn_recruits)


def _catch_schedules(record: Record, options: Future) -> dict[str, np.ndarray]:
    """The schedules of the catch for a last year that has no catch, where they have years of their own.

    A row that only repeats the year before was filled in, so the mean takes its place. Any other is kept.
    """
    if record.last_catch_year == record.years[-1]:
        return {}
    schedules = {}
    for name, chosen in recent_biology.fishery_years(
        options.biology, record.years, record.last_catch_year
    ).items():
        if (table := getattr(record.biology, name)) is not None:
            is_repeated = (table[-1] == table[-2]).all(axis=1, keepdims=True)
            schedules[name] = np.where(is_repeated, table[chosen].mean(axis=0), table[-1])
    return schedules


def with_last_year(
    record: Record, options: Future, replicates: Replicate, seed: int | None, numbers: np.ndarray
) -> Replicate:
    """The replicates, with the recruits and catch weights that the options give the last assessed year."""
    population = replicates.population
    if options.recruitment.last_year == "replaced":
        z = random_draws.normals(seed or 0, numbers, record.years[-1:], {"recruitment": 1})["recruitment"]
        drawn = _recruits_program(replicates, z[:, 0, 0], float(seed is not None))
        population = jax.tree.map(np.asarray, drawn)
    cohorts = population.cohorts
    rows = {
        name: np.broadcast_to(row, cohorts.f.shape) for name, row in _catch_schedules(record, options).items()
    }
    cohorts = cohorts._replace(biology=cohorts.biology._replace(**rows))
    return replicates._replace(population=population._replace(cohorts=cohorts))


def _restated(
    replicates: Replicate, noise: Noise, pool: Biology | None, catch: ByFleet | None, max_f: Scalar
) -> Population:
    def one(replicate: Replicate, draws: Noise) -> Population:
        last, selected = replicate.population, replicate.in_year(draws).selectivity
        biology, f = last.cohorts.biology, last.cohorts.f
        if pool is not None:
            drawn = jax.tree.map(lambda rows: future_biology.resampled(rows, draws["biology year"][0]), pool)
            m = drawn.natural_mortality * jnp.exp(last.log_m_shift)
            biology = drawn._replace(maturity=biology.maturity, natural_mortality=m)
        if catch is not None:
            f = dynamics.solve_f(last.fished.log_numbers, selected, biology, catch, max_f)[:, None] * selected
        return last._replace(cohorts=last.cohorts._replace(biology=biology)).fished_at(f)

    return jax.vmap(one)(replicates, noise)


_restated_program = program(_restated)


def check_last_catch(record: Record, options: Scenario) -> None:
    if options.last_year_catch is not None and record.last_catch_year == record.years[-1]:
        raise InputError(
            f"last_year_catch: {record.last_catch_year}, where the fit ends, has its catch already; remove "
            "it, and give later catches as a procedure's set_tacs"
        )


def with_last_catch(
    record: Record,
    options: Scenario,
    allocation: ByFleet,
    replicates: Replicate,
    seed: int | None,
    numbers: np.ndarray,
) -> Replicate:
    """The replicates, with any biology and catch that the options give the last assessed year."""
    population = replicates.population
    if options.process_error == "before_fishing":
        population = population._replace(log_fished=None)
    elif population.log_fished is None:
        population = population._replace(log_fished=population.cohorts.log_numbers)
    replicates = replicates._replace(population=population)
    catch, pool = None if options.last_year_catch is None else options.last_year_catch * allocation, None
    if options.last_year_biology == "resampled":
        m, chosen = options.natural_mortality, recent_biology.year_weights(options.biology, record.years) > 0
        pool = jax.tree.map(lambda table: np.asarray(table)[chosen], record.biology)
        pool = pool._replace(natural_mortality=pool.natural_mortality * m.multiplier**m.in_last_year)
    if catch is None and pool is None:
        return replicates
    purposes = {"biology year": 1, "selectivity year": 1}
    draws = random_draws.normals(seed or 0, numbers, record.years[-1:], purposes)
    noise = {purpose: z[:, 0] * (seed is not None) for purpose, z in draws.items()}
    fished = _restated_program(replicates, noise, pool, catch, options.max_f)
    return replicates._replace(population=jax.tree.map(np.asarray, fished))


def description(record: Record, options: Scenario) -> dict[str, str]:
    """The years that the options choose, in words."""
    is_split, last_year = record.biology.landed_fraction is not None, int(record.years[-1])
    topics = recent_biology.description(options.biology, record.years, record.last_catch_year, is_split)
    if options.biology.known:
        topics["Known biology"] = known_biology.description(options.biology.known, last_year)
    if options.biology.predicted:
        topics["Predicted biology"] = ", ".join(record.predicted_biology or ()).replace("_", " ")
    if options.selectivity_years:
        topics["Selectivity"] = chosen_years.described(record.years[selectivity_years(record, options)])
    if options.resample_selectivity:
        chosen = format_ranges(record.years[selectivity_years(record, options)])
        topics["Selectivity"] = f"each replicate's own of one of {chosen}, drawn each year"
    if options.last_year_catch is not None:
        topics[f"Catch of {last_year}"] = f"{options.last_year_catch:,.7g}"
    if options.last_year_biology == "resampled":
        topics[f"Weights and M of {last_year}"] = "drawn like those of the future"
    if options.last_year_numbers == "survivors":
        topics[f"Older ages of {last_year}"] = "the survivors of the year before, with new process error"
    if options.process_error == "after_fishing":
        topics["Process error"] = "after F and the catch are solved"
    if options.recruitment.last_year == "replaced":
        topics[f"Recruits of {last_year}"] = "like those of the future, in place of the fit's"
    return topics
