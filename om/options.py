"""The options for reference points and for a stock's future. docs/mse.md explains them."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from yearclass.om.errors import InputError
from yearclass.om.settings import (
    Count,
    Listed,
    NonNegative,
    Number,
    Positive,
    Ranges,
    Settings,
    Share,
    format_ranges,
)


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

    def check(self, years: Any) -> None:
        """Against the years of a stock."""
        for option in ("recruitment_years", "productive_years"):
            if not set(own := getattr(self, option) or ()) <= set(years):
                raise InputError(
                    f"model.reference_points.{option}: {format_ranges(own)} is outside the data; "
                    f"choose from {format_ranges(years)}"
                )
        if (self.recent_years or 0) > len(years):
            raise InputError(
                f"model.reference_points.recent_years: {self.recent_years} is more than the "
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


class FutureRecruitment(Settings):
    """ln R = mu + rho e + sqrt(1 - rho^2) sd z - c, where e is last year's deviation."""

    curve: Literal["fitted", "mean"] = "fitted"
    """With "mean", mu and sd are those of log recruitment in `years`, whatever the SSB."""
    years: Ranges | None = None
    """The years behind the mean and the autocorrelation: by default all but the first."""
    sd: NonNegative | Literal["fitted", "residuals"] = "fitted"
    """Of the deviations. "residuals" is the sample SD of the past ones."""
    autocorrelation: Literal["residuals", "recruitment"] | Annotated[Number, Field(gt=-1, lt=1)] = "residuals"
    """rho, or the series whose lag-1 autocorrelation it is: the deviations from mu, or R itself."""
    bias_correction: bool | None = None
    """c = sd^2 / 2 in place of 0. By default only with a penalised model's curve, which is a mean."""
    first_year: Literal["drawn", "mean"] = "drawn"
    """With "mean", the first projected year has the geometric mean of past recruitment."""
    juvenile_mortality: bool = False
    """Whether fish suffer the M of the year before they recruit, where the curve assumes the past mean."""
    deviation_from: Literal["last_mean", "current_mean"] = "last_mean"
    """Whether e is measured from last year's mu or from this year's."""
    extinction_ssb: NonNegative = 0.0
    """Once SSB has been below this, recruitment is one unit for good."""


class FutureBiology(Settings):
    """Future schedules are the means of `recent_years`.

    With `variation_years`, weights, maturity and sex ratio also vary from year to year, with the
    covariance over ages of that many last years, and stay within each age's historical range.
    """

    recent_years: Count | Literal["all"] = 5
    variation_years: Annotated[Count, Field(ge=2)] | None = None


class Pulse(Settings):
    """While SSB is `below` this share of unfished, each year's M is `times` higher with `probability`."""

    probability: Share
    times: Positive
    below: Positive
    ssb: Literal["last_spawning", "january"] = "last_spawning"


class FutureMortality(Settings):
    """Natural mortality in the projection: the recent input M, times exp(x), times `multiplier`."""

    process: Literal["continue", "hold", "revert", "approach"] = "continue"
    """x goes on as in the fit, stays at its last value, reverts to `mean`, or reaches it in `years`."""
    mean: Literal["historical", "input"] | Positive | None = None
    """The fit's mean of exp(x) (the default), an x of 0, or the mean M over the Fbar ages."""
    recent_years: Count | None = None
    """Limits the historical mean to so many last years."""
    half_life: NonNegative | None = None
    """The years in which half of the gap to `mean` closes: 5 by default."""
    years: Count | None = None
    walk_sd: NonNegative | None = None
    """Of the steps of a random walk about the path of an approach, which still ends on `mean`."""
    sd: NonNegative = 0.0
    """Of lognormal noise that is independent from year to year."""
    pulse: Pulse | None = None
    multiplier: Positive = 1.0
    in_last_year: bool = False
    """Whether `multiplier` already acts on the last assessed year."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        moving = ("revert", "approach")
        needs = {
            "mean": moving,
            "recent_years": moving,
            "half_life": moving[:1],
            "years": moving[1:],
            "walk_sd": moving[1:],
        }
        for option, processes in needs.items():
            if getattr(self, option) is not None and self.process not in processes:
                raise ValueError(
                    f'{option} has no effect with "{self.process}"; set process = "{processes[0]}"'
                )
        if self.process == "approach" and self.years is None:
            raise ValueError("'years' is missing; say how many the approach takes")
        if self.recent_years and self.mean not in (None, "historical"):
            raise ValueError('recent_years goes with mean = "historical"; remove one of the two')
        return self


class Future(Settings):
    """How a fit is carried forward."""

    recruitment: FutureRecruitment = Field(default_factory=FutureRecruitment)
    biology: FutureBiology = Field(default_factory=FutureBiology)
    natural_mortality: FutureMortality = Field(default_factory=FutureMortality)
    max_f: Positive = 3.0
    """The cap on each fleet's F at its most selected age."""
    fishing_before_spawning: bool | None = None
    """Whether F acts before spawning, if not as in the fit."""
    respect_catch_bounds: bool = True
    """Whether each replicate's catch in the last assessed year lies within that year's bounds."""
    allocation: dict[str, NonNegative] | None = None
    """Each fleet's share of the catch. By default the stock's own shares, or else those of recent catches."""


class FutureSurvey(Settings):
    """How a survey goes on, if not as it was fitted."""

    continues: bool | None = None
    """By default it does, if it has a value in the last five years."""
    measures: Literal["ssb", "ssb_january", "biomass", "numbers"] | None = None
    sd_times: NonNegative = 1.0
    bias_correction: bool = False
    """Whether the index's mean, in place of its median, is what the model predicts."""


class FutureSamples(Settings):
    """How the catch at age is sampled for an assessment in the loop."""

    of: Literal["catch_numbers", "catch_weight", "survivors"] = "catch_numbers"
    sd: dict[str, NonNegative] = Field(default_factory=dict)
    """By fleet, in place of the fitted SD."""


class FirstAllocation(Settings):
    """A catch that is taken every year, whatever the TAC."""

    catch: NonNegative
    fleet: str | None = None
    """By default it is split like the rest."""
    max_f: Positive | None = None
    """It is no more than what this F would yield."""
    within_tac: bool = False
    """Whether it counts towards the TAC, or comes on top."""


class Scenario(Future):
    """A future, with what only a closed loop needs."""

    surveys: dict[str, FutureSurvey] = Field(default_factory=dict)
    age_samples: FutureSamples = Field(default_factory=FutureSamples)
    first_allocation: FirstAllocation | None = None
    stratify: Annotated[tuple[str, ...], Listed, Field(max_length=3)] = ()
    """Quantities by which a posterior's draws are split into equal cells, each of `strata` parts in turn."""
    strata: Count = 10
