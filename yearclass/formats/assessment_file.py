"""Assessment files: a stock and a model, in TOML. docs/files.md describes the format."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np
import pandas as pd

from yearclass.assessment.model_options import Model, parse_model
from yearclass.assessment.stock import catch_parts, marks, tags
from yearclass.assessment.stock.landings import SPLIT
from yearclass.assessment.stock.observation_errors import CORRELATION_COLUMNS, SIZES
from yearclass.assessment.stock.stock import SCHEDULES, Fleet, Stock
from yearclass.assessment.stock.survey import Measure, Survey
from yearclass.assessment.stock.tables import NON_NEGATIVE, UNREAD, GivenTable, check, remarked, tidy
from yearclass.formats.assessment_tables import AssessmentFile, FleetTable, IscamFile, StockTable, SurveyTable
from yearclass.formats.data_sources import Folder, Term
from yearclass.formats.iscam import file_pair
from yearclass.formats.text import in_any_case
from yearclass.formats.toml_files import Toml, TomlTable, is_study, merged, read_toml
from yearclass.formats.toml_writing import Open
from yearclass.runtime.errors import InputError, attempt, gathered, within
from yearclass.runtime.results import Location
from yearclass.runtime.settings import AT_SPAWNING, OF_FISHING, format_ranges

_FILE_KEYS = {*SCHEDULES, "file", "numbers", "lower", "upper", "total", "total_sd", "sd", "iscam", "control"}
_FILE_KEYS |= {
    "lengths",
    "equilibrium_catch",
    *SPLIT,
    *SIZES,
    "correlations",
    "combined_catch",
    "tags",
    "otherwise",
}
_NO_FILES = {("", "model"), ("stock", "units")}


class Assessment(NamedTuple):
    stock: Stock
    model: Model


def moved(node: Toml, folder: Path, key: str = "") -> Toml:
    """Return the tables of an assessment file, with `folder` put before the name of each data file."""
    if isinstance(node, Mapping):
        return {
            name: child
            if (key, name) in _NO_FILES or (name == "where" and "file" in node)
            else moved(child, folder, "file" if key == "covariates" else name)
            for name, child in node.items()
        }
    if isinstance(node, Open):
        return Open(moved(node.examples, folder, key))
    if isinstance(node, list):
        return [moved(child, folder, key) for child in node]
    return (folder / node).as_posix() if isinstance(node, str) and key in _FILE_KEYS else node


def _named_files(node: Toml, place: str = "", key: str = "") -> Iterator[tuple[str, str]]:
    """Yield the place and the name of each data file in the tables of an assessment file."""
    if isinstance(node, Mapping):
        for name, child in node.items():
            if (key, name) not in _NO_FILES and name not in ("where", "iscam"):
                child_key = "file" if key == "covariates" else name
                yield from _named_files(child, f"{place}.{name}".removeprefix("."), child_key)
    elif isinstance(node, list):
        for number, child in enumerate(node, 1):
            yield from _named_files(child, f"{place}[{number}]", key)
    elif isinstance(node, str) and key in _FILE_KEYS and "\0" not in node:
        yield place, node


def extended(path: Path, name: Path, seen: dict[Path, Path], data_beside: bool) -> TomlTable:
    """Return the file's tables, laid over those of the file that it `extends`.

    Each file is checked as it is read, so that an error names the right one. `name` is the path to this file
    from the first file's folder, and is recorded in `seen`. With `data_beside`, each file's data lie in that
    file's folder.
    """
    if is_study(path):
        raise InputError(f"{path}: this is a study file, not an assessment; run it with yearclass mse")
    table = read_toml(path)
    if list(table) == ["model"] and not seen:
        raise InputError(
            f"{path}: it holds a model but no data; give the data as the input, and this file with --model "
            "(in Python, to yc.read_model)"
        )
    seen[path.resolve()] = name
    if isinstance(table.get("extends"), str):
        link = Path(table["extends"])
        parent = path.parent / link
        if not parent.is_file():
            raise InputError(f"{path}: extends: there is no file {parent}; check its name")
        if parent.resolve() in seen:
            raise InputError(f"{path}: extends: {parent.name} leads back to this file; break the circle")
        base = extended(parent, name.parent / link, seen, data_beside)
        if data_beside and parent.parent.resolve() != path.parent.resolve():
            base = moved(base, link.parent)
        table = merged(base, table)
    try:
        (IscamFile if "iscam" in table else AssessmentFile).parse(table, str(path))
    except InputError as error:
        absent = [
            f"{path}: {place}: there is no file {file}; check its name, or say where it is with --data"
            for place, file in _named_files(table)
            if data_beside
            and not any(f" {place}:" in problem for problem in error.args)
            and not in_any_case(path.parent / file).is_file()
        ]
        raise InputError(*error.args, *absent) from None
    return table


def _filled(weight: pd.DataFrame, years: pd.Index) -> pd.DataFrame:
    """Fill each gap in the weights for `years` with the last value before it, or else the first after it."""
    weight = weight.where(weight >= 0).reindex(weight.index.union(years))
    gaps = weight.index[weight.isna().any(axis=1)]
    filled = weight.ffill().bfill()
    if len(gaps):
        note = f"catch weights missing in {format_ranges(gaps)} are those of the year before, or else after"
        filled = marks.mark_gaps(remarked(filled, weight, note), weight.notna())
    return filled


def _stock_options(table: StockTable, folder: Folder) -> dict[str, GivenTable]:
    """Return the arguments of `Stock` that the table gives, with its schedules read from their files."""
    options = {name: value for name, value in table if name in table.model_fields_set}
    for name, allowed in SCHEDULES.items():
        if name in options:
            options[name] = attempt(folder.table, options[name], name, allowed, otherwise=UNREAD)
    if table.combined_catch:
        options["combined_catch"] = attempt(folder.table, table.combined_catch, "the combined catch at age")
    if table.tags:
        options["tags"] = attempt(folder.records, table.tags, (*tags.COLUMNS, *tags.SAM_HEADINGS), 3)
    return options


def _errors(name: str, table: FleetTable | SurveyTable, folder: Folder) -> dict[str, GivenTable]:
    """Read what a fleet's or a survey's table says of the errors of single observations."""
    sizes = {key: folder.sizes(getattr(table, key), f"the {what} of {name}") for key, what in SIZES.items()}
    return sizes | {
        "correlations": table.correlations and folder.records(table.correlations, CORRELATION_COLUMNS)
    }


def _to_ages(
    name: str, table: FleetTable, numbers: pd.DataFrame, weight: GivenTable
) -> tuple[pd.DataFrame, GivenTable]:
    """Extend a fleet's catch and weights to its `first_age` and `last_age`."""
    numbers = tidy(numbers, f"catch at age of {name}")
    youngest, oldest = numbers.columns[[0, -1]]
    first = youngest if table.first_age is None else table.first_age
    last = oldest if table.last_age is None else table.last_age
    if first > youngest:
        raise InputError(
            f"fleets.{name}.first_age: {first} is older than the catch's first age, {youngest}; lower it, or "
            "remove it"
        )
    if last < oldest:
        raise InputError(
            f"fleets.{name}.last_age: {last} is younger than the catch's last age, {oldest}; raise it, or "
            "remove it"
        )
    added = pd.Index([*range(first, youngest), *range(oldest + 1, last + 1)], dtype=int)
    if isinstance(weight, pd.DataFrame):
        weight = tidy(weight, f"catch weight of {name}")
        weight = weight.reindex(columns=added.union(weight.columns), fill_value=0.0)
    return numbers.reindex(columns=added.union(numbers.columns)), weight


