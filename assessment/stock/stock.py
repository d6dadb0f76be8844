"""A stock's data: catches, surveys and biology, checked and matched by year."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from yearclass.assessment.stock import combined_catch, doubts, landings, stock_ages, tables, tags
from yearclass.assessment.stock.age_range import chosen_ages, is_open_ended
from yearclass.assessment.stock.biology import SCHEDULES, completed
from yearclass.assessment.stock.fleet import (
    Fleet,
    match_fleet,
    numbers_at,
    tidy_fleet,
    with_parts_combined,
)
from yearclass.assessment.stock.schedules import Extent
from yearclass.assessment.stock.survey import (
    Survey,
    check_counted,
    match_survey,
    survey_at,
    tidy_survey,
)
from yearclass.assessment.stock.tables import (
    GivenTable,
    Updatable,
    source,
    years_with_data,
)
from yearclass.runtime.errors import InputError, attempt, complain, gathered, suggest
from yearclass.runtime.settings import MAX_YEARS, Units, format_ranges

MIN_YEARS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stock(Updatable):
    """All the data that a model is fitted to: catches, surveys and biology.

    Each schedule (`natural_mortality` to `length`) is one number, one value for each age, or a DataFrame of
    years by ages, wide or tidy. `weight` is the weight at spawning.

    The ages are those of the catch or, if that has none, of a schedule. They start younger if a survey does
    and the schedules allow it. `ages`, such as "1-8", chooses others: older fish then add into the plus
    group, whose biology is the mean by catch. The years run from the first to the last with any observation,
    unless `first_year` or `last_year` cuts them. Once the stock is built, every table covers exactly its
    years and ages, and `notes` lists whatever was ignored or filled in.

    `fill_gaps` names schedules, or "catch_weight", in which missing values are interpolated and not refused.
    `combined_catch` is the catch at age of all fleets together, for the years in which none has its own.
    `tags` has the columns release_year, recapture_year, year_class, released, scanned, recaptured and type.
    """

    fleets: Mapping[str, Fleet]
    surveys: Mapping[str, Survey]
    natural_mortality: GivenTable
    maturity: GivenTable
    weight: GivenTable
    weight_january: GivenTable = None
    fecundity: GivenTable = None
    female_share: GivenTable = 0.5
    f_before_spawning: GivenTable = 0.0
    m_before_spawning: GivenTable = 0.0
    length: GivenTable = None
    covariates: Mapping[str, pd.Series] = field(default_factory=dict)
    """Series by year, which natural mortality can follow."""
    plus_group: bool = True
    first_year: int | None = None
    last_year: int | None = None
    name: str = "Stock"
    units: Units = field(default_factory=Units)
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The SHA-256 of each file that the data came from."""
    years: pd.Index = field(init=False)
    ages: GivenTable = None
    """Once the stock is built, this is a pandas Index."""
    fill_gaps: Collection[str] = ()
    combined_catch: GivenTable = None
    tags: GivenTable = None

    def __post_init__(self) -> None:
        with gathered() as problems:
            self._match_tables()
            if problems:
                complain(*self.doubts)

    def update(self, **changes: Any) -> Self:
        """Return a copy with some fields changed, and checked again."""
        return super().update(**{"ages": None} | changes)  # the tables now say what the ages are

    def _match_tables(self) -> None:
        """Replace each field with its checked form, which covers the stock's years and ages."""

        def put(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        for what, group, kind in (("fleets", self.fleets, Fleet), ("surveys", self.surveys, Survey)):
            if not isinstance(group, Mapping) or not all(
                isinstance(member, kind) for member in group.values()
            ):
                raise InputError(f"{what}: expected a dict of names and {kind.__name__} objects")
        if not self.fleets:
            raise InputError("fleets: there are none; add one, with its catch")
        put("plus_group", tables.flag(self.plus_group, "plus_group"))
        put("units", Units.parse(self.units, "units"))
        put("fill_gaps", (self.fill_gaps,) if isinstance(self.fill_gaps, str) else tuple(self.fill_gaps))
        for name in set(self.fill_gaps) - {*SCHEDULES, "catch_weight"}:
            raise InputError(
                f"fill_gaps: '{name}' is no schedule; {suggest(name, [*SCHEDULES, 'catch_weight'])}"
            )
        given_biology = {name: getattr(self, name) for name in SCHEDULES}
        if is_open_ended(self.ages) and not self.plus_group:
            raise InputError(f"ages: '{self.ages}' ends in a plus group, but plus_group is false; change one")
        chosen = None if self.ages is None else chosen_ages(self.ages, "ages")
        fleets = {name: with_parts_combined(name, fleet) for name, fleet in self.fleets.items()}
        aged = [name for name, fleet in fleets.items() if fleet.numbers is not None]
        labels = chosen if chosen is not None and not aged else stock_ages.labelled(fleets, given_biology)
        fleets = {name: tidy_fleet(name, fleet, labels) for name, fleet in fleets.items()}
        surveys = {
            name: survey
            for name, given in self.surveys.items()
            if (survey := attempt(tidy_survey, name, given))
        }
        catches = {name: fleet.numbers for name, fleet in fleets.items()}
        catch_ages = stock_ages.of_catch(catches, alike=chosen is None)
        ages, age_notes = (
            (chosen, [])
            if chosen is not None
            else stock_ages.with_younger(catch_ages, surveys, given_biology)
        )
        if len(ages) < 3:
            raise InputError(f"ages: {format_ranges(ages)} is too few; give three or more")
        put("ages", ages)
        for name, fleet in fleets.items():
            if name in aged:
                numbers = numbers_at(name, fleet.numbers, ages, self.plus_group)
            else:
                numbers = fleet.numbers.reindex(columns=ages)
            fleets[name] = replace(fleet, numbers=tables.remarked(numbers, numbers, *age_notes))
        surveys = {
            name: survey
            for name, given in surveys.items()
            if (survey := attempt(survey_at, name, given, ages, self.plus_group))
        }
        fished = [year for fleet in fleets.values() for year in fleet.years]
        combined = combined_catch.checked(self.combined_catch, fleets, ages, self.plus_group)
        fished += [] if combined is None else years_with_data(combined > 0)
        surveyed = [year for survey in surveys.values() for year in years_with_data(survey.index > 0)]
        if not fished:
            numbers = next(iter(fleets.values())).numbers
            raise InputError(f"{source(numbers, 'fleets')}: there is no catch in any year; add the catches")
        listed = [year for fleet in fleets.values() for year in fleet.numbers.index]
        put("years", self._span(fished + surveyed, listed))
        plus_catches = {
            name: catches[name].loc[:, ages[-1] :]
            for name in aged
            if self.plus_group and catches[name].columns[-1] > ages[-1]
        }
        extent = Extent(self.years, ages, catch_ages, spare_year=self.years[-1] == max(fished) + 1)
        biology, catch_weights = completed(
            given_biology, fleets, surveys, plus_catches, extent, self.fill_gaps
        )
        for name, table in biology.items():
            put(name, table)
        for name, fleet in fleets.items():
            split = attempt(landings.completed, name, fleet, extent, plus_catches.get(name), otherwise={})
            fleets[name] = match_fleet(name, replace(fleet, weight=catch_weights[name], **split), self.years)
        put("fleets", fleets)
        put("combined_catch", combined_catch.within_years(combined, self.years))
        if self.tags is not None:
            cut = (self.first_year is not None, self.last_year is not None)
            put("tags", attempt(tags.checked, self.tags, self.years, self.ages, cut))
        for name, survey in surveys.items():
            attempt(check_counted, name, survey, biology)
        about = (self.years, self.ages, self.fecundity is not None)
        put("surveys", {name: attempt(match_survey, name, surveys[name], *about) for name in surveys})
        if not isinstance(self.covariates, Mapping):
            raise InputError("covariates: expected a dict of names and Series by year")
        tidied = {
            name: tables.tidy(series, f"covariate {name}", False) for name, series in self.covariates.items()
        }
        put("covariates", {name: table["all"].reindex(self.years) for name, table in tidied.items()})
        for name in (name for name, series in self.covariates.items() if series.isna().all()):
            complain(f"covariate {name}: it has no value in {format_ranges(self.years)}; index it by year")
        barren = (self.maturity * self.weight).abs().sum(axis=1, skipna=False) == 0
        if barren.any():
            raise InputError(
                f"{source(self.maturity, 'maturity')}: no age is both mature and has weight in "
                f"{format_ranges(self.years[barren])}; correct the maturity or the weight"
            )

    def _span(self, observed: list[int], listed: list[int]) -> pd.Index:
        """Return the stock's years: the span of those `observed`, cut at `first_year` and `last_year`.

        A cut may also fall on a year that is `listed` in the catch but has no observation. That happens when
        a stock that was already cut is built again.
        """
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
    def sources(self) -> list[tuple[str, Fleet | Survey]]:
        """The fleets and then the surveys, with their names."""
        return [*self.fleets.items(), *self.surveys.items()]

    @property
    def last_catch_year(self) -> int:
        combined = [] if self.combined_catch is None else years_with_data(self.combined_catch > 0)
        return int(max([*combined, *(year for fleet in self.fleets.values() for year in fleet.years)]))

    @property
    def all_tables(self) -> list[pd.DataFrame | pd.Series]:
        """The stock's own tables, and then those of each fleet and survey."""
        parts = [getattr(self, name) for name in (*SCHEDULES, "combined_catch", "tags")]
        parts += [table for _, fleet_or_survey in self.sources for table in vars(fleet_or_survey).values()]
        return [table for table in parts if isinstance(table, pd.DataFrame | pd.Series)]

    @property
    def doubts(self) -> list[str]:
        """Descriptions of what is probably a mistake in the data, but could be right."""
        return doubts.about(self)

    @property
    def notes(self) -> tuple[str, ...]:
        """Descriptions of what was ignored, filled in or treated as missing."""
        return self.notes_with(censored=())

    def notes_with(self, censored: Collection[str]) -> tuple[str, ...]:
        """Return the `notes` for a model in which the zeros of the `censored` surveys are not missing."""
        notes = [note for table in self.all_tables for note in table.attrs.get("notes", [])]
        for name, survey in self.surveys.items():
            if name in censored:
                notes += _unusable(survey.index < 0, f"survey {name}", "below zero")
            else:
                notes += _unusable(survey.index <= 0, f"survey {name}", "of zero or less")
        for name, fleet in self.fleets.items():
            notes += _unusable(fleet.numbers < 0, f"catch at age of {name}", "below zero")
        if self.combined_catch is not None:
            notes += _unusable(self.combined_catch <= 0, "combined catch at age", "of zero or less")
        return tuple(dict.fromkeys(notes))

    def simulated(
        self, fleets: Mapping[str, Fleet], surveys: Mapping[str, Survey], **others: GivenTable
    ) -> "Stock":
        """Return the same stock and years with these observations, labelled as simulated."""
        name = self.name if "simulated" in self.name.lower() else f"{self.name} (simulated)"
        span = {"first_year": int(self.years[0]), "last_year": int(self.years[-1])}
        if self.tags is not None and self.tags.recapture_year.max() > self.years[-1]:
            del span["last_year"]  # it would cut off the last recaptures
        return self.update(fleets=fleets, surveys=surveys, name=name, inputs={}, **span, **others)

    def coverage(self) -> pd.DataFrame:
        """Return a table that says whether each series has data in each year."""
        seen = {}
        for name, fleet in self.fleets.items():
            seen[f"{name}: catch at age"] = (fleet.numbers > 0).any(axis=1)
            seen[f"{name}: catch in weight"] = fleet.weighed & (fleet.total != 0)
        if self.combined_catch is not None:
            seen[f"{combined_catch.NAME}: catch at age"] = (self.combined_catch > 0).any(axis=1)
        if self.tags is not None:
            seen["tags: releases"] = pd.Series(self.years.isin(self.tags.release_year), self.years)
        seen |= {f"{name}: index": (survey.index > 0).any(axis=1) for name, survey in self.surveys.items()}
        for name, fleet_or_survey in self.sources:
            if isinstance(fleet_or_survey, Survey) and fleet_or_survey.numbers is not None:
                seen[f"{name}: ages"] = (fleet_or_survey.numbers > 0).any(axis=1)
            if fleet_or_survey.lengths is not None:
                seen[f"{name}: lengths"] = (fleet_or_survey.lengths > 0).any(axis=1)
        return pd.DataFrame({name: years for name, years in seen.items() if years.any()})

    def summary(self) -> pd.DataFrame:
        """Return a row for each series of observations, with its years, its ages and their count."""
        series = {}
        for name, fleet in self.fleets.items():
            series[f"{name}: catch at age"] = fleet.numbers >= 0
            series[f"{name}: total catch"] = fleet.total.notna().to_frame("all")
            series[f"{name}: catch bounds"] = (fleet.lower.notna() | fleet.upper.notna()).to_frame("all")
        if self.combined_catch is not None:
            series[f"{combined_catch.NAME}: catch at age"] = self.combined_catch >= 0
        for name, survey in self.surveys.items():
            series[f"{name}: {str(survey.measures).replace('_', ' ')} index"] = survey.index > 0
            if survey.numbers is not None:
                series[f"{name}: ages"] = survey.numbers >= 0
        for name, fleet_or_survey in self.sources:
            if fleet_or_survey.lengths is not None:
                series[f"{name}: length samples"] = (fleet_or_survey.lengths > 0).any(axis=1).to_frame("all")
        covered = {
            f"{name}: {str(survey.measures).replace('_', ' ')} index": format_ranges(pd.Index(survey.ages))
            for name, survey in self.surveys.items()
            if survey.ages
        }
        rows = [
            {
                "series": name,
                "years": format_ranges(years_with_data(seen)),
                "ages": covered.get(name, "all") if seen.columns[0] == "all" else format_ranges(seen.columns),
                "observations": int(seen.sum().sum()),
            }
            for name, seen in series.items()
        ]
        if self.tags is not None:
            released, ages = self.tags.release_year, self.tags.release_year - self.tags.year_class
            spans = {"years": format_ranges(set(released)), "ages": format_ranges(set(ages))}
            rows.append({"series": "tags: recaptures", **spans, "observations": len(self.tags)})
        return pd.DataFrame([row for row in rows if row["observations"]])

    def __repr__(self) -> str:
        ages = format_ranges(self.ages) + "+" * self.plus_group
        lines = [f"{self.name}: {format_ranges(self.years)}, ages {ages}"]
        lines += [
            f"  {row.series}, {row.observations} values in {row.years}" for row in self.summary().itertuples()
        ]
        return "\n".join(lines + [f"  Note: {note}" for note in self.notes])


def _unusable(cells: pd.DataFrame, what: str, kind: str) -> list[str]:
    """Return a note on the values marked in `cells`, which are treated as missing, if there are any."""
    count = int(cells.sum().sum())
    if not count:
        return []
    place, years = tables.short_source(cells, what), format_ranges(years_with_data(cells))
    return [f"{place}: {count} value{'s' * (count > 1)} {kind} treated as missing, in {years}"]
