"""Where the numbers in an assessment or study file come from: constants, data files, and sums of them."""

import re
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter

from yearclass.assessment.stock import catch_parts, tables
from yearclass.assessment.stock.layouts.sheets import Sheet, Values
from yearclass.assessment.stock.smoothing import smooth
from yearclass.assessment.stock.survey import Survey
from yearclass.formats import record_files, spreadsheets
from yearclass.formats.lowestoft import read_lowestoft, read_surveys
from yearclass.formats.text import in_any_case
from yearclass.formats.toml_files import Toml, digest
from yearclass.om.population.growth import Growth, LengthWeight, Ogive
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import Listed, NonNegative, Number, Positive, Settings, Whole, format_ranges

_Read = TypeVar("_Read")


class Smoothing(Settings):
    """A smoothing spline with `df` degrees of freedom, fitted to the years from `from_year` on."""

    df: Positive
    from_year: Whole | None = None


class Source(Settings):
    """A data file. In a spreadsheet, `column` holds the values, and `where` picks rows by their cells."""

    file: str
    sheet: str | None = None
    """It must be named if a workbook has several."""
    column: str | Whole | None = None
    """It need not be named if the file holds only one series."""
    where: dict[str, str | Number] = Field(default_factory=dict)
    sum: Annotated[tuple[str, ...], Listed] = ()
    """Rows that differ only in these columns are added up."""
    decimal: Literal[".", ","] | None = None


class TableFile(Source):
    """A year-by-age file, perhaps scaled and smoothed."""

    times: Positive = 1.0
    smooth: Smoothing | None = None
    otherwise: str | None = None
    """A file of the same form, for the years that this one lacks."""


class ShareFile(TableFile):
    """Numbers at age, to be taken as a share of the catch at age that they are `over`."""

    over: Annotated[list[TableFile], Listed, Field(min_length=1)]


class Term(Source):
    """A series by year: one column of a file, times a factor."""

    times: NonNegative = 1.0


ScheduleSource = float | list[float] | TableFile | Growth | LengthWeight | Ogive | None
"""A schedule is given as one number, one for each age, a file, or a formula."""


def _named_file(given: Toml) -> Toml:
    """Expand a bare file name into a table."""
    if isinstance(given, str) and re.fullmatch(r"\s*\d*[.,]?\d+\s*", given):
        raise ValueError(f"{given!r} is text, so it would name a file; write a number without quotes")
    return {"file": given} if isinstance(given, str) else given


def _schedule(given: Toml) -> ScheduleSource:
    if isinstance(given, Mapping) and "file" not in given:
        for formula in (Growth, LengthWeight, Ogive):
            if given.keys() & formula.model_fields.keys():
                return formula.model_validate(given)
    if isinstance(given, Mapping) and "over" in given:
        return ShareFile.model_validate(given)
    if isinstance(given, str | Mapping):
        return TableFile.model_validate(_named_file(given))
    return TypeAdapter(list[Number] if isinstance(given, list) else Number).validate_python(given)


def _parts(given: Toml) -> TableFile | list[TableFile]:
    if isinstance(given, list):
        files = TypeAdapter(Annotated[list[Table], Field(min_length=1)]).validate_python(given)
        return list(files)
    return TableFile.model_validate(_named_file(given))


def _schedule_or_parts(given: Toml) -> ScheduleSource | list[TableFile]:
    names_files = isinstance(given, list) and all(isinstance(entry, str | Mapping) for entry in given)
    return _parts(given) if names_files else _schedule(given)


def _number_or_column(given: Toml) -> float | Term:
    if isinstance(given, str | Mapping):
        return Term.model_validate(_named_file(given))
    return TypeAdapter(NonNegative).validate_python(given)


def _terms(given: Toml) -> list[Toml]:
    return [_named_file(term) for term in (given if isinstance(given, list) else [given])]


Rows = Annotated[Source, BeforeValidator(_named_file)]
Table = Annotated[TableFile, BeforeValidator(_named_file)]
Column = Annotated[Term, BeforeValidator(_named_file)]
Schedule = Annotated[ScheduleSource, PlainValidator(_schedule)]
Parts = Annotated[TableFile | list[TableFile] | None, PlainValidator(_parts)]
"""A catch at age is one file, or a list of its parts, such as landings and discards."""
ScheduleOrParts = Annotated[ScheduleSource | list[TableFile], PlainValidator(_schedule_or_parts)]
NumberOrColumn = Annotated[float | Term | None, PlainValidator(_number_or_column)]
Sum = Annotated[list[Term], BeforeValidator(_terms), Field(min_length=1)]


