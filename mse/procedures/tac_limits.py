"""From a rule's advice to the TAC: smoothing, caps on change, floor and ceiling, and years that hold it."""

from typing import Annotated, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float
from pydantic import BeforeValidator, Field, model_validator

from yearclass.mse.procedures.observed import Calendar
from yearclass.runtime.arrays import Array, Flag, Scalar
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import Count, NonNegative, Settings, Share, Whole, by_year, format_ranges

_NO_CAP = 1e30
"""This stands for no cap, because infinity would turn a derivative into NaN."""


class Adjustment(NamedTuple):
    """The terms of a `TacOptions`."""

    smoothing: Scalar
    factors: tuple[Scalar, Scalar]
    """The lowest and the highest multiple of last year's TAC."""
    limits: tuple[Scalar, Scalar]
    """The floor and the ceiling."""
    decides: Bool[Array, "year"]
    """Whether the rule sets the TAC of each year of advice."""
    given: Float[Array, "year"]
    """The TACs that are already decided, and NaN in the other years."""

    def tac(
        self, step: int | Array, advice: Scalar | Array, last: Scalar | Array, capped: Flag = True
    ) -> Array:
        """Return the TAC of one replicate or of a batch. `step` is 0 in the first year of advice.

        It is smoothing x last + (1 - smoothing) x advice, held within the caps on change and then within the
        floor and the ceiling. Where there is no advice, or no decision is due, the `last` TAC stands. The
        caps on change act only where it is `capped`.
        """
        due = self.decides[step] & jnp.isfinite(advice)
        tac = self.smoothing * last + (1 - self.smoothing) * advice
        # A multiple of zero would close the fishery for good.
        held = jnp.clip(tac, self.factors[0] * last, jnp.where(last > 0, self.factors[1] * last, _NO_CAP))
        tac = jnp.where(capped, held, tac)
        tac = jnp.clip(jnp.where(due, tac, last), *self.limits)
        return jnp.where(jnp.isnan(self.given[step]), tac, self.given[step])


class TacOptions(Settings):
    """The limits on a TAC. They act in the order in which they stand here."""

    smoothing: Annotated[NonNegative, Field(lt=1)] = 0.0
    """The weight of last year's TAC, against the rule's."""
    max_increase: NonNegative | None = None
    max_decrease: Share | None = None
    """Both caps are shares of last year's TAC."""
    min_tac: NonNegative = 0.0
    max_tac: NonNegative | None = None
    interval: Count = 1
    """The number of years for which each TAC holds."""
    first_decision: Whole | None = None
    """The calendar year of the rule's first TAC: by default the first of the projection."""
    set_tacs: Annotated[dict[int, NonNegative], BeforeValidator(by_year)] = Field(default_factory=dict)
    """The TACs that are already decided, by calendar year."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.max_tac is not None and self.min_tac > self.max_tac:
            raise ValueError(f"min_tac, {self.min_tac:g}, is above max_tac, {self.max_tac:g}; swap them")
        return self

    def adjustment(self, calendar: Calendar, start: int) -> Adjustment:
        """Set the limits up for the loop. `start` is the first year after the assessed ones."""
        if early := [year for year in self.set_tacs if year < start]:
            raise InputError(
                f"set_tacs: {format_ranges(early)} is in the assessed past; give {start} or later"
            )
        years, first = calendar.first_year + np.arange(calendar.years), self.first_decision or start
        given = np.array([self.set_tacs.get(year, np.nan) for year in years.tolist()])
        return Adjustment(
            smoothing=self.smoothing,
            factors=(
                0.0 if self.max_decrease is None else 1 - self.max_decrease,
                _NO_CAP if self.max_increase is None else 1 + self.max_increase,
            ),
            limits=(self.min_tac, _NO_CAP if self.max_tac is None else self.max_tac),
            decides=(years >= first) & ((years - first) % self.interval == 0) & np.isnan(given),
            given=given,
        )

    def adjustments(self) -> list[str]:
        """Put the limits that are in use into words."""
        options = {
            f"{self.smoothing:.0%} of last year's TAC is kept": self.smoothing,
            f"up by at most {self.max_increase or 0:.0%}": self.max_increase is not None,
            f"down by at most {self.max_decrease or 0:.0%}": self.max_decrease is not None,
            f"at least {digits(self.min_tac)}": self.min_tac,
            f"at most {digits(self.max_tac or 0)}": self.max_tac is not None,
            f"set every {self.interval} years": self.interval > 1,
            f"from {self.first_decision}": self.first_decision,
        }
        return [text for text, used in options.items() if used] + [
            f"{digits(tac)} in {year}" for year, tac in self.set_tacs.items()
        ]
