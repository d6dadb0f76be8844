"""A stock's data: catches, surveys and biology, checked and matched by year."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from pathlib import PurePath
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd

from yearclass.assessment import tables
from yearclass.assessment.tables import NON_NEGATIVE, POSITIVE, SHARE, source
from yearclass.om.errors import InputError, suggest
from yearclass.om.settings import Settings, format_ranges

Measure = Literal["numbers_at_age", "ssb", "eggs", "biomass", "numbers"]

MIN_YEARS = 5
SCHEDULES = {
    "natural_mortality": POSITIVE,
    "maturity": SHARE,
    "weight": NON_NEGATIVE,
    "weight_january": NON_NEGATIVE,
    "fecundity": NON_NEGATIVE,
    "female_share": SHARE,
    "f_before_spawning": SHARE,
    "m_before_spawning": SHARE,
}


class Units(Settings):
    """Labels for tables and figures. Nothing is converted: numbers x weight must give biomass."""

    biomass: str = "t"
    numbers: str = "thousands"
    weight: str = "kg"


class _Updatable:
    def update(self, **changes: Any) -> Self:
        """A copy with some fields changed, checked again."""
        known = [item.name for item in fields(self) if item.init]  # type: ignore[arg-type]
        for name in changes:
            if name not in known:
                raise InputError(f"{type(self).__name__}: unknown field '{name}'; {suggest(name, known)}")
        return replace(self, **changes)  # type: ignore[type-var]


@dataclass(frozen=True, eq=False)
class Fleet(_Updatable):
    """One fishery's catches.

    `numbers` is catch at age, a DataFrame of years by ages, and `weight` the mean weight in the catch.
    `lower` and `upper` are Series by year that bound the total catch in weight. A missing bound leaves
    that side open, equal bounds give a known catch, and an upper bound of zero is a closure.
    """

    numbers: pd.DataFrame
    weight: Any
    lower: pd.Series | None = None
    upper: pd.Series | None = None


@dataclass(frozen=True, eq=False)
class Survey(_Updatable):
    """An abundance index: a DataFrame of years by ages, or a Series by year.

    `time` is a fraction of the year. `measures` defaults to numbers at age for a DataFrame and to SSB
    for a Series. One unit of the index stands for `scale` units, which changes only catchability.
    With `plus_group`, the last age counts all older fish too.
    """

    index: Any
    time: float = 0.5
    measures: Measure | None = None
    scale: float = 1.0
    plus_group: bool = False
    unit: str = ""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stock(_Updatable):
    """All that a model is fitted to.

    Each schedule (`natural_mortality` to `m_before_spawning`) is one number, one value per age, or a
    DataFrame of years by ages. `weight` is that at spawning. The years run from the first to the last
    with any observation, unless `first_year` or `last_year` cuts them. Once built, every table covers
    exactly those years, and `notes` lists whatever was passed over.
    """

    fleets: Mapping[str, Fleet]
    surveys: Mapping[str, Survey]
    natural_mortality: Any
    maturity: Any
    weight: Any
    weight_january: Any = None
    fecundity: Any = None
    female_share: Any = 0.5
    f_before_spawning: Any = 0.0
    m_before_spawning: Any = 0.0
    plus_group: bool = True
    first_year: int | None = None
    last_year: int | None = None
    name: str = "Stock"
    units: Units = field(default_factory=Units)
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each file that the data came from."""
    years: pd.Index = field(init=False)
    ages: pd.Index = field(init=False)

    def __post_init__(self) -> None:
        def put(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for what, group, kind in (("fleets", self.fleets, Fleet), ("surveys", self.surveys, Survey)):
            if not isinstance(group, Mapping) or not all(isinstance(item, kind) for item in group.values()):
                raise InputError(f"{what}: expected a dict of names and {kind.__name__} objects")
        if not self.fleets:
            raise InputError("fleets: there are none; add one, with its catch at age")
        put("plus_group", _flag(self.plus_group, "plus_group"))
        put("units", Units.parse(self.units, "units"))
        fleets = {name: _tidy_fleet(name, fleet) for name, fleet in self.fleets.items()}
        surveys = {name: _tidy_survey(name, survey) for name, survey in self.surveys.items()}
        fished = [year for fleet in fleets.values() for year in _fleet_years(fleet)]
        surveyed = [year for survey in surveys.values() for year in _years_with_data(survey.index > 0)]
        if not fished:
            numbers = next(iter(fleets.values())).numbers
            raise InputError(f"{source(numbers, 'fleets')}: there is no catch in any year; add the catches")
        put(
            "years",
            self._span(fished + surveyed, [year for own in fleets.values() for year in own.numbers.index]),
        )
        put("ages", _common_ages(fleets))
        spare_year = self.years[-1] == max(fished) + 1

        def schedule(given: Any, what: str, allowed: tables.Allowed) -> pd.DataFrame:
            return tables.schedule(given, what, self.years, self.ages, allowed, spare_year)

        for name, allowed in SCHEDULES.items():
            if getattr(self, name) is not None or name not in ("weight_january", "fecundity"):
                put(name, schedule(getattr(self, name), name, allowed))
        for name, fleet in fleets.items():
            weight = schedule(fleet.weight, f"catch weight of {name}", NON_NEGATIVE)
            fleets[name] = self._match_fleet(name, replace(fleet, weight=weight))
        put("fleets", fleets)
        put("surveys", {name: self._match_survey(name, survey) for name, survey in surveys.items()})
        barren = (self.maturity * self.weight).sum(axis=1) <= 0
        if barren.any():
            raise InputError(
                f"{source(self.maturity, 'maturity')}: no age is both mature and has weight in "
                f"{format_ranges(self.years[barren])}; correct the maturity or the weight"
            )

    def _span(self, observed: list[int], listed: list[int]) -> pd.Index:
        """A cut may fall on a `listed` year with no observation, as it does when a cut stock is rebuilt."""
        first, last = min(observed), max(observed)
        for name in ("first_year", "last_year"):
            year = getattr(self, name)
            if year is not None and year not in range(first, last + 1) and year not in listed:
                raise InputError(f"{name}: {year!r} is outside the observations; choose from {first}-{last}")
        first, last = int(self.first_year or first), int(self.last_year or last)
        if last - first + 1 < MIN_YEARS:
            raise InputError(f"{self.name}: the years run from {first} to {last}; give at least {MIN_YEARS}")
        return pd.Index(range(first, last + 1), name="year", dtype=int)

    def _match_fleet(self, name: str, fleet: Fleet) -> Fleet:
        numbers, lower, upper = (table.reindex(self.years) for table in _catch_tables(fleet))
        where = source(upper, f"catch bounds of {name}")
        if lower.attrs.get("source") not in (None, upper.attrs.get("source")):
            where = f"{lower.attrs['source']} against {where}"
        crossed = self.years[lower > upper]
        if len(crossed):
            year = crossed[0]
            raise InputError(
                f"{where}: in {year} the lower bound, {lower[year]:.6g}, is above the upper bound, "
                f"{upper[year]:.6g}; correct one of them"
            )
        caught = self.years[(upper == 0) & (numbers > 0).any(axis=1)]
        if len(caught):
            raise InputError(
                f"{where}: the upper bound for {caught[0]} is 0, but there is catch at age; "
                "correct one, or write NA if the bound is unknown"
            )
        weightless = self.years[fleet.weight.sum(axis=1).eq(0) & (upper.gt(0) | lower.gt(0))]
        if len(weightless):
            raise InputError(
                f"{source(fleet.weight, f'catch weight of {name}')}: every weight is 0 in {weightless[0]}, "
                "a year with catch; fill them in"
            )
        return replace(fleet, numbers=numbers, lower=lower, upper=upper)

    def _match_survey(self, name: str, survey: Survey) -> Survey:
        where = source(survey.index, f"survey {name}")
        index = survey.index.reindex(self.years)
        if not (index > 0).any(axis=None):
            raise InputError(
                f"{where}: no value above 0 in {format_ranges(self.years)}; leave the survey out"
            )
        if survey.measures == "eggs" and self.fecundity is None:
            raise InputError(f"{where}: an egg index needs eggs per female; give the stock's fecundity")
        if survey.measures == "numbers_at_age":
            ages = index.columns
            if not ages.isin(self.ages).all() or ages[-1] - ages[0] + 1 != len(ages):
                raise InputError(
                    f"{where}: the ages are {format_ranges(ages)}; give consecutive ages within the "
                    f"stock's, {format_ranges(self.ages)}"
                )
        return replace(survey, index=index)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was ignored, filled in or treated as missing."""
        held = [getattr(self, name) for name in SCHEDULES]
        held += [table for fleet in self.fleets.values() for table in (*_catch_tables(fleet), fleet.weight)]
        held += [survey.index for survey in self.surveys.values()]
        notes = [note for table in held if table is not None for note in table.attrs.get("notes", [])]
        for name, survey in self.surveys.items():
            notes += _unusable(survey.index <= 0, f"survey {name}", "of zero or less")
        for name, fleet in self.fleets.items():
            notes += _unusable(fleet.numbers < 0, f"catch at age of {name}", "below zero")
        return tuple(dict.fromkeys(notes))

    def summary(self) -> pd.DataFrame:
        """A row for each series of observations: its years, ages and count."""
        series = {}
        for name, fleet in self.fleets.items():
            numbers, lower, upper = _catch_tables(fleet)
            series[f"{name}: catch at age"] = numbers >= 0
            series[f"{name}: catch bounds"] = (lower.notna() | upper.notna()).to_frame("all")
        for name, survey in self.surveys.items():
            series[f"{name}: {str(survey.measures).replace('_', ' ')} index"] = survey.index > 0
        rows = [
            {
                "series": name,
                "years": format_ranges(_years_with_data(seen)),
                "ages": "all" if seen.columns[0] == "all" else format_ranges(seen.columns),
                "observations": int(seen.sum().sum()),
            }
            for name, seen in series.items()
        ]
        return pd.DataFrame([row for row in rows if row["observations"]])

    def __repr__(self) -> str:
        ages = format_ranges(self.ages) + "+" * self.plus_group
        lines = [f"{self.name}: {format_ranges(self.years)}, ages {ages}"]
        lines += [
            f"  {row.series}, {row.observations} values in {row.years}" for row in self.summary().itertuples()
        ]
        return "\n".join(lines + [f"  Note: {note}" for note in self.notes])


def _flag(value: Any, what: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what}: {value!r} is not allowed; give True or False")
    return bool(value)


def _catch_tables(fleet: Fleet) -> tuple[pd.DataFrame, pd.Series, pd.Series]:
    return fleet.numbers, fleet.lower, fleet.upper


def _years_with_data(seen: pd.DataFrame) -> list[int]:
    return list(seen.index[seen.any(axis=1)])


def _fleet_years(fleet: Fleet) -> list[int]:
    numbers, lower, upper = _catch_tables(fleet)
    return [*_years_with_data(numbers > 0), *lower.dropna().index, *upper.dropna().index]


def _unusable(cells: pd.DataFrame, what: str, kind: str) -> list[str]:
    count = int(cells.sum().sum())
    if not count:
        return []
    file = PurePath(cells.attrs.get("source", "")).name
    years = format_ranges(_years_with_data(cells))
    return [f"{file or what}: {count} value{'s' * (count > 1)} {kind} treated as missing, in {years}"]


def _tidy_fleet(name: str, fleet: Fleet) -> Fleet:
    def bound(given: Any, side: str) -> pd.Series:
        if given is None or (isinstance(given, pd.Series) and given.empty):
            return pd.Series(dtype=float)
        table = tables.tidy(given, f"{side} catch bound of {name}", by_age=False)
        tables.check(table, f"{side} catch bound of {name}", NON_NEGATIVE)
        return table["all"].rename(side)

    numbers = tables.tidy(fleet.numbers, f"catch at age of {name}")
    return replace(
        fleet, numbers=numbers, lower=bound(fleet.lower, "lower"), upper=bound(fleet.upper, "upper")
    )


def _tidy_survey(name: str, survey: Survey) -> Survey:
    what = f"survey {name}"
    where = source(survey.index, what)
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
    index = tables.tidy(survey.index, what, by_age=measures == "numbers_at_age")
    plus_group = _flag(survey.plus_group, f"{where}: plus_group")
    return replace(survey, index=index, measures=measures, plus_group=plus_group)


def _common_ages(fleets: Mapping[str, Fleet]) -> pd.Index:
    ages = next(iter(fleets.values())).numbers.columns
    for name, fleet in fleets.items():
        own = fleet.numbers.columns
        if not own.equals(ages) or len(own) < 3 or own[0] < 0 or own[-1] - own[0] + 1 != len(own):
            raise InputError(
                f"{source(fleet.numbers, f'catch at age of {name}')}: the ages are {format_ranges(own)}; "
                "give three or more consecutive ages, the same for every fleet"
            )
    return ages
