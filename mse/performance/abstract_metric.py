"""What all performance metrics share.

A metric works in three steps. `measure` gives numbers that vary smoothly with the procedure, `tally` keeps
what the score needs of each replicate, and `summary` joins the replicates.
"""

from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from yearclass.mse.performance import levels, sampling_error
from yearclass.mse.performance.levels import Run, Subject
from yearclass.mse.performance.sampling_error import Score
from yearclass.runtime.errors import InputError
from yearclass.runtime.labels import Label
from yearclass.runtime.settings import (
    Number,
    Ranges,
    Settings,
    format_ranges,
)

Direction = Literal["higher", "lower"]


class AbstractMetric(Settings):
    """The options that all metrics have. A kind of metric fills in the three abstract methods."""

    years: Ranges | None = None
    """The years that are scored. The default is all of the projection."""
    at_least: Number | None = None
    at_most: Number | None = None
    """The objective, if there is one."""
    better: Direction | None = None
    """Which way is good, if the objective or the kind of metric does not say."""
    label: Label = None
    """What reports call it. By default that is made from its definition."""
    is_probability: ClassVar[bool] = False

    @model_validator(mode="after")
    def _one_objective(self) -> Self:
        if self.at_least is not None and self.at_most is not None:
            raise ValueError("there are two objectives; keep at_least or at_most")
        if (self.at_most if self.better == "higher" else self.at_least) is not None and self.better:
            raise ValueError(f"better = '{self.better}' contradicts the objective; remove better")
        if self.is_probability and not 0 <= (self.at_least or self.at_most or 0) <= 1:
            raise ValueError(f"{self.at_least or self.at_most:g} is not a probability; give 0.75 for 75%")
        return self

    @abstractmethod
    def quantity_in(self, om: Subject) -> str:
        """Return the name of the quantity that it measures in this operating model."""

    @abstractmethod
    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        """Measure the quantity's `values`, which are by replicate and year, in the years of `columns`."""

    @abstractmethod
    def _words(self, quantity: str, om: Subject) -> str:
        """Put the metric into words, apart from its years."""

    def measures(self, om: Subject) -> str:
        """Return what gives the value its unit: a quantity, "probability", "share" or "percent"."""
        return "probability" if self.is_probability else self.quantity_in(om)

    def direction(self, om: Subject) -> Direction:
        if self.better or self.at_least is not None or self.at_most is not None:
            return self.better or ("lower" if self.at_least is None else "higher")
        return self._usual_direction(om)

    @property
    def objective(self) -> float:
        """The objective, or NaN if there is none that holds in all operating models."""
        return next((bound for bound in (self.at_least, self.at_most) if bound is not None), np.nan)

    @property
    def has_objective(self) -> bool:
        return not np.isnan(self.objective)

    @property
    def level_name(self) -> str | None:
        """The reference point that it uses, if any."""
        return None

    @property
    def scores_worst_year(self) -> bool:
        return False

    @property
    def is_dynamic(self) -> bool:
        return self.level_name in levels.DYNAMIC

    def columns(self, years: int) -> np.ndarray:
        """Return the positions of the scored years in a run."""
        return np.array(self.years or range(1, years + 1))

    def check(self, om: Subject, years: int) -> None:
        if self.years and not 1 <= self.years[0] <= self.years[-1] <= years:
            raise InputError(
                f"years: {format_ranges(self.years)} is outside the projection; count from its first year, "
                f"within 1-{years}"
            )

    def measure(self, run: Run, om: Subject) -> np.ndarray:
        """Return a row of measures for each replicate.

        The row of a replicate that broke down is NaN, so that the score is missing and not biased.
        """
        values = levels.values(run, self.quantity_in(om), self.level_name)
        columns = self.columns(values.shape[1] - 1)
        sound = np.isfinite(values[:, columns] + run["ssb"][:, columns]).all(axis=1, keepdims=True)
        return np.where(sound, self._measure(values, columns, run, om), np.nan)

    def tally(self, run: Run, om: Subject) -> np.ndarray:
        return self.measure(run, om)

    def tally_width(self, years: int) -> int:
        """Return how many numbers the tally keeps of each replicate."""
        return len(self.columns(years)) if self.scores_worst_year else 1

    def summary(self, tally: np.ndarray, om: Subject) -> Score:
        return sampling_error.median(tally)

    def required(self, tally: np.ndarray) -> float:
        """Return the objective in this scenario."""
        return self.objective

    def score(self, run: Run, om: Subject) -> tuple[float, float]:
        """Return the value and its Monte Carlo standard error."""
        score = self.summary(self.tally(run, om), om)
        return score.value, score.error

    def describe(self, om: Subject, years: int) -> str:
        span = format_ranges(om.last_year + self.columns(years))
        span = f"worst year of {span}" if self.scores_worst_year else span
        return f"{self._words(levels.WORDS[self.quantity_in(om)], om)}, {span}"

    def _usual_direction(self, om: Subject) -> Direction:
        return (
            "lower" if self.quantity_in(om) in ("fbar", "harvest_rate", "shortfall", "discards") else "higher"
        )
