"""Readers for the Lowestoft formats: tables by year and age, and survey files.

Each table is a DataFrame indexed by year. Its `attrs` hold its `source`, which later error messages name,
`notes` on anything in the file that was ignored, and `doubts` where that was probably a slip.
"""

import itertools
import math
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.stock import marks
from yearclass.assessment.stock.layouts.cells import MISSING, NUMBER
from yearclass.assessment.stock.survey import Survey
from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location
from yearclass.runtime.settings import MAX_AGE, MAX_YEARS, format_ranges

MAX_SURVEYS = 200
SURVEYS = 100
"""The second line of a survey file holds this plus the number of its surveys."""
_GROUPED = re.compile(r"(?<![\d.])\d{1,3}[\u00a0\u2009\u202f]\d{3}(?!\d)")
"""Thousands set apart by the special spaces of French and SI number formats."""
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_YEARS = re.compile(r"\s*+\d{4}(\s*+[;,]\s*+|\s++)\d{4}[\s;,]*")
_FORMATS = (
    "use 1 (a row per year), 2 (one row for all years), 3 (one value), "
    "5 (one value per year) or 6 (two bounds per year)"
)


class IgnoredCodeWarning(UserWarning):
    """A file holds R code that SAM would run and yearclass does not."""


class _Line(NamedTuple):
    number: int
    words: list[str]

    @property
    def values(self) -> list[float]:
        """The numbers that the line starts with. A missing one is NaN."""
        cells = itertools.takewhile(_is_value, self.words[: len(self.words) - _padding(self.words)])
        return [float(word) if NUMBER.fullmatch(word) else math.nan for word in cells]

    @property
    def is_row(self) -> bool:
        """Whether the line is a row of several values, and so can't be a name."""
        return 1 < len(self.values) == len(self.words) - _padding(self.words)


def _is_value(word: str) -> bool:
    return bool(NUMBER.fullmatch(word)) or word.casefold() in MISSING


def _padding(words: list[str]) -> int:
    """Count the empty cells at the end of a line."""
    return sum(1 for _ in itertools.takewhile(lambda word: not word, reversed(words)))


def _split(text: list[str]) -> list[_Line]:
    """Split each line into words, at the separator that the line of years uses.

    An empty cell becomes an empty word, and decimal commas become points where they can't be anything else.
    """
    text = [re.sub("#N/A", "NA", line).split("#")[0] for line in text]
    years = next(filter(None, map(_YEARS.fullmatch, text[1:])), None)
    mark = years[1].strip() if years else ""
    rows = [[word.strip().strip('"') for word in line.split(mark)] if mark else line.split() for line in text]
    numbers = [
        word
        for row in rows[1:]
        if row and _is_value(row[0].replace(",", ""))  # a name or a remark says nothing of the decimal mark
        for word in row
        if re.fullmatch(r"[+-]?\d*[.,]\d+([eE][+-]?\d+)?", word)
    ]
    if not any("." in word for word in numbers) and not all(map(_THOUSANDS.fullmatch, numbers)):
        decimals = set(numbers)
        rows = [[word.replace(",", ".") if word in decimals else word for word in row] for row in rows]
    return [_Line(number, row if any(row) else []) for number, row in enumerate(rows, 1)]


