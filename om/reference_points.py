"""Equilibrium reference points and generation time. docs/reference-points.md has the definitions."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from yearclass.om import dynamics, projection
from yearclass.om.dynamics import Biology, ByFleetAge, Cohorts, Scalar
from yearclass.om.options import ReferencePoints
from yearclass.om.recruitment import CURVES, Shape

MAX_F = 5.0
"""A reference F above this is reported as not found."""

MEANINGS = {
    "f_spr": "F that leaves the chosen share of unfished SSB per recruit",
    "ssb_spr": "SSB per recruit at that F, times mean recruitment",
    "f_0.1": "F where the slope of yield per recruit is a tenth of that at zero",
    "f_max": "F of the greatest yield per recruit",
    "f_msy": "F of the greatest equilibrium yield",
    "ssb_msy": "Equilibrium SSB at that F",
    "msy": "Greatest equilibrium yield",
    "ssb_unfished": "Equilibrium SSB without fishing",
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


class Conditions(NamedTuple):
    """What is held constant in equilibrium. The scale of `selectivity` does not matter."""

    biology: Biology
    selectivity: ByFleetAge
    curve: Shape
    mean_recruitment: Scalar
    mean_ssb: Any = jnp.nan
    productive_ssb: Any = jnp.nan
    """These two are of the past."""


class Basis(NamedTuple):
    """The fixed facts of a stock and its model."""

    plus_group: bool
    first_age: int
    fbar: tuple[int, ...]
    recruitment: str
    options: ReferencePoints


def periods(options: ReferencePoints, years: Any) -> tuple[Any, Any]:
    """Weights by year for the means of recruitment and of productive SSB, which is NaN without such years."""
    chosen = (years.isin(options.recruitment_years or years), years.isin(options.productive_years or ()))
    return tuple(own / own.sum() if own.any() else own * jnp.nan for own in chosen)


def past_conditions(basis: Basis, cohorts: Cohorts, potential: Any, curve: Shape, weights: Any) -> Conditions:
    """From a past whose arrays run over years, the pattern of its F, and the `weights` of `periods`."""
    biology, pattern = jax.tree.map(
        lambda x: x[-(basis.options.recent_years or 1) :].mean(axis=0), (cohorts.biology, potential)
    )
    past = jax.vmap(partial(projection.series, basis.fbar))(cohorts)
    ssb = past[basis.options.measure]
    return Conditions(biology, pattern, curve, past["recruitment"] @ weights[0], ssb.mean(), ssb @ weights[1])


def per_recruit(basis: Basis, conditions: Conditions, fbar: Scalar) -> Cohorts:
    """The equilibrium population that one recruit a year gives."""
    unit = Cohorts(jnp.zeros(conditions.selectivity.shape[1]), conditions.selectivity, conditions.biology)
    cohorts = unit._replace(f=unit.f * fbar / projection.series(basis.fbar, unit)["fbar"])
    return cohorts._replace(log_numbers=dynamics.log_survivorship(cohorts.z, basis.plus_group))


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


def reference_points(basis: Basis, conditions: Conditions, final: Cohorts) -> dict[str, Scalar]:
    """Everything in `MEANINGS` but the time to rebuild. What does not exist is NaN."""
    options = basis.options

    def with_slopes(fbar: Scalar) -> tuple[dict[str, Scalar], dict[str, Scalar]]:
        return jax.jvp(lambda f: equilibrium(basis, conditions, f), (fbar,), (jnp.ones(()),))

    unfished, initial_slope = with_slopes(jnp.zeros(()))

    def gaps(fbar: Scalar) -> Array:
        value, slope = with_slopes(fbar)
        return jnp.stack(
            [
                value["ssb"] - options.spr * unfished["ssb"],
                slope["yield"] - 0.1 * initial_slope["yield"],
                slope["yield"],
                slope["yield"] * value["recruitment"] + value["yield"] * slope["recruitment"],
            ]
        )

    f_spr, f_tenth, f_max, f_msy = _first_roots(gaps)
    if options.f_step:
        f_spr = (jnp.round(f_spr / options.f_step) + (options.f_point == "next")) * options.f_step
    at_msy = equilibrium(basis, conditions, f_msy)
    viable = jnp.where(unfished["recruitment"] > 0, unfished["recruitment"], jnp.nan)
    points = {
        "f_spr": f_spr,
        "ssb_spr": equilibrium(basis, conditions, f_spr)["ssb"] * conditions.mean_recruitment,
        "f_0.1": f_tenth,
        "f_max": f_max,
        "f_msy": f_msy,
        "ssb_msy": at_msy["ssb"] * at_msy["recruitment"],
        "msy": at_msy["yield"] * at_msy["recruitment"],
        "ssb_unfished": unfished["ssb"] * viable,
        "ssb_mean": conditions.mean_ssb,
        "ssb_productive": conditions.productive_ssb,
    }
    target = jnp.ones(()) if options.basis == "absolute" else points[f"ssb_{options.basis}"]
    upper = options.upper * (points[f"ssb_{options.upper_basis}"] if options.upper_basis else target)
    now = projection.series(basis.fbar, final)
    return points | {
        "limit": options.limit * target,
        "upper": upper,
        "ssb_over_limit": now[options.measure] / (options.limit * target),
        "ssb_over_upper": now[options.measure] / upper,
        "f_over_f_spr": now["fbar"] / f_spr,
        "generation_time_now": _mean_age(basis, final),
        "generation_time_unfished": _mean_age(basis, per_recruit(basis, conditions, jnp.zeros(()))),
        "generation_time_maturity": _age_at_maturity(basis, conditions.biology),
    }
