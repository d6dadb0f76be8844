"""Harvest control rules: from an estimate to a TAC."""

from typing import Annotated, Any, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float
from pydantic import Field, model_validator

from yearclass.assessment.refitting.yearly_refit import SSB_YEARS
from yearclass.mse.procedures.observed import Observed, choose_survey
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.dynamics import Scalar
from yearclass.runtime.devices import tiny
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import (
    Count,
    Limits,
    NonNegative,
    Positive,
    Ranges,
    Settings,
    Share,
    format_ranges,
    number_or,
)

__all__ = ["Constant", "Escapement", "HockeyStick", "IndexLevel", "Piecewise", "Ramp", "Trend", "Unfished"]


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


def _trend(terms: Any, estimate: Scalar, observed: Observed) -> Scalar:
    limits, cutoff, tac_below = terms
    return jnp.where(estimate <= cutoff, tac_below, observed.last_tac * jnp.clip(estimate, *limits))


class Trend(Settings):
    """The last TAC times the estimate, which is a ratio, held within `limits`.

    At or below a `cutoff` in that ratio, the TAC is `tac_below`.
    """

    kind: Literal["trend"] = "trend"
    limits: Limits = (0.5, 2.0)
    cutoff: NonNegative | None = None
    tac_below: NonNegative = 0.0
    needs_estimate: ClassVar[bool] = True

    @model_validator(mode="after")
    def _has_cutoff(self) -> Self:
        if self.tac_below and self.cutoff is None:
            raise ValueError("tac_below has no effect without a cutoff; add one")
        return self

    def bind(self, om: OperatingModel, survey: str | None) -> Partial:
        return Partial(_trend, (self.limits, -1e300 if self.cutoff is None else self.cutoff, self.tac_below))

    def describe(self) -> str:
        below = "" if self.cutoff is None else f"; {digits(self.tac_below)} at or below {self.cutoff:g}"
        return f"last TAC times the estimate, held within {self.limits[0]:g} to {self.limits[1]:g}{below}"


def _piecewise(terms: Any, estimate: Scalar, observed: Observed) -> Scalar:
    at, values, is_rate = terms
    return jnp.interp(estimate, at, values) * jnp.where(is_rate, estimate, 1.0) + 0 * estimate


class Piecewise(Settings):
    """Straight lines through points, and level beyond the ends.

    `at` each estimate it gives a `tac` or a `rate`.
    """

    kind: Literal["piecewise"] = "piecewise"
    at: Annotated[tuple[NonNegative, ...], Field(min_length=2)]
    tac: tuple[NonNegative, ...] | None = None
    rate: tuple[NonNegative, ...] | None = None
    """The TAC over the estimate."""
    needs_estimate: ClassVar[bool] = True

    @model_validator(mode="after")
    def _points(self) -> Self:
        if (self.tac is None) == (self.rate is None) or len(self.tac or self.rate or ()) != len(self.at):
            raise ValueError(f"give either tac or rate, with {len(self.at)} values: one for each of at")
        if (np.diff(self.at) <= 0).any():
            raise ValueError(f"at: {list(self.at)} does not rise; put the points in order, each once")
        return self

    def bind(self, om: OperatingModel, survey: str | None) -> Partial:
        return Partial(_piecewise, (np.array(self.at), np.array(self.tac or self.rate), self.tac is None))

    def describe(self) -> str:
        points = (f"{x:g} at {at:g}" for x, at in zip(self.tac or self.rate or (), self.at, strict=True))
        return f"{'TAC' if self.tac else 'harvest rate'} on straight lines through {', '.join(points)}"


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

    def weights(self, om: OperatingModel, survey: str | None) -> np.ndarray:
        """What each assessed year counts for in that mean."""
        index = om.indices[choose_survey(om, survey)]
        chosen = index.notna().all(axis=1).to_numpy() & index.index.isin(self.index_years)
        return chosen / chosen.sum()

    def __str__(self) -> str:
        return f"{self.times:g} x " * (self.times != 1) + f"the level of {format_ranges(self.index_years)}"


ControlPoint = Annotated[IndexLevel | float, number_or(IndexLevel)]


def _ramp(terms: Any, estimate: Scalar, observed: Observed) -> Scalar:
    lower, upper, tac_lower, tac_upper, tac_below, power = terms
    above = tac_lower + (tac_upper - tac_lower) * jnp.minimum(
        (estimate - lower) / jnp.maximum(upper - lower, tiny()), 1.0
    )
    below = tac_below * jnp.clip(estimate / jnp.maximum(lower, tiny()), tiny(), 1.0) ** power
    return jnp.where(estimate < lower, below, above)