class _Lines:
    """The lines of a file, without the title and blank lines, to be taken one at a time."""

    def __init__(self, path: Path, header_words: int) -> None:
        self.path = path
        self._text = text = read_text(path).split("\n")
        self.notes: list[str] = []
        self._overlong: list[int] = []
        code = [number for number, line in enumerate(text, 1) if "#'" in line]
        if code:
            self.notes.append(
                f"{path.name}, line {format_ranges(code)}: R code after #' was not run, though SAM would "
                "run it; make its changes in the values themselves"
            )
            warnings.warn(self.notes[0], IgnoredCodeWarning, stacklevel=3)
        lines = _split(text)
        self._left = [line for line in reversed(lines[1:]) if line.words]
        while self._left and not all(NUMBER.match(word) for word in self._left[-1].words[:header_words]):
            self._left.pop()  # the title ran over, or stood below blank lines
        self.line = lines[0]

    def __bool__(self) -> bool:
        return bool(self._left)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line.number}: {cause}")

    @property
    def ahead(self) -> list[_Line]:
        """The lines that are still to be taken."""
        return self._left[::-1]

    def take(self, what: str) -> list[str]:
        if not self._left:
            raise self.error(f"the file ends before {what}; add it, or correct the header")
        self.line = self._left.pop()
        return self.line.words

    def numbers(self, count: int, what: str) -> list[float]:
        """Take the next line, and return its first `count` values."""
        words = self.take(what)
        values = [self._number(word, what) for word in words[:count]]
        if len(values) < count:
            raise self.error(
                f"{what} has {len(values)} value{'s' * (len(values) > 1)}, not {count}; "
                "complete it, with NA for a missing observation"
            )
        return values

    def row(self, count: int, what: str) -> list[float]:
        """Take a row of `count` values, and keep note of its line if it has more."""
        values = self.numbers(count, what)
        if any(NUMBER.fullmatch(word) for word in self.line.words[count:]):
            if grouped := _GROUPED.search(self._text[self.line.number - 1].split("#")[0]):
                raise self.error(
                    f"'{grouped[0]}' in {what} could be one number or two; write thousands without a space"
                )
            self._overlong.append(self.line.number)
        return values

    def rows(self, count: int, years: range) -> np.ndarray:
        """Take a row of `count` values for each of the `years`."""
        block = [line.words for line in self._left[-len(years) :]]
        widest = max(map(len, block), default=0)
        for words, line in zip(block, self._left[-len(years) :], strict=True):
            cells = self._text[line.number - 1].split("#")[0].split("\t")
            if len(words) < widest == len(cells):  # an empty cell would shift the rest, or cut the row short
                given = iter(words.copy())
                words[:] = [next(given, "") if cell.strip() else "" for cell in cells]
        rows = np.array([self.row(count, f"the row for {year}") for year in years])
        # Spare columns are allowed, so a column of years would shift every value by one place.
        if len(years) > 1 and years[0] > 1000 and np.array_equal(rows[:, 0], years):
            raise self.error(f"the rows start with their years, {format_ranges(years)}; remove that column")
        return rows

    def whole(self, count: int, what: str) -> list[int]:
        values = self.numbers(count, what)
        if not all(value.is_integer() for value in values):
            raise self.error(f"{what} is '{' '.join(self.line.words[:count])}'; use whole numbers")
        return [int(value) for value in values]

    def years(self) -> range:
        first, last = self.whole(2, "the line of first and last year")
        if not 0 <= first <= last < min(first + MAX_YEARS, 10_000):
            raise self.error(
                f"the years run from {first} to {last}; give the first and then the last, "
                f"under {MAX_YEARS} apart"
            )
        return range(first, last + 1)

    def age_range(self) -> tuple[int, int, bool]:
        """Take the first and the last age, and say whether the last is marked as a plus group."""
        words = self._left[-1].words if self._left else []
        if plus := len(words) > 1 and words[1].endswith("+"):
            words[1] = words[1][:-1]
        first, last = self.whole(2, "the line of first and last age")
        return first, last, plus

    def ages(self, first: int, last: int) -> range:
        if not 0 <= first <= last <= MAX_AGE:
            raise self.error(
                f"the ages run from {first} to {last}; give the first and then the last, from 0 to {MAX_AGE}"
            )
        return range(first, last + 1)

    def label(self, table: pd.DataFrame, source: str) -> pd.DataFrame:
        """Attach the table's source, and the notes made while reading it."""
        notes = list(self.notes)
        if self._overlong:
            notes.append(
                f"{self.path.name}, line {format_ranges(self._overlong)}: "
                "values to the right of the declared columns were ignored"
            )
            self._overlong = []
        table.attrs = {"source": source, "notes": notes, "doubts": []}
        marks.mark_listed_years(table)
        return table.rename_axis(index="year")

    def pass_over(self, count: int, table: pd.DataFrame, width: int, doubt: str | None) -> None:
        """Skip `count` lines under a table whose rows have `width` values, and note that on the table.

        Rows that carry straight on from the table's earn the `doubt` instead, if there is one.
        """
        spare, last = self.ahead[:count], self.line.number
        if not spare:
            return
        del self._left[-count:]
        further = list(itertools.takewhile(lambda line: len(line.values) >= width, spare))
        under_heading = re.search(r"#\s*[^\W\d]{3}", "".join(self._text[last : spare[0].number - 1]))
        if doubt and further and not under_heading:
            place = format_ranges([line.number for line in further])
            table.attrs["doubts"].append(f"{self.path.name}, line {place}: {doubt}")
            spare = spare[len(further) :]
        if spare:
            place = format_ranges(range(spare[0].number, spare[-1].number + 1))
            table.attrs["notes"].append(
                f"{self.path.name}, line {place}: what is under the table was not read"
            )

    def _number(self, word: str, what: str) -> float:
        if word.casefold() in MISSING:
            return math.nan
        if NUMBER.fullmatch(word) and math.isfinite(float(word)):
            return float(word)
        remedy = "write a number or NA"
        if "," in word or ";" in word:
            remedy = "separate values with spaces or tabs, and write decimals with a point"
        raise self.error(f"{word[:40]!r} in {what} is not a number; {remedy}")


