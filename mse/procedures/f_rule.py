"""The harvest control rule that sets F from a forecast, and gives the catch at that F."""

from typing import Annotated, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field, model_validator

from yearclass.mse.procedures.abstract_rule import AbstractRule
from yearclass.mse.procedures.control_points import (
    biomass,
    describe_biomass,
)
from yearclass.mse.procedures.observed import Observed
from yearclass.mse.procedures.outlook import Outlook
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.references import named_points
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.devices import tiny
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import NonNegative, Share

_ROUNDS = 30
"""The steps in which an F rule settles F and SSB."""


class _TargetFTerms(NamedTuple):
    f: Scalar
    trigger: Scalar
    limit: Scalar
    share: Scalar
    keeps_slope: Flag
    """Whether F below the limit is still at least that of the slope."""
    acts_first: bool | None
    """True if some F comes before spawning, so that F and SSB depend on each other."""
    has_step: bool | None
    """True if the rule may jump at the limit."""

    def multiple(self, ssb: Scalar) -> Array:
        ratio = jnp.minimum(ssb / jnp.maximum(self.trigger, tiny()), 1.0)
        return jnp.where(ssb < self.limit, jnp.maximum(self.share, self.keeps_slope * ratio), ratio)

    def _settled(self, estimate: Scalar, outlook: Outlook) -> Scalar:
        """The F that the rule gives at the SSB that this F leaves. The `estimate` is SSB without fishing.

        A jump in the rule may leave no such F. It is then the F that brings SSB down to the limit.
        """

        def response(f: Scalar) -> Array:
            return self.f * self.multiple(outlook.ssb(f))

        def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            is_allowed = (middle := sum(ends) / 2) <= response(middle)
            return jnp.where(is_allowed, middle, ends[0]), jnp.where(is_allowed, ends[1], middle)

        first = self.f * self.multiple(estimate)
        if self.acts_first is None:
            return first
        if self.has_step is None:
            return jax.lax.fori_loop(0, _ROUNDS, lambda _, f: response(f), first)
        return jax.lax.fori_loop(0, _ROUNDS, halve, (0 * first, 0 * first + self.f))[0]

    def ssb(self, estimate: Scalar, observed: Observed) -> Scalar:
        """The forecast SSB under the rule's own F."""
        assert observed.outlook is not None
        if self.acts_first is None:
            return estimate
        return observed.outlook.ssb(self._settled(estimate, observed.outlook))

    def advice(self, estimate: Scalar, observed: Observed) -> Scalar:
        assert observed.outlook is not None
        return observed.outlook.catch(self._settled(estimate, observed.outlook))


class TargetF(AbstractRule):
    """The forecast catch at a mean F of `f` x min(1, SSB / `trigger`), with the SSB of the TAC's year.

    Below `limit` that factor may be a `share` instead ("constant"), or no less than it ("floor").
    """

    kind: Literal["target_f"] = "target_f"
    f: Annotated[NonNegative, Field(le=10)] | named_points.FName
    trigger: NonNegative | named_points.SsbName = 0.0
    below_limit: Literal["proportional", "constant", "floor"] = "proportional"
    limit: NonNegative | named_points.SsbName = "b_lim"
    share: Share = 0.25

    @model_validator(mode="after")
    def _limit_applies(self) -> Self:
        if self.below_limit == "proportional" and (self.limit, self.share) != ("b_lim", 0.25):
            raise ValueError(
                'limit and share have no effect on their own; set below_limit = "constant" or "floor"'
            )
        return self

    def terms(self, om: OperatingModel, survey: str | None) -> _TargetFTerms:
        trigger = biomass(self.trigger, om)
        limit = 0.0 if self.below_limit == "proportional" else biomass(self.limit, om)
        if limit > trigger:
            raise InputError(f"limit, {limit:g}, is above trigger, {trigger:g}; correct one of them")
        acts_first = om.status_measure == "ssb" and np.any(om.environment.mean.f_before_spawning)
        return _TargetFTerms(
            f=biomass(self.f, om),
            trigger=trigger,
            limit=limit,
            share=self.share,
            keeps_slope=self.below_limit == "floor",
            acts_first=bool(acts_first) or None,
            has_step=self.below_limit != "proportional" or None,
        )

    def describe(self) -> str:
        words = f"catch at F = {describe_biomass(self.f)}"
        trigger = self.trigger if isinstance(self.trigger, str) else f"{self.trigger:,.7g}"
        words += f", reduced in proportion below an SSB of {trigger}" * bool(self.trigger)
        below = f"; {'at least ' * (self.below_limit == 'floor')}{self.share:g} of it below {self.limit}"
        return words + below * (self.below_limit != "proportional")