def _lengths(term: Term | None, name: str, folder: Folder) -> pd.DataFrame | None:
    if term is None:
        return None
    return folder.scaled(term, ("year and length",), f"the lengths of {name}", "length")


def _fleet(name: str, table: FleetTable, folder: Folder, stock: Mapping[str, GivenTable]) -> Fleet:
    """Read a fleet's files. `stock` holds the stock's options, with its schedules already read."""
    numbers = folder.table(table.numbers, f"catch at age of {name}")
    weight = attempt(folder.table, table.weight, f"catch weight of {name}", NON_NEGATIVE, otherwise=UNREAD)
    numbers, weight = catch_parts.combined(name, numbers, weight)
    if table.fill_weight and isinstance(weight, pd.DataFrame):
        catch_years = (weight if numbers is None else numbers).index
        weight = _filled(weight, stock["weight"].index if np.ndim(stock["weight"]) == 2 else catch_years)
    if (table.first_age, table.last_age) != (None, None) and numbers is not None:
        numbers, weight = _to_ages(name, table, numbers, weight)
    needed = range(stock.get("first_year") or 0, (stock.get("last_year") or 9999) + 1)
    needed = needed if numbers is None else numbers.index.intersection(needed)
    sums = {
        side: attempt(folder.total, terms, side, needed) if (terms := getattr(table, side)) else None
        for side in ("lower", "upper", "total")
    }
    return Fleet(
        numbers,
        weight,
        **sums,
        total_sd=None if table.total and sums["total"] is None else folder.column(table.total_sd),
        share=table.share,
        lengths=_lengths(table.lengths, name, folder),
        equilibrium_catch=folder.number(table.equilibrium_catch, "an equilibrium catch"),
        **{key: folder.table(getattr(table, key), f"{key} of {name}", SPLIT[key]) for key in SPLIT},
        **_errors(name, table, folder),
    )


