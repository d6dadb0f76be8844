"""What the data themselves say of the errors in an index or in a catch at age: sizes, and correlations."""

from numbers import Real

import numpy as np
import pandas as pd

from yearclass.assessment.stock import tables
from yearclass.assessment.stock.records import Records
from yearclass.assessment.stock.tables import POSITIVE, GivenTable, remarked, short_source, source
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

SIZES = {"sd": "SD", "cv": "CV", "variance": "variance", "likelihood_weights": "likelihood weights"}
"""The fields of a fleet or a survey that hold a value for single observations.

The first three are one fact.
"""
CORRELATION_COLUMNS = ("year", "age1", "age2", "correlation")


def _like(given: GivenTable, observed: pd.DataFrame, what: str) -> pd.DataFrame:
    """Shape one number, a Series by year, or a table by year and age like the `observed` table."""
    if isinstance(given, Real):
        given = pd.Series(float(given), observed.index)
    given = tables.indexed(given, what)
    by_age = isinstance(given, pd.DataFrame) and list(given.columns) != ["all"]
    if by_age and observed.columns[0] == "all":
        raise InputError(
            f"{source(given, what)}: it has ages, but the index has none; give one for each year"
        )
    table = tables.tidy(given, what, by_age)
    tables.check(table, what, POSITIVE)
    if not by_age:
        table = remarked(pd.DataFrame(dict.fromkeys(observed.columns, table["all"])), table)
    kept = table.reindex(index=observed.index, columns=observed.columns)
    if not (kept.notna() & observed.notna()).any(axis=None):
        raise InputError(f"{source(table, what)}: none is for a year and age that has a value; correct it")
    if len(spare := table.columns[table.notna().any()].difference(observed.columns)):
        note = (
            f"{short_source(table, what)}: no observation has age {format_ranges(spare)}, so those are unused"
        )
        return remarked(kept, table, note)
    return remarked(kept, table)


def _correlations(given: GivenTable, observed: pd.DataFrame, what: str) -> pd.DataFrame | None:
    """Check a table of correlations, and keep its rows for the years of the `observed` table."""
    rows = Records(given, what, CORRELATION_COLUMNS, whole=CORRELATION_COLUMNS[:3])
    table = rows.table
    for age in ("age1", "age2"):
        rows.refuse(~table[age].isin(observed.columns), age, "no observation has that age; correct it")
    rows.refuse(table.age1 == table.age2, "age2", "so is age1; list only pairs of different ages")
    rows.refuse(~(table.correlation.abs() < 1), "correlation", "it must lie between -1 and 1")
    pairs = table.assign(age1=np.minimum(table.age1, table.age2), age2=np.maximum(table.age1, table.age2))
    rows.refuse(pairs.duplicated(["year", "age1", "age2"]), "age2", "that pair is repeated; list each once")
    kept = remarked(pairs[pairs.year.isin(observed.index)].reset_index(drop=True), table)
    for year, matrix in correlation_matrices(kept, observed.columns).items():
        if np.linalg.eigvalsh(matrix)[0] < 1e-10:
            raise InputError(
                f"{rows.place}: the correlations of {year} contradict each other, as their matrix is not "
                "positive definite; correct them, or give more digits"
            )
    return kept if len(kept) else None


def correlation_matrices(pairs: pd.DataFrame | None, ages: pd.Index) -> dict[int, np.ndarray]:
    """Return the matrix of each year that a checked table of correlations lists. Other pairs have 0."""
    matrices = {}
    for year, rows in () if pairs is None else pairs.groupby("year"):
        first, second = ages.get_indexer(rows.age1), ages.get_indexer(rows.age2)
        matrices[int(year)] = matrix = np.eye(len(ages))
        matrix[first, second] = matrix[second, first] = rows.correlation
    return matrices


def matched(given: dict[str, GivenTable], observed: pd.DataFrame, name: str) -> dict[str, GivenTable]:
    """Check the `SIZES` and correlations among the `given` fields, and match them to the `observed` table."""
    sizes = {key: given[key] for key in SIZES if given.get(key) is not None}
    if len(forms := [key for key in sizes if key != "likelihood_weights"]) > 1:
        raise InputError(f"{name}: it has both {forms[0]} and {forms[1]}, which say the same; keep one")
    checked: dict[str, GivenTable] = {
        key: _like(table, observed, f"{SIZES[key]} of {name}") for key, table in sizes.items()
    }
    if given.get("correlations") is not None:
        checked["correlations"] = _correlations(given["correlations"], observed, f"correlations of {name}")
    return checked


def log_sd(sd: GivenTable, cv: GivenTable, variance: GivenTable) -> np.ndarray | None:
    """Return the SD of each log observation, by year and column, from whichever checked table is given."""
    if cv is not None:
        return np.sqrt(np.log1p(cv.to_numpy() ** 2))
    if variance is not None:
        return np.sqrt(variance.to_numpy())
    return None if sd is None else sd.to_numpy().reshape(len(sd), -1)
