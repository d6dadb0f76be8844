"""Equilibrium reference points and generation time. docs/reference-points.md has the definitions."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from yearclass.om.population import dynamics, history, projection
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, ByYear, Cohorts, Quantity
from yearclass.om.population.recruitment import CURVES, Shape, rescaled
from yearclass.om.references.options import ReferencePoints
from yearclass.runtime.arrays import Array, Flag, Scalar

MAX_F = 5.0
"""A reference F above this is reported as not found."""
_ByRoot = Float[Array, "root"]

_MEANINGS = {
    "f_spr": "F that leaves the chosen share of unfished SSB per recruit",
    "ssb_spr": "SSB per recruit at that F, times mean recruitment",
    "f_0.1": "F where the slope of yield per recruit is a tenth of that at zero",
    "f_max": "F of the greatest yield per recruit",
    "f_msy": "F of the greatest equilibrium yield",
    "ssb_msy": "Equilibrium SSB at that F",
    "msy": "Greatest equilibrium yield",
    "u_msy": "Catch over catch plus SSB, in the equilibrium at that F",
    "ssb_unfished": "Equilibrium SSB without fishing",
    "recruitment_unfished": "Equilibrium recruitment without fishing, R0",
    "ssb_msy_share": "SSB at MSY over unfished SSB, which takes dynamic unfished SSB to dynamic SSB at MSY",
    "ssb_at_f_spr": "Equilibrium SSB at f_spr, on the recruitment curve",
    "ssb_at_f_0.1": "Equilibrium SSB at f_0.1, on the recruitment curve",
    "ssb_half_recruitment": "SSB that gives half of R0",
    "f_replacement": "F at which the stock replaces itself with the median recruits per unit of SSB",
    "ssb_replacement": "SSB that gives the median recruitment at that rate",
    "f_replacement_90": "As f_replacement, with the 90th percentile of recruits per unit of SSB",
    "ssb_replacement_90": "SSB that gives the median recruitment at that rate",
    "ssb_lowest": "Lowest SSB of all assessed years",
    "ssb_mean": "Mean SSB of all assessed years",
    "ssb_productive": "Mean SSB of the productive years",
    "limit": "Limit reference point",
    "upper": "Upper stock reference",
    "ssb_over_limit": "Final SSB over the limit",
    "ssb_over_upper": "Final SSB over the upper reference",
    "f_over_f_spr": "Final F over f_spr",
    "generation_time_now": "Mean age of mature fish in the final year",
    "generation_time_unfished": "Mean age of mature fish in an unfished population",
    "generation_time_maturity": "Age at 50% maturity, plus 1/M",
    "years_to_rebuild": "Years without fishing until SSB is likely to be above the limit",
}
_OF_PERIODS = ("f_msy", "ssb_msy", "msy", "ssb_unfished", "ssb_half_recruitment", "ssb_lowest")


def meanings(options: ReferencePoints) -> dict[str, str]:
    """Every point's name and meaning, in order."""
    return _MEANINGS | {
        f"{name}_{period.name}": f"As {name}, for the {period.name} period"
        for period in options.periods
        for name in _OF_PERIODS
    }


def is_name(name: str) -> bool:
    """Whether some options could give a point of this name."""
    return name in _MEANINGS or name.startswith(tuple(f"{point}_" for point in _OF_PERIODS))


class Conditions(NamedTuple):
    """What is held constant in equilibrium. The scale of `selectivity` does not matter."""

    biology: Biology
    selectivity: ByFleetAge
    curve: Shape
    mean_recruitment: Scalar
    mean_ssb: Scalar = jnp.nan
    """This field and the next four summarise the assessed years."""
    productive_ssb: Scalar = jnp.nan
    lowest_ssb: Scalar = jnp.nan
    median_recruitment: Scalar = jnp.nan
    survival: tuple[Scalar, Scalar] = (jnp.nan, jnp.nan)
    """The median and the 90th percentile of recruits per unit of SSB."""
    others: "Conditions | None" = None
    """The conditions of each period and then of each of the `dynamic_years`, stacked along a first axis."""
    log_survival: ByAge | None = None
    """The log of the mean factor by which process error multiplies the survivors of a year."""