class Folder:
    """Reads data files from one folder, and keeps the hash of each.

    `chosen` says whether the user named the folder, which decides the remedy offered for a missing file.
    """

    def __init__(self, path: Path, chosen: bool) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: no such folder; give the one that holds the data files")
        self.path, self.chosen = path, chosen
        self.hashes: dict[str, str] = {}
        self._sheets: dict[tuple[str, str | None, str | None], Sheet] = {}

    def _locate(self, name: str) -> Path:
        path = self.path / name
        if path.suffix.lower() in spreadsheets.OTHER_WORKBOOKS:
            raise InputError(f"{path}: this kind of workbook can't be read; save it as .xlsx or .csv")
        if "\0" in name or not (path := in_any_case(path)).is_file():
            remedy = (
                "check its name" if self.chosen else "say where the data are with --data (in Python, data=)"
            )
            raise InputError(f"{path}: no such file; {remedy}")
        return path

    def _read(self, name: str, reader: Callable[[Path], _Read]) -> _Read:
        path = self._locate(name)
        result = reader(path)
        self.hashes[name] = digest(path)
        return result

    def is_sheet(self, given: Source) -> bool:
        """Say whether a file is a table under headings, and not a Lowestoft file."""
        is_named_so = Path(given.file).suffix.lower() in spreadsheets.SUFFIXES
        return is_named_so or spreadsheets.has_headings(self._locate(given.file))

    def _values(
        self, given: Source, shapes: tuple[str, ...], what: str, across: str = "age", can_add: bool = True
    ) -> Values:
        """Read values from a spreadsheet.

        `shapes` lists those that will do, such as "year and age", "year", "age", or "" for a single number.
        `can_add` is false for means and rates, whose sum would mean nothing.
        """
        if given.sum and not can_add:
            raise InputError(
                f"{self.path / given.file}: the rows of {what} can't be added up; remove sum, and choose "
                "with where. For a catch, list each part under both numbers and weight"
            )
        if not self.is_sheet(given):
            raise InputError(
                f"{self.path / given.file}: {what} can't be read from this kind of file; give a .csv or .xlsx"
            )
        if (key := (given.file, given.sheet, given.decimal)) not in self._sheets:
            cells = self._read(given.file, lambda path: spreadsheets.read_cells(path, given.sheet))
            self._sheets[key] = Sheet(cells, given.decimal)
        values = self._sheets[key].read(given.column, given.where, across, given.sum if can_add else None)
        if (shape := " and ".join(axis.name for axis in getattr(values, "axes", ()))) not in shapes:
            raise InputError(
                f"{self._sheets[key].source}: it has {f'values by {shape}' if shape else 'one value'}, but "
                f"{what} needs {f'them by {shapes[0]}' if shapes[0] else 'one value'}; check its headings, "
                "and column and where"
            )
        return values

    def _lowestoft(self, given: Source) -> pd.DataFrame:
        names_column = isinstance(given, TableFile) and given.column is not None
        if given.sheet or given.where or given.sum or given.decimal or names_column:
            raise InputError(
                f"{self.path / given.file}: a Lowestoft table has no headings to choose by; give just the "
                "file"
            )
        return self._read(given.file, read_lowestoft)

    def _unscaled(
        self, given: TableFile, shapes: tuple[str, ...], what: str, can_add: bool
    ) -> pd.DataFrame | pd.Series:
        if self.is_sheet(given):
            return self._values(given, shapes, what, can_add=can_add)
        return self._lowestoft(given)

    def table(
        self, given: ScheduleSource | list[TableFile], what: str, allowed: tables.Allowed | None = None
    ) -> tables.GivenTable:
        """Read, scale and smooth a `TableFile`, or each of a list. Anything else is returned as it is."""
        if isinstance(given, list):
            return [self.table(entry, what, allowed) for entry in given]
        if not isinstance(given, TableFile):
            return given
        shapes = ("year and age", "age") if allowed and not given.smooth else ("year and age",)
        read = self._unscaled(given, shapes, what, can_add=allowed is None)
        if given.otherwise and read.ndim == 2:
            other = self._unscaled(given.update(file=given.otherwise), shapes[:1], what, allowed is None)
            rest = other[~other.index.isin(read.index)].reindex(columns=read.columns)
            read = tables.remarked(pd.concat([read, rest]).sort_index(), read)
        table = read * given.times
        table.attrs = read.attrs
        if isinstance(given, ShareFile):
            whole = self.table(given.over, "the catch at age")
            table = read = catch_parts.share_of(table, whole, what)
        if given.smooth:
            tables.check(table, what, allowed or tables.NON_NEGATIVE)
            smoothed = smooth(table, given.smooth.df, given.smooth.from_year, what)
            table = smoothed.clip(0, 1 if allowed is tables.SHARE else None)
            table.attrs = read.attrs
            cut = table.columns[((table - smoothed).abs() > 1e-9).any()]
            if len(cut):
                table.attrs["notes"].append(
                    f"{Path(given.file).name}: smoothing took {what} out of its range at age "
                    f"{format_ranges(cut)}, so it was held at the limit"
                )
        return table

    def survey(self, file: str, name: str | None) -> Survey:
        """Read the named survey from a Lowestoft file, or without a name the file's only survey."""
        surveys = self._read(file, read_surveys)
        if name is None and len(surveys) == 1:
            return next(iter(surveys.values()))
        if name not in surveys:
            problem = (
                "it holds several surveys, so add name" if name is None else f"no survey is named '{name}'"
            )
            raise InputError(f"{self.path / file}: {problem}; {suggest(name, surveys)}")
        return surveys[name]

    def series(
        self, term: Term, side: str | None = None, alone: bool = True, can_add: bool = True
    ) -> pd.Series:
        """Read a term's column, without multiplying it by the term's factor.

        `side` is the bound that is wanted from a file of bounds. `alone` says that the term is the only one
        of its sum.
        """
        if self.is_sheet(term):
            return self._values(term, ("year",), "a series", can_add=can_add)
        table = self._lowestoft(term)
        filled = table.dropna(axis=1, how="all")
        if filled.empty:
            raise InputError(f"{table.attrs['source']}: every value is NA; fill it in, or leave the file out")
        column = term.column
        if column is None and len(filled.T.drop_duplicates()) == 1:
            column = filled.columns[0]
            if side in table.columns and side not in filled.columns:
                if alone:
                    raise InputError(
                        f"{table.attrs['source']}: every {side} bound is NA; remove {side} to leave that "
                        f'side open, or add column = "{column}" if the catch is known'
                    )
                table.attrs["notes"].append(
                    f"{Path(term.file).name} has only {column} values, so they count in the {side} bound too"
                )
        elif column is None and side in filled.columns:
            column = side
        if column not in filled.columns:
            problem = (
                "it holds several series, so add column"
                if column is None
                else f"column {column} has no values"
            )
            raise InputError(
                f"{table.attrs['source']}: {problem}; {suggest(column, map(str, filled.columns))}"
            )
        series = table[column]
        series.attrs = table.attrs
        return series

    def scaled(
        self, term: Term, shapes: tuple[str, ...], what: str, across: str = "age"
    ) -> pd.DataFrame | pd.Series:
        """Read a table of one of these `shapes` from a spreadsheet, and multiply it by the term's factor."""
        return self._values(term, shapes, what, across) * term.times

    def number(self, given: NumberOrColumn, what: str) -> float:
        """Read the single number that a `Term` describes. A number is returned as it is, and None as 0."""
        return self._values(given, ("",), what) * given.times if isinstance(given, Term) else given or 0.0

    def column(self, given: NumberOrColumn) -> pd.Series | float | None:
        """Read the series that a `Term` describes. Anything else is returned as it is."""
        return self.series(given, can_add=False) * given.times if isinstance(given, Term) else given

    def sizes(self, given: NumberOrColumn, what: str) -> tables.GivenTable:
        """Read SDs or the like, which may go by year, or by year and age. A number is returned as it is."""
        if not isinstance(given, Term):
            return given
        if self.is_sheet(given):
            values = self._values(given, ("year", "year and age"), what, can_add=False)
        elif (
            given.column is None
            and (table := self._lowestoft(given)).attrs["format_code"] in (1, 2)
            and table.shape[1] > 1
        ):
            values = table
        else:
            values = self.series(given, can_add=False)
        return tables.remarked(values * given.times, values)

    def records(self, given: Source, headings: Collection[str], fewest: int | None = None) -> pd.DataFrame:
        """Read a table with a row for each record, as `record_files.read` does."""
        return self._read(
            given.file,
            lambda path: record_files.read(path, given.sheet, given.where, given.decimal, headings, fewest),
        )

    def total(self, terms: list[Term], side: str | None = None, needed: Collection[int] = ()) -> pd.Series:
        """Add up series by year, over the years that all of them have.

        Among the years `needed`, a year that one series has must be in all of them. In a file of bounds, the
        column defaults to `side`.
        """
        parts = [self.series(term, side, len(terms) == 1) for term in terms]
        for part in parts:
            tables.check(tables.tidy(part, "catch", by_age=False), "catch", tables.NON_NEGATIVE)
        names = [part.attrs["source"] for part in parts]
        joined = pd.concat(parts, axis=1, ignore_index=True).sort_index()
        notes = [note for part in parts for note in part.attrs["notes"]]
        shared = joined.index[np.all([joined.index.isin(part.index) for part in parts], axis=0)]
        if shared.empty:
            raise InputError(f"{' + '.join(names)}: these series share no year; check their headers")
        for name, part in zip(names, parts, strict=True):
            absent = joined.index.difference(part.index)
            if len(absent.intersection(needed)):
                raise InputError(
                    f"{name}: no values for {format_ranges(absent.intersection(needed))}, which the series "
                    "that it is added to have; add them, as 0 if there was no catch or NA if it is unknown"
                )
            late = absent[absent > part.index[-1]]
            if len(late):
                notes.append(
                    f"{Path(name).name} has no {format_ranges(late)}, so no total catch is formed there"
                )
            gaps = part.index[part.isna()].intersection(shared)
            if len(gaps) and len(parts) > 1:
                notes.append(
                    f"{Path(name).name}: NA in {format_ranges(gaps)} makes the sum that it is part of unknown"
                )
        total = (joined.loc[shared] * [term.times for term in terms]).sum(axis=1, skipna=False)
        doubts = [doubt for part in parts for doubt in part.attrs.get("doubts", [])]
        total.attrs = {"source": " + ".join(dict.fromkeys(names)), "notes": notes, "doubts": doubts}
        return total
