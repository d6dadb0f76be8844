"""Schedules that are already known for years after the fit, such as the weights of the intermediate year."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from yearclass.om.building.record import Record
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import MAX_YEARS, Number, Settings, format_ranges


def _by_year_and_age(given: object) -> object:
    """Turn a DataFrame of years by ages into a table of tables, without its missing values."""
    if isinstance(given, pd.DataFrame):
        return {year: row.dropna().to_dict() for year, row in given.iterrows()}
    return given


Row = tuple[Number, ...] | dict[int, Number]
"""A value for every age, or values by age."""
Rows = Annotated[dict[int, Row], BeforeValidator(_by_year_and_age)]


class KnownCatch(Settings):
    """A fleet's schedules, by year."""

    weight: Rows | None = None
    landed_fraction: Rows | None = None
    landing_weight: Rows | None = None


class KnownBiology(Settings):
    """A stock's schedules, by year. The rows of assessed years are passed over, so a whole table will do."""

    weight: Rows | None = None
    weight_january: Rows | None = None
    maturity: Rows | None = None
    natural_mortality: Rows | None = None
    fleets: dict[str, KnownCatch] = Field(default_factory=dict)

    def later(self, last_year: int) -> Iterator[tuple[str | None, str, dict[int, Row]]]:
        """Each table's fleet, if it has one, its key, and its rows after the `last_year`."""
        for fleet, tables in [(None, self), *self.fleets.items()]:
            for key, table in tables:
                if key != "fleets" and table is not None:
                    yield fleet, key, {year: row for year, row in table.items() if year > last_year}


def _checked(row: Row, key: str, ages: range, place: str) -> np.ndarray:
    """A row as an array by age. A weight of 0 stands for none, as it does in a stock's own tables."""
    if isinstance(row, Mapping):
        if max(row, default=0) > ages[-1]:
            raise InputError(
                f"{place}: it has age {max(row)}, but the stock's end at {ages[-1]}; give the mean of the "
                "oldest fish at that age"
            )
        values = np.array([row.get(age, np.nan) for age in ages])
    elif len(values := np.array(row, float)) != len(ages):
        raise InputError(f"{place}: {len(row)} values for {len(ages)} ages; give one for each age")
    is_share, is_rate = key in ("maturity", "landed_fraction"), key == "natural_mortality"
    if (wrong := (values < 0) | (is_share & (values > 1)) | (is_rate & (values == 0))).any():
        allowed = "from 0 to 1" if is_share else "above 0"
        raise InputError(f"{place}: {values[wrong][0]:g} is not allowed; give values {allowed}")
    return values if is_share else np.where(values > 0, values, np.nan)


def rows(known: KnownBiology | None, record: Record, m_multiplier: float) -> dict[str, np.ndarray] | None:
    """The `Environment.known` of these tables."""
    if known is None:
        return None
    last_year, fleets, past = int(record.years[-1]), list(record.catch), record.biology
    ages = range(record.basis.first_age, record.basis.first_age + past.weight.shape[1])
    given = list(known.later(last_year))
    length = max((year for *_, table in given for year in table), default=last_year) - last_year + 1
    if length > MAX_YEARS:
        raise InputError(f"biology.known: {last_year + length - 1} is too far ahead; correct that year")
    tables: dict[str, np.ndarray] = {}
    for fleet, key, table in given:
        place, name = f"biology.known.{key}", key
        if fleet is not None:
            place, name = f"biology.known.fleets.{fleet}.{key}", "catch_weight" if key == "weight" else key
            if fleet not in fleets:
                raise InputError(f"{place}: there is no fleet '{fleet}'; {suggest(fleet, fleets)}")
        if getattr(past, name) is None:
            raise InputError(f"{place}: the catch is not split into landings and discards; remove it")
        if not table:
            raise InputError(f"{place}: it has no year after {last_year}, where the fit ends; remove it")
        whole = tables.setdefault(name, np.full((length, *getattr(past, name).shape[1:]), np.nan))
        part = whole if fleet is None else whole[:, fleets.index(fleet)]
        for year, row in table.items():
            part[year - last_year - 1] = _checked(row, key, ages, f"{place}, {year}")
    if "weight" in tables and np.array_equal(past.weight, past.weight_january):
        tables.setdefault("weight_january", tables["weight"])
    if "natural_mortality" in tables:
        tables["natural_mortality"] *= m_multiplier
    return tables


def predicted(record: Record, m_multiplier: float, known: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The `Environment.known` of the model's predictions, with any `known` values laid over them.

    The last prediction holds for all later years.
    """
    if record.predicted_biology is None:
        raise InputError(
            "biology.predicted: the model fits no schedule as a process; add model.biology, or remove it"
        )
    tables = dict(known)
    for name, course in record.predicted_biology.items():
        given = known.get(name, np.nan * course[:1])
        steps = np.arange(max(len(course), len(given)))
        given, course = (np.asarray(table)[np.minimum(steps, len(table) - 1)] for table in (given, course))
        tables[name] = np.where(
            np.isnan(given), course * (m_multiplier if name == "natural_mortality" else 1), given
        )
    return tables


def description(known: KnownBiology, last_year: int) -> str:
    return "; ".join(
        f"{key.replace('_', ' ')}{f' of {fleet}' if fleet else ''} in {format_ranges(table)}"
        for fleet, key, table in known.later(last_year)
    )
