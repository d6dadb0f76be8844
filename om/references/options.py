"""The options for reference points. docs/reference-points.md explains them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import Count, Positive, Ranges, Settings, Share, format_ranges


class Period(Settings):
    """Years whose mean biology and selectivity give reference points of their own."""

    name: str
    years: Ranges
    selectivity_years: Ranges | None = None
    recruitment_years: Ranges | None = None
    """Recruitment is the curve's, times its mean multiple of the curve in these years."""
    mean: Literal["arithmetic", "lognormal"] = "arithmetic"

    @model_validator(mode="after")
    def _plain_name(self) -> Self:
        if not re.fullmatch(r"\w+", self.name, re.ASCII):
            raise ValueError(f"the name {self.name!r} is not allowed; use letters, digits and _")
        return self


def _named(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    return [{"name": name, **own} if isinstance(own, Mapping) else own for name, own in given.items()]


class ReferencePoints(Settings):
    """How reference points are defined.

    The target SSB is that of `basis`: SSB per recruit at F%SPR times mean recruitment, SSB at MSY,
    unfished SSB, or the mean SSB of all years or of the `productive_years`. The limit and the upper
    reference are fractions of it or, with "absolute", biomasses.
    `ssb` says when in the year they, and so stock status, are measured.
    """

    spr: Annotated[Positive, Field(lt=1)] = 0.4
    basis: Literal["spr", "msy", "unfished", "mean", "productive", "absolute"] = "spr"
    limit: Positive = 0.4
    upper: Positive = 0.8
    ssb: Literal["spawning", "january"] = "spawning"
    weight: Literal["spawning", "january"] | None = None
    """The weights behind SSB per recruit, if not those of the time in `ssb`."""
    upper_basis: Literal["spr", "msy", "unfished", "mean", "productive"] | None = None
    """The basis of the upper reference, if not that of the limit."""
    recent_years: Count | None = None
    """By default 5. A penalised model's default is the biology behind its own unfished SSB."""
    recruitment_years: Ranges | None = None
    productive_years: Ranges | None = None
    holds: Literal["curve", "steepness"] = "curve"
    """What stays as fitted when the biology changes: the curve, or its steepness and R0."""
    periods: Annotated[tuple[Period, ...], BeforeValidator(_named)] = ()
    dynamic_years: Ranges | None = None
    """Dynamic SSB at MSY is the mean, over these years, of each one's own share of unfished SSB."""
    f_step: Positive | None = None
    """Take F%SPR from a grid with this step, in place of the exact value."""
    f_point: Literal["nearest", "next"] = "nearest"
    """Which point of that grid: the nearest to the exact value, or the one after the nearest."""
    rebuilding_probability: Share = 0.75

    @model_validator(mode="after")
    def _consistent(self) -> Self:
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

    def check(self, years: Any, prefix: str = "model.") -> None:
        """Against the years of a stock."""
        groups: list[tuple[str, Any]] = [("", self), *((f"periods.{own.name}.", own) for own in self.periods)]
        for place, group in groups:
            for option, own in group:
                if option.endswith("years") and isinstance(own, tuple) and not set(own) <= set(years):
                    raise InputError(
                        f"{prefix}reference_points.{place}{option}: {format_ranges(own)} is outside the "
                        f"data; choose from {format_ranges(years)}"
                    )
        if (self.recent_years or 0) > len(years):
            raise InputError(
                f"{prefix}reference_points.recent_years: {self.recent_years} is more than the "
                f"{len(years)} years of data; give at most that"
            )

    @property
    def definition(self) -> str:
        """Of the limit and the upper reference."""
        if self.basis == "absolute":
            return "the limit and the upper reference are as given"
        limit, upper = f" x ssb_{self.basis}" * bool(self.upper_basis), self.upper_basis or self.basis
        return f"the limit is {self.limit:g}{limit} and the upper reference {self.upper:g} x ssb_{upper}"

    @property
    def measure(self) -> str:
        """The name of the series that the SSB reference points apply to."""
        return "ssb_january" if self.ssb == "january" else "ssb"
