"""Performance metrics. Years are counted from the start of the projection: 1 is the first.

A metric works in three steps. `measure` gives numbers that vary smoothly with the procedure, `tally` keeps
what the score needs of each replicate, and `summary` joins the replicates.
"""

from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from yearclass.mse.performance import levels, sampling_error
from yearclass.mse.performance.levels import Quantity, Reference, Run, Subject
from yearclass.mse.performance.sampling_error import Score
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import (
    NonNegative,
    Number,
    Positive,
    Ranges,
    Settings,
    ShareLimits,
    Whole,
    format_ranges,
)

__all__ = [
    "Mean",
    "Median",
    "ProbabilityAbove",
    "ProbabilityBelow",
    "ProbabilityOfChange",
    "ProbabilityOfDecline",
    "Variation",
]

Direction = Literal["higher", "lower"]


def _margin(larger: Any, smaller: Any, run: Run) -> np.ndarray:
    """Above 0 where the first is the larger by more than rounding. It is about half of their log ratio."""
    return (larger - smaller) / np.maximum(np.abs(larger) + np.abs(smaller), 1e-300) - levels.rounding(
        run
    ) / 2


class _Metric(Settings):
    years: Ranges | None = None
    """By default, all of the projection."""
    at_least: Number | None = None
    at_most: Number | None = None
    """The objective, if there is one."""
    better: Direction | None = None
    """Which way is good, if the objective or the kind of metric does not say."""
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

    def quantity_in(self, om: Subject) -> str:
        raise NotImplementedError

    def measures(self, om: Subject) -> str:
        """What gives the value its unit: a quantity, "probability", "share" or "percent"."""
        return "probability" if self.is_probability else self.quantity_in(om)

    def direction(self, om: Subject) -> Direction:
        if self.better or self.at_least is not None or self.at_most is not None:
            return self.better or ("lower" if self.at_least is None else "higher")
        return self._usual_direction(om)

    @property
    def objective(self) -> float:
        """NaN if there is none, or none that holds in all operating models."""
        return next((x for x in (self.at_least, self.at_most) if x is not None), np.nan)

    @property
    def has_objective(self) -> bool:
        return not np.isnan(self.objective)

    @property
    def level_name(self) -> str | None:
        """The reference point that it uses, if any."""
        level = getattr(self, "reference", None) or getattr(self, "relative_to", None)
        return level if isinstance(level, str) else None

    @property
    def is_dynamic(self) -> bool:
        return self.level_name in levels.DYNAMIC

    def columns(self, years: int) -> np.ndarray:
        return np.array(self.years or range(1, years + 1))

    def check(self, om: Subject, years: int) -> None:
        if self.years and not 1 <= self.years[0] <= self.years[-1] <= years:
            raise InputError(
                f"years: {format_ranges(self.years)} is outside the projection; count from its first year, "
                f"within 1-{years}"
            )

    def measure(self, run: Run, om: Subject) -> np.ndarray:
        """A row for each replicate.

        That of one which broke down is NaN, so the score is missing, not biased.
        """
        values = levels.values(run, self.quantity_in(om), self.level_name)
        columns = self.columns(values.shape[1] - 1)
        sound = np.isfinite(values[:, columns] + run["ssb"][:, columns]).all(axis=1, keepdims=True)
        return np.where(sound, self._measure(values, columns, run, om), np.nan)

    def tally(self, run: Run, om: Subject) -> np.ndarray:
        return self.measure(run, om)

    def tally_width(self, years: int) -> int:
        by_year = getattr(self, "each_year", False) or getattr(self, "of", "") == "values"
        return len(self.columns(years)) if by_year else 1

    def summary(self, tally: np.ndarray, om: Subject) -> Score:
        return sampling_error.median(tally)

    def required(self, tally: np.ndarray) -> float:
        """The objective in this scenario."""
        return self.objective

    def score(self, run: Run, om: Subject) -> tuple[float, float]:
        """The value and its Monte Carlo standard error."""
        found = self.summary(self.tally(run, om), om)
        return found.value, found.error

    def describe(self, om: Subject, years: int) -> str:
        span = format_ranges(om.last_year + self.columns(years))
        span = f"worst year of {span}" if getattr(self, "each_year", False) else span
        return f"{self._words(levels.WORDS[self.quantity_in(om)], om)}, {span}"

    def _usual_direction(self, om: Subject) -> Direction:
        return "lower" if self.quantity_in(om) in ("fbar", "harvest_rate", "shortfall") else "higher"

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        raise NotImplementedError

    def _words(self, quantity: str, om: Subject) -> str:
        raise NotImplementedError


class _Probability(_Metric):
    """The share of replicates and years with an event. Its `measure` is above 0 where that happens."""

    each_year: bool = False
    """Score the worst year, so that an objective must hold in every one."""
    is_probability: ClassVar[bool] = True
    _is_harm: ClassVar[bool] = False
    """Whether the event is a fall in the quantity."""

    def tally(self, run: Run, om: Subject) -> np.ndarray:
        margins = self.measure(run, om)
        events = (margins > 0) + 0 * margins
        return events if self.each_year else events.mean(axis=1, keepdims=True)

    def summary(self, tally: np.ndarray, om: Subject) -> Score:
        worst = np.argmin if self.direction(om) == "higher" else np.argmax
        return sampling_error.mean(tally[:, [int(worst(tally.mean(axis=0))) if self.each_year else 0]])

    def _usual_direction(self, om: Subject) -> Direction:
        return "higher" if (super()._usual_direction(om) == "lower") == self._is_harm else "lower"


