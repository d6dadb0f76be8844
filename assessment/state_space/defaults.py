"""Checking a model's options against a stock, and choosing from the data those that were left open."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.parameters import Groups
from yearclass.assessment.state_space.options import Correlation, Mortality, StateSpace, SurveyModel
from yearclass.assessment.stock.fleet import mean_shares, middle_ages
from yearclass.assessment.stock.stock import Fleet, Stock
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import format_ranges

Chosen = dict[str, Any]
"""Options of `StateSpace` by name, which it validates when it is updated with them."""

_NEEDS = {
    "selectivity_plateau": ("fishing", "separable"),
    "selectivity_blocks": ("fishing", "separable"),
    "f_states": ("fishing", "by_age"),
    "f_sd": ("fishing", "by_age"),
    "f_correlation": ("fishing", "by_age"),
    "catch_sd": ("catch", "at_age"),
    "composition_sd": ("catch", "total"),
}
"""For each option that suits only one way of modelling fishing or the catch, the way that it needs."""


def ages_of(groups: Groups | None) -> list[int]:
    return sorted(age for members in (groups or {}).values() for age in members)


def _checked_groups(option: str, groups: Groups, ages: Sequence[int], every: bool = True) -> Groups:
    """Check that no age is in two groups and, with `every`, that each of `ages` is in one."""
    listed = ages_of(groups)
    if listed != (list(ages) if every else sorted(set(listed) & set(ages))) or not listed:
        raise InputError(
            f"model.{option}: the groups hold ages {', '.join(map(str, listed)) or 'none'}; "
            f"put each of ages {format_ranges(ages)} in {'exactly' if every else 'at most'} one group"
        )
    return groups


def _check_within(
    option: str, values: int | Sequence[int] | None, allowed: Sequence[int] | pd.Index, what: str
) -> None:
    if values is not None and not np.isin(values, allowed).all():
        raise InputError(
            f"model.{option}: {format_ranges(np.atleast_1d(values))} is outside {what}; "
            f"choose from {format_ranges(allowed)}"
        )


def last_two_shared(ages: Sequence[int]) -> Groups:
    """A group for each age, except that the last two share one."""
    return {format_ranges(group): group for group in [*([age] for age in ages[:-2]), list(ages[-2:])]}


def _correlation(option: str, given: Correlation, ages: Sequence[int]) -> Correlation:
    if given == "none":
        return given
    if len(ages) < 2:
        raise InputError(f'model.{option}: one age has nothing to correlate with; set it to "none"')
    return _checked_groups(option, {"all": ages[:-1]} if given == "ar" else given, ages[:-1])


def _surveys(model: StateSpace, stock: Stock) -> dict[str, SurveyModel]:
    for name in model.surveys:
        if name not in stock.surveys:
            raise InputError(f"model.surveys: there is no survey '{name}'; {suggest(name, stock.surveys)}")
        if stock.surveys[name].measures != "numbers_at_age":
            raise InputError(f"model.surveys.{name}: this survey has no ages to group; remove the table")
    surveys = {}
    for name, survey in stock.surveys.items():
        if survey.measures == "numbers_at_age":
            ages, given = [int(age) for age in survey.index.columns], model.surveys.get(name, SurveyModel())
            place = f"surveys.{name}"
            surveys[name] = SurveyModel(
                catchability=_checked_groups(
                    f"{place}.catchability", given.catchability or last_two_shared(ages), ages
                ),
                sd=_checked_groups(f"{place}.sd", given.sd or {"all": ages}, ages),
                power=_checked_groups(f"{place}.power", given.power, ages, every=False)
                if given.power
                else None,
                correlation=_correlation(f"{place}.correlation", given.correlation, ages),
            )
    return surveys


def _mortality(given: Mortality, stock: Stock, ages: Sequence[int]) -> Mortality:
    if given.kind == "input":
        return given
    _check_within("natural_mortality.years", given.years, stock.years[1:], "the years after the first")
    if given.knots and given.knots > len(stock.years):
        raise InputError(f"model.natural_mortality.knots: {given.knots} is more than the years; give fewer")
    if given.covariate is not None and given.covariate not in stock.covariates:
        raise InputError(
            f"model.natural_mortality.covariate: the stock has no covariate '{given.covariate}'; "
            f"{suggest(given.covariate, stock.covariates)}"
        )
    return given.update(
        ages=_checked_groups("natural_mortality.ages", given.ages or {"all": ages}, ages, every=False)
    )


def _kinds(model: StateSpace, fleet: Fleet) -> Chosen:
    """Choose how to model the catch and fishing: as the other options imply, or else as suits the data."""
    kinds: Chosen = {"catch": model.catch, "fishing": model.fishing}
    for option, (key, kind) in _NEEDS.items():
        if getattr(model, option) is not None:
            kinds[key] = kinds[key] or kind
            if kinds[key] != kind:
                raise InputError(
                    f'model.{option}: this needs {key} = "{kind}", not "{kinds[key]}"; remove it'
                )
    has_total = any((np.asarray(series) > 0).any() for series in (fleet.lower, fleet.upper, fleet.total))
    kinds["catch"] = kinds["catch"] or ("total" if has_total else "at_age")
    kinds["fishing"] = kinds["fishing"] or ("separable" if kinds["catch"] == "total" else "by_age")
    return kinds


def _by_age(model: StateSpace, fleet: Fleet, ages: Sequence[int]) -> Chosen:
    """Check and fill in the options for an F that varies by age."""
    caught = [age for age in ages if (fleet.numbers[age] > 0).any()] or list(ages)
    states = _checked_groups("f_states", model.f_states or last_two_shared(caught), ages, every=False)
    sd = _checked_groups("f_sd", model.f_sd or {"all": ages_of(states)}, ages_of(states))
    for members in states.values():
        if not any(set(members) <= set(group) for group in sd.values()):
            raise InputError(f"model.f_sd: ages {format_ranges(members)} share an F; put them in one group")
    if len(states) == 1 and model.f_correlation not in (None, "none"):
        raise InputError('model.f_correlation: there is only one F; set it to "none"')
    correlation = model.f_correlation or ("ar1" if len(states) > 1 else "none")
    return {"f_states": states, "f_sd": sd, "f_correlation": correlation}


def _check_limits(model: StateSpace, stock: Stock) -> None:
    sources = dict(stock.sources)
    for name, limit in model.detection_limits.items():
        place = f"model.detection_limits.{name}"
        if name not in sources:
            raise InputError(f"{place}: there is no such survey or fleet; {suggest(name, sources)}")
        if name in stock.fleets and model.catch == "total":
            raise InputError(
                f'{place}: zeros in a composition become zero_count; remove it, or set catch = "at_age"'
            )
        survey_correlation = model.surveys.get(name, SurveyModel()).correlation
        if (model.catch_correlation if name in stock.fleets else survey_correlation) != "none":
            raise InputError(f'{place}: censored errors can\'t be correlated; set the correlation to "none"')
        values = (
            stock.fleets[name].numbers if name in stock.fleets else stock.surveys[name].index
        ).to_numpy()
        if limit > (least := values[values > 0].min(initial=np.inf)) * (1 + 1e-9):
            raise InputError(
                f"{place}: {limit:g} is above a value that was seen, {least:g}; give at most that"
            )


def resolve(model: StateSpace, stock: Stock) -> StateSpace:
    """Check `model` against `stock`, and return it with no option left open."""
    if len(stock.fleets) > 1:
        raise InputError(
            f"fleets: the state-space model takes one fleet, not {', '.join(stock.fleets)}; sum their "
            'catches, or set model.kind = "catch_at_age"'
        )
    ages = [int(age) for age in stock.ages]
    (fleet,) = stock.fleets.values()
    chosen = _kinds(model, fleet)
    if chosen["fishing"] == "by_age":
        chosen |= _by_age(model, fleet, ages)
    fished = ages_of(chosen.get("f_states")) or ages
    shares = mean_shares(fleet.numbers[fished])
    sampled = bool(np.isfinite(shares).all())
    if chosen["fishing"] == "separable":
        commonest = ages[min(int(shares.argmax()) + 1, len(ages) - 1)] if sampled else ages[0]
        given = model.selectivity_plateau
        chosen["selectivity_plateau"] = commonest if given is None else given
    chosen["fbar_ages"] = model.fbar_ages or middle_ages(fleet.numbers[fished])
    if chosen["catch"] == "at_age":
        observed, option, usual = fished, "catch_sd", {"all": fished}
    else:
        observed, option, usual = (
            fished[:-1],
            "composition_sd",
            {"youngest": fished[:1], "older": fished[1:-1]},
        )
    chosen[option] = _checked_groups(
        option,
        getattr(model, option) or {label: members for label, members in usual.items() if members},
        observed,
    )
    numbers_sd: Groups = model.numbers_sd or {"recruit": ages[:1], "survival": ages[1:]}
    model = model.update(
        numbers_sd=_checked_groups("numbers_sd", numbers_sd, ages),
        catch_correlation=_correlation("catch_correlation", model.catch_correlation, observed),
        natural_mortality=_mortality(model.natural_mortality, stock, ages),
        surveys=_surveys(model, stock),
        **chosen,
    )
    for option in ("selectivity_plateau", "fbar_ages", "equilibrium_ages"):
        _check_within(option, getattr(model, option), ages, "the stock's ages")
    if not set(chosen["fbar_ages"]) & set(fished):
        _check_within("fbar_ages", model.fbar_ages, fished, "the fished ages")
    _check_within(
        "selectivity_blocks", model.selectivity_blocks, stock.years[1:], "the years after the first"
    )
    for scaling in model.catch_scaling:
        _check_within("catch_scaling.years", scaling.years, stock.years, "the data")
        _check_within("catch_scaling.ages", scaling.ages, ages, "the stock's ages")
    _check_limits(model, stock)
    points = model.reference_points
    points = points.update(recent_years=points.recent_years or 5)
    points.check(stock.years)
    return model.update(reference_points=points)
