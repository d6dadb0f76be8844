"""The options for reference points and for a stock's future. docs/mse.md explains them."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from yearclass.om.settings import Count, NonNegative, Number, Positive, Ranges, Settings, Share


class ReferencePoints(Settings):
    """How reference points are defined.

    The target SSB is that of `basis`: SSB per recruit at F%SPR times mean recruitment, SSB at MSY, or
    unfished SSB. The limit and the upper reference are fractions of it or, with "absolute", biomasses.
    `ssb` says when in the year they, and so stock status, are measured.
    """

    spr: Annotated[Positive, Field(lt=1)] = 0.4
    basis: Literal["spr", "msy", "unfished", "absolute"] = "spr"
    limit: Positive = 0.4
    upper: Positive = 0.8
    ssb: Literal["spawning", "january"] = "spawning"
    weight: Literal["spawning", "january"] | None = None
    """The weights behind SSB per recruit, if not those of the time in `ssb`."""
    recent_years: Count = 5
    recruitment_years: Ranges | None = None
    f_step: Positive | None = None
    """Take F%SPR from a grid with this step, in place of the exact value."""
    f_point: Literal["nearest", "next"] = "nearest"
    """Which point of that grid: the nearest to the exact value, or the one after the nearest."""
    rebuilding_probability: Share = 0.75

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.basis == "absolute" and not {"limit", "upper"} <= self.model_fields_set:
            raise ValueError('basis "absolute" needs both limit and upper, as biomasses; add them')
        if self.limit > self.upper:
            raise ValueError(f"limit, {self.limit:g}, is above upper, {self.upper:g}; correct one of them")
        if self.basis != "absolute" and self.upper > 10:
            raise ValueError(f'upper, {self.upper:g}, is no fraction; for a biomass set basis = "absolute"')
        return self

    @property
    def definition(self) -> str:
        """Of the limit and the upper reference."""
        if self.basis == "absolute":
            return "the limit and the upper reference are as given"
        return f"the limit is {self.limit:g} and the upper reference {self.upper:g} x ssb_{self.basis}"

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
    sd: NonNegative | None = None
    autocorrelation: Literal["residuals", "recruitment"] | Annotated[Number, Field(gt=-1, lt=1)] = "residuals"
    """rho, or the series whose lag-1 autocorrelation it is: the deviations from mu, or R itself."""
    bias_correction: bool = False
    """c = sd^2 / 2 in place of 0. The fitted curve is a median, so this lowers recruitment below it."""
    deviation_from: Literal["last_mean", "current_mean"] = "last_mean"
    """Whether e is measured from last year's mu or from this year's."""
    extinction_ssb: NonNegative = 0.0
    """Once SSB has been below this, recruitment is one unit for good."""


class FutureBiology(Settings):
    """Future schedules are the means of `recent_years`.

    With `variation_years`, weights, maturity and sex ratio also vary from year to year, with the
    covariance over ages of that many last years, and stay within each age's historical range.
    """

    recent_years: Count = 5
    variation_years: Annotated[Count, Field(ge=2)] | None = None


class FutureMortality(Settings):
    """Natural mortality in the projection: the recent input M, times exp(x), times `multiplier`."""

    process: Literal["continue", "hold", "revert"] = "continue"
    """x goes on as in the fit, stays at its last value, or reverts to `mean`."""
    mean: Literal["historical", "input"] | Positive | None = None
    """The fit's mean x (the default), an x of 0, or the mean M over the Fbar ages."""
    half_life: NonNegative | None = None
    """The years in which half of the gap to `mean` closes: 5 by default."""
    multiplier: Positive = 1.0
    in_last_year: bool = False
    """Whether `multiplier` already acts on the last assessed year."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.process != "revert" and (self.mean is not None or self.half_life is not None):
            raise ValueError(
                f'mean and half_life have no effect with "{self.process}"; set process = "revert"'
            )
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
