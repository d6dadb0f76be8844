"""Metrics that are the probability of an event, such as SSB being above its limit."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from yearclass.mse.performance import levels, sampling_error
from yearclass.mse.performance.abstract_metric import AbstractMetric, Direction
from yearclass.mse.performance.levels import Quantity, Reference, Run, Subject
from yearclass.mse.performance.sampling_error import Score
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import NonNegative, Positive, Ranges, ShareLimits, Whole, format_ranges


def _margin(larger: np.ndarray | float, smaller: np.ndarray | float, run: Run) -> np.ndarray:
    """Return about half the log ratio. It is above 0 where the first is larger by more than rounding."""
    size = np.maximum(np.abs(larger) + np.abs(smaller), 1e-300)
    return (larger - smaller) / size - levels.rounding(run) / 2


class _Probability(AbstractMetric):
    """The share of replicates and years with an event. Its `measure` is above 0 where that happens."""

    each_year: bool = False
    """Score the worst year, so that an objective must hold in every one."""
    any_year: bool = False
    """Score the share of replicates in which the event happens at least once."""
    is_probability: ClassVar[bool] = True
    _is_fall: ClassVar[bool] = False
    """Whether the event is a fall in the quantity."""

    @model_validator(mode="after")
    def _one_way_to_join_years(self) -> Self:
        if self.each_year and self.any_year:
            raise ValueError("each_year and any_year are two ways to join the years; keep one")
        return self

    @property
    def scores_worst_year(self) -> bool:
        return self.each_year

    @property
    def _counts_once(self) -> bool:
        return self.any_year

    def measure(self, run: Run, om: Subject) -> np.ndarray:
        margins = super().measure(run, om)
        return margins.max(axis=1, keepdims=True) if self._counts_once else margins

    def _words(self, quantity: str, om: Subject) -> str:
        return self._event(quantity, om) + " at least once" * self._counts_once

    @abstractmethod
    def _event(self, quantity: str, om: Subject) -> str:
        """Put the probability of the event in one year into words."""

    def tally(self, run: Run, om: Subject) -> np.ndarray:
        margins = self.measure(run, om)
        events = (margins > 0) + 0 * margins
        return events if self.scores_worst_year else events.mean(axis=1, keepdims=True)

    def summary(self, tally: np.ndarray, om: Subject) -> Score:
        worst = np.argmin if self.direction(om) == "higher" else np.argmax
        return sampling_error.mean(
            tally[:, [int(worst(tally.mean(axis=0))) if self.scores_worst_year else 0]]
        )

    def _usual_direction(self, om: Subject) -> Direction:
        return "higher" if (super()._usual_direction(om) == "lower") == self._is_fall else "lower"


class _Threshold(_Probability):
    """Compares a quantity with `times` a reference point, a number, or the mean SSB of `reference_years`.

    A replicate that has a past and reference points of its own is held to those.
    """

    quantity: Quantity | None = None
    """The default is the quantity that the reference point measures."""
    reference: Reference = "limit"
    reference_years: Ranges | None = None
    """Calendar years of the assessed past."""
    times: Positive = 1.0

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if self.reference_years and "reference" in self.model_fields_set:
            raise ValueError("there are two references; keep reference or reference_years")
        return self

    @property
    def level_name(self) -> str | None:
        return self.reference if isinstance(self.reference, str) else None

    def quantity_in(self, om: Subject) -> str:
        return levels.compared(self.quantity, self.reference, om)

    def check(self, om: Subject, years: int) -> None:
        super().check(om, years)
        if self.reference_years and not set(self.reference_years) <= set(om.history.index):
            raise InputError(
                f"reference_years: {format_ranges(self.reference_years)} is outside the assessed years; "
                f"choose from {format_ranges(om.history.index)}"
            )
        levels.check_comparison(
            "ssb_mean" if self.reference_years else self.reference, self.quantity_in(om), om, self._name
        )

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        level: np.ndarray | float
        if self.reference_years:
            level = run["past_ssb"][:, om.history.index.isin(self.reference_years)].mean(axis=1)[:, None]
        else:
            level = levels.level(self.reference, run, om, columns)
        scored, level = values[:, columns], self.times * level
        return _margin(level, scored, run) if self._is_fall else _margin(scored, level, run)

    @property
    def _name(self) -> str:
        name = self.reference if isinstance(self.reference, str) else f"{self.reference:g}"
        name = f"its mean in {format_ranges(self.reference_years)}" if self.reference_years else name
        return f"{self.times:g} x " * (self.times != 1) + name

    def _event(self, quantity: str, om: Subject) -> str:
        return f"P({quantity} {'<' if self._is_fall else '>'} {self._name})"


class ProbabilityAbove(_Threshold):
    """The share of replicates and years above a level. It is missing if a replicate lacks that level."""

    kind: Literal["probability_above"] = "probability_above"


class ProbabilityBelow(_Threshold):
    """The share of replicates and years below a level, such as those with next to no catch."""

    kind: Literal["probability_below"] = "probability_below"
    _is_fall: ClassVar[bool] = True


class Risk(_Threshold):
    """ICES's risks of being below a level: the mean of the yearly probabilities (`type` 1), the probability
    of being below it at least once (2), or the highest yearly probability (3).
    """

    kind: Literal["risk"] = "risk"
    type: Literal[1, 2, 3] = 3
    reference: Reference = "b_lim"
    _is_fall: ClassVar[bool] = True

    @model_validator(mode="after")
    def _by_type(self) -> Self:
        if self.each_year:
            raise ValueError("the type says how the years are joined; remove each_year, and set type = 3")
        if self.any_year:
            raise ValueError("the type says how the years are joined; remove any_year, and set type = 2")
        return self

    @property
    def scores_worst_year(self) -> bool:
        return self.type == 3

    @property
    def _counts_once(self) -> bool:
        return self.type == 2


class ProbabilityOfDecline(_Probability):
    """The share of replicates and years with a quantity below that of the year before, or of year `since`."""

    kind: Literal["probability_of_decline"] = "probability_of_decline"
    quantity: Quantity = "ssb"
    since: Annotated[Whole, Field(ge=0)] | None = None
    tolerance: ShareLimits | None = None
    """The objective when that year's median SSB is at the limit, and when it is at the upper reference."""
    _is_fall: ClassVar[bool] = True

    @model_validator(mode="after")
    def _one_tolerance(self) -> Self:
        if self.tolerance and (not np.isnan(self.objective) or self.each_year or self.better == "higher"):
            raise ValueError("tolerance is the objective; remove at_least, at_most, better and each_year")
        if self.tolerance and self.any_year:
            raise ValueError("tolerance is an objective for the years together; remove any_year")
        return self

    @property
    def has_objective(self) -> bool:
        return bool(self.tolerance) or super().has_objective

    def quantity_in(self, om: Subject) -> str:
        return self.quantity

    def check(self, om: Subject, years: int) -> None:
        super().check(om, years)
        if (self.since or 0) >= self.columns(years)[0]:
            raise InputError(
                f"since: year {self.since} is not before the years that are scored; give later years"
            )
        for name in ("limit", "upper") if self.tolerance else ():
            levels.check(name, om)

    def tally(self, run: Run, om: Subject) -> np.ndarray:
        if not self.tolerance:
            return super().tally(run, om)
        year = np.array([self.since or 0])
        limit, upper = (levels.level(name, run, om, year) for name in ("limit", "upper"))
        status = (run[om.status_measure][:, year] - limit) / np.maximum(upper - limit, 1e-100)
        return np.hstack([super().tally(run, om), status])

    def required(self, tally: np.ndarray) -> float:
        return (
            float(np.interp(np.median(tally[:, 1]), (0, 1), self.tolerance))
            if self.tolerance
            else self.objective
        )

    def _usual_direction(self, om: Subject) -> Direction:
        return "lower" if self.tolerance else super()._usual_direction(om)

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        return _margin(
            values[:, columns - 1 if self.since is None else [self.since]], values[:, columns], run
        )

    def _event(self, quantity: str, om: Subject) -> str:
        since = (
            "from one year to the next"
            if self.since is None
            else f"below that of {om.last_year + self.since}"
        )
        return f"P({quantity} falls {since})"


class ProbabilityOfChange(_Probability):
    """The share of yearly changes, either way, beyond an `amount` or a `share` of the new value."""

    kind: Literal["probability_of_change"] = "probability_of_change"
    quantity: Quantity = "catch"
    amount: NonNegative | None = None
    share: NonNegative | None = None

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.amount is None) == (self.share is None):
            raise ValueError("give exactly one of amount and share")
        return self

    def quantity_in(self, om: Subject) -> str:
        return self.quantity

    def _usual_direction(self, om: Subject) -> Direction:
        return "lower"

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        now = values[:, columns]
        size = (self.amount or 0.0) + ((self.share or 0.0) + levels.rounding(run)) * now
        return _margin(np.abs(now - values[:, columns - 1]), size, run)

    def _event(self, quantity: str, om: Subject) -> str:
        size = f"{self.amount:g}" if self.share is None else f"{self.share:.0%}"
        return f"P({quantity} changes by more than {size})"
