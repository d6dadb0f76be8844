"""Measure how often the doubts catch slips that are planted in real stocks, and how far off false alarms are.

Each slip is planted at seeded places: a table that it suits, and a year and an age that have data.
"""

import copy
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pages
import pandas as pd

import yearclass as yc
from yearclass.assessment.stock import doubts
from yearclass.assessment.stock.doubts import biology, shifts, tonnes, units

TRIES = 6
SAM = ("bluewhiting", "codIN3Ben", "nscod", "nsher", "nssaithe", "nssher")
WORKING_GROUP = ("CCGOMyt", "GBwinter", "GOMhaddock", "Pollock", "USAtlHerring")
OTHER_VERSIONS = ("sam/neamackerel", "sam/nscod-biology", "sam/nsher-components", "sam/wbss-fleets")
"""These are checked only for false alarms."""


def sam_tables(folder: Path) -> yc.Stock:
    """Read the usual tables of a SAM folder, without its settings and tags, which we may not support."""
    with tempfile.TemporaryDirectory() as bare:
        for name in ("cn", "cw", "sw", "mo", "nm", "pf", "pm", "survey"):
            shutil.copyfile(next(folder.glob(f"*{name}.dat")), Path(bare, f"{name}.dat"))
        return yc.read_assessment(bare).stock


@cache
def planted_in(shared: Path) -> list[yc.Stock]:
    """The distinct stocks whose catch at age is the catch itself."""
    folders = [shared / "sam" / name for name in SAM] + [shared / "stocks" / name for name in WORKING_GROUP]
    mackerel = yc.read_assessment(pages.STUDIES / "mackerel/base.toml", shared / "mackerel/data-2018")
    return [*map(sam_tables, folders), mackerel.stock]


@cache
def all_stocks(shared: Path) -> list[yc.Stock]:
    files = [shared / "stocks/NScod", *sorted(shared.glob("pacific-herring/*/*.dat"))]
    fundy = yc.read_assessment(pages.STUDIES / "fundy-herring/base.toml", shared / "fundy-herring")
    return [
        *planted_in(shared),
        *(sam_tables(shared / name) for name in OTHER_VERSIONS),
        *(yc.read_assessment(file).stock for file in files),
        fundy.stock,
    ]


def swapped(stock: yc.Stock, **changes: object) -> yc.Stock:
    """Copy a stock with changes that keep it valid. `update` would spend most of the time checking that."""
    changed = copy.copy(stock)
    vars(changed).update(changes)
    return changed


def with_index(stock: yc.Stock, name: str, index: pd.DataFrame) -> yc.Stock:
    return swapped(stock, surveys={**stock.surveys, name: stock.surveys[name].update(index=index)})


def tables_of(
    stock: yc.Stock, kind: str
) -> Iterator[tuple[pd.DataFrame, Callable[[pd.DataFrame], yc.Stock]]]:
    """Yield each table of a kind, with a function that puts another in its place."""
    ((name, fleet),) = stock.fleets.items()
    if kind in ("weight", "maturity", "natural_mortality"):
        yield getattr(stock, kind), lambda table: swapped(stock, **{kind: table})
    elif kind == "catch":
        yield fleet.numbers, lambda table: swapped(stock, fleets={name: fleet.update(numbers=table)})
    elif kind == "total":
        # Few of the stocks state their tonnes, so these are the sums of products with an error of 3%.
        products = (fleet.numbers.clip(lower=0) * fleet.weight).sum(axis=1, skipna=False)
        total = products.where(products > 0) * np.random.default_rng(0).lognormal(0, 0.03, len(products))
        bare = fleet.update(lower=total * np.nan, upper=total * np.nan)
        yield (
            total.to_frame(),
            lambda table: swapped(stock, fleets={name: bare.update(total=table.iloc[:, 0])}),
        )
    else:
        for key, survey in stock.surveys.items():
            if survey.index.shape[1] >= 3:
                yield survey.index, partial(with_index, stock, key)


class Place(NamedTuple):
    """Where a slip goes, and a direction for those that have one."""

    row: int
    column: int
    sign: int


Cells = tuple[int | slice, int | slice]
ALL = slice(None)
Slip = Callable[[np.ndarray, Place], Cells]
"""It changes a table's values in place, and returns the cells that are now wrong."""


