"""iSCAM's data file."""

import math
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from yearclass.formats.iscam.stream import Stream
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import MAX_AGE, MAX_YEARS


class Contents(NamedTuple):
    """What a data file holds.

    The catches, surveys and age samples are tables by year, keyed by the number of their gear. A survey's
    columns are its index and its weight in the likelihood.
    """

    years: range
    ages: range
    allocations: list[float]
    maturity: list[float]
    catches: dict[int, pd.DataFrame]
    surveys: dict[int, pd.DataFrame]
    samples: dict[int, pd.DataFrame]
    weights: pd.DataFrame


class _Tables:
    """Reads rows that begin with a year and say which gear, area, group and sex they are for."""

    def __init__(self, stream: Stream, years: range, gears: int) -> None:
        self.stream, self.years, self.gears = stream, years, gears
        self.rows: dict[str, dict[int, dict[int, list[float]]]] = {}

    def year(self, kind: str) -> int:
        return self.stream.whole(f"the year of a row of {kind}", self.years[0], self.years[-1])

    def row(self, kind: str, year: int, by_gear: bool = True) -> tuple[int, list[float]]:
        """Take a row's gear, area, group and sex. Return the gear, and a list to hold the row's values."""
        stream, place = self.stream, f"{kind} for {year}"
        gear = stream.whole(f"the gear of {place}", int(by_gear), self.gears) * by_gear
        for label, values in (("area", [1]), ("group", [1]), ("sex", [0, 1])):
            stream.option(f"the {label} of {place}", values)
        rows = self.rows.setdefault(kind, {}).setdefault(gear, {})
        if year in rows:
            raise stream.error(f"{place} appears twice{f' for gear {gear}' * by_gear}; keep one row")
        return gear, rows.setdefault(year, [])

    def one_gear(self, kind: str, gears: list[int], earlier: set[int]) -> None:
        """Check that a table's rows are all for one gear, which no `earlier` table has."""
        if len(set(gears)) > 1 or earlier & set(gears):
            raise self.stream.error(
                f"the table of {kind} that ends here has gears {sorted(set(gears))}; give each table one "
                "gear of its own, and check the counts of rows"
            )
        earlier.update(gears)

    def frames(self, kind: str, columns: range | list[str]) -> dict[int, pd.DataFrame]:
        frames = {}
        for gear, rows in self.rows.get(kind, {}).items():
            frames[gear] = pd.DataFrame(list(rows.values()), list(rows), list(columns)).sort_index()
            frames[gear].attrs["source"] = str(self.stream.path)
        return frames


def _maturity(stream: Stream, ages: range) -> list[float]:
    """Read maturity at age, or work it out as 1 / (1 + exp((midpoint - age) / scale)) if the flag is 0."""
    midpoint, scale = stream.number("the age at 50% maturity"), stream.number("the SD of maturity")
    if stream.option("the flag for a vector of maturity", [0, 1], "1 if maturity at age follows"):
        return [stream.within(f"maturity at age {age}", 0, 1) for age in ages]
    if scale <= 0:
        raise stream.error(f"the flag 0 needs an SD of maturity above 0, not {scale:g}; correct one of them")
    stream.number("the value that stands in for the vector of maturity")
    return [(1 + math.tanh((age - midpoint) / scale / 2)) / 2 for age in ages]


def _catches(stream: Stream, tables: _Tables) -> None:
    for _ in range(stream.whole("the number of catch rows", 1)):
        values = tables.row("catch", year := tables.year("catch"))[1]
        stream.option(f"the type of catch for {year}", [1], "biomass")
        values += stream.row(1, f"the catch for {year}")


def _surveys(stream: Stream, tables: _Tables) -> None:
    count, taken = stream.whole("the number of surveys", 0, tables.gears), set[int]()
    lengths = [stream.whole("the number of rows of a survey", 1) for _ in range(count)]
    for number in range(count):
        stream.option(f"the type of survey {number + 1}", [3], "spawning biomass")
    for length in lengths:
        gears = []
        for _ in range(length):
            year = tables.year("the survey")
            index = stream.positive(f"the survey index for {year}")
            gear, values = tables.row("the survey", year)
            values += [index, stream.positive(f"the weight of the survey for {year}")]
            stream.option(f"the timing of the survey for {year}", [1], "the end of the year")
            gears.append(gear)
        tables.one_gear("the survey", gears, taken)


def _samples(stream: Stream, tables: _Tables, ages: range) -> None:
    count, taken = stream.whole("the number of age tables", 1, tables.gears), set[int]()
    lengths = [stream.whole("the number of rows of an age table", 1) for _ in range(count)]
    for what, age in (("youngest", ages[0]), ("oldest", ages[-1])):
        for number in range(count):
            stream.option(f"the {what} age of age table {number + 1}", [age], "that of the model")
    stream.numbers(count, "the sample sizes of the age tables")
    for number in range(count):
        stream.option(f"the composition flag of age table {number + 1}", [1], "ages")
    for length in lengths:
        gears = []
        for _ in range(length):
            gear, values = tables.row("ages", year := tables.year("ages"))
            values += stream.row(len(ages), f"a count of ages for {year}")
            gears.append(gear)
        tables.one_gear("ages", gears, taken)


def _weights(stream: Stream, tables: _Tables, ages: range) -> None:
    stream.option("the number of tables of weight at age", [1])
    for _ in range(stream.option("the number of rows of weight at age", [len(tables.years)], "one a year")):
        values = tables.row("weights", year := tables.year("weights"), by_gear=False)[1]
        values += [stream.positive(f"a weight at age for {year}") for _ in ages]
    for _ in range(stream.whole("the number of series of mean weight", 0, 100)):
        stream.option("the number of rows of mean weight", [0], "no mean weights")


def read(path: Path) -> Contents:
    stream = Stream(path)
    if stream.starts_with_text:
        raise InputError(
            f"{path}: it starts with text, which an iSCAM data file does not; put # before a comment, or if "
            "it is a Lowestoft file, name its folder or an assessment file"
        )
    for what in ("areas", "groups", "sexes"):
        stream.option(f"the number of {what} in this iSCAM data file", [1])
    first = stream.whole("the first year", 0, 9000)
    years = range(first, stream.whole("the last year", first, first + MAX_YEARS) + 1)
    youngest = stream.whole("the youngest age", 1, MAX_AGE)
    ages = range(youngest, stream.whole("the oldest age", youngest + 2, MAX_AGE) + 1)
    tables = _Tables(stream, years, stream.whole("the number of gears", 1, 100))
    allocations = stream.row(tables.gears, "a catch allocation")
    stream.numbers(5, "the growth parameters")
    maturity = _maturity(stream, ages)
    stream.numbers(4, "the delay-difference parameters")
    _catches(stream, tables)
    _surveys(stream, tables)
    _samples(stream, tables, ages)
    _weights(stream, tables, ages)
    stream.end()
    return Contents(
        years,
        ages,
        allocations,
        maturity,
        tables.frames("catch", ["catch"]),
        tables.frames("the survey", ["index", "weight"]),
        tables.frames("ages", ages),
        tables.frames("weights", ages)[0],
    )
