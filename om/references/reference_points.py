"""Equilibrium reference points and generation time. docs/reference-points.md has the definitions."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from yearclass.om.population import dynamics, history, projection
from yearclass.om.population.dynamics import Biology, ByAge, ByFleetAge, Cohorts, Scalar
from yearclass.om.population.recruitment import CURVES, Shape, rescaled
from yearclass.om.references.options import ReferencePoints

MAX_F = 5.0
"""A reference F above this is reported as not found."""

_MEANINGS = {
    "f_spr": "F that leaves the chosen share of unfished SSB per recruit",
    "ssb_spr": "SSB per recruit at that F, times mean recruitment",
    "f_0.1": "F where the slope of yield per recruit is a tenth of that at zero",
    "f_max": "F of the greatest yield per recruit",
    "f_msy": "F of the greatest equilibrium yield",
    "ssb_msy": "Equilibrium SSB at that F",
    "msy": "Greatest equilibrium yield",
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
        f"{name}_{own.name}": f"As {name}, for the {own.name} period"
        for own in options.periods
        for name in _OF_PERIODS
    }


def is_name(name: str) -> bool:
    """Whether some options could give a point of this name."""
    return name in _MEANINGS or name.startswith(tuple(f"{own}_" for own in _OF_PERIODS))


class Conditions(NamedTuple):
    """What is held constant in equilibrium. The scale of `selectivity` does not matter."""

    biology: Biology
    selectivity: ByFleetAge
    curve: Shape
    mean_recruitment: Scalar
    mean_ssb: Any = jnp.nan
    productive_ssb: Any = jnp.nan
    lowest_ssb: Any = jnp.nan
    median_recruitment: Any = jnp.nan
    survival: Any = (jnp.nan, jnp.nan)
    """The median and the 90th percentile of recruits per unit of SSB. These five are of the past."""
    others: Any = None
    """Stacked: the conditions of each period, and then of each of the `dynamic_years`."""
    log_survival: ByAge | None = None
    """By age, the log of the mean factor that process error puts on the survivors of the year."""


class Basis(NamedTuple):
    """The fixed facts of a stock and its model."""

    plus_group: bool
    first_age: int
    fbar: tuple[int, ...]
    recruitment: str
    options: ReferencePoints


class Weights(NamedTuple):
    """By year, for means. `others` has a row for each of `Conditions.others`."""

    recruitment: Any
    productive: Any
    others: Any
    """For the biology, the selectivity and the recruitment, and whether that mean is lognormal."""


def periods(options: ReferencePoints, years: Any) -> Weights:
    def mean(chosen: Any) -> np.ndarray:
        return years.isin(chosen) / max(len(chosen), 1)

    rows = [
        (
            *map(mean, (own.years, own.selectivity_years or own.years, own.recruitment_years or ())),
            own.mean == "lognormal",
        )
        for own in options.periods
    ]
    rows += [(mean([year]), mean([year]), mean(()), False) for year in options.dynamic_years or ()]
    return Weights(
        mean(options.recruitment_years or years),
        mean(options.productive_years) if options.productive_years else np.full(len(years), np.nan),
        tuple(map(np.array, zip(*rows, strict=True))) or None,
    )


def curve_under(
    basis: Basis, curve: Shape, fitted: Biology, biology: Biology, log_level: Scalar | float = 0.0
) -> Shape:
    """The curve under another `biology` than the `fitted` one, with its recruits times exp(`log_level`)."""
    log_recruits = jnp.asarray(log_level)
    if basis.options.holds == "curve":
        return rescaled(basis.recruitment, curve, log_recruits, jnp.zeros(()))
    new, old = (dynamics.ssb(dynamics.unfished(x, basis.plus_group)) for x in (biology, fitted))
    return rescaled(basis.recruitment, curve, log_recruits, log_recruits + jnp.log(new / old))


def past_conditions(
    basis: Basis, cohorts: Cohorts, potential: Any, curve: Shape, weights: Weights, unfished: Any = None
) -> Conditions:
    """From a past whose arrays run over years, and the pattern of its F.

    `unfished` is the biology behind a model's own unfished SSB, and the default if it has one.
    """
    options, lag = basis.options, basis.first_age
    biology, pattern = jax.tree.map(
        lambda x: x[-(options.recent_years or 1) :].mean(axis=0), (cohorts.biology, potential)
    )
    anchor = biology if unfished is None else unfished
    biology = biology if options.recent_years else anchor
    past = jax.vmap(partial(projection.series, basis.fbar))(cohorts)
    ssb, recruits = past[options.measure], past["recruitment"]

    def other(of_biology: Any, of_fishing: Any, of_recruits: Any, lognormal: Any) -> Conditions:
        own = jax.tree.map(lambda x: jnp.tensordot(of_biology, x, 1), cohorts.biology)
        highest = cohorts.f.sum(axis=1).max(axis=1)
        fished = jnp.tensordot(of_fishing / jnp.where(highest > 0, highest, jnp.inf), cohorts.f, 1)
        logs, count = jnp.log(recruits) - history.log_expected(basis, curve, cohorts), (of_recruits > 0).sum()
        variance = of_recruits @ (logs - of_recruits @ logs) ** 2 * count / jnp.maximum(count - 1, 1)
        level = jnp.where(lognormal, of_recruits @ logs + variance / 2, jnp.log(of_recruits @ jnp.exp(logs)))
        return Conditions(
            own,
            jnp.where(fished.any(), fished, pattern),
            curve_under(basis, curve, anchor, own, jnp.where(count, level, 0.0)),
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
        weights.others and jax.vmap(other)(*weights.others),
    )


def per_recruit(basis: Basis, conditions: Conditions, fbar: Scalar) -> Cohorts:
    """The equilibrium population that one recruit a year gives."""
    unit = Cohorts(jnp.zeros(conditions.selectivity.shape[1]), conditions.selectivity, conditions.biology)
    cohorts = unit._replace(f=unit.f * fbar / projection.series(basis.fbar, unit)["fbar"])
    losses = cohorts.z if conditions.log_survival is None else cohorts.z - conditions.log_survival
    return cohorts._replace(log_numbers=dynamics.log_survivorship(losses, basis.plus_group))


def equilibrium(basis: Basis, conditions: Conditions, fbar: Scalar) -> dict[str, Scalar]:
    """SSB and yield per recruit, and recruitment on the fitted curve (NaN if there is no such balance)."""
    cohorts, options = per_recruit(basis, conditions, fbar), basis.options
    biology = cohorts.biology
    weight = biology.weight_january if (options.weight or options.ssb) == "january" else biology.weight
    weighed = cohorts._replace(biology=biology._replace(weight=weight, weight_january=weight))
    balance = CURVES[basis.recruitment].equilibrium
    return {
        "ssb": dynamics.ssb_january(weighed) if options.ssb == "january" else dynamics.ssb(weighed),
        "yield": dynamics.catch_biomass(cohorts).sum(),
        "recruitment": balance(conditions.curve, dynamics.ssb(cohorts)) if balance else jnp.array(jnp.nan),
    }


def unfished_ssb(basis: Basis, biology: Biology, curve: Shape) -> Scalar:
    """The point `ssb_unfished` alone. It is NaN if the stock can't replace itself."""
    conditions = Conditions(biology, jnp.ones_like(biology.catch_weight), curve, jnp.zeros(()))
    balance = equilibrium(basis, conditions, jnp.zeros(()))
    return jnp.where(balance["recruitment"] > 0, balance["ssb"] * balance["recruitment"], jnp.nan)


