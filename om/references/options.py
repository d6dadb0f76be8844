"""The options for reference points. docs/reference-points.md explains them."""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, model_validator

from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import Count, Positive, Ranges, Settings, Share, format_ranges


class Period(Settings):
    """A named set of years, whose mean biology and selectivity give reference points of their own."""

    name: str
    years: Ranges
    selectivity_years: Ranges | None = None
    recruitment_years: Ranges | None = None
    """The curve is multiplied by the mean ratio of recruitment to the curve in these years."""
    mean: Literal["arithmetic", "lognormal"] = "arithmetic"

    @model_validator(mode="after")
    def _plain_name(self) -> "Period":
        if not re.fullmatch(r"\w+", self.name, re.ASCII):
            raise ValueError(f"the name {self.name!r} is not allowed; use letters, digits and _")
        return self


def _named(given: object) -> object:
    """Turn a table of periods by name into a list of periods that hold their names."""
    if not isinstance(given, Mapping):
        return given
    return [
        {"name": name, **period} if isinstance(period, Mapping) else period for name, period in given.items()
    ]


class ReferencePoints(Settings):
    """How reference points are defined.

    `basis` chooses the target SSB: SSB per recruit at F%SPR times mean recruitment, SSB at MSY, unfished SSB,
    or the mean SSB of all years or of the `productive_years`. The limit and the upper reference are fractions
    of that target or, with the basis "absolute", biomasses. `ssb` says at which time of year they are
    measured, and so stock status too.
    """

    spr: Annotated[Positive, Field(lt=1)] = 0.4
    basis: Literal["spr", "msy", "unfished", "mean", "productive", "absolute"] = "spr"
    limit: Positive = 0.4
    upper: Positive = 0.8
    ssb: Literal["spawning", "january"] = "spawning"
    weight: Literal["spawning", "january"] | None = None
    """The weights at age behind SSB per recruit. By default they are those of the time of year in `ssb`."""
    maximise: Literal["catch", "landings"] = "catch"
    """The yield behind MSY, F0.1 and Fmax. The two are the same if the catch is not split."""
    upper_basis: Literal["spr", "msy", "unfished", "mean", "productive"] | None = None
    """The basis of the upper reference. By default it is that of the limit."""
    recent_years: Count | None = None
    """How many of the last years are averaged for the biology and the selectivity.

    The default is 5, except that a penalised model uses the biology behind its own unfished SSB.
    """
    recruitment_years: Ranges | None = None
    productive_years: Ranges | None = None
    holds: Literal["curve", "steepness"] = "curve"
    """What stays as fitted when the biology changes: the curve, or its steepness and R0."""
    periods: Annotated[tuple[Period, ...], BeforeValidator(_named)] = ()
    dynamic_years: Ranges | None = None
    """For dynamic SSB at MSY, the ratio of SSB at MSY to unfished SSB is averaged over these years."""
    f_step: Positive | None = None
    """Take F%SPR from a grid with this step, in place of the exact value."""
    f_point: Literal["nearest", "next"] = "nearest"
    """Which point of that grid is taken: the nearest to the exact value, or the one after the nearest."""
    rebuilding_probability: Share = 0.75

    @model_validator(mode="after")
    def _consistent(self) -> "ReferencePoints":
        if self.basis == "absolute" and not {"limit", "upper"} <= self.model_fields_set:
            raise ValueError('basis "absolute" needs both limit and upper, as biomasses; add them')
        if "productive" in (self.basis, self.upper_basis) and not self.productive_years:
            raise ValueError('the basis "productive" needs productive_years; add them')
        if self.basis == "absolute" and self.upper_basis:
            raise ValueError('upper_basis has no effect with basis "absolute"; remove it')
        if self.limit > self.upper and not self.upper_basis:
            raise ValueError(f"limit, {self.limit:g}, is above upper, {self.upper:g}; correct one of them")
        if self.basis != "absolute" and self.upper > 10:
            raise ValueError(f'upper, {self.upper:g}, is no fraction; for a biomass set basis = "absolute"')
        return self

    def check(self, years: Collection[int], prefix: str = "model.") -> None:
        """Raise an InputError if an option asks for years that are not among a stock's `years`."""
        groups: list[tuple[str, Settings]] = [(f"periods.{period.name}.", period) for period in self.periods]
        for place, group in [("", self), *groups]:
            for option, chosen in group:
                if option.endswith("years") and isinstance(chosen, tuple) and not set(chosen) <= set(years):
                    raise InputError(
                        f"{prefix}reference_points.{place}{option}: {format_ranges(chosen)} is outside the "
                        f"data; choose from {format_ranges(years)}"
                    )
        if (self.recent_years or 0) > len(years):
            raise InputError(
                f"{prefix}reference_points.recent_years: {self.recent_years} is more than the "
                f"{len(years)} years of data; give at most that"
            )

    @property
    def definition(self) -> str:
        """The definition of the limit and the upper reference, in words."""
        if self.basis == "absolute":
            return "the limit and the upper reference are as given"
        limit, upper = f" x ssb_{self.basis}" * bool(self.upper_basis), self.upper_basis or self.basis
        return f"the limit is {self.limit:g}{limit} and the upper reference {self.upper:g} x ssb_{upper}"

    @property
    def measure(self) -> str:
        """The name of the series that the SSB reference points apply to."""
        return "ssb_january" if self.ssb == "january" else "ssb"
