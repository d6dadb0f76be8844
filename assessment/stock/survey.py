"""An abundance index, checked and matched to a stock's years and ages."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal, get_args

import numpy as np
import pandas as pd

from yearclass.assessment.stock import age_range, observation_errors, tables
from yearclass.assessment.stock.tables import NON_NEGATIVE, POSITIVE, GivenTable, Updatable, source
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import format_ranges

Measure = Literal[
    "numbers_at_age",
    "ssb",
    "ssb_january",
    "spawners",
    "eggs",
    "biomass",
    "numbers",
    "component_ssb",
    "fishable_biomass",
    "catch",
    "landings",
    "fbar",
]
_FACTORS = {
    "ssb": ("maturity", "weight"),
    "ssb_january": ("maturity", "weight"),
    "spawners": ("maturity",),
    "eggs": ("maturity", "fecundity"),
    "biomass": ("weight",),
}
"""The schedules by which each total multiplies the numbers at age."""


@dataclass(frozen=True, eq=False)
class Survey(Updatable):
    """An abundance index: a DataFrame of years by ages, a Series by year, or a tidy DataFrame of either.

    `time` is when the survey takes place, as a fraction of the year. `measures` defaults to numbers at age
    for a DataFrame and to SSB for a Series. One unit of the index stands for `scale` units, which changes
    only the catchability. With `plus_group`, or a heading such as 5+, the last age counts all older fish too.

    An index of "component_ssb" sees one part of the spawning stock, with a column for each period of the
    season, if it has several.

    `sd` is the SD of the log index: one number, a Series by year, or a table like the index. `cv` and
    `variance` may say the same instead. `likelihood_weights` divide the variance that the model estimates.
    `correlations` has the columns year, age1, age2 and correlation.

    Only the penalised model uses `numbers` and `lengths`, which count the fish sampled in each year, by age
    and by the middle of each length bin.

    `ages`, such as "2-4", keeps only those ages of an index at age, and makes a total count only them. "3+"
    includes all older fish.
    """

    index: pd.DataFrame | pd.Series
    time: float = 0.5
    measures: Measure | None = None
    scale: float = 1.0
    plus_group: bool | None = None
    unit: str = ""
    sd: GivenTable = None
    numbers: pd.DataFrame | None = None
    lengths: pd.DataFrame | None = None
    ages: str | int | Sequence[int] | None = None
    cv: GivenTable = None
    variance: GivenTable = None
    likelihood_weights: GivenTable = None
    correlations: pd.DataFrame | None = None


def tidy_survey(name: str, survey: Survey) -> Survey:
    """Check a survey's options and tables, copy the tables as floats, and settle what it measures."""
    what = f"survey {name}"
    survey, where = replace(survey, index=tables.indexed(survey.index, what)), source(survey.index, what)
    by_age = isinstance(survey.index, pd.DataFrame) and list(survey.index.columns) != ["all"]
    measures = survey.measures or ("numbers_at_age" if by_age else "ssb")
    if measures not in get_args(Measure):
        raise InputError(f"{where}: unknown measure '{measures}'; {suggest(measures, get_args(Measure))}")
    if measures == "numbers_at_age" and not by_age:
        raise InputError(f"{where}: the index has no ages; set measures to ssb, eggs, biomass or numbers")
    if not isinstance(survey.time, Real) or not 0 <= survey.time <= 1:
        raise InputError(f"{where}: the time is {survey.time!r}; give a fraction of the year, 0 to 1")
    if not isinstance(survey.scale, Real) or not 0 < survey.scale < np.inf:
        raise InputError(f"{where}: the scale is {survey.scale!r}; give a number above 0")
    if measures == "component_ssb" and survey.ages is not None:
        raise InputError(f"{where}: a spawning component has no ages to choose; remove ages")
    has_columns = by_age and measures in ("numbers_at_age", "component_ssb")
    index = tables.tidy(survey.index, what, has_columns)
    if survey.plus_group is not None:
        survey = replace(survey, plus_group=tables.flag(survey.plus_group, f"{where}: plus_group"))
    if survey.numbers is not None:
        survey = replace(survey, numbers=tables.tidy(survey.numbers, f"ages of {name}"))
        tables.check(survey.numbers, f"ages of {name}", NON_NEGATIVE)
    if survey.lengths is not None:
        survey = replace(survey, lengths=tables.by_length(survey.lengths, f"lengths of {name}"))
    if age_range.is_open_ended(survey.ages):
        if survey.plus_group is False:
            raise InputError(f"{where}: ages is '{survey.ages}', but plus_group is false; remove one of them")
        survey = replace(survey, plus_group=True)
    if survey.ages is not None:
        survey = replace(survey, ages=tuple(age_range.chosen_ages(survey.ages, f"{where}: ages").tolist()))
    return replace(survey, index=index, measures=measures)