def _check_reference(reference: Any, quantity: str, om: Subject, name: str) -> None:
    if isinstance(reference, str):
        levels.check(reference, om)
        measured = levels.measured_by(reference, om)
        if quantity != measured and (measured, quantity) != ("catch", "removals"):
            raise InputError(f"quantity: {name} is a level of {measured}, not {quantity}; remove quantity")


class _Threshold(_Probability):
    """A quantity against `times` a reference point, a number, or the mean SSB of `reference_years`.

    A replicate that has a past and reference points of its own is held to those.
    """

    quantity: Quantity | None = None
    """By default, the quantity that the reference point measures."""
    reference: Reference = "limit"
    reference_years: Ranges | None = None
    """Calendar years of the assessed past."""
    times: Positive = 1.0

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if self.reference_years and "reference" in self.model_fields_set:
            raise ValueError("there are two references; keep reference or reference_years")
        return self

    def quantity_in(self, om: Subject) -> str:
        return levels.compared(self.quantity, self.reference, om)

    def check(self, om: Subject, years: int) -> None:
        super().check(om, years)
        if self.reference_years and not set(self.reference_years) <= set(om.history.index):
            raise InputError(
                f"reference_years: {format_ranges(self.reference_years)} is outside the assessed years; "
                f"choose from {format_ranges(om.history.index)}"
            )
        _check_reference(
            "ssb_mean" if self.reference_years else self.reference, self.quantity_in(om), om, self._name
        )

    def _measure(self, values: np.ndarray, columns: np.ndarray, run: Run, om: Subject) -> np.ndarray:
        if self.reference_years:
            level = run["past_ssb"][:, om.history.index.isin(self.reference_years)].mean(axis=1)[:, None]
        else:
            level = levels.level(self.reference, run, om, columns)
        own, level = values[:, columns], self.times * level
        return _margin(level, own, run) if self._is_harm else _margin(own, level, run)

    @property
    def _name(self) -> str:
        name = self.reference if isinstance(self.reference, str) else f"{self.reference:g}"
        name = f"its mean in {format_ranges(self.reference_years)}" if self.reference_years else name
        return f"{self.times:g} x " * (self.times != 1) + name

    def _words(self, quantity: str, om: Subject) -> str:
        return f"P({quantity} {'<' if self._is_harm else '>'} {self._name})"


class ProbabilityAbove(_Threshold):
    """The share of replicates and years above a level. It is missing if a replicate lacks that level."""

    kind: Literal["probability_above"] = "probability_above"


class ProbabilityBelow(_Threshold):
    """The share of replicates and years below a level, such as those with next to no catch."""

    kind: Literal["probability_below"] = "probability_below"
    _is_harm: ClassVar[bool] = True


class ProbabilityOfDecline(_Probability):
    """The share of replicates and years with a quantity below that of the year before, or of year `since`."""

    kind: Literal["probability_of_decline"] = "probability_of_decline"
    quantity: Quantity = "ssb"
    since: Annotated[Whole, Field(ge=0)] | None = None
    tolerance: ShareLimits | None = None
    """The objective when that year's median SSB is at the limit, and when it is at the upper reference."""
    _is_harm: ClassVar[bool] = True

    @model_validator(mode="after")
    def _one_tolerance(self) -> Self:
        if self.tolerance and (not np.isnan(self.objective) or self.each_year or self.better == "higher"):
            raise ValueError("tolerance is the objective; remove at_least, at_most, better and each_year")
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

    def _words(self, quantity: str, om: Subject) -> str:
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

    def _words(self, quantity: str, om: Subject) -> str:
        size = f"{self.amount:g}" if self.share is None else f"{self.share:.0%}"
        return f"P({quantity} changes by more than {size})"


class _Average(_Metric):
    quantity: Quantity | None = None
    """By default catch, or what `relative_to` measures."""
    relative_to: Reference = None
    """A reference point to divide by."""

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
        _check_reference(self.relative_to, self.quantity_in(om), om, self.relative_to)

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


class Mean(_Average):
    """The mean over replicates and years."""

    kind: Literal["mean"] = "mean"

    def summary(self, tally: np.ndarray, om: Subject) -> Score:
        return sampling_error.mean(tally)


class Variation(_Metric):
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


Metric = Annotated[
    ProbabilityAbove
    | ProbabilityBelow
    | ProbabilityOfDecline
    | ProbabilityOfChange
    | Median
    | Mean
    | Variation,
    Field(discriminator="kind"),
]


def usual_metrics() -> dict[str, Metric]:
    return {
        "p_above_limit": ProbabilityAbove(reference="limit"),
        "p_above_upper": ProbabilityAbove(reference="upper"),
        "median_catch": Median(),
        "catch_variation": Variation(),
    }