def _survey(name: str, table: SurveyTable, folder: Folder) -> Survey:
    options = table.model_dump(include={"measures", "time", "scale", "plus_group", "unit"}, exclude_none=True)
    options |= {
        "ages": table.ages,
        **_errors(name, table, folder),
        "lengths": _lengths(table.lengths, name, folder),
    }
    options["numbers"] = folder.table(table.numbers, f"the ages of {name}")
    term = Term(**{key: getattr(table, key) for key in Term.model_fields})
    if not folder.is_sheet(table):
        if term != Term(file=table.file):
            raise InputError(
                f"surveys.{name}: sheet, column, where, sum, decimal and times are for spreadsheets; "
                "remove them"
            )
        return folder.survey(table.file, table.name).update(**options)
    if table.name is not None:
        raise InputError(
            f'surveys.{name}.name: in a spreadsheet, write where = {{ survey = "{table.name}" }}'
        )
    index = folder.scaled(term, ("year", "year and age"), f"survey {name}")
    if table.measures is None and index.ndim == 1:
        raise InputError(
            f"surveys.{name}: 'measures' is missing; choose from {', '.join(get_args(Measure)[1:])}"
        )
    if table.time is None and table.measures not in (*AT_SPAWNING, *OF_FISHING, "component_ssb"):
        raise InputError(f"surveys.{name}: 'time' is missing; give the fraction of the year, such as 0.5")
    return Survey(index, **options)


def assemble(table: TomlTable, path: Path, folder: Folder, inputs: dict[str, str]) -> Assessment:
    """Read the data that an assessment's tables name, and build its stock. Errors are placed at `path`."""
    file = AssessmentFile.parse(table, str(path))
    with within(path), gathered() as problems:
        options = _stock_options(file.stock, folder)
        groups: dict[str, dict[str, object]] = {
            "fleets": {
                name: attempt(_fleet, name, fleet, folder, options) for name, fleet in file.fleets.items()
            },
            "surveys": {
                name: attempt(_survey, name, survey, folder) for name, survey in file.surveys.items()
            },
            "covariates": {name: attempt(folder.column, term) for name, term in file.covariates.items()},
        }
        for key, group in groups.items():
            options[key] = {name: member for name, member in group.items() if member is not None}
        if len(options["fleets"]) < len(file.fleets):  # without a catch, there are no years to match
            for name, allowed in SCHEDULES.items():
                if isinstance(options.get(name), pd.DataFrame):
                    check(options[name], name, allowed)
            raise InputError(*problems)
        stock = Stock(inputs=inputs | folder.hashes, **options)
    return Assessment(stock, file.model)


def from_iscam(
    table: TomlTable, path: Path, folder: Folder, inputs: dict[str, str], control: Location | None
) -> Assessment:
    """Read the iSCAM files that an assessment's tables name, and lay its changes over them."""
    file = IscamFile.parse(table, str(path))
    remedy = "give one stock's folder with --data (in Python, data=)"
    with within(path):
        dat = file_pair.only(folder.path, file.iscam.file, remedy)
        if not control and file.iscam.control:
            control = file_pair.only(folder.path, file.iscam.control, remedy)
    stock, model = file_pair.translate(dat, Path(control) if control else None, file.iscam.gears)
    with within(path):
        if file.stock.ages:
            raise InputError("stock.ages: iSCAM's data file sets them; remove this key")
        stock |= _stock_options(file.stock, folder)
        stock["inputs"] = inputs | stock["inputs"] | folder.hashes
        return Assessment(Stock(**stock), parse_model(merged(model, file.model), "model"))
