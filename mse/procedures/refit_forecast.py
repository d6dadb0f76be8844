"""From a refitted assessment to its estimates and its forecast for the year of the TAC."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from yearclass.assessment.refitting import yearly_refit
from yearclass.assessment.refitting.yearly_refit import OUTCOMES, SSB_YEARS, Fitted, Status
from yearclass.mse.procedures import outlook
from yearclass.mse.procedures.outlook import Life, Outlook, Start
from yearclass.om.population import projection
from yearclass.runtime.arrays import Array, Scalar


class Schedule(NamedTuple):
    """What an assessment has and does in each year of advice. Rows are the years of its arrays."""

    steps: Int[Array, "advice_year"]
    """The `Arrival.step`."""
    is_new: Bool[Array, "advice_year"]
    searches: Bool[Array, "advice_year"]
    has_catch: Bool[Array, "advice_year"]
    """Whether its last year has a catch."""
    biology: Float[Array, "advice_year row"]
    selectivity: Float[Array, "advice_year row"]
    """The weight of each year in the forecast's means."""


class Draws(NamedTuple):
    """The draws of a forecast. They are the same in every year and replicate, like a rule of quadrature."""

    last_year: Float[Array, "draw state"]
    survival: Float[Array, "later_year draw older_age"]
    recruits: Float[Array, "later_year draw"]
    """Uniform draws, which choose among past years."""


class Forecasting(NamedTuple):
    """The terms of an assessment's forecast."""

    draws: Draws
    first_recruits: int | None
    """The row of the first recruits that later ones are like. Without it they are the model's prediction."""
    takes_tac: bool | None
    """True if the years without a known catch take the last TAC."""


def draws(count: int, later_years: int, ages: int, states: int) -> Draws:
    """Normals in pairs of opposite sign, and evenly spread uniforms. A single draw has no noise."""
    generator = np.random.default_rng(0)

    def paired(*shape: int) -> np.ndarray:
        half = generator.standard_normal((count // 2, *shape))
        half /= np.sqrt((half**2).sum(axis=0) / max(count // 2, 1))
        return np.concatenate([half, -half, np.zeros((count % 2, *shape))])

    uniform = [(generator.permutation(count) + 0.5) / count for _ in range(later_years)]
    return Draws(paired(states), paired(later_years, ages - 1).swapaxes(0, 1), np.array(uniform))


def _log_recruits(terms: Forecasting, fitted: Fitted) -> Float[Array, "later_year draw"]:
    uniform, past = terms.draws.recruits, fitted.cohorts.log_numbers[:, 0]
    if terms.first_recruits is None:
        return jnp.full(uniform.shape, fitted.log_recruits)
    if uniform.shape[1] == 1:
        rows = jnp.arange(len(past))
        return jnp.full(
            uniform.shape, jnp.mean(past, where=(rows >= terms.first_recruits) & (rows <= fitted.row))
        )
    return past[terms.first_recruits + (uniform * (fitted.row + 1 - terms.first_recruits)).astype(int)]


def _start(terms: Forecasting, year: Schedule, fitted: Fitted) -> Start:
    last, z = yearly_refit.in_row(fitted.cohorts, fitted.row), terms.draws
    ages, survival = len(last.log_numbers), 0 * z.survival
    errors = jnp.zeros((len(z.last_year), ages + last.f.size))
    if fitted.last_root is not None and fitted.sd_survival is not None and len(z.last_year) > 1:
        errors, survival = jnp.dot(z.last_year, fitted.last_root.T), z.survival * fitted.sd_survival
    fished = jnp.tensordot(year.selectivity, fitted.cohorts.f, 1)
    return Start(
        last.log_numbers + errors[:, :ages],
        last.f * jnp.exp(errors[:, ages:]).reshape(-1, *last.f.shape),
        last.biology,
        jnp.where(fished.any(), fished, jnp.tensordot(year.selectivity, fitted.pattern, 1)),
        yearly_refit.mean_biology(fitted.cohorts, year.biology),
        _log_recruits(terms, fitted),
        survival,
    )


def forecast(
    life: Life, terms: Forecasting, year: Schedule, step: Array, last_tac: Scalar, fitted: Fitted
) -> tuple[Status, Outlook]:
    """`year` is the schedule's row for this `step`. The estimates are NaN unless a refit has converged."""
    start, years, catches = _start(terms, year, fitted), 1 + step - year.steps, None
    if terms.takes_tac is not None:
        catches = (
            jnp.full(len(start.log_recruits), last_tac)
            .at[0]
            .set(jnp.where(year.has_catch, jnp.nan, last_tac))
        )
    ahead, passed = outlook.carried(life, start, years, catches)
    past = jax.vmap(lambda cohorts: projection.series((0,), cohorts)[life.measure])(fitted.cohorts)
    past = jnp.pad(past, (SSB_YEARS, len(passed)), constant_values=jnp.nan)
    past = jax.lax.dynamic_update_slice(past, passed[1:], (SSB_YEARS + fitted.row + 1,))
    recent = jax.lax.dynamic_slice(past, (fitted.row + years,), (SSB_YEARS,))
    converged = (fitted.outcome > 0) & (fitted.outcome < OUTCOMES.index("failed"))
    estimates = [jnp.where(converged, x, jnp.nan) for x in (ahead.ssb(0.0), fitted.ssb_unfished, recent)]
    return Status._make([*estimates, fitted.outcome, fitted.evaluations]), ahead