class Basis(NamedTuple):
    """The fixed facts of a stock and its model."""

    plus_group: bool
    first_age: int
    fbar: tuple[int, ...]
    recruitment: str
    options: ReferencePoints


class PeriodWeights(NamedTuple):
    """The weight of each year in the means of one period."""

    biology: ByYear
    selectivity: ByYear
    recruitment: ByYear
    lognormal: Flag
    """Whether the mean of recruitment is that of a lognormal, in place of the arithmetic mean."""


class Weights(NamedTuple):
    """The weight of each year in the means that the reference points use."""

    recruitment: ByYear
    productive: ByYear
    others: PeriodWeights | None
    """They are stacked, with a row for each of `Conditions.others`."""


def periods(options: ReferencePoints, years: pd.Index) -> Weights:
    """Turn the sets of years in the `options` into weights over a stock's `years`."""

    def equal_over(chosen: Collection[int]) -> np.ndarray:
        return years.isin(chosen) / max(len(chosen), 1)

    rows = [
        PeriodWeights(
            equal_over(period.years),
            equal_over(period.selectivity_years or period.years),
            equal_over(period.recruitment_years or ()),
            period.mean == "lognormal",
        )
        for period in options.periods
    ]
    rows += [
        PeriodWeights(equal_over([year]), equal_over([year]), equal_over(()), False)
        for year in options.dynamic_years or ()
    ]
    return Weights(
        equal_over(options.recruitment_years or years),
        equal_over(options.productive_years) if options.productive_years else np.full(len(years), np.nan),
        jax.tree.map(lambda *values: np.array(values), *rows) if rows else None,
    )


def years_read_by_age(options: ReferencePoints, years: pd.Index) -> np.ndarray:
    """Flag the years whose biology or F the points use. Of the rest they read only SSB and recruitment."""
    named = [
        year for period in options.periods for year in (*period.years, *(period.selectivity_years or ()))
    ]
    return years.isin([*years[-(options.recent_years or 1) :], *named, *(options.dynamic_years or ())])


def curve_under(
    basis: Basis, curve: Shape, fitted: Biology, biology: Biology, log_level: Scalar = 0.0
) -> Shape:
    """The stock-recruit curve under another `biology` than the `fitted` one.

    Its recruits are multiplied by exp(`log_level`). If the options hold the steepness, its axis of SSB is
    stretched by that factor too, and by the ratio of the two biologies' unfished SSB per recruit.
    """
    log_recruits = jnp.asarray(log_level)
    if basis.options.holds == "curve":
        return rescaled(basis.recruitment, curve, log_recruits, jnp.zeros(()))
    new = dynamics.ssb(dynamics.unfished(biology, basis.plus_group))
    old = dynamics.ssb(dynamics.unfished(fitted, basis.plus_group))
    return rescaled(basis.recruitment, curve, log_recruits, log_recruits + jnp.log(new / old))


def past_conditions(
    basis: Basis,
    cohorts: Cohorts,
    potential: Float[Array, "year fleet age"],
    curve: Shape,
    weights: Weights,
    unfished: Biology | None = None,
) -> Conditions:
    """Summarise the `cohorts` of all assessed years as the conditions of an equilibrium.

    `potential` is each year's F if the fishery is open, which gives the selectivity. `unfished` is the
    biology behind a model's own unfished SSB, if it has one. It is used unless `recent_years` is set.
    """
    options, lag = basis.options, basis.first_age
    biology, pattern = jax.tree.map(
        lambda table: table[-(options.recent_years or 1) :].mean(axis=0), (cohorts.biology, potential)
    )
    anchor = biology if unfished is None else unfished
    biology = biology if options.recent_years else anchor
    past = jax.vmap(partial(projection.series, basis.fbar))(cohorts)
    ssb, recruits = past[options.measure], past["recruitment"]

    def of_period(period: PeriodWeights) -> Conditions:
        of_biology, of_fishing, of_recruits, lognormal = period
        mean_biology = jax.tree.map(lambda table: jnp.tensordot(of_biology, table, 1), cohorts.biology)
        highest = cohorts.f.sum(axis=1).max(axis=1)
        fished = jnp.tensordot(of_fishing / jnp.where(highest > 0, highest, jnp.inf), cohorts.f, 1)
        logs, count = jnp.log(recruits) - history.log_expected(basis, curve, cohorts), (of_recruits > 0).sum()
        variance = of_recruits @ (logs - of_recruits @ logs) ** 2 * count / jnp.maximum(count - 1, 1)
        level = jnp.where(lognormal, of_recruits @ logs + variance / 2, jnp.log(of_recruits @ jnp.exp(logs)))
        return Conditions(
            mean_biology,
            jnp.where(fished.any(), fished, pattern),
            curve_under(basis, curve, anchor, mean_biology, jnp.where(count, level, 0.0)),
            recruits @ of_biology,
            lowest_ssb=ssb.min(where=of_biology > 0, initial=jnp.inf),
        )

    counted = jnp.where(weights.recruitment > 0, recruits, jnp.nan)[lag:]
    rates = jnp.stack([counted / ssb[: len(counted)], counted])
    middle, high = jnp.nanquantile(rates, jnp.array([0.5, 0.9]), axis=1)
    return Conditions(
        biology,
        pattern,
        curve_under(basis, curve, anchor, biology),
        recruits @ weights.recruitment,
        ssb.mean(),
        ssb @ weights.productive,
        ssb.min(),
        middle[1],
        (middle[0], high[0]),
        None if weights.others is None else jax.vmap(of_period)(weights.others),
    )


