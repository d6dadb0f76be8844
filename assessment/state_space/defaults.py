"""Checking a model's options against a stock, and choosing from the data those that were left open."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from yearclass.assessment.estimation.parameters import Groups
from yearclass.assessment.state_space.age_groups import (
    ages_of,
    check_within,
    checked_correlation,
    checked_groups,
    last_two_shared,
)
from yearclass.assessment.state_space.fleet_defaults import Chosen, checked_errors, resolve_fleet
from yearclass.assessment.state_space.options import BiologyProcess, Mortality, StateSpace, SurveyModel
from yearclass.assessment.stock.fleet import middle_ages
from yearclass.assessment.stock.stock import Stock
from yearclass.assessment.stock.survey import Survey
from yearclass.runtime.errors import InputError, suggest

_FISH_PER_UNIT = {
    "fish": 1,
    "numbers": 1,
    "individuals": 1,
    "thousands": 1e3,
    "millions": 1e6,
    "billions": 1e9,
}


def _index_at_age(place: str, given: SurveyModel, ages: Sequence[int]) -> Chosen:
    if given.power is True:
        raise InputError(f"model.{place}.power: this index has ages; give their groups, in place of true")
    return {
        "catchability": checked_groups(
            f"{place}.catchability", given.catchability or last_two_shared(ages), ages
        ),
        "sd": checked_groups(f"{place}.sd", given.sd or {"all": ages}, ages),
        "power": checked_groups(f"{place}.power", given.power, ages, every=False) if given.power else None,
        "correlation": checked_correlation(f"{place}.correlation", given.correlation, ages),
    }


def _survey(name: str, given: SurveyModel, survey: Survey, stock: Stock) -> SurveyModel:
    place, by_age = f"surveys.{name}", survey.measures == "numbers_at_age"
    ages = [int(age) for age in survey.index.columns] if by_age else []
    groups = (given.catchability, given.sd, given.variance_link, *(entry.ages for entry in given.extra_sd))
    if not by_age and (any(groups) or isinstance(given.power, dict) or given.correlation != "none"):
        raise InputError(
            f"model.{place}: this survey has no ages to group; remove the options that name ages"
        )
    if given.sd_from_catch and survey.measures not in ("catch", "landings"):
        raise InputError(f"model.{place}.sd_from_catch: this is no index of the catch or landings; remove it")
    if survey.measures == "landings" and all(
        fleet.landed_fraction is None for fleet in stock.fleets.values()
    ):
        raise InputError(f"{place}: it measures landings, but no fleet has a landed_fraction; add that")
    chosen = _index_at_age(place, given, ages) if by_age else {}
    return given.update(**chosen, **checked_errors(place, given, survey, stock.years, ages))


def _surveys(model: StateSpace, stock: Stock) -> dict[str, SurveyModel]:
    surveys = {
        name: _survey(name, model.surveys.get(name, SurveyModel()), survey, stock)
        for name, survey in stock.surveys.items()
    }
    return {name: survey for name, survey in surveys.items() if survey.model_fields_set}


def _mortality(given: Mortality, stock: Stock, ages: Sequence[int]) -> Mortality:
    if given.kind == "input":
        return given
    check_within("natural_mortality.years", given.years, stock.years[1:], "the years after the first")
    if given.knots and given.knots > len(stock.years):
        raise InputError(f"model.natural_mortality.knots: {given.knots} is more than the years; give fewer")
    if given.covariate is not None and given.covariate not in stock.covariates:
        raise InputError(
            f"model.natural_mortality.covariate: the stock has no covariate '{given.covariate}'; "
            f"{suggest(given.covariate, stock.covariates)}"
        )
    return given.update(
        ages=checked_groups("natural_mortality.ages", given.ages or {"all": ages}, ages, every=False)
    )


def _biology(model: StateSpace, stock: Stock, ages: Sequence[int]) -> dict[str, BiologyProcess]:
    processes: dict[str, BiologyProcess] = {}
    for name, given in model.biology.items():
        place = f"biology.{name}"
        if name == "catch_weight" and len(stock.fleets) > 1:
            raise InputError(f"model.{place}: each of the fleets has its own weights; remove this process")
        if name == "maturity" and given.sd:
            raise InputError(f"model.{place}.sd: maturity has one precision for all ages; remove sd")
        processes[name] = given.update(
            mean=checked_groups(f"{place}.mean", given.mean or {str(age): [age] for age in ages}, ages),
            sd=None if name == "maturity" else checked_groups(f"{place}.sd", given.sd or {"all": ages}, ages),
        )
    return processes


def _fleets(model: StateSpace, stock: Stock) -> Chosen:
    """The options of the fleets. Those of a lone fleet stand among the model's own."""
    fleets = {name: resolve_fleet(model, stock, name) for name in stock.fleets}
    if len(fleets) == 1:
        return next(iter(fleets.values())) | {"fleets": {}}
    kinds = {options["catch"] for options in fleets.values()}
    return {"fleets": fleets, "catch": kinds.pop() if len(kinds) == 1 else model.catch}


