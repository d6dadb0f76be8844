"""The processes of future recruitment and natural mortality, as the options describe them.

Each is built in two steps. `recruitment` and `mortality` give what all replicates share, with a NaN wherever
each has a value of its own. `own_recruitment` and `own_mortality` then fill those in for one replicate.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from scipy.special import ndtri

from yearclass.om.building.options import FutureMortality, FutureRecruitment, Pulse
from yearclass.om.building.record import Record
from yearclass.om.population.dynamics import Biology, ByAge, ByYear, Cohorts
from yearclass.om.population.projection import Mortality, Recruitment, Shocks
from yearclass.om.population.recruitment import CURVES, Shape
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges


class FromPast(NamedTuple):
    """Which terms of its recruitment each replicate takes from its own past."""

    sd: Flag
    """Whether the SD is that of the residuals."""
    level: Flag
    """Whether the deviations keep the mean of the residuals."""
    first_year: Flag
    """Whether the first projected year has the geometric mean of past recruitment."""
    juvenile_m: Flag
    """Whether recruitment responds to the M of the year before, relative to its past mean."""


class Ending(NamedTuple):
    """What joins a replicate's past to its future: the shared processes, and the means to complete them."""

    recruitment: Recruitment
    mortality: Mortality | None
    biology: Biology
    """The schedules by year, in the form that the future uses."""
    last_m_times: Scalar
    """A factor on the M of the last assessed year."""
    recruit_years: Bool[Array, "year"]
    """The years whose recruitment residuals are used."""
    from_past: FromPast
    m_weights: ByYear
    """The weight of each year in the historical mean of M."""
    recent: ByYear
    """The weight of each year in the future's mean biology."""
    keeps_past: bool | None = None
    """True if each replicate must come with the past that it `lived`. Else it is None, and not traced."""


def lag_one(values: ByYear, chosen: Bool[Array, "year"]) -> Scalar:
    """The lag-1 autocorrelation of the `chosen` years, as R's acf computes it. Only neighbours form pairs."""
    centred = chosen * (values - (values * chosen).sum() / chosen.sum())
    return centred[1:] @ centred[:-1] / (centred @ centred + 1e-20)


def recruit_years(record: Record, options: FutureRecruitment) -> np.ndarray:
    """Flags for the years on which future recruitment is based."""
    chosen = list(options.years or record.years[record.recruited])
    fewest, in_words = (3, "three") if options.curve in ("fitted", "mean", "segmented") else (1, "one")
    if not np.isin(chosen, record.years).all() or len(chosen) < fewest:
        raise InputError(
            f"recruitment.years: {format_ranges(chosen)} is not allowed; choose {in_words} or more of "
            f"{format_ranges(record.years)}"
        )
    return record.years.isin(chosen)


def _from_estimates(record: Record, options: FutureRecruitment) -> tuple[Recruitment, str]:
    """The process that resamples the recruits of some years, or that repeats their geometric mean."""
    flags = recruit_years(record, options)
    logs, resampled = np.sort(record.cohorts.log_numbers[flags, 0]), options.curve == "resampled"
    sd = logs.std() * resampled
    process = Recruitment(
        curve=list(CURVES).index("constant"),
        shape=np.full(len(record.conditions.curve), logs.mean()),
        sd=sd,
        autocorrelation=0.0,
        correction=0.0,
        from_current_mean=False,
        extinction_ssb=options.extinction_ssb,
        log_first=np.nan,
        juvenile_m=np.nan,
        pool=(logs - logs.mean()) / sd if sd else None,
    )
    text = "resampled from" if resampled else "the geometric mean of"
    return jax.tree.map(np.asarray, process), f"{text} {format_ranges(record.years[flags])}"