def youngest_age(survey: Survey) -> int | None:
    """Return the youngest age at which a tidy survey has fish, among its chosen `ages`, if that is known."""
    if survey.measures != "numbers_at_age":
        return None if survey.ages is None else int(pd.Index(survey.ages)[0])
    seen = survey.index.columns[(survey.index > 0).any()]
    return min(seen if survey.ages is None else seen.intersection(survey.ages), default=None)


def _chosen_columns(survey: Survey, last_is_plus: int | None, what: str) -> pd.DataFrame:
    """Return an index at age at its chosen `ages`. `last_is_plus` is the stock's plus group, if any."""
    index = survey.index
    if survey.ages is None:
        return index
    ages = pd.Index(survey.ages)
    if not ages.isin(index.columns).all():
        raise InputError(
            f"{source(index, what)}: ages is {format_ranges(ages)}, but the index has "
            f"{format_ranges(index.columns)}; choose among those"
        )
    with_older = survey.plus_group or (survey.plus_group is None and ages[-1] == last_is_plus)
    index = age_range.cut(index, ages[0], index.columns[-1] if with_older else ages[-1])
    return age_range.numbers_within(index, ages[0], ages[-1], True, what)


def _total_at(survey: Survey, stock_ages: pd.Index, plus_group: bool, what: str) -> Survey:
    """Settle which of the stock's ages a total counts."""
    where, ages, last = source(survey.index, what), pd.Index(survey.ages), stock_ages[-1]
    if survey.numbers is not None or survey.lengths is not None:
        raise InputError(
            f"{where}: it has both ages and samples of fish, from which its selectivity at every age is "
            "estimated; remove one or the other"
        )
    if ages[0] not in stock_ages or (ages[-1] > last and not plus_group):
        raise InputError(
            f"{where}: ages is {format_ranges(ages)}, but the stock has {format_ranges(stock_ages)}; choose "
            "among those, or give the stock's biology for the others"
        )
    covered = range(ages[0], (last if survey.plus_group else min(ages[-1], last)) + 1)
    index = survey.index
    if ages[-1] > last and not survey.plus_group:
        note = f"{what}: its ages run to {ages[-1]}, so it counts all of the stock's plus group, {last}+"
        index = tables.remarked(index, index, note)
    return replace(survey, index=index, ages=tuple(covered))


def covered_ages(survey: Survey, stock_ages: pd.Index) -> pd.Index:
    """Return the ages that a total counts, once it has been fitted to the stock's."""
    return stock_ages if survey.ages is None else pd.Index(survey.ages)


def check_counted(name: str, survey: Survey, biology: Mapping[str, pd.DataFrame]) -> None:
    """Check that a total over some ages has something to count in every year."""
    if survey.ages is None:
        return
    factors = _FACTORS.get(str(survey.measures), ())
    if survey.measures == "ssb_january" and "weight_january" in biology:
        factors = ("maturity", "weight_january")
    none = [biology[key][list(pd.Index(survey.ages))] == 0 for key in factors if key in biology]
    if none and (empty := np.logical_or.reduce(none).all(axis=1)).any():
        raise InputError(
            f"{source(survey.index, f'survey {name}')}: it measures {survey.measures} at "
            f"{age_range.age_words(pd.Index(survey.ages))}, where {' or '.join(factors)} is 0 in "
            f"{format_ranges(none[0].index[empty])}; correct its ages, or what it measures"
        )