def read_lowestoft(path: Location) -> pd.DataFrame:
    """Read a year-by-age file. The columns are ages, or `lower` and `upper` for format code 6."""
    lines = _Lines(Path(path), header_words=2)
    lines.take("the header")
    years = lines.years()
    ages = lines.ages(*lines.age_range()[:2])
    (code,) = lines.whole(1, "the format code")
    if code not in (1, 2, 3, 5, 6):
        raise lines.error(f"unknown format code {code}; {_FORMATS}")
    width = {1: len(ages), 2: len(ages), 3: 1, 5: 1, 6: 2}[code]
    rows = np.array([lines.row(width, "the row of values")]) if code in (2, 3) else lines.rows(width, years)
    spare = [line.values[:width] for line in lines.ahead]
    if code == 1 and width > 1 and spare and len(spare[0]) == width and list(rows[0]) == list(ages):
        raise lines.error(f"the first row holds the ages, {format_ranges(ages)}; remove that row")
    columns = pd.Index(["lower", "upper"]) if code == 6 else pd.Index(list(ages), name="age")
    values = np.broadcast_to(rows, (len(years), len(columns)))
    table = lines.label(pd.DataFrame(values.copy(), index=list(years), columns=columns), str(path))
    table.attrs["format_code"] = code
    doubt: str | None = _further_years(years)
    if code in (2, 3):
        further = itertools.takewhile(lambda row: len(row) == width, spare)
        doubt = (
            f"format code {code} takes the first row for every year, but these rows differ from it; if each "
            f"is a year, change the code to {1 if code == 2 else 5}"
            if any(row != list(rows[0]) for row in further)
            else None
        )
    lines.pass_over(len(spare), table, width, doubt)
    return table


def _further_years(years: range) -> str:
    return (
        f"the header declares {format_ranges(years)}, so what looks like further years was not read; correct "
        "the header, or remove the rows"
    )


def _is_span(line: _Line) -> bool:
    """Say whether a line starts with two whole numbers in order, as a line of years does."""
    span = line.values[:2]
    return len(span) == 2 and span[0] <= span[1] and all(value.is_integer() for value in span)


def _is_years(line: _Line) -> bool:
    return _is_span(line) and len(line.values) == 2 and 1800 <= line.values[0] <= line.values[1] < 2200


def _is_timing(line: _Line) -> bool:
    return len(values := line.values) >= 4 and 0 <= values[2] <= values[3] <= 1


def _lines_before_survey(ahead: list[_Line]) -> int:
    """Count the lines before the next survey's name, or all of them if there is no other survey.

    One sound line of a header is enough, so that a survey with a slip in its header is not taken for remarks.
    """
    for at, line in enumerate(ahead):
        if _is_years(line):
            return max(at - 1, 0)
        if not line.is_row and len(header := ahead[at + 1 : at + 4]) == 3 and _is_timing(header[1]):
            is_usual_timing = header[1].values[:2] == [1, 1] and len(header[1].values) == 4
            if is_usual_timing or (_is_span(header[0]) and not _is_span(line)):
                return at
    return len(ahead)


