"""Performance metrics, each with its Monte Carlo standard error.

Years are counted from the start of the projection: 1 is the first. The years of one replicate are not
independent, so every standard error treats the replicate as the unit.
"""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from yearclass.mse.loop import QUANTITIES, ROUNDING
from yearclass.om.errors import InputError
from yearclass.om.operating_model import OperatingModel
from yearclass.om.settings import NonNegative, Number, Positive, Ranges, Settings, format_ranges

__all__ = ["Mean", "Median", "ProbabilityAbove", "ProbabilityBelow", "ProbabilityOfDecline", "Variation"]

Run = Mapping[str, np.ndarray]
"""One scenario's quantities, by replicate and year. Year 0 is the last assessed.

It may also hold each replicate's `past_ssb`, and its own "reference NAME".
"""
Quantity = Literal["ssb", "ssb_january", "recruitment", "fbar", "tac", "catch", "removals", "shortfall"]
Direction = Literal["higher", "lower"]
Reference = Literal[
    "limit",
    "upper",
    "ssb_spr",
    "ssb_msy",
    "ssb_unfished",
    "ssb_mean",
    "ssb_productive",
    "f_spr",
    "f_0.1",
    "f_max",
    "f_msy",
]


def _mean(values: np.ndarray) -> tuple[float, float]:
    each = values.mean(axis=1)
    return float(each.mean()), float(each.std(ddof=1) / np.sqrt(len(each))) if len(each) > 1 else np.nan


def _median(values: np.ndarray) -> tuple[float, float]:
    """The error is Woodruff's: that of the share below the median, read back through the quantiles."""
    ordered = np.sort(values, axis=None)

    def quantile(share: float) -> float:
        return float(np.interp(share * (len(ordered) - 1), np.arange(len(ordered)), ordered))

    middle = quantile(0.5)
    error = _mean((values < middle) + 0.5 * (values == middle))[1]
    return middle, (quantile(0.5 + 1.96 * error) - quantile(0.5 - 1.96 * error)) / (2 * 1.96)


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

    def quantity_in(self, om: OperatingModel) -> str:
        raise NotImplementedError

    def measures(self, om: OperatingModel) -> str:
        """What gives the value its unit: a quantity, "probability", "share" or "percent"."""
        return "probability" if self.is_probability else self.quantity_in(om)

    def direction(self, om: OperatingModel) -> Direction:
        if self.better or self.at_least is not None or self.at_most is not None:
            return self.better or ("lower" if self.at_least is None else "higher")
        return self._usual_direction(om)

    def check(self, om: OperatingModel, years: int) -> None:
        if self.years and not 1 <= self.years[0] <= self.years[-1] <= years:
            raise InputError(
                f"years: {format_ranges(self.years)} is outside the projection; count from its first year, "
                f"within 1-{years}"
            )

    def score(self, run: Run, om: OperatingModel) -> tuple[float, float]:
        """The value and its standard error. Both are NaN if a replicate broke down, rather than biased."""
        values = run[self.quantity_in(om)]
        columns = np.array(self.years or range(1, values.shape[1]))
        now, before = values[:, columns], values[:, columns - 1]
        sound = np.isfinite(now + run["ssb"][:, columns]).all()
        return self._score(now, before, self._level(run, om)) if sound else (np.nan, np.nan)

    def describe(self, om: OperatingModel, years: int) -> str:
        span = format_ranges(om.last_year + year for year in self.years or range(1, years + 1))
        return f"{self._words(QUANTITIES[self.quantity_in(om)])}, {span}"

    def _level(self, run: Run, om: OperatingModel) -> Any:
        """What the values are compared with, if anything."""
        return None

    def _usual_direction(self, om: OperatingModel) -> Direction:
        return "lower" if self.quantity_in(om) in ("fbar", "shortfall") else "higher"

    def _score(self, now: np.ndarray, before: np.ndarray, level: Any) -> tuple[float, float]:
        raise NotImplementedError

    def _words(self, quantity: str) -> str:
        raise NotImplementedError


class _OfQuantity(_Metric):
    quantity: Quantity = "catch"

    def quantity_in(self, om: OperatingModel) -> str:
        return self.quantity


