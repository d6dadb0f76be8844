"""Validated, immutable options. One class serves both a TOML table and a Python call."""

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from yearclass.runtime import option_errors
from yearclass.runtime.errors import InputError

if TYPE_CHECKING:
    from pydantic._internal._model_construction import ModelMetaclass
else:
    ModelMetaclass = type(BaseModel)  # pydantic gives it no public name

MAX_YEARS, MAX_AGE, MAX_REPLICATES = 1000, 300, 10_000_000


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number; give a number")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"{pair[0]:g} is above {pair[1]:g}; give the smaller value first")
    return pair


def expand_ranges(value: object) -> tuple[int, ...]:
    """Read ages or years written as `3`, `"3-8"` or a list of both."""
    entries = value if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else [value]
    numbers: list[int] = []
    for entry in entries:
        match = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-:]\s*(\d{1,4})\s*)?", str(entry))
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span:
            raise ValueError(f'{entry!r} is not a whole number or a rising range; write 3, "3-8" or [2, 9]')
        numbers.extend(span)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"{value!r} is empty or repeats a value; list each value once")
    return tuple(sorted(numbers))


def format_ranges(numbers: Iterable[int]) -> str:
    """The reverse of `expand_ranges`: "2, 5-9"."""
    runs: list[list[int]] = []
    for number in sorted(int(n) for n in numbers):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in runs)


def _listed(value: object) -> object:
    is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping | BaseModel)
    return value if is_list else [value]


Listed = BeforeValidator(_listed)
"""It marks an option that takes a list, so that a single value may be given without one."""
Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, le=1)]
Count = Annotated[Whole, Field(ge=1)]
Seed = Annotated[Whole, Field(ge=0, lt=2**63)]
Limits = Annotated[tuple[NonNegative, NonNegative], AfterValidator(_ordered)]
ShareLimits = Annotated[tuple[Share, Share], AfterValidator(_ordered)]
Ranges = Annotated[tuple[int, ...], BeforeValidator(expand_ranges)]
AT_SPAWNING = ("ssb", "ssb_january", "spawners", "eggs")
"""The measures of mature fish. They have no time or selectivity of their own."""
OF_FISHING = ("fishable_biomass", "catch", "landings", "fbar")
"""The measures that depend on a whole year's fishing.

They have no time or selectivity of their own either.
"""


def number_or(table: type[BaseModel]) -> PlainValidator:
    """Validate an option that is a number, 0 or more, or a `table`. An error speaks of the form given."""
    number = TypeAdapter(NonNegative, config=ConfigDict(allow_inf_nan=False, defer_build=True))

    def validate(value: object) -> object:
        if isinstance(value, Mapping | table):
            return table.model_validate(value)
        return number.validate_python(value)

    return PlainValidator(validate)


def or_name(table: type[BaseModel]) -> BeforeValidator:
    """Validate an option that is a `table`, or the name of something that has one. Errors are the table's."""
    return BeforeValidator(lambda value: table.model_validate(value) if isinstance(value, Mapping) else value)


def by_year(given: object) -> object:
    """Expand a table or a Series of values by year, or by range of years, to one value for each year."""
    if not hasattr(given, "items"):
        return given
    values: dict[int, object] = {}
    for years, value in given.items():
        for year in expand_ranges(years):
            if values.setdefault(year, value) is not value:
                raise ValueError(f"{year} has two values; keep one")
    return values


class _Checked(ModelMetaclass):
    """It turns pydantic's error into an InputError when a class of options is called directly.

    An `__init__` could not do this, because it would also run for the options nested in others.
    """

    def __call__(cls: Any, *unnamed: object, **options: object) -> Any:
        if unnamed:
            raise InputError(f"{cls.__name__}: give each option by name: {', '.join(cls.model_fields)}")
        return cls.parse(options, cls.__name__)


class Settings(BaseModel, metaclass=_Checked):
    """The base of every group of options."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _known_keys(cls, given: object, validate: ModelWrapValidatorHandler[Self]) -> Self:
        if not isinstance(given, Mapping) or given.keys() <= cls.model_fields.keys():
            return validate(given)
        raise option_errors.with_unknown_keys(given, cls.model_fields, validate)

    @classmethod
    def parse(cls, given: object, source: str) -> Self:
        """Validate a table of options that came from `source`."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(*(f"{source}: {line}" for line in option_errors.lines(error, given))) from None

    def update(self, **changes: object) -> Self:
        """A copy with some options changed."""
        kept = {name: getattr(self, name) for name in self.model_fields_set}
        return self.parse(kept | changes, type(self).__name__)


class Units(Settings):
    """Labels for tables and figures. Nothing is converted: numbers x weight must give biomass."""

    biomass: str = "t"
    numbers: str = "thousands"
    weight: str = "kg"
