"""Harvest control rules, which turn an estimate of the stock into advice on the TAC.

A rule has two halves. Its options are a subclass of `AbstractRule`, which checks what the user wrote. Its
terms are a named tuple of numbers, whose `advice` method is the formula that the compiled loop runs. Rules
with the same type of terms share a compiled program, whatever their numbers.

To add a rule, write these two classes, as `Constant` and `_ConstantTerms` do. Then list the rule in `Rule`,
at the end of this file, and in `__all__`. If it has an option called `rate`, that is taken for its harvest
rate. `procedure._check_pairing` refuses the estimators that a rule can't work with.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float
from pydantic import Field, model_validator

from yearclass.assessment.refitting.yearly_refit import SSB_YEARS
from yearclass.mse.procedures.abstract_rule import AbstractRule, BoundRule, RuleTerms
from yearclass.mse.procedures.control_points import (
    Biomass,
    ControlPoint,
    IndexLevel,
    Unfished,
    biomass,
    describe_biomass,
)
from yearclass.mse.procedures.f_rule import TargetF
from yearclass.mse.procedures.observed import Observed, choose_survey
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.arrays import Array, Flag, Integer, Scalar
from yearclass.runtime.devices import tiny
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import Count, Limits, NonNegative, Share

__all__ = [
    "Constant",
    "Escapement",
    "HockeyStick",
    "IndexLevel",
    "Piecewise",
    "Ramp",
    "TargetF",
    "Trend",
    "Unfished",
]


class _ConstantTerms(NamedTuple):
    tac: Scalar

    def advice(self, estimate: Scalar, observed: Observed) -> Scalar:
        return self.tac


class Constant(AbstractRule):
    """The same TAC every year."""

    kind: Literal["constant"] = "constant"
    tac: NonNegative
    needs_estimate: ClassVar[bool] = False

    def terms(self, om: OperatingModel, survey: str | None) -> RuleTerms:
        return _ConstantTerms(self.tac)

    def describe(self) -> str:
        return f"TAC of {digits(self.tac)}"


class _TrendTerms(NamedTuple):
    limits: tuple[Scalar, Scalar]
    cutoff: Scalar
    tac_below: Scalar

    def advice(self, estimate: Scalar, observed: Observed) -> Scalar:
        tac = observed.last_tac * jnp.clip(estimate, *self.limits)
        return jnp.where(estimate <= self.cutoff, self.tac_below, tac)


class Trend(AbstractRule):
    """The last TAC times the estimate, which is a ratio and is held within `limits`.

    When the ratio is at or below the `cutoff`, the TAC is `tac_below`.
    """

    kind: Literal["trend"] = "trend"
    limits: Limits = (0.5, 2.0)
    cutoff: NonNegative | None = None
    tac_below: NonNegative = 0.0

    @model_validator(mode="after")
    def _has_cutoff(self) -> Self:
        if self.tac_below and self.cutoff is None:
            raise ValueError("tac_below has no effect without a cutoff; add one")
        return self

    def terms(self, om: OperatingModel, survey: str | None) -> RuleTerms:
        return _TrendTerms(self.limits, -1e300 if self.cutoff is None else self.cutoff, self.tac_below)

    def describe(self) -> str:
        below = "" if self.cutoff is None else f"; {digits(self.tac_below)} at or below {self.cutoff:g}"
        return f"last TAC times the estimate, held within {self.limits[0]:g} to {self.limits[1]:g}{below}"


class _PiecewiseTerms(NamedTuple):
    at: Float[Array, "point"]
    values: Float[Array, "point"]
    is_rate: Flag

    def advice(self, estimate: Scalar, observed: Observed) -> Scalar:
        tac = jnp.interp(estimate, self.at, self.values) * jnp.where(self.is_rate, estimate, 1.0)
        return tac + 0 * estimate  # A missing estimate must give missing advice.


class Piecewise(AbstractRule):
    """A rule that joins points with straight lines, and is level beyond the first and the last.

    For each estimate listed in `at`, it has either a `tac` or a `rate`.
    """

    kind: Literal["piecewise"] = "piecewise"
    at: Annotated[tuple[NonNegative, ...], Field(min_length=2)]
    tac: tuple[NonNegative, ...] | None = None
    rate: tuple[NonNegative, ...] | None = None
    """The TAC divided by the estimate."""

    @model_validator(mode="after")
    def _points(self) -> Self:
        if (self.tac is None) == (self.rate is None) or len(self._values) != len(self.at):
            raise ValueError(f"give either tac or rate, with {len(self.at)} values: one for each of at")
        if (np.diff(self.at) <= 0).any():
            raise ValueError(f"at: {list(self.at)} does not rise; put the points in order, each once")
        return self

    @property
    def _values(self) -> tuple[float, ...]:
        return self.tac or self.rate or ()

    def terms(self, om: OperatingModel, survey: str | None) -> RuleTerms:
        return _PiecewiseTerms(np.array(self.at), np.array(self._values), is_rate=self.tac is None)

    def describe(self) -> str:
        points = (f"{value:g} at {at:g}" for value, at in zip(self._values, self.at, strict=True))
        return f"{'TAC' if self.tac else 'harvest rate'} on straight lines through {', '.join(points)}"


class _RampTerms(NamedTuple):
    lower: Scalar
    upper: Scalar
    tac_lower: Scalar
    tac_upper: Scalar
    tac_below: Scalar
    power_below: Scalar

    def advice(self, estimate: Scalar, observed: Observed) -> Scalar:
        climbed = jnp.minimum((estimate - self.lower) / jnp.maximum(self.upper - self.lower, tiny()), 1.0)
        above = self.tac_lower + (self.tac_upper - self.tac_lower) * climbed
        share_of_lower = jnp.clip(estimate / jnp.maximum(self.lower, tiny()), tiny(), 1.0)
        return jnp.where(estimate < self.lower, self.tac_below * share_of_lower**self.power_below, above)


def _ramp_of_replicate(
    terms: _RampTerms,
    times: Float[Array, "2"],
    weights: Float[Array, "2 survey year"],
    past_indices: tuple[Float[Array, "year"], ...],
) -> BoundRule:
    """Return the ramp whose index levels come from one replicate's simulated past.

    A control point that is a plain number has weights of zero, and that number as its `times`.
    """
    logs = jnp.log(jnp.where(weights > 0, jnp.stack(past_indices), 1.0))
    lower, upper = times * jnp.exp((weights * logs).sum(axis=(1, 2)))
    return terms._replace(lower=lower, upper=upper).advice


class Ramp(AbstractRule):
    """A TAC that rises in a straight line from `tac_lower` at `lower` to `tac_upper` at `upper`, and is level
    above that.

    Below `lower` the TAC is `tac_below` x (estimate / lower) ^ `power_below`. By default, `tac_below` is
    `tac_lower`.
    """

    kind: Literal["ramp"] = "ramp"
    lower: ControlPoint
    upper: ControlPoint
    tac_lower: NonNegative = 0.0
    tac_upper: NonNegative
    tac_below: NonNegative | None = None
    power_below: NonNegative = 0.0

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.tac_lower > self.tac_upper:
            raise ValueError(
                f"tac_lower, {self.tac_lower:g}, is above tac_upper, {self.tac_upper:g}; swap them"
            )
        return self

    @property
    def has_index_levels(self) -> bool:
        return any(isinstance(point, IndexLevel) for point in (self.lower, self.upper))

    @property
    def _below(self) -> float:
        return self.tac_lower if self.tac_below is None else self.tac_below

    def terms(self, om: OperatingModel, survey: str | None) -> _RampTerms:
        lower, upper = (
            point.value(om, survey) if isinstance(point, IndexLevel) else biomass(point, om)
            for point in (self.lower, self.upper)
        )
        if lower >= upper:
            raise InputError(f"lower, {lower:g}, is not below upper, {upper:g}; correct one of them")
        return _RampTerms(lower, upper, self.tac_lower, self.tac_upper, self._below, self.power_below)

    def of_replicate(self, om: OperatingModel, survey: str | None) -> Callable[..., BoundRule]:
        """Return a function that makes a replicate's rule from the indices of its simulated past."""
        weights, times = np.zeros((2, len(om.indices), len(om.history))), np.empty(2)
        for row, point in enumerate((self.lower, self.upper)):
            times[row] = point.times if isinstance(point, IndexLevel) else biomass(point, om)
            if isinstance(point, IndexLevel):
                weights[row, list(om.indices).index(choose_survey(om, survey))] = point.weights(om, survey)
        return Partial(_ramp_of_replicate, self.terms(om, survey), times, weights)

    def describe(self) -> str:
        below = digits(self._below) + f" x (estimate / lower)^{self.power_below:g}" * (self.power_below > 0)
        return (
            f"TAC from {digits(self.tac_lower)} at {self.lower} to {digits(self.tac_upper)} at {self.upper}; "
            f"{below} below"
        )