def _ramp_of_replicate(
    rule: Partial,
    times: Float[Array, "2"],
    weights: Float[Array, "2 survey year"],
    past_indices: tuple[Float[Array, "year"], ...],
) -> Partial:
    """The `rule` with its levels of the index taken from one replicate's simulated past.

    A point that is a number has no weights, and is its own `times`.
    """
    logs = jnp.log(jnp.where(weights > 0, jnp.stack(past_indices), 1.0))
    lower, upper = times * jnp.exp((weights * logs).sum(axis=(1, 2)))
    return Partial(_ramp, (lower, upper, *rule.args[0][2:]))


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
    def has_index_levels(self) -> bool:
        return any(isinstance(point, IndexLevel) for point in (self.lower, self.upper))

    def of_replicate(self, om: OperatingModel, survey: str | None) -> Partial:
        """Where the past is simulated: from the bound rule and a replicate's indices to its own rule."""
        weights, times = np.zeros((2, len(om.indices), len(om.history))), np.empty(2)
        for row, point in enumerate((self.lower, self.upper)):
            times[row] = point.times if isinstance(point, IndexLevel) else point
            if isinstance(point, IndexLevel):
                weights[row, list(om.indices).index(choose_survey(om, survey))] = point.weights(om, survey)
        return Partial(_ramp_of_replicate, times=times, weights=weights)

    @property
    def _below(self) -> float:
        return self.tac_lower if self.tac_below is None else self.tac_below

    def describe(self) -> str:
        below = digits(self._below) + f" x (estimate / lower)^{self.power_below:g}" * (self.power_below > 0)
        return (
            f"TAC from {digits(self.tac_lower)} at {self.lower} to {digits(self.tac_upper)} at {self.upper}; "
            f"{below} below"
        )


class Unfished(Settings):
    """A control point: this share of the unfished SSB that the estimator gives each year."""

    unfished: Positive

    def __str__(self) -> str:
        return f"{self.unfished:g} of unfished SSB"


Biomass = Annotated[Unfished | float, number_or(Unfished)]


def _point(own: Any) -> str:
    return f"{own:.5g}" if isinstance(own, float) else str(own)


def _by_rate(terms: Any, estimate: Scalar, observed: Observed) -> Scalar:
    rate, points, leaves_cutoff, slow_up = terms
    lower, upper = points[:, 0] + jnp.where(points[:, 1] > 0, points[:, 1] * observed.ssb_unfished, 0.0)
    ramp = jnp.clip((estimate - lower) / jnp.maximum(upper - lower, tiny()), 0.0, 1.0)
    tac = jnp.where(leaves_cutoff, jnp.clip(estimate - lower, 0.0, rate * estimate), rate * estimate * ramp)
    past = jnp.ravel(observed.ssb)[::-1]
    return tac * ((past > lower) | (jnp.arange(len(past)) >= slow_up - 1)).all()


class _ByRate(Settings):
    """The estimate is a biomass. Both such rules are one function, so they share a compiled loop."""

    rate: Share
    slow_up: Annotated[Count, Field(le=SSB_YEARS + 1)] = 1
    """The TAC is 0 unless the estimates of the last `slow_up` - 1 years are above the cutoff too."""
    needs_estimate: ClassVar[bool] = True

    @property
    def points(self) -> tuple[Any, Any]:
        raise NotImplementedError

    @property
    def needs_unfished(self) -> bool:
        return any(isinstance(point, Unfished) for point in self.points)

    def bind(self, om: OperatingModel, survey: str | None) -> Partial:
        points = np.array([(0.0, x.unfished) if isinstance(x, Unfished) else (x, 0.0) for x in self.points])
        return Partial(_by_rate, (self.rate, points, isinstance(self, Escapement), self.slow_up))

    def _slowly(self) -> str:
        return f"; closed until {self.slow_up} years in a row are above the cutoff" * (self.slow_up > 1)


class Escapement(_ByRate):
    """`rate` times the estimate, but never so much that less than `cutoff` is left."""

    kind: Literal["escapement"] = "escapement"
    cutoff: Biomass

    @property
    def points(self) -> tuple[Any, Any]:
        return self.cutoff, self.cutoff

    def describe(self) -> str:
        return f"harvest rate {self.rate:g}, leaving at least {_point(self.cutoff)}{self._slowly()}"


class HockeyStick(_ByRate):
    """The estimate times a rate that rises from 0 at `lower` to `rate` at `upper`."""

    kind: Literal["hockey_stick"] = "hockey_stick"
    lower: Biomass
    upper: Biomass

    @model_validator(mode="after")
    def _rising(self) -> Self:
        lower, upper = (getattr(point, "unfished", point) for point in self.points)
        if type(self.lower) is type(self.upper) and lower > upper:
            raise ValueError(f"lower, {self.lower}, is above upper, {self.upper}; swap them")
        return self

    @property
    def points(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def describe(self) -> str:
        return (
            f"harvest rate from 0 at {_point(self.lower)} to {self.rate:.4g} at "
            f"{_point(self.upper)}{self._slowly()}"
        )


Rule = Annotated[Constant | Trend | Piecewise | Ramp | Escapement | HockeyStick, Field(discriminator="kind")]