def per_recruit(basis: Basis, conditions: Conditions, fbar: Scalar) -> Cohorts:
    """The equilibrium population that one recruit a year gives, when the mean F per year is `fbar`."""
    unit = Cohorts(jnp.zeros(conditions.selectivity.shape[1]), conditions.selectivity, conditions.biology)
    cohorts = unit._replace(f=unit.f * fbar / projection.series(basis.fbar, unit)["fbar"])
    losses = cohorts.z if conditions.log_survival is None else cohorts.z - conditions.log_survival
    return cohorts._replace(log_numbers=dynamics.log_survivorship(losses, basis.plus_group))


def equilibrium(basis: Basis, conditions: Conditions, fbar: Scalar) -> dict[str, Quantity]:
    """The SSB per recruit, yield per recruit and recruitment of the equilibrium at a mean F of `fbar`.

    Recruitment is where the curve meets the replacement line. It is NaN for a model with no equilibrium.
    """
    cohorts, options = per_recruit(basis, conditions, fbar), basis.options
    biology = cohorts.biology
    weight = biology.weight_january if (options.weight or options.ssb) == "january" else biology.weight
    weighed = cohorts._replace(biology=biology._replace(weight=weight, weight_january=weight))
    balance = CURVES[basis.recruitment].equilibrium
    taken = dynamics.landings if options.maximise == "landings" else dynamics.catch_biomass
    return {
        "ssb": dynamics.ssb_january(weighed) if options.ssb == "january" else dynamics.ssb(weighed),
        "yield": taken(cohorts).sum(),
        "recruitment": balance(conditions.curve, dynamics.ssb(cohorts)) if balance else jnp.array(jnp.nan),
    }


def unfished_ssb(basis: Basis, biology: Biology, curve: Shape) -> Quantity:
    """Equilibrium SSB without fishing: R0 x SSB per recruit. It is NaN if the stock can't replace itself."""
    conditions = Conditions(biology, jnp.ones_like(biology.catch_weight), curve, jnp.zeros(()))
    balance = equilibrium(basis, conditions, jnp.zeros(()))
    return jnp.where(balance["recruitment"] > 0, balance["ssb"] * balance["recruitment"], jnp.nan)


def _first_roots(function: Callable[[Scalar], _ByRoot]) -> _ByRoot:
    """The lowest F at which each of a function's outputs falls to zero, or NaN if there is none.

    A grid from 0 to `MAX_F` brackets each root, and bisection refines it. The result lies just under the
    root, so that where the yield on a segmented curve drops to nothing, it is an F that the stock can bear.
    """
    grid = jnp.linspace(0.0, 1.0, 65) ** 2 * MAX_F
    fallen = (jax.vmap(function)(grid) <= 0).argmax(axis=0)

    def halve(_: object, bracket: tuple[_ByRoot, _ByRoot]) -> tuple[_ByRoot, _ByRoot]:
        middle = (bracket[0] + bracket[1]) / 2
        beyond = jnp.diagonal(jax.vmap(function)(middle)) <= 0
        return jnp.where(beyond, bracket[0], middle), jnp.where(beyond, middle, bracket[1])

    low, _ = jax.lax.fori_loop(0, 40, halve, (grid[fallen - 1], grid[fallen]))
    return jnp.where(fallen > 0, low * (1 - 1e-12), jnp.nan)


