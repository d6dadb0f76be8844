"""A stock's data: catches, surveys and biology, checked and matched by year."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import PurePath
from typing import Any

import pandas as pd

from yearclass.assessment.stock import fleet as fishery
from yearclass.assessment.stock import survey as surveying
from yearclass.assessment.stock import tables
from yearclass.assessment.stock.fleet import Fleet
from yearclass.assessment.stock.survey import Survey
from yearclass.assessment.stock.tables import (
    NON_NEGATIVE,
    POSITIVE,
    SHARE,
    Updatable,
    source,
    years_with_data,
)
from yearclass.runtime.errors import InputError, attempt, complain, gathered
from yearclass.runtime.settings import MAX_YEARS, Units, format_ranges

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
    "length": POSITIVE,
}
_OPTIONAL = ("weight_january", "fecundity", "length")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stock(Updatable):
    """All that a model is fitted to.

    Each schedule (`natural_mortality` to `length`) is one number, one value per age, or a
    DataFrame of years by ages, wide or tidy. `weight` is that at spawning. The ages are those of the catch
    or, if that has none, of a schedule. The years run from the first to the last with any observation,
    unless `first_year` or `last_year` cuts them. Once built, every table covers exactly those years, and
    `notes` lists whatever was passed over.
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
    length: Any = None
    covariates: Mapping[str, Any] = field(default_factory=dict)
    """Series by year, which natural mortality can follow."""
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
        with gathered() as problems:
            self._match_tables()
            if problems:
                complain(*self.doubts)

    def _match_tables(self) -> None:
        def put(name: str, value: Any) -> None:
            object.__setattr__(self, name, value)

        for what, group, kind in (("fleets", self.fleets, Fleet), ("surveys", self.surveys, Survey)):
            if not isinstance(group, Mapping) or not all(isinstance(item, kind) for item in group.values()):
                raise InputError(f"{what}: expected a dict of names and {kind.__name__} objects")
        if not self.fleets:
            raise InputError("fleets: there are none; add one, with its catch")
        put("plus_group", tables.flag(self.plus_group, "plus_group"))
        put("units", Units.parse(self.units, "units"))
        ages = self._labelled_ages()
        fleets = {name: fishery.tidy(name, fleet, ages) for name, fleet in self.fleets.items()}
        surveys = {name: own for name, x in self.surveys.items() if (own := attempt(surveying.tidy, name, x))}
        fished = [year for fleet in fleets.values() for year in fleet.years]
        surveyed = [year for survey in surveys.values() for year in years_with_data(survey.index > 0)]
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
            rest = (what, self.years, self.ages, allowed, spare_year)
            return attempt(tables.schedule, given, *rest, otherwise=tables.schedule(tables.UNREAD, *rest))

        for name, allowed in SCHEDULES.items():
            if getattr(self, name) is not None or name not in _OPTIONAL:
                put(name, schedule(getattr(self, name), name, allowed))
        for name, fleet in fleets.items():
            given, what = fleet.weight, f"catch weight of {name}"
            weight = self.weight.copy() if given is None else schedule(given, what, NON_NEGATIVE)
            fleets[name] = fishery.matched(name, replace(fleet, weight=weight), self.years)
        put("fleets", fleets)
        frame = (self.years, self.ages, self.fecundity is not None)
        put("surveys", {name: attempt(surveying.matched, name, own, *frame) for name, own in surveys.items()})
        if not isinstance(self.covariates, Mapping):
            raise InputError("covariates: expected a dict of names and Series by year")
        tidied = {name: tables.tidy(own, f"covariate {name}", False) for name, own in self.covariates.items()}
        put("covariates", {name: own["all"].reindex(self.years) for name, own in tidied.items()})
        for name in (name for name, own in self.covariates.items() if own.isna().all()):
            complain(f"covariate {name}: it has no value in {format_ranges(self.years)}; index it by year")
        barren = (self.maturity * self.weight).abs().sum(axis=1, skipna=False) == 0
        if barren.any():
            raise InputError(
                f"{source(self.maturity, 'maturity')}: no age is both mature and has weight in "
                f"{format_ranges(self.years[barren])}; correct the maturity or the weight"
            )

    def _labelled_ages(self) -> pd.Index:
        """Of the first table that has any."""
        given = {f"catch at age of {name}": fleet.numbers for name, fleet in self.fleets.items()}
        for what, table in (given | {name: getattr(self, name) for name in SCHEDULES}).items():
            if isinstance(table, pd.DataFrame | pd.Series):
                return tables.indexed(table, what).axes[-1]
        raise InputError(
            "fleets: no table says what the ages are; give catch at age, or a schedule as a Series by age"
        )

    def _span(self, observed: list[int], listed: list[int]) -> pd.Index:
        """A cut may fall on a `listed` year with no observation, as it does when a cut stock is rebuilt."""
        first, last = min(observed), max(observed)
        for name in ("first_year", "last_year"):
            year = getattr(self, name)
            if year is not None and year not in range(first, last + 1) and year not in listed:
                raise InputError(f"{name}: {year!r} is outside the observations; choose from {first}-{last}")
        first, last = int(self.first_year or first), int(self.last_year or last)
        if not MIN_YEARS <= last - first + 1 <= MAX_YEARS:
            raise InputError(
                f"{self.name}: the years run from {first} to {last}; give at least {MIN_YEARS}, and at most "
                f"{MAX_YEARS}"
            )
        return pd.Index(range(first, last + 1), name="year", dtype=int)

    @property
    def sources(self) -> list[tuple[str, Any]]:
        """The fleets and then the surveys, with their names."""
        return [*self.fleets.items(), *self.surveys.items()]

    @property
    def doubts(self) -> list[str]:
        """What is probably a slip in the data, but could be right."""
        found = [text for name, fleet in self.fleets.items() for text in fishery.doubts(name, fleet)]
        if not self.plus_group and any("plus_age" in own.numbers.attrs for own in self.fleets.values()):
            found.append(f"the catch's last age is marked {self.ages[-1]}+, but plus_group is false")
        return found

    @property
    def notes(self) -> tuple[str, ...]:
        """What was ignored, filled in or treated as missing."""
        return self.notes_with(censored=())

    def notes_with(self, censored: Collection[str]) -> tuple[str, ...]:
        """`censored` names the surveys whose zeros are not missing."""
        held = [getattr(self, name) for name in SCHEDULES]
        held += [table for fleet in self.fleets.values() for table in vars(fleet).values()]
        held += [table for survey in self.surveys.values() for table in vars(survey).values()]
        notes = [note for table in held if hasattr(table, "attrs") for note in table.attrs.get("notes", [])]
        for name, survey in self.surveys.items():
            unusable = (
                (survey.index < 0, "below zero")
                if name in censored
                else (survey.index <= 0, "of zero or less")
            )
            notes += _unusable(unusable[0], f"survey {name}", unusable[1])
        for name, fleet in self.fleets.items():
            notes += _unusable(fleet.numbers < 0, f"catch at age of {name}", "below zero")
        return tuple(dict.fromkeys(notes))

    def simulated(self, fleets: Mapping[str, Fleet], surveys: Mapping[str, Survey]) -> "Stock":
        """The same stock and years with these observations, labelled as simulated."""
        name = self.name if "simulated" in self.name.lower() else f"{self.name} (simulated)"
        span = {"first_year": int(self.years[0]), "last_year": int(self.years[-1])}
        return self.update(fleets=fleets, surveys=surveys, name=name, inputs={}, **span)

    def coverage(self) -> pd.DataFrame:
        """Whether each series has data, by year."""
        seen = {}
        for name, fleet in self.fleets.items():
            seen[f"{name}: catch at age"] = (fleet.numbers > 0).any(axis=1)
            seen[f"{name}: catch in weight"] = fleet.weighed & (fleet.total != 0)
        seen |= {f"{name}: index": (survey.index > 0).any(axis=1) for name, survey in self.surveys.items()}
        for name, own in self.sources:
            held = {"ages": own.numbers if isinstance(own, Survey) else None, "lengths": own.lengths}
            seen |= {f"{name}: {what}": (x > 0).any(axis=1) for what, x in held.items() if x is not None}
        return pd.DataFrame({name: years for name, years in seen.items() if years.any()})

    def summary(self) -> pd.DataFrame:
        """A row for each series of observations: its years, ages and count."""
        series = {}
        for name, fleet in self.fleets.items():
            series[f"{name}: catch at age"] = fleet.numbers >= 0
            series[f"{name}: total catch"] = fleet.total.notna().to_frame("all")
            series[f"{name}: catch bounds"] = (fleet.lower.notna() | fleet.upper.notna()).to_frame("all")
        for name, survey in self.surveys.items():
            series[f"{name}: {str(survey.measures).replace('_', ' ')} index"] = survey.index > 0
            if survey.numbers is not None:
                series[f"{name}: ages"] = survey.numbers >= 0
        for name, own in self.sources:
            if own.lengths is not None:
                series[f"{name}: length samples"] = (own.lengths > 0).any(axis=1).to_frame("all")
        rows = [
            {
                "series": name,
                "years": format_ranges(years_with_data(seen)),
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


def _unusable(cells: pd.DataFrame, what: str, kind: str) -> list[str]:
    count = int(cells.sum().sum())
    if not count:
        return []
    file = PurePath(cells.attrs.get("source") or "").name
    years = format_ranges(years_with_data(cells))
    return [f"{file or what}: {count} value{'s' * (count > 1)} {kind} treated as missing, in {years}"]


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