def recruitment(record: Record, options: FutureRecruitment) -> tuple[Recruitment, str]:
    """The shared process of recruitment, and a description of it.

    Its `correction` is a multiple of the variance, since each replicate may have its own SD.
    """
    if options.curve in ("resampled", "geometric_mean"):
        return _from_estimates(record, options)
    flags, logs = recruit_years(record, options), record.cohorts.log_numbers[:, 0]
    curve, shape, sd, chosen = (
        record.basis.recruitment,
        np.nan * record.conditions.curve,
        np.nan,
        record.years[flags],
    )
    residuals, text = logs - record.log_expected, curve.replace("_h", "-H").replace("_", " ")
    text = text[0].upper() + text[1:] if CURVES[curve].uses_ssb else text
    if options.curve == "mean":
        curve, shape = "constant", np.full(len(shape), logs[flags].mean())
        sd, residuals = float(logs[flags].std(ddof=1)), logs
        text = f"as in {format_ranges(chosen)}, whatever the SSB"
    if options.curve == "segmented":
        curve, text = (
            "segmented",
            f"Segmented, fitted to each replicate's recruits of {format_ranges(chosen)}",
        )
    if options.residuals != "normal":
        text += f", with {options.residuals} residuals"
    if options.level == "residuals":
        text += f" x {np.exp(residuals[flags].mean()):.2f} in the median"
    asked, origin = options.autocorrelation, ""
    if options.years and options.curve == "fitted" and not options.needs_own_past:
        if "residuals" not in (options.sd, options.level) and (
            not isinstance(asked, str) or (curve, asked) == ("random_walk", "residuals")
        ):
            raise InputError('recruitment.years: they have no effect on the fitted curve; set curve = "mean"')
        origin = f" as in {format_ranges(chosen)}"
    rho_by_replicate = asked == "residuals" and options.curve == "fitted" and curve != "random_walk"
    if asked == "residuals":
        rho = 0.0 if curve == "random_walk" else float(lag_one(residuals, flags))
    else:
        rho = float(lag_one(np.exp(logs), flags)) if asked == "recruitment" else asked
    correction = -record.recruit_shift * (options.curve == "fitted")
    if options.bias_correction is not None:
        correction = 0.5 * options.bias_correction
    process = Recruitment(
        curve=list(CURVES).index(curve),
        shape=shape,
        sd=sd if isinstance(options.sd, str) else options.sd,
        autocorrelation=np.nan if rho_by_replicate else rho,
        correction=correction + 0.0,
        from_current_mean=options.deviation_from == "current_mean",
        extinction_ssb=options.extinction_ssb,
        log_first=np.nan,
        juvenile_m=np.nan,
    )
    is_own = options.curve == "segmented" and asked == "residuals"
    in_words = "as in its residuals" if is_own else f"{round(rho, 2) + 0:.2f}{origin}"
    return jax.tree.map(np.asarray, process), f"{text}, autocorrelation {in_words}"


def own_recruitment(
    ending: Ending, curve: Shape, sd: Scalar, past: Cohorts, log_expected: ByYear
) -> Recruitment:
    """One replicate's process of recruitment, from its fitted `curve` and `sd`.

    `past` holds its cohorts by year, and `log_expected` the log recruitment that the curve predicts for them.
    """
    shared, from_past, years = ending.recruitment, ending.from_past, ending.recruit_years
    log_recruits, m = past.log_numbers[:, 0], past.biology.natural_mortality[:, 0]
    residuals = log_recruits - log_expected - from_past.juvenile_m * (m.mean() - jnp.append(m[:1], m[:-1]))
    sd = jnp.where(from_past.sd, jnp.std(residuals, ddof=1, where=years), sd)
    sd = jnp.where(jnp.isnan(shared.sd), sd, shared.sd)
    rho = lag_one(log_recruits - log_expected, years)
    return shared._replace(
        shape=jnp.where(jnp.isnan(shared.shape), curve, shared.shape),
        sd=sd,
        autocorrelation=jnp.where(jnp.isnan(shared.autocorrelation), rho, shared.autocorrelation),
        correction=jnp.where(from_past.level, -jnp.mean(residuals, where=years), shared.correction * sd**2),
        log_first=jnp.where(from_past.first_year, log_recruits.mean(), jnp.nan),
        juvenile_m=jnp.where(from_past.juvenile_m, m.mean(), jnp.nan),
    )