class _RateTerms(NamedTuple):
    rate: Scalar
    biomasses: Float[Array, "2"]
    unfished_shares: Float[Array, "2"]
    """The lower and the upper control point are each a biomass or a share. The other of the two is 0."""
    leaves_cutoff: Flag
    slow_up: Integer

    def advice(self, estimate: Scalar, observed: Observed) -> Scalar:
        shares = self.unfished_shares
        lower, upper = self.biomasses + jnp.where(shares > 0, shares * observed.ssb_unfished, 0.0)
        ramp = jnp.clip((estimate - lower) / jnp.maximum(upper - lower, tiny()), 0.0, 1.0)
        at_full_rate = self.rate * estimate
        tac = jnp.where(
            self.leaves_cutoff, jnp.clip(estimate - lower, 0.0, at_full_rate), at_full_rate * ramp
        )
        newest_first = jnp.ravel(observed.ssb)[::-1]
        too_old_to_count = jnp.arange(len(newest_first)) >= self.slow_up - 1
        return tac * ((newest_first > lower) | too_old_to_count).all()


class AbstractRateRule(AbstractRule):
    """A rule that takes a share of an estimated biomass. These rules have the same type of terms."""

    rate: Share
    slow_up: Annotated[Count, Field(le=SSB_YEARS + 1)] = 1
    """The TAC is 0 unless the estimates of the last `slow_up` - 1 years are above the cutoff too."""

    @property
    @abstractmethod
    def points(self) -> tuple[Biomass, Biomass]:
        """The lower and the upper control point."""

    @property
    def needs_unfished(self) -> bool:
        return any(isinstance(point, Unfished) for point in self.points)

    @property
    def needs_past_ssb(self) -> bool:
        return self.slow_up > 1

    def terms(self, om: OperatingModel, survey: str | None) -> RuleTerms:
        lower, upper = (0.0 if isinstance(point, Unfished) else biomass(point, om) for point in self.points)
        if self.names_points and not self.needs_unfished and lower > upper:
            raise InputError(f"lower, {lower:g}, is above upper, {upper:g}; swap them")
        return _RateTerms(
            rate=self.rate,
            biomasses=np.array([lower, upper]),
            unfished_shares=np.array([getattr(point, "unfished", 0.0) for point in self.points]),
            leaves_cutoff=isinstance(self, Escapement),
            slow_up=self.slow_up,
        )

    def _describe_slow_up(self) -> str:
        return f"; closed until {self.slow_up} years in a row are above the cutoff" * self.needs_past_ssb