def _mean_age(basis: Basis, cohorts: Cohorts) -> Quantity:
    """The mean age of mature fish on 1 January. A plus group counts at its first age."""
    mature = jnp.exp(cohorts.log_numbers) * cohorts.biology.maturity
    return basis.first_age + mature @ jnp.arange(len(mature)) / mature.sum()


def _age_at_maturity(basis: Basis, biology: Biology) -> Quantity:
    """The age at which maturity first reaches 50%, by linear interpolation, plus 1 / M of mature fish."""
    maturity = jnp.append(0.0, biology.maturity)
    after = (maturity >= 0.5).argmax()
    age = basis.first_age + after - 1 - (maturity[after] - 0.5) / (maturity[after] - maturity[after - 1])
    m = biology.natural_mortality @ biology.maturity / biology.maturity.sum()
    return jnp.where(after > 0, age + 1 / m, jnp.nan)


def _in_equilibrium(basis: Basis, on_grid: Flag, conditions: Conditions) -> dict[str, Quantity]:
    """The reference points that follow from one set of conditions."""
    options = basis.options

    def with_slopes(fbar: Scalar) -> tuple[dict[str, Quantity], dict[str, Quantity]]:
        return jax.jvp(lambda f: equilibrium(basis, conditions, f), (fbar,), (jnp.ones(()),))

    unfished, initial_slope = with_slopes(jnp.zeros(()))
    viable = jnp.where(unfished["recruitment"] > 0, unfished["recruitment"], jnp.nan)
    spawning = viable * dynamics.ssb(per_recruit(basis, conditions, jnp.zeros(())))

    def gaps(fbar: Scalar) -> _ByRoot:
        """Functions of F that fall to zero at the reference points.

        The last is a function of SSB, so it reads 0 to `MAX_F` as an SSB from none to unfished.
        """
        value, slope = with_slopes(fbar)
        log_ssb = jnp.log(spawning * fbar / MAX_F)
        return jnp.stack(
            [
                value["ssb"] - options.spr * unfished["ssb"],
                slope["yield"] - 0.1 * initial_slope["yield"],
                slope["yield"],
                slope["yield"] * value["recruitment"] + value["yield"] * slope["recruitment"],
                *(value["ssb"] * rate - 1 for rate in conditions.survival),
                jnp.log(viable / 2) - CURVES[basis.recruitment].log_mean(conditions.curve, log_ssb, log_ssb),
            ]
        )

    f_spr, f_tenth, f_max, f_msy, f_replaced, f_replaced_90, half = _first_roots(gaps)
    if options.f_step:
        rounded = (jnp.round(f_spr / options.f_step) + (options.f_point == "next")) * options.f_step
        f_spr = jnp.where(on_grid, rounded, f_spr)
    if not CURVES[basis.recruitment].uses_ssb:
        half = jnp.full_like(half, jnp.nan)
    at = jax.vmap(partial(equilibrium, basis, conditions))(jnp.stack([f_msy, f_spr, f_tenth]))
    ssb = at["ssb"] * jnp.maximum(at["recruitment"], 0.0)
    taken = at["yield"][0]
    if options.maximise == "landings":  # That yield leaves out the discards, which the rate must count.
        taken = dynamics.catch_biomass(per_recruit(basis, conditions, f_msy)).sum()
    points: dict[str, Scalar] = {
        "f_spr": f_spr,
        "ssb_spr": at["ssb"][1] * conditions.mean_recruitment,
        "f_0.1": f_tenth,
        "f_max": f_max,
        "f_msy": f_msy,
        "ssb_msy": ssb[0],
        "msy": at["yield"][0] * at["recruitment"][0],
        "u_msy": taken / (taken + at["ssb"][0]),
        "ssb_unfished": unfished["ssb"] * viable,
        "recruitment_unfished": viable,
        "ssb_msy_share": ssb[0] / (unfished["ssb"] * viable),
        "ssb_at_f_spr": ssb[1],
        "ssb_at_f_0.1": ssb[2],
        "ssb_half_recruitment": unfished["ssb"] * viable * half / MAX_F,
        "f_replacement": f_replaced,
        "ssb_replacement": conditions.median_recruitment / conditions.survival[0],
        "f_replacement_90": f_replaced_90,
        "ssb_replacement_90": conditions.median_recruitment / conditions.survival[1],
        "ssb_lowest": conditions.lowest_ssb,
        "ssb_mean": conditions.mean_ssb,
        "ssb_productive": conditions.productive_ssb,
    }
    return {name: jnp.asarray(value) for name, value in points.items()}