def _first_roots(function: Callable[[Scalar], Array]) -> Array:
    """Where each of a function's outputs first falls to zero, or NaN: by a grid, then bisection."""
    grid = jnp.linspace(0.0, 1.0, 65) ** 2 * MAX_F
    fallen = (jax.vmap(function)(grid) <= 0).argmax(axis=0)

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        past = jnp.diagonal(jax.vmap(function)(middle)) <= 0
        return jnp.where(past, bracket[0], middle), jnp.where(past, middle, bracket[1])

    low, high = jax.lax.fori_loop(0, 32, halve, (grid[fallen - 1], grid[fallen]))
    return jnp.where(fallen > 0, (low + high) / 2, jnp.nan)


def _mean_age(basis: Basis, cohorts: Cohorts) -> Scalar:
    """Of mature fish on 1 January. A plus group counts at its first age."""
    mature = jnp.exp(cohorts.log_numbers) * cohorts.biology.maturity
    return basis.first_age + mature @ jnp.arange(len(mature)) / mature.sum()


def _age_at_maturity(basis: Basis, biology: Biology) -> Scalar:
    """Where maturity first reaches a half, between ages by a straight line, plus 1 / the mature fish's M."""
    maturity = jnp.append(0.0, biology.maturity)
    after = (maturity >= 0.5).argmax()
    age = basis.first_age + after - 1 - (maturity[after] - 0.5) / (maturity[after] - maturity[after - 1])
    m = biology.natural_mortality @ biology.maturity / biology.maturity.sum()
    return jnp.where(after > 0, age + 1 / m, jnp.nan)


def _in_equilibrium(basis: Basis, conditions: Conditions) -> dict[str, Scalar]:
    options = basis.options

    def with_slopes(fbar: Scalar) -> tuple[dict[str, Scalar], dict[str, Scalar]]:
        return jax.jvp(lambda f: equilibrium(basis, conditions, f), (fbar,), (jnp.ones(()),))

    unfished, initial_slope = with_slopes(jnp.zeros(()))
    viable = jnp.where(unfished["recruitment"] > 0, unfished["recruitment"], jnp.nan)
    spawning = viable * dynamics.ssb(per_recruit(basis, conditions, jnp.zeros(())))

    def gaps(fbar: Scalar) -> Array:
        """The last one takes the axis of F for that of SSB, from none to unfished."""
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
        f_spr = (jnp.round(f_spr / options.f_step) + (options.f_point == "next")) * options.f_step
    at = jax.vmap(partial(equilibrium, basis, conditions))(jnp.stack([f_msy, f_spr, f_tenth]))
    ssb = at["ssb"] * jnp.maximum(at["recruitment"], 0.0)
    return {
        "f_spr": f_spr,
        "ssb_spr": at["ssb"][1] * conditions.mean_recruitment,
        "f_0.1": f_tenth,
        "f_max": f_max,
        "f_msy": f_msy,
        "ssb_msy": ssb[0],
        "msy": at["yield"][0] * at["recruitment"][0],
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


def reference_points(basis: Basis, conditions: Conditions, final: Cohorts) -> dict[str, Scalar]:
    """Everything in `meanings` but the time to rebuild. What does not exist is NaN."""
    options, own = basis.options, conditions._replace(others=None)
    if conditions.others is None:
        points = _in_equilibrium(basis, own)
    else:
        stacked = jax.tree.map(
            lambda x, rest: jnp.append(rest, jnp.asarray(x)[None], 0), own, conditions.others
        )
        every = jax.vmap(partial(_in_equilibrium, basis))(stacked)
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


def with_status(basis: Basis, points: dict[str, Scalar], final: Cohorts) -> dict[str, Scalar]:
    """The `points` with the limit and the upper reference that follow from them, and the final status."""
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