def scale(factor: float, cells: Callable[[Place], Cells], either_way: bool = True) -> Slip:
    def slip(values: np.ndarray, place: Place) -> Cells:
        values[cells(place)] *= float(factor) ** (place.sign if either_way else 1)
        return cells(place)

    return slip


def put(value: float) -> Slip:
    def slip(values: np.ndarray, place: Place) -> Cells:
        values[place[:2]] = value
        return place[:2]

    return slip


def whole(change: Callable[[np.ndarray, int], np.ndarray]) -> Slip:
    def slip(values: np.ndarray, place: Place) -> Cells:
        values[:] = change(values, place.sign)
        return ALL, ALL

    return slip


def shift(axis: int) -> Slip:
    """Move a table by one place, and repeat the row or column at the edge if it is a schedule."""

    def change(values: np.ndarray, sign: int) -> np.ndarray:
        return np.take(values, np.arange(values.shape[axis]) - sign, axis, mode="clip")

    return whole(change)


def shift_data(axis: int) -> Slip:
    """Move a table of observations by one place, and leave a gap at the edge."""

    def change(values: np.ndarray, sign: int) -> np.ndarray:
        result = np.roll(values, sign, axis)
        np.moveaxis(result, axis, 0)[0 if sign > 0 else -1] = np.nan
        return result

    return whole(change)


def repeat_year(values: np.ndarray, place: Place) -> Cells:
    rows = np.flatnonzero((values > 0).any(axis=1))
    values[place.row] = values[rows[np.searchsorted(rows, place.row) - 1]]
    return place.row, ALL


def repeat_age(values: np.ndarray, place: Place) -> Cells:
    columns = np.flatnonzero((values > 0).any(axis=0))
    values[:, place.column] = values[:, columns[np.searchsorted(columns, place.column) - 1]]
    return ALL, place.column


def drop_oldest(values: np.ndarray, place: Place) -> Cells:
    values[place.row, -1] /= 10
    return place.row, -1


def zero_oldest(values: np.ndarray, place: Place) -> Cells:
    values[place.row, -1] = 0
    return place.row, -1


def as_shares(values: np.ndarray, sign: int) -> np.ndarray:
    values = np.where(values >= 0, values, np.nan)
    with np.errstate(invalid="ignore"):
        return np.round(values / np.nansum(values, axis=1, keepdims=True), 3) * (100 if sign > 0 else 1)


OBSERVED, NAMES = ("catch", "index"), {"natural_mortality": "M", "weight": "stock weight"}
SLIPS: list[tuple[str, Slip, tuple[str, ...]]] = [
    ("Whole table x or / 1,000", scale(1e3, lambda _: (ALL, ALL)), ("weight", "total")),
    ("Whole table x 10", scale(10, lambda _: (ALL, ALL), False), ("natural_mortality",)),
    ("One year x or / 1,000", scale(1e3, lambda at: (at.row, ALL)), ("weight", *OBSERVED, "total")),
    (
        "One year x or / 10",
        scale(10, lambda at: (at.row, ALL)),
        ("weight", "natural_mortality", *OBSERVED, "total"),
    ),
    (
        "From one year on, x or / 1,000",
        scale(1e3, lambda at: (slice(max(at.row, 1), None), ALL)),
        ("weight", *OBSERVED),
    ),
    ("One age x or / 1,000", scale(1e3, lambda at: (ALL, at.column)), ("weight", *OBSERVED)),
    ("One value x 1,000", scale(1e3, lambda at: at[:2], False), ("weight", *OBSERVED)),
    ("One value x or / 10", scale(10, lambda at: at[:2]), ("weight", "natural_mortality")),
    ("One value is 999", put(999), ("weight", *OBSERVED)),
    ("One value is 0, at the oldest age", zero_oldest, ("weight", "maturity")),
    ("One value / 10, at the oldest age", drop_oldest, ("maturity",)),
    ("Shares or percentages", whole(as_shares), OBSERVED),
    ("A year repeated", repeat_year, OBSERVED),
    ("An age repeated", repeat_age, OBSERVED),
    ("Ages in reverse", whole(lambda values, _: values[:, ::-1].copy()), ("weight", "maturity", *OBSERVED)),
    ("Shifted by a year", shift_data(0), (*OBSERVED, "total")),
    ("Shifted by a year", shift(0), ("weight",)),
    ("Shifted by an age", shift_data(1), OBSERVED),
    ("Shifted by an age", shift(1), ("weight",)),
]


