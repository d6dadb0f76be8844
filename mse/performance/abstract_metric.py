"""What all performance metrics share.

A metric works in three steps. `measure` gives numbers that vary smoothly with the procedure, `tally` keeps
what the score needs of each replicate, and `summary` joins the replicates.
"""

import math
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
    Positive,
    Ranges,
    Settings,
    format_ranges,
)

Direction = Literal["higher", "lower"]


class Horizon(Settings):
    """A time, as a multiple of Tmin or of the generation time."""

    tmin: Positive | None = None
    generations: Positive | None = None

    @model_validator(mode="after")
    def _one_unit(self) -> Self:
        if (self.tmin is None) == (self.generations is None):
            raise ValueError("give exactly one of tmin and generations")
        return self


class AbstractMetric(Settings):
    """The options that all metrics have. A kind of metric fills in the three abstract methods."""

    years: Ranges | None = None
    """The years that are scored. The default is all of the projection."""
    after: Horizon | None = None
    """In place of `years`: the one year that is scored."""
    fleet: str | None = None
    """Score this fleet's part of the catch or of F."""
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

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if self.years and self.after:
            raise ValueError("years and after both say what is scored; remove one of the two")
        return self

    def dated(self, tmin: int | None, generation_time: float | None, years: int) -> Self:
        """Turn any `after` into a year of the projection. It is rounded up, and is at least the first."""
        if not (after := self.after):
            return self
        time = (after.tmin or 0) * (tmin or 0) + (after.generations or 0) * (generation_time or 0)
        if (year := max(math.ceil(round(time, 9)), 1)) > years:
            raise InputError(f"after: that is year {year}, beyond the {years} projected; project for longer")
        return self.update(years=(year,), after=None)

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
        if self.fleet is not None:
            levels.check_fleet(self.fleet, self.quantity_in(om), om)
        if self.years and not 1 <= self.years[0] <= self.years[-1] <= years:
            raise InputError(
                f"years: {format_ranges(self.years)} is outside the projection; count from its first year, "
                f"within 1-{years}"
            )

    def measure(self, run: Run, om: Subject) -> np.ndarray:
        """Return a row of measures for each replicate.

        The row of a replicate that broke down is NaN, so that the score is missing and not biased.
        """
        run = run if self.fleet is None else levels.of_fleet(run, self.fleet, om)
        values = levels.values(run, self.quantity_in(om), om, self.level_name)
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
        words = levels.WORDS[quantity := self.quantity_in(om)]
        if self.fleet is not None:
            words = f"{'catch' if quantity in ('catch', 'removals') else words} of fleet {self.fleet}"
        return f"{self._words(words, om)}, {span}"

    def _usual_direction(self, om: Subject) -> Direction:
        costs = ("fbar", "shortfall", "discards", *levels.RATES)
        return "lower" if self.quantity_in(om) in costs else "higher"
