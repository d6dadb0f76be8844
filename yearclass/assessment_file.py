"""Assessment files: a stock and a model, in TOML. docs/files.md describes the format."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from yearclass.assessment.model import StateSpace
from yearclass.assessment.stock import SCHEDULES, Fleet, Measure, Stock, Survey, Units
from yearclass.assessment.tables import NON_NEGATIVE
from yearclass.om.errors import InputError, within
from yearclass.om.settings import Positive, Settings, Share, Whole
from yearclass.sources import Folder, Schedule, Sum, Table
from yearclass.toml_files import digest, merged, read_toml

Location = str | PathLike[str]
_FILE_KEYS = {*SCHEDULES, "file", "numbers", "lower", "upper"}
_NO_FILES = {("", "model"), ("stock", "units")}


class _StockTable(Settings):
    name: str = "Stock"
    units: Units = Field(default_factory=Units)
    first_year: Whole | None = None
    last_year: Whole | None = None
    plus_group: bool = True
    natural_mortality: Schedule
    maturity: Schedule
    weight: Schedule
    weight_january: Schedule = None
    fecundity: Schedule = None
    female_share: Schedule = 0.5
    f_before_spawning: Schedule = 0.0
    m_before_spawning: Schedule = 0.0


class _FleetTable(Settings):
    numbers: Table
    weight: Schedule
    lower: Sum | None = None
    upper: Sum | None = None


class _SurveyTable(Settings):
    file: str
    name: str | None = None
    """Its name in the file, if that holds several."""
    measures: Measure | None = None
    time: Share | None = None
    scale: Positive = 1.0
    plus_group: bool = False
    unit: str = ""


class _File(Settings):
    extends: str | None = None
    stock: _StockTable
    fleets: Annotated[dict[str, _FleetTable], Field(min_length=1)]
    surveys: dict[str, _SurveyTable] = Field(default_factory=dict)
    model: StateSpace = Field(default_factory=StateSpace)


class Assessment(NamedTuple):
    stock: Stock
    model: StateSpace


def _moved(node: Any, folder: Path, key: str = "") -> Any:
    """`node` with `folder` put before the name of each data file."""
    if isinstance(node, Mapping):
        return {
            name: item if (key, name) in _NO_FILES else _moved(item, folder, name)
            for name, item in node.items()
        }
    if isinstance(node, list):
        return [_moved(item, folder, key) for item in node]
    return (folder / node).as_posix() if isinstance(node, str) and key in _FILE_KEYS else node


def _extended(path: Path, name: Path, seen: dict[Path, Path], own_data: bool) -> dict[str, Any]:
    """The file's tables, laid over those of the file that it `extends`. Each is checked in its own name.

    `name` leads to it from the first file's folder. With `own_data`, its data files lie beside it.
    """
    table = read_toml(path)
    seen[path.resolve()] = name
    if isinstance(table.get("extends"), str):
        link = Path(table["extends"])
        parent = path.parent / link
        if not parent.is_file():
            raise InputError(f"{path}: extends: there is no file {parent}; check its name")
        if parent.resolve() in seen:
            raise InputError(f"{path}: extends: {parent.name} leads back to this file; break the circle")
        base = _extended(parent, name.parent / link, seen, own_data)
        if own_data and parent.parent.resolve() != path.parent.resolve():
            base = _moved(base, link.parent)
        table = merged(base, table)
    if "operating_models" in table:
        raise InputError(f"{path}: this is a study file, not an assessment; run it with yearclass mse")
    _File.parse(table, str(path))
    return table


def _fleet(name: str, table: _FleetTable, folder: Folder, stock: _StockTable) -> Fleet:
    numbers = folder.table(table.numbers, f"catch at age of {name}")
    needed = numbers.loc[stock.first_year : stock.last_year].index
    lower, upper = (
        folder.total(terms, side, needed) if terms else None
        for side, terms in (("lower", table.lower), ("upper", table.upper))
    )
    return Fleet(numbers, folder.table(table.weight, f"catch weight of {name}", NON_NEGATIVE), lower, upper)


def _survey(table: _SurveyTable, folder: Folder) -> Survey:
    options = table.model_dump(exclude={"file", "name"}, exclude_none=True)
    return folder.survey(table.file, table.name).update(**options)


def read_assessment(path: Location, data: Location | None = None) -> Assessment:
    """The stock and the model of an assessment file. `data` is the data's folder, if not the file's own."""
    path, seen = Path(path), dict[Path, Path]()
    file = _File.parse(_extended(path, Path(path.name), seen, data is None), str(path))
    folder = Folder(Path(data or path.parent), chosen=data is not None)
    with within(path):
        options = dict(file.stock)
        options |= {name: folder.table(options[name], name, allowed) for name, allowed in SCHEDULES.items()}
        fleets = {name: _fleet(name, table, folder, file.stock) for name, table in file.fleets.items()}
        surveys = {name: _survey(table, folder) for name, table in file.surveys.items()}
        inputs = {name.as_posix(): digest(own) for own, name in seen.items()} | folder.hashes
        return Assessment(Stock(fleets=fleets, surveys=surveys, inputs=inputs, **options), file.model)
