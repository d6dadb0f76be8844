"""The parts of a future that rest on each replicate's own draw of the past.

They are a stock-recruit curve fitted to its own pairs, its own residuals and past selectivities to resample,
and last numbers that are the survivors of the year before.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.assessment.estimation import stock_recruit
from yearclass.om.building import future_processes, restated_start
from yearclass.om.building.assembly import Draw
from yearclass.om.building.future_processes import Ending
from yearclass.om.building.options import FutureRecruitment, Scenario
from yearclass.om.building.record import Record
from yearclass.om.population import dynamics
from yearclass.om.population.dynamics import Cohorts
from yearclass.om.population.projection import Population, Recruitment, Replicate
from yearclass.runtime import random_draws
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.errors import InputError

ByReplicateYear = Float[Array, "replicate year"]


@program
def _ssb(lived: Cohorts) -> ByReplicateYear:
    return jax.vmap(jax.vmap(dynamics.ssb))(lived)


@program
def _log_means(
    processes: Recruitment, log_ssb: ByReplicateYear, log_last: ByReplicateYear
) -> ByReplicateYear:
    return jax.vmap(jax.vmap(Recruitment.log_mean, (None, 0, 0)))(processes, log_ssb, log_last)


@program
def _autocorrelations(residuals: ByReplicateYear, chosen: np.ndarray) -> Float[Array, "replicate"]:
    return jnp.asarray(jax.vmap(future_processes.lag_one, (0, None))(residuals, chosen))


def kernel_bandwidth(values: np.ndarray) -> np.ndarray:
    """Silverman's rule for each row: 0.9 min(SD, IQR / 1.34) n^(-1/5)."""
    low, high = np.quantile(values, [0.25, 0.75], axis=1)
    return 0.9 * np.minimum(values.std(axis=1, ddof=1), (high - low) / 1.34) * values.shape[1] ** -0.2


def _with_recruitment(
    record: Record, options: FutureRecruitment, chosen: np.ndarray, replicates: Replicate, lived: Cohorts
) -> Replicate:
    process, log_recruits, rows = replicates.recruitment, lived.log_numbers[:, :, 0], np.arange(len(chosen))
    parents, zero = np.asarray(_ssb(lived))[:, np.maximum(rows - record.lag, 0)], np.zeros(len(log_recruits))
    if options.curve == "segmented":
        shapes, years = np.zeros_like(process.shape), record.years[chosen].to_numpy()
        for shape, ssb, recruits in zip(shapes, parents, np.exp(log_recruits), strict=True):
            pairs = stock_recruit.Pairs(years, ssb[chosen], recruits[chosen])
            shape[:2] = stock_recruit.fitted(pairs, ["segmented"]).shape[0]
        process = process._replace(shape=shapes)
    process, log_last = process._replace(correction=zero), log_recruits[:, np.maximum(rows - 1, 0)]
    residuals = log_recruits - np.asarray(_log_means(process, np.log(parents), log_last))
    sd = np.sqrt((residuals[:, chosen] ** 2).mean(axis=1))
    if options.curve == "segmented" and options.autocorrelation == "residuals":
        process = process._replace(autocorrelation=np.asarray(_autocorrelations(residuals, chosen)))
    if options.residuals == "normal":
        sd = sd if isinstance(options.sd, str) else zero + options.sd
        process = process._replace(sd=sd, correction=bool(options.bias_correction) * sd**2 / 2)
    else:
        pool = np.sort(residuals[:, chosen], axis=1) / np.maximum(sd, 1e-12)[:, None]
        bandwidth = kernel_bandwidth(pool) if options.residuals == "smoothed" else None
        process = process._replace(sd=sd, pool=pool, bandwidth=bandwidth)
    population = replicates.population._replace(deviation=residuals[:, -1] + process.correction)
    return replicates._replace(recruitment=process, population=population)


def _from_survivors(
    plus_group: bool, last: Population, before: Cohorts, errors: Float[Array, "replicate older_age"]
) -> Population:
    def one(last: Population, before: Cohorts, errors: Array) -> Population:
        expected = jnp.append(last.cohorts.log_numbers[0], dynamics.log_survivors(before, plus_group))
        cohorts = last.cohorts._replace(log_numbers=expected.at[1:].add(errors))
        return last._replace(cohorts=cohorts, log_fished=expected).fished_at(cohorts.f)

    return jax.vmap(one)(last, before, errors)


_survivors_program = program(_from_survivors, "plus_group")


def _draw(
    draw: Draw,
    record: Record,
    options: Scenario,
    recruit_years: np.ndarray,
    seed: int | None,
    numbers: np.ndarray,
    attempt: int,
) -> Replicate:
    replicates = jax.tree.map(np.asarray, draw(seed, numbers, attempt))
    lived, replicates = replicates.lived, replicates._replace(lived=None)
    if options.recruitment.needs_own_past:
        replicates = _with_recruitment(record, options.recruitment, recruit_years, replicates, lived)
    if options.resample_selectivity:
        chosen = restated_start.selectivity_years(record, options)
        f = lived.f[:, chosen]
        # A fleet that was closed in a year has the pattern that the fit gives it.
        f = np.where(f.any(axis=3, keepdims=True), f, np.asarray(record.selectivity)[chosen])
        replicates = replicates._replace(selectivities=f / f.max(axis=3, keepdims=True))
    if options.last_year_numbers == "survivors":
        sd, before = replicates.sd_survival, jax.tree.map(lambda table: table[:, -2], lived)
        z = random_draws.normals(seed or 0, numbers, record.years[-1:], {"survival": sd.shape[1]})["survival"]
        errors = (seed is not None) * sd * (z[:, 0] + record.process_errors.survival_shift * sd)
        population = _survivors_program(record.basis.plus_group, replicates.population, before, errors)
        replicates = replicates._replace(population=population)
    return replicates


def drawing(usual: Callable[[Ending], Draw], record: Record, options: Scenario, ending: Ending) -> Draw:
    """What the `usual` way draws, with those parts that the options ask for."""
    if not options.needs_own_past:
        return usual(ending)
    recruits = options.recruitment
    if recruits.needs_own_past and recruits.years and ending.recruit_years[: record.lag].any():
        raise InputError(
            f"recruitment.years: the parents of recruits before {record.years[record.lag]} are not in the "
            "fit; start in that year or later"
        )
    chosen = np.asarray(ending.recruit_years) & (np.arange(len(record.years)) >= record.lag)
    return partial(_draw, usual(ending), record, options, chosen)
