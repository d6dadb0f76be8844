"""Facts that a table carries in its `attrs`, as short texts: the years that its file lists, and its gaps."""

import numpy as np
import pandas as pd

from yearclass.runtime.settings import expand_ranges, format_ranges

KEYS = ("listed_years", "gaps")


def _span(present: np.ndarray) -> np.ndarray:
    return np.logical_or.accumulate(present) & np.logical_or.accumulate(present[::-1])[::-1]


def mark_listed_years(table: pd.DataFrame) -> None:
    """Record that a series has all of the table's years, if its first or last have no value."""
    if (filled := _span(table.notna().any(axis=1).to_numpy())).any() and not filled.all():
        table.attrs["listed_years"] = (
            f"{format_ranges(table.index)} around {format_ranges(table.index[filled])}"
        )


def listed_years(table: pd.DataFrame) -> np.ndarray:
    """Flag the years of a series: from its first value to its last, and any others that its file listed.

    Those count only while the values span the years that they did in the file.
    """
    filled = _span((table.notna() & ~gaps(table)).any(axis=1).to_numpy())
    listed, _, then = table.attrs.get("listed_years", "").partition(" around ")
    if then and table.index.isin(expand_ranges(then)).tolist() == filled.tolist():
        return np.asarray(table.index.isin(expand_ranges(listed)))
    return filled


def gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Flag the cells of a schedule that were filled in, and so are no observations."""
    marked = set(table.attrs.get("gaps", "").split())
    cells = (
        [[f"{year}:{age}" in marked for age in table.columns] for year in table.index] if marked else False
    )
    return pd.DataFrame(cells, table.index, table.columns)


def mark_gaps(filled: pd.DataFrame, stated: pd.DataFrame) -> pd.DataFrame:
    """Mark the cells of a schedule that are not flagged as `stated`, and return it."""
    cells = stated.reindex(index=filled.index, columns=filled.columns, fill_value=False).to_numpy()
    if not cells.all():
        rows, columns = np.nonzero(~cells | gaps(filled).to_numpy())
        pairs = zip(filled.index[rows], filled.columns[columns], strict=True)
        filled.attrs = filled.attrs | {"gaps": " ".join(f"{year}:{age}" for year, age in pairs)}
    return filled
