"""Reference points of each replicate's own future: its long-run M, its weights, and its mean recruitment."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from yearclass.om.building.options import Scenario
from yearclass.om.building.record import Record
from yearclass.om.population import future_biology, history
from yearclass.om.population.dynamics import Biology, ByYear, Cohorts
from yearclass.om.population.future_biology import Environment
from yearclass.om.population.projection import Replicate
from yearclass.om.population.recruitment import rescaled
from yearclass.om.references import reference_points
from yearclass.om.references.reference_points import Basis, Conditions
from yearclass.runtime.compilation import program

_OF_THE_PAST = ("ssb_lowest", "ssb_mean", "ssb_productive", "ssb_replacement", "ssb_replacement_90")
"""These points describe the assessed years, whatever the future holds."""


def _long_run_biology(environment: Environment, replicate: Replicate) -> Biology:
    """The mean schedules of the first projected year, with M at the level that it moves towards.

    A random walk in M moves towards no level, so its last value stands.
    """
    lasting = {name: table[-1:] for name, table in (environment.known or {}).items()}
    biology = future_biology.biology(environment._replace(variation={}, known=lasting), {})
    if (process := replicate.mortality) is None:
        return biology
    settles = (process.persistence < 1) | jnp.isfinite(process.arrival)
    shift = jnp.where(settles, process.target, replicate.population.log_m_shift)
    return biology._replace(natural_mortality=biology.natural_mortality * jnp.exp(shift))


def _own_points(
    basis: Basis,
    environment: Environment,
    fitted: Conditions,
    past: Cohorts,
    recruit_weights: ByYear,
    survival_shift: float,
    replicate: Replicate,
) -> Replicate:
    """The replicate, with the reference points of its own future.

    Lognormal noise with SD s multiplies the mean by exp(s^2 / 2), in recruitment and in survival alike.
    The mean recruitment behind `ssb_spr` is what the future's process would give at the SSBs of the past.
    """
    biology = _long_run_biology(environment, replicate)
    process, final = replicate.recruitment, replicate.population.cohorts
    log_level = jnp.nan_to_num(process.juvenile_m - biology.natural_mortality[0])
    if basis.recruitment == "random_walk":
        curve, mean_recruitment = process.shape, jnp.exp(final.log_numbers[0] + log_level)
    elif basis.recruitment == "ar1":
        # Each year passes a share of its level and of its noise on to the next, which enlarges both.
        passed_on, rho = jnp.tanh(process.shape[1]), process.autocorrelation
        variance = process.sd**2 * (1 + rho * passed_on) / ((1 - passed_on**2) * (1 - rho * passed_on))
        log_level = (log_level - process.correction) / (1 - passed_on) + variance / 2
        curve = rescaled(basis.recruitment, process.shape, log_level, jnp.zeros(()))
        mean_recruitment = jnp.exp(curve[0])
    else:
        log_level += process.sd**2 / 2 - process.correction
        curve = rescaled(basis.recruitment, process.shape, log_level, jnp.zeros(()))
        mean_recruitment = jnp.matmul(recruit_weights, jnp.exp(history.log_expected(basis, curve, past)))
    assert replicate.reference_pattern is not None
    pattern = replicate.reference_pattern.max(axis=1, keepdims=True) * replicate.selectivity
    log_survival = jnp.append(replicate.sd_survival, replicate.sd_survival[-1]) ** 2 * (0.5 + survival_shift)
    conditions = fitted._replace(
        biology=biology,
        selectivity=pattern,
        curve=curve,
        mean_recruitment=mean_recruitment,
        others=None,
        log_survival=log_survival,
    )
    of_the_past = replicate.past.references
    points = of_the_past | reference_points.reference_points(basis, conditions, final)
    kept = _OF_THE_PAST + ("ssb_msy_share",) * bool(basis.options.dynamic_years)
    points = reference_points.with_status(basis, points | {name: of_the_past[name] for name in kept}, final)
    return replicate._replace(past=replicate.past._replace(references=points), reference_pattern=pattern)


def _batch(
    basis: Basis,
    environment: Environment,
    fitted: Conditions,
    past: Cohorts,
    weights: ByYear,
    survival_shift: float,
    replicates: Replicate,
) -> Replicate:
    return jax.vmap(partial(_own_points, basis, environment, fitted, past, weights, survival_shift))(
        replicates
    )


_batch_program = program(_batch, "basis")


def with_own_points(
    record: Record, options: Scenario, environment: Environment, replicates: Replicate
) -> Replicate:
    """The replicates, each with the reference points of its own future. Those of named periods are kept."""
    basis = record.basis
    if options.recruitment.curve != "fitted":
        basis = basis._replace(recruitment="constant")
    weights = reference_points.periods(basis.options, record.years).recruitment
    past = (record.conditions, record.cohorts, weights, record.process_errors.survival_shift)
    return jax.tree.map(np.asarray, _batch_program(basis, environment, *past, replicates))
