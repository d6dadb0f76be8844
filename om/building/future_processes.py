"""How a past ends and its future begins: the processes of recruitment and M, as the options describe them.

A NaN in a process stands for a value that each replicate has of its own.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from yearclass.om.building.options import FutureMortality, FutureRecruitment, Pulse
from yearclass.om.building.record import Record
from yearclass.om.population.dynamics import Scalar
from yearclass.om.population.projection import Mortality, Recruitment, Shocks
from yearclass.om.population.recruitment import CURVES, Shape
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges


class Ending(NamedTuple):
    """The processes, and how a replicate that has a past of its own fills them in."""

    recruitment: Recruitment
    mortality: Mortality | None
    biology: Any
    """By year, as the future needs it."""
    last_m_times: Any
    recruit_years: Any
    """Flags for the years behind the SD of the residuals."""
    own: dict[str, bool]
    """Whether "sd" and "level" are the residuals', and whether there is a "first" and a "juvenile" term."""
    m_weights: Any
    """By year, for the historical mean of M."""
    recent: Any
    """By year, for the future's mean biology."""


def _lag_one(values: Any, chosen: Any) -> Any:
    """The autocorrelation as R's acf computes it. Years that are not neighbours form no pair."""
    centred = chosen * (values - (values * chosen).sum() / chosen.sum())
    return centred[1:] @ centred[:-1] / (centred @ centred + 1e-20)


def recruit_years(past: Record, options: FutureRecruitment) -> np.ndarray:
    """Flags by year."""
    chosen = list(options.years or past.years[past.recruited])
    if not np.isin(chosen, past.years).all() or len(chosen) < 3:
        raise InputError(
            f"recruitment.years: {format_ranges(chosen)} is not allowed; choose three or more of "
            f"{format_ranges(past.years)}"
        )
    return past.years.isin(chosen)


def recruitment(past: Record, options: FutureRecruitment) -> tuple[Recruitment, str]:
    """The process, and a sentence on it."""
    flags, logs = recruit_years(past, options), past.cohorts.log_numbers[:, 0]
    curve, shape, sd, chosen = past.basis.recruitment, np.full(2, np.nan), np.nan, past.years[flags]
    residuals, text = logs - past.log_expected, curve.replace("_h", "-H").replace("_", " ")
    text = text[0].upper() + text[1:] if CURVES[curve].uses_ssb else text
    if options.curve == "mean":
        curve, shape, sd, residuals = (
            "constant",
            np.array([logs[flags].mean(), 0.0]),
            logs[flags].std(ddof=1),
            logs,
        )
        text = f"as in {format_ranges(chosen)}, whatever the SSB"
    if options.level == "residuals":
        text += f" x {np.exp(residuals[flags].mean()):.2f} in the median"
    rho, origin = options.autocorrelation, ""
    if options.years and options.curve == "fitted":
        if "residuals" not in (options.sd, options.level) and (
            not isinstance(rho, str) or (curve, rho) == ("random_walk", "residuals")
        ):
            raise InputError('recruitment.years: they have no effect on the fitted curve; set curve = "mean"')
        origin = f" as in {format_ranges(chosen)}"
    each = rho == "residuals" and options.curve == "fitted" and curve != "random_walk"
    if rho == "residuals":
        rho = 0.0 if curve == "random_walk" else _lag_one(residuals, flags)
    elif rho == "recruitment":
        rho = _lag_one(np.exp(logs), flags)
    corrected = options.bias_correction
    if corrected is None:
        corrected = past.curve_is_mean and options.curve == "fitted"
    terms: Any = (
        list(CURVES).index(curve),
        shape,
        sd if isinstance(options.sd, str) else options.sd,
        np.nan if each else rho,
        0.5 * corrected,
        options.deviation_from == "current_mean",
        options.extinction_ssb,
        np.nan,
        np.nan,
    )
    return Recruitment(*map(np.asarray, terms)), f"{text}, autocorrelation {round(rho, 2) + 0:.2f}{origin}"  # type: ignore[arg-type]


