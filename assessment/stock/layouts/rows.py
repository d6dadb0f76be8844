"""Choosing a table's rows by their cells, and telling apart or adding those for the same year and age."""

import re
from collections.abc import Mapping, Sequence
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from yearclass.assessment.stock.layouts import subtotals
from yearclass.assessment.stock.layouts.headings import key_of, plain
from yearclass.assessment.stock.layouts.numerals import is_numeric
from yearclass.assessment.stock.layouts.remarks import Remarks
from yearclass.runtime.errors import InputError, complain, suggest
from yearclass.runtime.settings import format_ranges

Where = Mapping[str, str | float]
"""The cell that each of some columns must have."""


def _has(cells: pd.Series, wanted: str | float) -> pd.Series:
    same = cells == plain(wanted)
    if isinstance(wanted, str):
        return same
    return same | (pd.to_numeric(cells.str.replace(",", "."), errors="coerce") == wanted)


def picked(table: pd.DataFrame, where: Where, source: str) -> pd.DataFrame:
    """Return the rows that `where` picks, without the columns that it picks them by."""
    for name, wanted in where.items():
        cells = table[name].map(plain)
        if not (same := _has(cells, wanted)).any():
            raise InputError(
                f"{source}: no row has {name} '{wanted}'; {suggest(plain(wanted), cells.unique()[:20])}"
            )
        if wanted != "" and len(blank := cells.index[cells == ""]):
            raise InputError(
                f"{source}, line {blank[0]}: there is no {name}, so it is unclear if the row is meant; fill "
                "it in on every row"
            )
        table = table[same]
    return table.drop(columns=list(where))


def _is_slip(label: str, wanted: str) -> bool:
    """Say whether one label could be the other, mistyped. Different numbers in them are no slip."""
    if re.findall(r"\d+", label) != re.findall(r"\d+", wanted) and re.search(r"\d", wanted):
        return False
    letters, wanted_letters = (sorted(filter(str.isalnum, text)) for text in (label, wanted))
    return letters == wanted_letters or SequenceMatcher(None, label[:80], wanted[:80]).ratio() >= 0.75


def near_misses(table: pd.DataFrame, where: Where) -> list[str]:
    """Describe the rows that `where` leaves out, but probably should not. Each text begins with the lines.

    Their label is nearly the one wanted, and they are for years and ages that the rows picked lack. A series
    with a name of its own would run for more than two years, before or after the other.
    """
    keys = [name for key in ("year", "age", "length") for name in table if key_of(name) == key]
    if not (keys := [name for name in keys if name not in where]):
        return []
    fits = pd.DataFrame({name: _has(table[name].map(plain), wanted) for name, wanted in where.items()})
    doubts = []
    for name, wanted in where.items():
        kept = table.loc[fits.all(axis=1), keys]
        taken = set(kept.itertuples(index=False))
        others = table[fits.drop(columns=name).all(axis=1) & ~fits[name]]
        for label, rows in others.groupby(name, sort=False):
            if not (isinstance(wanted, str) and _is_slip(plain(label), plain(wanted))):
                continue
            years, kept_years = rows[keys[0]], kept[keys[0]]
            is_stray = min(years.nunique(), kept_years.nunique()) <= 2 or (
                kept_years.min() <= years.min() and years.max() <= kept_years.max()
            )
            if is_stray and taken.isdisjoint(rows[keys].itertuples(index=False)):
                doubts.append(
                    f"line {format_ranges(rows.index)}: the {name} is '{label}', which is nearly '{wanted}', "
                    "so where leaves out values that no other row gives; correct the label if it is a slip"
                )
    return doubts


def telling_apart(table: pd.DataFrame, labels: Sequence[tuple[float, ...]]) -> list[str]:
    """Return the columns that tell apart the rows that have the same `labels`, if any do.

    A column of numbers counts only if it holds a few codes, as a quarter or an area does.
    """

    def distinct(names: list[str]) -> int:
        return len(set(zip(labels, *(table[name] for name in names), strict=True)))

    def holds_codes(cells: pd.Series) -> bool:
        whole = cells.str.fullmatch(r"\d{1,4}").all()
        return not cells.map(is_numeric).all() or bool(whole and cells.nunique() <= max(2, len(cells) / 2))

    chosen: list[str] = []
    for name in sorted(
        (name for name in table if holds_codes(table[name])), key=lambda n: table[n].nunique()
    ):
        if distinct([*chosen, name]) > distinct(chosen):
            chosen.append(name)
    return chosen


def remedy_for_repeats(row: pd.Series, names: list[str], can_add: bool) -> str:
    """Say how to get one row for each year and age, where the columns `names` tell the rows apart."""
    cells = {name: row[name] if row[name].isdecimal() else f'"{row[name]}"' for name in names}
    keys = {name: name if re.fullmatch(r"[a-z\d_-]+", name) else f'"{name}"' for name in names}
    where = ", ".join(f"{keys[name]} = {cells[name]}" for name in names)
    quoted = ", ".join(f'"{name}"' for name in names)
    summed = f", or add them up with sum = {quoted if len(names) == 1 else f'[{quoted}]'}" * can_add
    return f"they differ in {' and '.join(names)}, so choose with where = {{ {where} }}{summed}"


def added(
    values: np.ndarray, labels: list[tuple[float, ...]], parts: pd.DataFrame, said: Remarks
) -> np.ndarray:
    """Give each row the sum of all that have its labels. A sum with a missing or negative part is missing."""
    groups, names = pd.factorize(pd.Series(labels, dtype=object))[0], " and ".join(parts)
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups, np.where(values >= 0, values, np.nan))
    said.note(f"the rows for each {names} were added up")
    if (lost := ((values >= 0) & np.isnan(sums[groups])).any(axis=1)).any():
        said.note(
            f"line {format_ranges(parts.index[lost])}: a value to be added is missing, so the sum is too"
        )
    if (short := np.bincount(groups)[groups] < len(parts.drop_duplicates())).any():
        lines = format_ranges(parts.index[short])[:60]
        said.note(f"line {lines}: not every {names} has a row there, and those that lack one count as none")
    if len(totals := parts.index[parts.map(subtotals.is_total).any(axis=1)]):
        complain(
            f"{said.file}, line {totals[0]}: its {names} is a total, which sum would count twice; remove "
            "those rows, or choose them with where"
        )
    return np.asarray(sums[groups])