def _fish_per_unit(model: StateSpace, stock: Stock) -> Chosen:
    if stock.tags is None or model.fish_per_unit:
        return {}
    if (count := _FISH_PER_UNIT.get(stock.units.numbers.lower())) is None:
        raise InputError(
            f"tags: they count single fish, but the stock's numbers are in '{stock.units.numbers}'; set "
            "model.fish_per_unit, such as 1000 for thousands"
        )
    return {"fish_per_unit": count}


def _check_numbers(model: StateSpace, stock: Stock) -> None:
    if model.recruitment_blocks and model.recruitment != "constant":
        raise InputError(
            'model.recruitment_blocks: this needs recruitment = "constant"; set that, or remove it'
        )
    check_within(
        "recruitment_blocks", model.recruitment_blocks, stock.years[2:], "the years after the second"
    )
    if len(model.numbers_heavy_tails) not in (0, 1, len(stock.ages)):
        raise InputError(
            f"model.numbers_heavy_tails: there are {len(model.numbers_heavy_tails)} values for "
            f"{len(stock.ages)} ages; give one, or one for each age"
        )


def _check_limits(model: StateSpace, stock: Stock) -> None:
    sources = dict(stock.sources)
    for name, limit in model.detection_limits.items():
        place = f"model.detection_limits.{name}"
        if name not in sources:
            raise InputError(f"{place}: there is no such survey or fleet; {suggest(name, sources)}")
        fleet, survey = model.of_fleet(name), model.surveys.get(name, SurveyModel())
        if name in stock.fleets and fleet.catch == "total":
            raise InputError(
                f'{place}: zeros in a composition become zero_count; remove it, or set catch = "at_age"'
            )
        is_fleet = name in stock.fleets
        correlation, errors = (
            (fleet.catch_correlation, fleet.catch_errors) if is_fleet else (survey.correlation, survey)
        )
        if correlation != "none" or sources[name].correlations is not None:
            raise InputError(f'{place}: censored errors can\'t be correlated; set the correlation to "none"')
        if errors and errors.heavy_tails:
            raise InputError(f"{place}: censored errors can't have heavy tails; remove one or the other")
        values = (
            stock.fleets[name].numbers if name in stock.fleets else stock.surveys[name].index
        ).to_numpy()
        if limit > (least := values[values > 0].min(initial=np.inf)) * (1 + 1e-9):
            raise InputError(
                f"{place}: {limit:g} is above a value that was seen, {least:g}; give at most that"
            )


def resolve(model: StateSpace, stock: Stock) -> StateSpace:
    """Check `model` against `stock`, and return it with no option left open."""
    for key, known in (("fleets", stock.fleets), ("surveys", stock.surveys)):
        for name in getattr(model, key).keys() - known.keys():
            raise InputError(f"model.{key}: there is no {key[:-1]} '{name}'; {suggest(name, known)}")
    ages = [int(age) for age in stock.ages]
    model = model.update(**_fleets(model, stock))
    fished = sorted({age for name in stock.fleets for age in ages_of(model.of_fleet(name).f_states) or ages})
    caught = pd.concat(
        [fleet.numbers.clip(lower=0) for fleet in stock.fleets.values()] + [stock.combined_catch]
    )
    numbers_sd: Groups = model.numbers_sd or {"recruit": ages[:1], "survival": ages[1:]}
    model = model.update(
        fbar_ages=model.fbar_ages or middle_ages(caught[fished].groupby(level=0).sum()),
        numbers_sd=checked_groups("numbers_sd", numbers_sd, ages),
        natural_mortality=_mortality(model.natural_mortality, stock, ages),
        surveys=_surveys(model, stock),
        **({"biology": _biology(model, stock, ages)} if model.biology else {}),
        **_fish_per_unit(model, stock),
    )
    for option in ("fbar_ages", "equilibrium_ages"):
        check_within(option, getattr(model, option), ages, "the stock's ages")
    if not set(model.fbar_ages or ()) & set(fished):
        check_within("fbar_ages", model.fbar_ages, fished, "the fished ages")
    for name in (name for name, survey in model.surveys.items() if survey.sd_from_catch):
        if model.catch != "at_age":
            raise InputError(f'model.surveys.{name}.sd_from_catch: this needs catch = "at_age"; remove it')
    _check_numbers(model, stock)
    _check_limits(model, stock)
    points = model.reference_points
    points = points.update(recent_years=points.recent_years or 5)
    points.check(stock.years)
    return model.update(reference_points=points)