def m_weights(record: Record, options: FutureMortality) -> np.ndarray:
    """The weight of each year in the historical mean of M."""
    years = len(record.years)
    if (count := options.recent_years or years) > years:
        raise InputError(
            f"natural_mortality.recent_years: {count} is more than the {years} years of data; "
            "give at most that"
        )
    return (np.arange(years) >= years - count) / count


def mortality(record: Record, options: FutureMortality, recent: np.ndarray) -> tuple[Mortality | None, str]:
    """The shared process of M, and a description of it. `recent` is the recent mean of the input M at age."""
    ages, draws, kind = len(recent), record.m_draws, record.m_kind
    factors = record.cohorts.biology.natural_mortality / record.biology.natural_mortality

    def mean_m(factor: ByAge | float) -> float:
        return (recent * np.asarray(factor))[list(record.basis.fbar)].mean()

    text = f"{mean_m(factors[-1]) * options.multiplier:.3g}"
    target: ByAge | float = 0.0
    persistence, loading = 1.0, 0.0
    if options.process in ("revert", "approach"):
        goal = 1.0 if options.mean == "input" else m_weights(record, options) @ factors
        goal = options.mean / mean_m(1.0) if isinstance(options.mean, float) else goal
        target = np.nan if options.mean in (None, "historical") else np.log(goal)
        text = f"from {text} to {mean_m(goal) * options.multiplier:.3g}"
    if options.process == "revert":
        half_life = 5.0 if options.half_life is None else options.half_life
        persistence, loading = 0.5 ** (1 / half_life) if half_life else 0.0, np.nan
        text += f", half-life {half_life:g} years"
    elif options.process == "approach":
        loading, draws = options.walk_sd or 0.0, 1
        text += f" in {options.years} years" + f", on a random walk with SD {loading:g}" * (loading > 0)
    elif kind == "input" and not (options.sd or options.pulse):
        return None, text
    elif options.process == "continue" and draws:
        target = persistence = loading = np.nan
        text = f"from {text}, as the fitted {'AR(1)' if kind == 'ar1' else 'random walk'}"
    pulse = options.pulse or Pulse(probability=0, times=1, below=1)
    text += f"; yearly noise with SD {options.sd:g}" * (options.sd > 0)
    if pulse.probability:
        text += f"; x {pulse.times:g} with probability {pulse.probability:g}"
        text += f" below {pulse.below:g} of unfished SSB"
    process = Mortality(
        np.broadcast_to(target, ages),
        np.broadcast_to(persistence, ages),
        np.broadcast_to(loading, (ages, draws)),
        float(options.years or np.inf),
        Shocks(options.sd, ndtri(pulse.probability), pulse.times, pulse.below, pulse.ssb == "january"),
    )
    return jax.tree.map(np.asarray, process), text


def own_mortality(
    ending: Ending,
    factors: Float[Array, "year age"],
    fitted: tuple[ByAge, ByAge, Float[Array, "age draw"]] | None = None,
) -> Mortality | None:
    """One replicate's process of M.

    `factors` is its M over the input M. `fitted` holds the target, persistence and loading of its fitted
    process, if the model has one.
    """
    if (shared := ending.mortality) is None:
        return None
    historical = jnp.log(ending.m_weights @ factors)
    level, persistence, loading = fitted or (historical, shared.persistence, shared.loading)
    target = jnp.where(jnp.isnan(shared.persistence), level, historical)
    if loading.shape != shared.loading.shape:
        loading = shared.loading
    return shared._replace(
        target=jnp.where(jnp.isnan(shared.target), target, shared.target),
        persistence=jnp.where(jnp.isnan(shared.persistence), persistence, shared.persistence),
        loading=jnp.where(jnp.isnan(shared.loading), loading, shared.loading),
    )