class _Threshold(_Metric):
    """A quantity against `times` a reference point, a number, or the mean SSB of `reference_years`.

    A replicate that has a past and reference points of its own is held to those.
    """

    quantity: Quantity | None = None
    """By default, the quantity that the reference point measures."""
    reference: Reference | NonNegative = "limit"
    reference_years: Ranges | None = None
    """Calendar years of the assessed past."""
    times: Positive = 1.0
    is_probability: ClassVar[bool] = True

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if self.reference_years and "reference" in self.model_fields_set:
            raise ValueError("there are two references; keep reference or reference_years")
        return self

    def quantity_in(self, om: OperatingModel) -> str:
        return self.quantity or ("fbar" if str(self.reference).startswith("f_") else om.status_measure)

    def check(self, om: OperatingModel, years: int) -> None:
        super().check(om, years)
        if not isinstance(self.reference, str):
            return
        if self.reference_years and not set(self.reference_years) <= set(om.history.index):
            raise InputError(
                f"reference_years: {format_ranges(self.reference_years)} is outside the assessed years; "
                f"choose from {format_ranges(om.history.index)}"
            )
        if not self.reference_years and np.isnan(om.references[self.reference]):
            raise InputError(
                f"reference: this stock has no {self.reference}; choose another, or give a number"
            )
        measured = self.update(quantity=None).quantity_in(om)
        if self.quantity_in(om) != measured:
            raise InputError(
                f"quantity: {self._name} is a level of {measured}, not {self.quantity}; remove quantity"
            )

    def _level(self, run: Run, om: OperatingModel) -> Any:
        if self.reference_years:
            return (
                self.times
                * run["past_ssb"][:, om.history.index.isin(self.reference_years)].mean(axis=1)[:, None]
            )
        if not isinstance(self.reference, str):
            return self.times * self.reference
        return self.times * np.reshape(
            run.get(f"reference {self.reference}", om.references[self.reference]), (-1, 1)
        )

    @property
    def _name(self) -> str:
        name = (
            f"its mean in {format_ranges(self.reference_years)}" if self.reference_years else self.reference
        )
        return f"{self.times:g} x " * (self.times != 1) + str(name)


class ProbabilityAbove(_Threshold):
    """The share of replicates and years above a level. It is missing if a replicate lacks that level."""

    kind: Literal["probability_above"] = "probability_above"

    def _score(self, now: np.ndarray, before: np.ndarray, level: Any) -> tuple[float, float]:
        return _mean((now > level * (1 + ROUNDING)) + 0 * level)

    def _words(self, quantity: str) -> str:
        return f"P({quantity} > {self._name})"


class ProbabilityBelow(_Threshold):
    """The share of replicates and years below a level, such as those with next to no catch."""

    kind: Literal["probability_below"] = "probability_below"

    def _usual_direction(self, om: OperatingModel) -> Direction:
        return "higher" if super()._usual_direction(om) == "lower" else "lower"

    def _score(self, now: np.ndarray, before: np.ndarray, level: Any) -> tuple[float, float]:
        return _mean((now < level * (1 - ROUNDING)) + 0 * level)

    def _words(self, quantity: str) -> str:
        return f"P({quantity} < {self._name})"


class ProbabilityOfDecline(_OfQuantity):
    """The share of replicates and years with a quantity below that of the year before."""

    kind: Literal["probability_of_decline"] = "probability_of_decline"
    quantity: Quantity = "ssb"
    is_probability: ClassVar[bool] = True

    def _usual_direction(self, om: OperatingModel) -> Direction:
        return "higher" if super()._usual_direction(om) == "lower" else "lower"

    def _score(self, now: np.ndarray, before: np.ndarray, level: Any) -> tuple[float, float]:
        return _mean(now < before * (1 - ROUNDING))

    def _words(self, quantity: str) -> str:
        return f"P({quantity} falls from one year to the next)"


class Median(_OfQuantity):
    """The median over replicates and years, or that of the replicates' means over the years."""

    kind: Literal["median"] = "median"
    of: Literal["values", "means"] = "values"

    def _score(self, now: np.ndarray, before: np.ndarray, level: Any) -> tuple[float, float]:
        return _median(now.mean(axis=1, keepdims=True) if self.of == "means" else now)

    def _words(self, quantity: str) -> str:
        return f"Median {'of the mean ' * (self.of == 'means')}{quantity}"


class Mean(_OfQuantity):
    """The mean over replicates and years."""

    kind: Literal["mean"] = "mean"

    def _score(self, now: np.ndarray, before: np.ndarray, level: Any) -> tuple[float, float]:
        return _mean(now)

    def _words(self, quantity: str) -> str:
        return f"Mean {quantity}"


class Variation(_OfQuantity):
    """The median over replicates of (sum of absolute yearly changes) / (sum of values).

    A replicate that is zero in all of the years counts as 0, or as 1 if it fell to zero in them.
    """

    kind: Literal["variation"] = "variation"
    percent: bool = False

    def measures(self, om: OperatingModel) -> str:
        return "percent" if self.percent else "share"

    def _usual_direction(self, om: OperatingModel) -> Direction:
        return "lower"

    def _score(self, now: np.ndarray, before: np.ndarray, level: Any) -> tuple[float, float]:
        change, total = np.abs(now - before).sum(axis=1), now.sum(axis=1)
        shares = np.divide(change, total, out=np.sign(change), where=total > 0)
        return _median(shares[:, None] * (100 if self.percent else 1))

    def _words(self, quantity: str) -> str:
        return f"Average yearly change in {quantity}, {'in percent' if self.percent else 'as a share'}"


Metric = Annotated[
    ProbabilityAbove | ProbabilityBelow | ProbabilityOfDecline | Median | Mean | Variation,
    Field(discriminator="kind"),
]


def usual_metrics() -> dict[str, Metric]:
    return {
        "p_above_limit": ProbabilityAbove(reference="limit"),
        "p_above_upper": ProbabilityAbove(reference="upper"),
        "median_catch": Median(),
        "catch_variation": Variation(),
    }