class Escapement(AbstractRateRule):
    """A TAC of `rate` times the estimate, but never so much that less than `cutoff` is left."""

    kind: Literal["escapement"] = "escapement"
    cutoff: Biomass

    @property
    def points(self) -> tuple[Biomass, Biomass]:
        return self.cutoff, self.cutoff

    def describe(self) -> str:
        cutoff = describe_biomass(self.cutoff)
        return f"harvest rate {self.rate:g}, leaving at least {cutoff}{self._describe_slow_up()}"


class HockeyStick(AbstractRateRule):
    """The estimate times a harvest rate that rises from 0 at `lower` to `rate` at `upper`."""

    kind: Literal["hockey_stick"] = "hockey_stick"
    lower: Biomass
    upper: Biomass

    @model_validator(mode="after")
    def _rising(self) -> Self:
        lower, upper = (point.unfished if isinstance(point, Unfished) else point for point in self.points)
        if isinstance(lower, str) or isinstance(upper, str):
            return self
        if type(self.lower) is type(self.upper) and lower > upper:
            raise ValueError(f"lower, {self.lower}, is above upper, {self.upper}; swap them")
        return self

    @property
    def points(self) -> tuple[Biomass, Biomass]:
        return self.lower, self.upper

    def describe(self) -> str:
        lower, upper = map(describe_biomass, self.points)
        return f"harvest rate from 0 at {lower} to {self.rate:.4g} at {upper}{self._describe_slow_up()}"


Rule = Annotated[
    Constant | Trend | Piecewise | Ramp | Escapement | HockeyStick | TargetF, Field(discriminator="kind")
]
