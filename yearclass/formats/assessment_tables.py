"""The tables of an assessment file, and the keys that each may have. docs/files.md describes them.

A key of `[stock]` that a file leaves out takes the default of `Stock`.
"""

from collections.abc import Mapping
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from yearclass.assessment.model_options import Model
from yearclass.assessment.state_space.options import StateSpace
from yearclass.assessment.stock.observation_errors import SIZES
from yearclass.assessment.stock.stock import Stock
from yearclass.assessment.stock.survey import Measure
from yearclass.formats.data_sources import (
    Column,
    NumberOrColumn,
    Parts,
    Rows,
    Schedule,
    ScheduleOrParts,
    Source,
    Sum,
    Table,
    Term,
)
from yearclass.formats.toml_files import Toml, TomlTable
from yearclass.runtime.settings import (
    MAX_AGE,
    Listed,
    NonNegative,
    Positive,
    Settings,
    Share,
    Units,
    Whole,
    expand_ranges,
)


def _ages(given: Toml) -> Toml:
    """Check a range of ages, but keep it as it is written, with any plus sign."""
    expand_ranges(given.rstrip("+ ") if isinstance(given, str) else given)
    return given


_Ages = Annotated[str | int | list[str | int] | None, PlainValidator(_ages)]


class StockTable(Settings):
    name: str = Stock.name
    units: Units = Field(default_factory=Units)
    first_year: Whole | None = None
    last_year: Whole | None = None
    ages: _Ages = None
    plus_group: bool = Stock.plus_group
    natural_mortality: Schedule
    maturity: Schedule
    weight: Schedule
    weight_january: Schedule = None
    fecundity: Schedule = None
    female_share: Schedule = Stock.female_share
    f_before_spawning: Schedule = Stock.f_before_spawning
    m_before_spawning: Schedule = Stock.m_before_spawning
    length: Schedule = None
    fill_gaps: Annotated[tuple[str, ...], Listed] = ()
    combined_catch: Table | None = None
    tags: Rows | None = None


def _with_same_rows(given: Toml, rows: Toml) -> Toml:
    """An `sd` or the like that names no file is another column of the `rows` that hold the observations."""
    if not (isinstance(given, Mapping) and isinstance(rows, Mapping)):
        return given
    source = {key: value for key, value in rows.items() if key in Source.model_fields}
    beside = [key for key in SIZES if isinstance(given.get(key), Mapping) and "file" not in given[key]]
    return {**given, **{key: source | dict(given[key]) for key in beside}}


class _Errors(Settings):
    sd: NumberOrColumn = None
    cv: NumberOrColumn = None
    variance: NumberOrColumn = None
    likelihood_weights: NumberOrColumn = None
    correlations: Rows | None = None


class FleetTable(_Errors):
    numbers: Parts = None
    weight: ScheduleOrParts = None
    lengths: Column | None = None
    equilibrium_catch: NumberOrColumn = 0.0
    lower: Sum | None = None
    upper: Sum | None = None
    total: Sum | None = None
    total_sd: NumberOrColumn = None
    first_age: Annotated[Whole, Field(ge=0)] | None = None
    """The stock's first age, if the catch files start at an older one."""
    last_age: Annotated[Whole, Field(ge=0, le=MAX_AGE)] | None = None
    """The stock's last age, if this fleet's files end at a younger one."""
    fill_weight: bool = False
    share: NonNegative | None = None
    landed_fraction: Schedule = None
    landing_weight: Schedule = None
    discard_weight: Schedule = None

    @model_validator(mode="before")
    @classmethod
    def _same_rows(cls, given: Toml) -> Toml:
        numbers = given.get("numbers") if isinstance(given, Mapping) else None
        return _with_same_rows(given, {"file": numbers} if isinstance(numbers, str) else numbers)


class SurveyTable(_Errors, Term):
    name: str | None = None
    """Its name in the file, if that holds several."""
    measures: Measure | None = None
    time: Share | None = None
    scale: Positive = 1.0
    plus_group: bool | None = None
    unit: str = ""
    numbers: Table | None = None
    lengths: Column | None = None
    ages: _Ages = None

    @model_validator(mode="before")
    @classmethod
    def _same_rows(cls, given: Toml) -> Toml:
        return _with_same_rows(given, given)


class AssessmentFile(Settings):
    extends: str | None = None
    stock: StockTable
    fleets: Annotated[dict[str, FleetTable], Field(min_length=1)]
    surveys: dict[str, SurveyTable] = Field(default_factory=dict)
    covariates: dict[str, Column] = Field(default_factory=dict)
    model: Model = Field(default_factory=StateSpace)


class _IscamTable(Settings):
    file: str
    """It may have wildcards, if only one file matches."""
    control: str | None = None
    gears: list[str] = Field(default_factory=list)


class _StockChanges(StockTable):
    natural_mortality: Schedule = None
    maturity: Schedule = None
    weight: Schedule = None


class IscamFile(Settings):
    """An assessment that names iSCAM's files. `stock` and `model` hold what is to differ from those."""

    extends: str | None = None
    iscam: Annotated[
        _IscamTable, BeforeValidator(lambda given: {"file": given} if isinstance(given, str) else given)
    ]
    stock: _StockChanges = Field(default_factory=_StockChanges)
    model: TomlTable = Field(default_factory=dict)