def contents_code(path: Path) -> int | None:
    """Return the code by which a file says what it holds, or None if it is not in a Lowestoft format.

    A table has it as the second number of its second line, and 0 stands for none. A survey file gives
    `SURVEYS`.
    """
    try:
        lines = [line for line in _split(read_text(path).split("\n")[:60])[1:] if line.words]
    except InputError:
        return None
    header = list(itertools.dropwhile(lambda line: not NUMBER.match(line.words[0]), lines))[:5]
    if len(header) < 5 or not header[0].values:
        return None
    if _is_span(header[1]) and header[2].values and header[3].values[:1] in ([1], [2], [3], [4], [5], [6]):
        code = header[0].values[1:2]
        if header[1].values[0] >= 1800 or len(header[3].values) == 1:
            return int(code[0]) if code and 0 < code[0] < 100 else 0
    is_named = not header[1].is_row and _is_span(header[2]) and len(header[3].values) >= 4
    return SURVEYS if is_named else None


def read_surveys(path: Location) -> dict[str, Survey]:
    """Read a survey file. Each index is value / effort, timed at the middle of the survey.

    An index for all ages, which the file marks with a negative age, is taken to measure SSB.
    """
    lines = _Lines(Path(path), header_words=1)
    lines.take("the header")
    declared = [
        count - SURVEYS for count in lines.line.values[:1] if SURVEYS < count <= SURVEYS + MAX_SURVEYS
    ]
    surveys: dict[str, Survey] = {}
    while lines or not surveys:
        words = " ".join(lines.take("a survey's name")).split()
        name = " ".join(words)
        if len(words) > 1 and all(NUMBER.fullmatch(word) or word == "NA" for word in words):
            raise lines.error(
                f"expected a survey's name, not '{name[:40]}'; "
                "check that the survey above has as many rows as years"
            )
        if len(surveys) == MAX_SURVEYS:
            raise lines.error(f"there are over {MAX_SURVEYS} surveys; keep those of one stock")
        given = name
        name = next(
            candidate
            for copy in itertools.count(1)
            if (candidate := given + f" ({copy})" * (copy > 1)) not in surveys
        )
        years = lines.years()
        start, end = lines.numbers(4, "the line of survey timing")[2:]
        if not 0 <= start <= end <= 1:
            raise lines.error(
                f"the survey runs from {start:g} to {end:g}; give fractions of the year, 0 to 1"
            )
        first, last, plus = lines.age_range()
        columns = pd.Index(["all"]) if min(first, last) < 0 else pd.Index(list(lines.ages(first, last)))
        rows = lines.rows(1 + len(columns), years)
        no_effort = ~(rows[:, 0] > 0)
        values = rows[:, 1:] / np.where(no_effort, np.nan, rows[:, 0])[:, None]
        table = lines.label(pd.DataFrame(values, index=list(years), columns=columns), f"{path} ({name})")
        if name != given:
            table.attrs["notes"].append(
                f"{lines.path.name}: another survey named '{given}' is called '{name}'"
            )
        lost = no_effort & (rows[:, 1:] > 0).any(axis=1)
        if lost.any():
            table.attrs["notes"].append(
                f"{lines.path.name} ({name}): no effort in {format_ranges(table.index[lost])}, so no index"
            )
        if plus:
            table.attrs["plus_age"] = last
        lines.pass_over(_lines_before_survey(lines.ahead), table, 1 + len(columns), _further_years(years))
        surveys[name] = Survey(table, time=(start + end) / 2, plus_group=plus or None)
    if declared and declared[0] != len(surveys):
        table.attrs["notes"].append(
            f"{lines.path.name}: its header counts {declared[0]:g}, but it holds {len(surveys)} "
            f"survey{'s' * (len(surveys) > 1)}"
        )
    return surveys
