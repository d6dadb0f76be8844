"""Metrics that are an average of a quantity, or of its yearly change."""

from typing import Literal

import numpy as np

from yearclass.mse.performance import levels, sampling_error
from yearclass.mse.performance.abstract_metric import AbstractMetric, Direction
from yearclass.mse.performance.levels import OptionalReference, Quantity, Run, Subject
from yearclass.mse.performance.sampling_error import Score


class _Average(AbstractMetric):
    quantity: Quantity | None = None
    """The default is catch, or what `relative_to` measures."""
    relative_to: OptionalReference = None
    """A reference point to divide by."""

    @property
    def level_name(self) -> str | None:
        return self.relative_to if isinstance(self.relative_to, str) else None

    def quantity_in(self, om: Subject) -> str:
        return (
            levels.compared(self.quantity, self.relative_to, om)
            if self.relative_to
            else self.quantity or "catch"
        )

    def measures(self, om: Subject) -> str:
        return "share" if self.relative_to else self.quantity_in(om)

    def check(self, om: Subject, years: int) -> None:
        super().check(om, years)
        levels.check_comparison(self.relative_to, self.quantity_in(om), om, str(self.relative_to))

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        ratios = values[:, columns] / levels.level(self.relative_to or 1.0, run, om, columns)
        return ratios.mean(axis=1, keepdims=True) if getattr(self, "of", "means") == "means" else ratios

    def _words(self, quantity: str, om: Subject) -> str:
        average = type(self).__name__ + " of the mean" * (getattr(self, "of", "") == "means")
        return f"{average} {quantity}" + f" over {self.relative_to}" * bool(self.relative_to)


class Median(_Average):
    """The median over replicates and years, or that of the replicates' means over the years."""

    kind: Literal["median"] = "median"
    of: Literal["values", "means"] = "values"

    def tally_width(self, years: int) -> int:
        return len(self.columns(years)) if self.of == "values" else 1


class Mean(_Average):
    """The mean over replicates and years."""

    kind: Literal["mean"] = "mean"

    def summary(self, tally: np.ndarray, om: Subject) -> Score:
        return sampling_error.mean(tally)


class Variation(AbstractMetric):
    """The median over replicates of (sum of absolute yearly changes) / (sum of values).

    A replicate that is zero in all of the years counts as 0, or as 1 if it fell to zero in them.
    """

    kind: Literal["variation"] = "variation"
    quantity: Quantity = "catch"
    percent: bool = False

    def quantity_in(self, om: Subject) -> str:
        return self.quantity

    def measures(self, om: Subject) -> str:
        return "percent" if self.percent else "share"

    def _usual_direction(self, om: Subject) -> Direction:
        return "lower"

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        now = values[:, columns]
        change, total = np.abs(now - values[:, columns - 1]).sum(axis=1), now.sum(axis=1)
        shares = np.divide(change, total, out=np.sign(change), where=total > 0)
        return shares[:, None] * (100 if self.percent else 1)

    def _words(self, quantity: str, om: Subject) -> str:
        return f"Average yearly change in {quantity}, {'in percent' if self.percent else 'as a share'}"


class MedianChange(AbstractMetric):
    """The median over replicates and years of |value / last year's - 1|, which ICES calls IAV.

    A year that stays at zero counts as 0, and one that rises from zero as 1, like a fall to zero.
    """

    kind: Literal["median_change"] = "median_change"
    quantity: Quantity = "catch"

    def quantity_in(self, om: Subject) -> str:
        return self.quantity

    def measures(self, om: Subject) -> str:
        return "share"

    def tally_width(self, years: int) -> int:
        return len(self.columns(years))

    def _usual_direction(self, om: Subject) -> Direction:
        return "lower"

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        before = values[:, columns - 1]
        change = np.abs(values[:, columns] - before)
        return np.divide(change, before, out=np.sign(change), where=before > 0)

    def _words(self, quantity: str, om: Subject) -> str:
        return f"Median yearly change in {quantity}, as a share"