def reference_points(
    basis: Basis, conditions: Conditions, final: Cohorts, on_grid: Flag = True
) -> dict[str, Quantity]:
    """Every point in `meanings` except the time to rebuild. A point that does not exist is NaN.

    `final` is the population of the last assessed year. Without `on_grid`, any `f_step` is ignored, so
    that the points have derivatives.
    """
    options, main = basis.options, conditions._replace(others=None)
    if conditions.others is None:
        points = _in_equilibrium(basis, on_grid, main)
    else:
        stacked = jax.tree.map(
            lambda last, rest: jnp.append(rest, jnp.asarray(last)[None], 0), main, conditions.others
        )
        every = jax.vmap(partial(_in_equilibrium, basis, on_grid))(stacked)
        points = {name: values[-1] for name, values in every.items()}
        for at, period in enumerate(options.periods):
            points |= {f"{name}_{period.name}": every[name][at] for name in _OF_PERIODS}
        if options.dynamic_years:
            points["ssb_msy_share"] = every["ssb_msy_share"][len(options.periods) : -1].mean()
    return with_status(basis, points, final) | {
        "generation_time_now": _mean_age(basis, final),
        "generation_time_unfished": _mean_age(basis, per_recruit(basis, conditions, jnp.zeros(()))),
        "generation_time_maturity": _age_at_maturity(basis, conditions.biology),
    }


def with_status(basis: Basis, points: dict[str, Quantity], final: Cohorts) -> dict[str, Quantity]:
    """Add to the `points` the limit, the upper reference, and the status of the `final` year."""
    options = basis.options
    target = jnp.ones(()) if options.basis == "absolute" else points[f"ssb_{options.basis}"]
    upper = options.upper * (points[f"ssb_{options.upper_basis}"] if options.upper_basis else target)
    now = projection.series(basis.fbar, final)
    return points | {
        "limit": options.limit * target,
        "upper": upper,
        "ssb_over_limit": now[options.measure] / (options.limit * target),
        "ssb_over_upper": now[options.measure] / upper,
        "f_over_f_spr": now["fbar"] / points["f_spr"],
    }


def of_similar_past(
    basis: Basis, points: Mapping[str, Quantity], like: Conditions, conditions: Conditions, final: Cohorts
) -> dict[str, Quantity]:
    """The points of a past with the biology, selectivity and curve of the one behind `points` and `like`.

    The two share their equilibria, so none is searched for again. The Fs of replacement are interpolated.
    """
    grid = jnp.linspace(0.0, 1.0, 2048) ** 2 * MAX_F
    replacing = -jnp.log(jax.lax.map(partial(equilibrium, basis, like), grid, batch_size=16)["ssb"])
    changed = {
        "ssb_spr": points["ssb_spr"] * conditions.mean_recruitment / like.mean_recruitment,
        "ssb_lowest": jnp.asarray(conditions.lowest_ssb),
        "ssb_mean": jnp.asarray(conditions.mean_ssb),
        "ssb_productive": jnp.asarray(conditions.productive_ssb),
        "generation_time_now": _mean_age(basis, final),
    }
    for suffix, rate in zip(("", "_90"), conditions.survival, strict=True):
        changed[f"f_replacement{suffix}"] = jnp.interp(jnp.log(rate), replacing, grid, jnp.nan, jnp.nan)
        changed[f"ssb_replacement{suffix}"] = jnp.asarray(conditions.median_recruitment / rate)
    if conditions.others is not None:
        lowest = jnp.asarray(conditions.others.lowest_ssb)
        changed |= {
            f"ssb_lowest_{period.name}": lowest[at] for at, period in enumerate(basis.options.periods)
        }
    return with_status(basis, {**points, **changed}, final)
