"""Real observations that are newer than the fit, and take the place of simulated ones."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from yearclass.om.building.known_biology import Row
from yearclass.om.building.options import Scenario
from yearclass.om.building.record import Record
from yearclass.om.population.dynamics import ByFleetAge
from yearclass.om.population.observation import ByColumn
from yearclass.runtime.arrays import Array, Integer
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import MAX_YEARS

_UNLIKELY = 100
"""A value this many times beyond a survey's past range is taken for a slip in its unit."""


class Newer(NamedTuple):
    """Tables whose first row is the last assessed year. They are NaN where there is no real value."""

    indices: dict[str, Float[Array, "year column"]]
    at_age: Float[Array, "year fleet age"]

    def laid_over(
        self, year: Integer, indices: dict[str, ByColumn], at_age: ByFleetAge
    ) -> tuple[dict[str, ByColumn], ByFleetAge]:
        """The observations of a `year`, counted from the last assessed. The last row has no values."""

        def real_or(table: Array, simulated: Array) -> Array:
            row = jnp.asarray(table)[jnp.minimum(year, len(table) - 1)]
            return jnp.where(jnp.isnan(row), simulated, row)

        real = {name: real_or(table, indices[name]) for name, table in self.indices.items()}
        return indices | real, real_or(self.at_age, at_age)


def _fill(
    table: np.ndarray,
    rows: Mapping[int, Row],
    labels: Sequence[object],
    first: int,
    last_year: int,
    place: str,
) -> None:
    """Write the `rows` into a table that begins in `last_year`. Years before `first` are in the fit."""
    for year, row in rows.items():
        if year < first:
            raise InputError(f"{place}: {year} is not newer than the fit; give years from {first} on")
        is_whole = set(row) == set(labels) if isinstance(row, Mapping) else len(row) == len(labels)
        if not is_whole:
            raise InputError(f"{place}, {year}: give one value for each of {', '.join(map(str, labels))}")
        values = np.array([row[label] for label in labels] if isinstance(row, Mapping) else row)  # type: ignore[index]
        if not (values > 0).all():
            raise InputError(f"{place}, {year}: {values.min():g} is not allowed; give values above 0")
        table[year - last_year] = values


def checked(record: Record, options: Scenario) -> Newer | None:
    """The observations that the options give, or None if there are none."""
    surveys = {name: survey.observed for name, survey in options.surveys.items() if survey.observed}
    samples, last_year, fleets = options.age_samples.observed, int(record.years[-1]), list(record.catch)
    if not (years := [year for rows in (*surveys.values(), *samples.values()) for year in rows]):
        return None
    if (length := max(*years, last_year) - last_year + 2) > MAX_YEARS:
        raise InputError(f"observed: {max(years)} is too far ahead; correct that year")
    indices: dict[str, Array] = {}
    for name, rows in surveys.items():
        past, place = record.indices[name], f"surveys.{name}.observed"
        indices[name] = table = np.full((length, past.shape[1]), np.nan)
        _fill(table, rows, list(past.columns), last_year + past.iloc[-1].notna().any(), last_year, place)
        far = (table > _UNLIKELY * past.max().to_numpy()) | (table < past.min().to_numpy() / _UNLIKELY)
        if far.any():
            raise InputError(f"{place}: {table[far][0]:g} is far from its past values; give it in their unit")
    ages = range(record.basis.first_age, record.basis.first_age + record.cohorts.log_numbers.shape[1])
    at_age = np.full((length, len(fleets), len(ages)), np.nan)
    for fleet, rows in samples.items():
        place, at = f"age_samples.observed.{fleet}", fleets.index(fleet)
        if not (sampled := list(record.sampling[at].ages if record.sampling else ())):
            raise InputError(f"{place}: the fit has no catch at age of this fleet; remove it")
        table = np.full((length, len(sampled)), np.nan)
        _fill(table, rows, [ages[age] for age in sampled], record.last_catch_year + 1, last_year, place)
        at_age[:, at, sampled] = table
    return Newer(indices, at_age)


def with_last_year(indices: Mapping[str, pd.DataFrame], newer: Newer | None) -> dict[str, pd.DataFrame]:
    """The real indices, with any newer values of the last assessed year."""
    tables = dict(indices)
    for name, values in newer.indices.items() if newer else ():
        if np.isfinite(values[0]).all():
            tables[name] = tables[name].copy()
            tables[name].iloc[-1] = values[0]
    return tables
