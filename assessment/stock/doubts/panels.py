"""A stock's tables as plain arrays for the checks to look at, and the doubts that the checks raise."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.stock.tables import short_source
from yearclass.runtime.settings import format_ranges

if TYPE_CHECKING:
    from yearclass.assessment.stock.stock import Stock

Kind = Literal[
    "catch", "samples", "total", "index", "weight", "size", "maturity", "mortality", "share", "covariate"
]
"""What a table holds. Samples are numbers at age of which only the shares count, and a size is a length or
a fecundity."""
CatchUse = Literal["at_age", "total", "samples"]
"""What a model takes catch numbers for: the catch itself, the make-up of a total, or the fish sampled."""

_SCHEDULES: dict[str, tuple[str, Kind]] = {
    "weight": ("stock weight", "weight"),
    "weight_january": ("January weight", "weight"),
    "natural_mortality": ("natural mortality", "mortality"),
    "maturity": ("maturity", "maturity"),
    "fecundity": ("fecundity", "size"),
    "length": ("length", "size"),
    "female_share": ("female share", "share"),
    "f_before_spawning": ("share of F before spawning", "share"),
    "m_before_spawning": ("share of M before spawning", "share"),
}
_TOTALS = {"total": "total catch", "lower": "lower catch bound", "upper": "upper catch bound"}


@dataclass(eq=False)
class Panel:
    """One table, by year and age. A series has one column and no `ages`.

    `values` is a copy, in which NaN stands for whatever is missing, not allowed, or already in doubt.
    """

    kind: Kind
    role: str
    files: list[str]
    years: np.ndarray
    ages: np.ndarray
    values: np.ndarray

    @property
    def name(self) -> str:
        return f"{' and '.join(self.files)} ({self.role})" if self.files else self.role

    @property
    def logs(self) -> np.ndarray:
        """The logarithms to base 10, with NaN for zeros."""
        return np.log10(np.where(self.values > 0, self.values, np.nan))

    def place(self, cells: np.ndarray) -> str:
        """Say where the marked cells are, as in "2019-2020, age 4"."""
        years = format_ranges(self.years[cells.any(axis=1)])
        return f"{years}, {age_words(self.ages[cells.any(axis=0)])}" if len(self.ages) else years

    def doubt(self, slip: str, text: str, cells: np.ndarray | bool = True) -> "Doubt":
        """Return a doubt about these cells, which may be given as a column of years or a row of ages."""
        return Doubt(slip, f"{self.name}: {text}", (self,), cells)


class Doubt(NamedTuple):
    """A probable slip, with the tables and the cells that it is about."""

    slip: str
    text: str
    panels: Sequence[Panel]
    cells: np.ndarray | bool = True
    spoils_table: bool = False
    """Whether the other cells can't be trusted either."""

    def set_aside(self) -> None:
        """Hide the cells from later checks, so that one slip earns one doubt."""
        for panel in self.panels:
            panel.values[np.broadcast_to(self.cells | self.spoils_table, panel.values.shape)] = np.nan


class Catch(NamedTuple):
    """The panels of one fleet."""

    fleet: str
    numbers: Panel
    weight: Panel
    total: Panel
    lower: Panel
    upper: Panel


class Panels(NamedTuple):
    """All the tables of a stock. Tables of weights that are equal share one panel."""

    schedules: dict[str, Panel]
    catches: list[Catch]
    others: list[Panel]

    def of(self, *kinds: Kind) -> list[Panel]:
        """Return each panel of these kinds, or of any kind, that has a value left."""
        panels = [*self.schedules.values(), *(panel for catch in self.catches for panel in catch[1:])]
        return [
            panel
            for panel in dict.fromkeys(panels + self.others)
            if (not kinds or panel.kind in kinds) and not np.isnan(panel.values).all()
        ]


def age_words(ages: Sequence[int] | np.ndarray) -> str:
    return f"age{'s' * (len(ages) > 1)} {format_ranges(ages)}"


def median(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """The median of what is not NaN. NumPy's own is slow on small arrays, and warns of empty ones."""
    ordered = np.sort(np.moveaxis(values, axis, 0), axis=0)
    count = (~np.isnan(ordered)).sum(axis=0, keepdims=True)
    if not len(ordered):
        return np.full(ordered.shape[1:], np.nan)
    low, high = (np.take_along_axis(ordered, rank, 0)[0] for rank in ((count - 1) // 2, count // 2))
    return np.asarray(low / 2 + high / 2)


def spread(values: np.ndarray) -> np.ndarray:
    """A standard deviation down the rows that ignores outliers: the scaled median absolute deviation."""
    return 1.4826 * median(np.abs(values - median(values)))


def moved(values: np.ndarray, years: int = 0, ages: int = 0) -> np.ndarray:
    """Move a table's values so many years later and ages older, and leave NaN where nothing arrives."""
    result = np.full(values.shape, np.nan)
    (to_years, from_years), (to_ages, from_ages) = (
        (slice(max(step, 0), max(size + min(step, 0), 0)), slice(max(-step, 0), max(size - max(step, 0), 0)))
        for step, size in zip((years, ages), values.shape, strict=True)
    )
    result[to_years, to_ages] = values[from_years, from_ages]
    return result


def _panel(table: pd.DataFrame | pd.Series, role: str, kind: Kind) -> Panel:
    values = table.to_numpy(float, copy=True).reshape(len(table), -1)
    if kind != "covariate":
        values[(values < 0) | (values > (1 if kind in ("maturity", "share") else np.inf))] = np.nan
    by_age = isinstance(table, pd.DataFrame) and "all" not in list(table.columns)
    ages = np.array(table.columns if by_age else [], int)
    return Panel(
        kind, role, list(filter(None, [short_source(table, "")])), table.index.to_numpy(), ages, values
    )


def _shared(panel: Panel, earlier: Iterable[Panel]) -> Panel:
    """Return the earlier panel of weights that equals this one, now naming both files, or else this one."""
    for twin in earlier:
        if twin.kind == panel.kind == "weight" and np.array_equal(twin.values, panel.values, equal_nan=True):
            twin.files = list(dict.fromkeys(twin.files + panel.files))
            return twin
    return panel


def _surveys(stock: "Stock") -> Iterator[Panel]:
    for name, survey in stock.surveys.items():
        if survey is None:  # It could not be read, and the doubts are wanted for the list of problems.
            continue
        yield _panel(survey.index, f"survey {name}", "index")
        if survey.numbers is not None:
            yield _panel(survey.numbers, f"ages of {name}", "samples")


def panels_of(stock: "Stock", use: CatchUse) -> Panels:
    """Copy a stock's tables for checking."""
    schedules: dict[str, Panel] = {}
    for field, (role, kind) in _SCHEDULES.items():
        if (table := getattr(stock, field)) is not None:
            schedules[field] = _shared(_panel(table, role, kind), schedules.values())
    catches: list[Catch] = []
    for name, fleet in stock.fleets.items():
        numbers = _panel(fleet.numbers, f"catch at age of {name}", "samples" if use == "samples" else "catch")
        weight = _panel(fleet.weight, f"catch weight of {name}", "weight")
        weight = _shared(weight, [*schedules.values(), *(catch.weight for catch in catches)])
        totals = [_panel(getattr(fleet, key), f"{role} of {name}", "total") for key, role in _TOTALS.items()]
        catches.append(Catch(name, numbers, weight, *totals))
    covariates = [
        _panel(series, f"covariate {name}", "covariate") for name, series in stock.covariates.items()
    ]
    return Panels(schedules, catches, [*_surveys(stock), *covariates])
