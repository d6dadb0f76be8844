"""Harvest control rules: from an estimate to a TAC."""

from typing import Annotated, Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from pydantic import Field, model_validator

from yearclass.mse.observed import Observed, choose_survey
from yearclass.om.dynamics import Scalar
from yearclass.om.errors import InputError
from yearclass.om.formatting import digits
from yearclass.om.operating_model import OperatingModel
from yearclass.om.settings import Limits, NonNegative, Positive, Ranges, Settings, format_ranges, number_or

__all__ = ["Constant", "IndexLevel", "Ramp", "Trend"]


def _constant(tac: Scalar, estimate: Any, observed: Observed) -> Scalar:
    return tac


class Constant(Settings):
    """The same TAC every year."""

    kind: Literal["constant"] = "constant"
    tac: NonNegative
    needs_estimate: ClassVar[bool] = False

    def bind(self, om: OperatingModel, survey: str | None) -> Partial:
        return Partial(_constant, self.tac)

    def describe(self) -> str:
        return f"TAC of {digits(self.tac)}"


def _trend(limits: Any, estimate: Scalar, observed: Observed) -> Scalar:
    return observed.last_tac * jnp.clip(estimate, *limits)


class Trend(Settings):
    """The last TAC times the estimate, which is a ratio, held within `limits`."""

    kind: Literal["trend"] = "trend"
    limits: Limits = (0.5, 2.0)
    needs_estimate: ClassVar[bool] = True

    def bind(self, om: OperatingModel, survey: str | None) -> Partial:
        return Partial(_trend, self.limits)

    def describe(self) -> str:
        return f"last TAC times the estimate, held within {self.limits[0]:g} to {self.limits[1]:g}"


class IndexLevel(Settings):
    """A control point: `times` the geometric mean of the estimator's survey, over `index_years` with data."""

    index_years: Ranges
    times: Positive = 1.0

    def value(self, om: OperatingModel, survey: str | None) -> float:
        survey = choose_survey(om, survey)
        index = om.indices[survey].sum(axis=1, skipna=False).reindex(list(self.index_years))
        if index.isna().all() or not index.index.isin(om.history.index).all():
            raise InputError(
                f"index_years: {format_ranges(self.index_years)} goes beyond the data, or has no value of "
                f"survey {survey}; choose from {format_ranges(om.indices[survey].dropna().index)}"
            )
        return self.times * float(np.exp(np.log(index).mean()))

    def __str__(self) -> str:
        return f"{self.times:g} x " * (self.times != 1) + f"the level of {format_ranges(self.index_years)}"


ControlPoint = Annotated[IndexLevel | float, number_or(IndexLevel)]


def _ramp(terms: Any, estimate: Scalar, observed: Observed) -> Scalar:
    lower, upper, tac_lower, tac_upper, tac_below, power = terms
    above = tac_lower + (tac_upper - tac_lower) * jnp.minimum((estimate - lower) / (upper - lower), 1.0)
    below = tac_below * jnp.clip(estimate / jnp.maximum(lower, 1e-300), 1e-300, 1.0) ** power
    return jnp.where(estimate < lower, below, above)


class Ramp(Settings):
    """A straight line from `tac_lower` at `lower` to `tac_upper` at `upper`, and level above it.

    Below `lower` the TAC is `tac_below` x (estimate / lower) ^ `power_below`.
    `tac_below` defaults to `tac_lower`.
    """

    kind: Literal["ramp"] = "ramp"
    lower: ControlPoint
    upper: ControlPoint
    tac_lower: NonNegative = 0.0
    tac_upper: NonNegative
    tac_below: NonNegative | None = None
    power_below: NonNegative = 0.0
    needs_estimate: ClassVar[bool] = True

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.tac_lower > self.tac_upper:
            raise ValueError(
                f"tac_lower, {self.tac_lower:g}, is above tac_upper, {self.tac_upper:g}; swap them"
            )
        return self

    def bind(self, om: OperatingModel, survey: str | None) -> Partial:
        lower, upper = (
            x.value(om, survey) if isinstance(x, IndexLevel) else x for x in (self.lower, self.upper)
        )
        if lower >= upper:
            raise InputError(f"lower, {lower:g}, is not below upper, {upper:g}; correct one of them")
        return Partial(_ramp, (lower, upper, self.tac_lower, self.tac_upper, self._below, self.power_below))

    @property
    def _below(self) -> float:
        return self.tac_lower if self.tac_below is None else self.tac_below

    def describe(self) -> str:
        below = digits(self._below) + f" x (estimate / lower)^{self.power_below:g}" * (self.power_below > 0)
        return (
            f"TAC from {digits(self.tac_lower)} at {self.lower} to {digits(self.tac_upper)} at {self.upper}; "
            f"{below} below"
        )


Rule = Annotated[Constant | Trend | Ramp, Field(discriminator="kind")]