def own_recruitment(ending: Ending, curve: Shape, sd: Scalar, past: Any, log_expected: Any) -> Recruitment:
    """One replicate's process. `past` is its cohorts by year, and `log_expected` the curve's recruits."""
    given, log_recruits, m = ending.recruitment, past.log_numbers[:, 0], past.biology.natural_mortality[:, 0]
    residuals = log_recruits - log_expected - ending.own["juvenile"] * (m.mean() - jnp.append(m[:1], m[:-1]))
    sd = jnp.where(ending.own["sd"], residuals.std(ddof=1, where=ending.recruit_years), sd)
    sd = jnp.where(jnp.isnan(given.sd), sd, given.sd)
    rho = _lag_one(log_recruits - log_expected, ending.recruit_years)
    return given._replace(
        shape=jnp.where(jnp.isnan(given.shape), curve, given.shape),
        sd=sd,
        autocorrelation=jnp.where(jnp.isnan(given.autocorrelation), rho, given.autocorrelation),
        correction=jnp.where(
            ending.own["level"], -residuals.mean(where=ending.recruit_years), given.correction * sd**2
        ),
        log_first=jnp.where(ending.own["first"], log_recruits.mean(), jnp.nan),
        juvenile_m=jnp.where(ending.own["juvenile"], m.mean(), jnp.nan),
    )


def m_weights(past: Record, options: FutureMortality) -> np.ndarray:
    years = len(past.years)
    if (count := options.recent_years or years) > years:
        raise InputError(
            f"natural_mortality.recent_years: {count} is more than the {years} years of data; "
            "give at most that"
        )
    return (np.arange(years) >= years - count) / count


def mortality(past: Record, options: FutureMortality, recent: np.ndarray) -> tuple[Mortality | None, str]:
    """The process, and a sentence on it. `recent` is the recent input M."""
    ages, draws, kind = len(recent), past.m_draws, past.m_kind
    factors = past.cohorts.biology.natural_mortality / past.biology.natural_mortality

    def mean_m(factor: Any) -> float:
        return (recent * factor)[list(past.basis.fbar)].mean()

    text, terms = f"{mean_m(factors[-1]) * options.multiplier:.3g}", [0.0, 1.0, 0.0]
    if options.process in ("revert", "approach"):
        goal = 1.0 if options.mean == "input" else m_weights(past, options) @ factors
        goal = options.mean / mean_m(1.0) if isinstance(options.mean, float) else goal
        terms[0] = np.nan if options.mean in (None, "historical") else np.log(goal)
        text = f"from {text} to {mean_m(goal) * options.multiplier:.3g}"
    if options.process == "revert":
        half_life = 5.0 if options.half_life is None else options.half_life
        terms[1:], text = (
            [0.5 ** (1 / half_life) if half_life else 0.0, np.nan],
            f"{text}, half-life {half_life:g} years",
        )
    elif options.process == "approach":
        terms[2], draws = options.walk_sd or 0.0, 1
        text += f" in {options.years} years" + f", on a random walk with SD {terms[2]:g}" * (terms[2] > 0)
    elif kind == "input" and not (options.sd or options.pulse):
        return None, text
    elif options.process == "continue" and draws:
        terms, text = (
            [np.nan] * 3,
            f"from {text}, as the fitted {'AR(1)' if kind == 'ar1' else 'random walk'}",
        )
    pulse = options.pulse or Pulse(probability=0, times=1, below=1)
    text += f"; yearly noise with SD {options.sd:g}" * (options.sd > 0)
    if pulse.probability:
        text += f"; x {pulse.times:g} with probability {pulse.probability:g}"
        text += f" below {pulse.below:g} of unfished SSB"
    shocks: Any = (options.sd, ndtri(pulse.probability), pulse.times, pulse.below, pulse.ssb == "january")
    shapes = ((ages,), (ages,), (ages, draws), ())
    arrays: Any = map(np.broadcast_to, (*terms, float(options.years or np.inf)), shapes)
    return Mortality(*arrays, Shocks(*map(np.asarray, shocks))), text  # type: ignore[arg-type, call-arg]


def own_mortality(ending: Ending, factors: Any, fitted: Any = None) -> Any:
    """One replicate's process. `factors` is its M over the input by year, and `fitted` its own process."""
    if (given := ending.mortality) is None:
        return None
    historical = jnp.log(ending.m_weights @ factors)
    level, persistence, loading = fitted or (historical, given.persistence, given.loading)
    own = (jnp.where(jnp.isnan(given.persistence), level, historical), persistence, loading)
    if loading.shape != given.loading.shape:
        own = (*own[:2], given.loading)
    filled = jax.tree.map(lambda x, own: jnp.where(jnp.isnan(x), own, x), tuple(given[:3]), own)
    return Mortality(*filled, *given[3:])  # type: ignore[call-arg]