def survey_at(name: str, survey: Survey, ages: pd.Index, plus_group: bool) -> Survey:
    """Fit a tidy survey to the stock's `ages`, of which the last may be a plus group."""
    what, first, last = f"survey {name}", ages[0], ages[-1]
    if survey.numbers is not None and last in survey.numbers.columns:
        samples = age_range.numbers_within(survey.numbers, first, last, plus_group, f"ages of {name}")
        survey = replace(survey, numbers=samples)
    if survey.measures != "numbers_at_age":
        return survey if survey.ages is None else _total_at(survey, ages, plus_group, what)
    index = _chosen_columns(survey, last if plus_group else None, what)
    seen = index.columns
    if seen[-1] - seen[0] + 1 != len(seen) or seen[0] > last or seen[-1] < first:
        raise InputError(
            f"{source(index, what)}: the ages are {format_ranges(seen)}; give consecutive ages within the "
            f"stock's, {format_ranges(ages)}"
            + f", or give the stock's biology from age {seen[0]}"
            * bool(seen[-1] < first)
        )
    if seen[-1] > last and not plus_group:
        survey = replace(survey, plus_group=False)
    return replace(survey, index=age_range.numbers_within(index, first, last, plus_group, what), ages=None)


def match_survey(name: str, survey: Survey, years: pd.Index, stock_ages: pd.Index, has_eggs: bool) -> Survey:
    """Give exactly these `years` to a survey that has been fitted to the stock's ages, and check it."""
    where = source(survey.index, f"survey {name}")
    index = survey.index.reindex(years)
    if not (index > 0).any(axis=None):
        raise InputError(f"{where}: no value above 0 in {format_ranges(years)}; leave the survey out")
    if survey.measures == "eggs" and not has_eggs:
        raise InputError(f"{where}: an egg index needs eggs per female; give the stock's fecundity")
    if survey.measures == "numbers_at_age":
        ages = index.columns
        if ages[-1] < stock_ages[-1] and survey.index.attrs.get("plus_age") == ages[-1]:
            if survey.plus_group is False:
                raise InputError(
                    f"{where}: the last age is marked {ages[-1]}+, but plus_group is false; "
                    "remove the mark, or set plus_group to true"
                )
            survey = replace(survey, plus_group=True)
    survey = replace(survey, plus_group=bool(survey.plus_group))
    if survey.numbers is not None and not survey.numbers.columns.equals(stock_ages):
        raise InputError(
            f"{source(survey.numbers, f'ages of {name}')}: the ages are "
            f"{format_ranges(survey.numbers.columns)}; give the stock's, {format_ranges(stock_ages)}"
        )
    samples = {key: getattr(survey, key) for key in ("numbers", "lengths")}
    survey = replace(
        survey, **{key: table.reindex(years) for key, table in samples.items() if table is not None}
    )
    given_sd = tables.indexed(survey.sd, f"SD of survey {name}")
    if given_sd is None or (np.ndim(given_sd) == 2 and index.columns[0] != "all" and "all" not in given_sd):
        return replace(
            survey, index=index, **observation_errors.matched(vars(survey), index, f"survey {name}")
        )
    errors = observation_errors.matched(vars(survey) | {"sd": 1.0}, index, f"survey {name}")
    given = pd.Series(survey.sd, years) if isinstance(survey.sd, Real) else survey.sd
    sd = tables.tidy(given, f"SD of survey {name}", by_age=False).reindex(years)
    tables.check(sd, f"SD of survey {name}", POSITIVE)
    if len(absent := years[sd["all"].isna() & (index > 0).any(axis=1)]):
        raise InputError(f"{where}: there is no SD for {format_ranges(absent)}; give one for every value")
    return replace(survey, index=index, **errors | {"sd": sd["all"]})