def trial(stock: yc.Stock, kind: str, slip: Slip, random: np.random.Generator) -> tuple[int, bool] | None:
    """Plant a slip if the stock suits it. Return its count of doubts, and whether one names the place."""
    if not (tables := list(tables_of(stock, kind))):
        return None
    table, replaced = tables[random.integers(len(tables))]
    values = table.to_numpy(copy=True)
    row, column = random.choice(np.argwhere(values > 0))
    wrong = np.zeros(values.shape, bool)
    wrong[slip(values, Place(row, column, random.choice([-1, 1])))] = True
    if np.array_equal(values, table.to_numpy(), equal_nan=True):
        return None
    changed = pd.DataFrame(values, table.index, table.columns)
    changed.attrs["source"] = "planted"
    raised = doubts.find(replaced(changed))

    def is_placed(doubt: doubts.Doubt) -> bool:
        if "planted" not in doubt.text or wrong.all():
            return "planted" in doubt.text
        named = np.broadcast_to(doubt.cells, np.broadcast_shapes(np.shape(doubt.cells), wrong.shape))
        # A change of unit is placed by either side of it. Otherwise a doubt may not name most of the table.
        if wrong.all(axis=1).sum() > 1:
            edges = (np.diff(cells[(values > 0).any(axis=1)].any(axis=1)) for cells in (named, wrong))
            return np.array_equal(*edges)
        return bool((named & wrong).any() and named.mean() <= max(0.5, 2 * wrong.mean()) and not named.all())

    return len(raised), any(map(is_placed, raised))


def power(shared: Path) -> None:
    rows = []
    for number, (words, slip, kinds) in enumerate(SLIPS):
        for kind in kinds:
            random = np.random.default_rng([number, kinds.index(kind)])
            trials = [trial(stock, kind, slip, random) for stock in planted_in(shared) for _ in range(TRIES)]
            counts, placed = np.array([result for result in trials if result]).T
            shares = (f"{np.mean(hits):.0%}" for hits in (counts > 0, placed, counts > 1))
            rows.append((words, NAMES.get(kind, kind), len(counts), *shares))
    pages.table("Slip | Table | Planted | Caught | At the right place | Several doubts", rows)


LIMITS = {
    units: "WEIGHT_TABLES WEIGHT_STEP RATE_STEP NUMBERS_STEP SERIES_STEP WEIGHT_AGE_STEP NUMBERS_AGE_STEP "
    "FIRST_GROWTH WEIGHT_VALUE NUMBERS_VALUE",
    biology: "USUAL_WEIGHT_FALL WEIGHT_FALL USUAL_MATURITY_FALL MATURITY_FALL HIGHEST_M LIFETIME_M",
    tonnes: "FROM_BOUNDS",
    shifts: "EVIDENCE COHORT_GAIN REVERSED_GAIN WEIGHT_MATCH",
}


def margins(shared: Path) -> None:
    """Lower each limit, with the others as they are, until a real stock earns a doubt."""
    stocks, rows = all_stocks(shared), []
    start = time.process_time()
    count = sum(len(stock.doubts) for stock in stocks)
    took = 1e3 * (time.process_time() - start) / len(stocks)
    print(f"The {len(stocks)} real data sets earn {count} doubts, and take {took:.0f} ms each to check.\n")
    for module, names in LIMITS.items():
        for name in names.split():
            limit = getattr(module, name)
            floor = 1.0 if limit > 1 and name not in ("HIGHEST_M", "LIFETIME_M", "EVIDENCE") else limit / 100
            low, high, suspects = floor, limit, stocks
            for _ in range(8):
                with patch.object(module, name, middle := (low * high) ** 0.5):
                    alarmed = [stock for stock in suspects if doubts.find(stock)]
                low, high, suspects = (middle, high, alarmed) if alarmed else (low, middle, suspects)
            alarm = f"{float(f'{high:.2g}'):g}" if low > floor else "never"
            rows.append((f"`{module.__name__.split('.')[-1]}.{name}`", f"{limit:g}", alarm))
    pages.table("Limit | Is | A false alarm at", rows)


if __name__ == "__main__":
    pages.run("doubts.md", {"power": power, "margins": margins}, __doc__)
