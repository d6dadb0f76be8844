"""The options for a stock's future. docs/operating-models.md explains them."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Literal, Self

import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from yearclass.om.building.chosen_years import Years
from yearclass.om.building.known_biology import KnownBiology, Rows
from yearclass.om.references.named_points import NamedPoints
from yearclass.runtime.settings import (
    Count,
    Listed,
    NonNegative,
    Number,
    Positive,
    Ranges,
    Settings,
    Share,
    Whole,
)


class FutureRecruitment(Settings):
    """Recruitment in the projection: ln R = mu + rho e + sqrt(1 - rho^2) sd z - c.

    Here mu is the log of the curve's recruitment, e is last year's deviation, z is a standard normal and c is
    the bias correction.
    """

    curve: Literal["fitted", "mean", "resampled", "geometric_mean", "segmented"] = "fitted"
    """With "mean", mu and sd are those of log recruitment in `years`, whatever the SSB.

    With "resampled", each year takes the recruits of one of those years, and with "geometric_mean" exp(mu).
    With "segmented", each replicate has that curve, fitted to its own recruits of those years.
    """
    residuals: Literal["normal", "resampled", "smoothed"] = "normal"
    """Whether sd z is normal, or one of the replicate's own residuals of `years`, perhaps with a kernel."""
    years: Ranges | None = None
    """The years that give the mean and the autocorrelation. By default they are all but the first."""
    level: Literal["curve", "residuals"] = "curve"
    """With "residuals", the log deviations from the fitted curve keep their mean of `years`."""
    sd: NonNegative | Literal["fitted", "residuals"] = "fitted"
    """The SD of the deviations. "residuals" takes the sample SD of the past ones."""
    autocorrelation: Literal["residuals", "recruitment"] | Annotated[Number, Field(gt=-1, lt=1)] = "residuals"
    """The value of rho, or the series whose lag-1 autocorrelation it is: the deviations from mu, or R."""
    bias_correction: bool | None = None
    """Whether c is sd^2 / 2, in place of 0. By default it is only for a penalised model's curve, a mean."""
    first_year: Literal["drawn", "mean"] = "drawn"
    """With "mean", the first projected year has the geometric mean of past recruitment."""
    last_year: Literal["fitted", "replaced"] = "fitted"
    """With "replaced", the recruits of the last assessed year are drawn like those of the future."""
    juvenile_mortality: bool = False
    """Whether fish suffer the M of the year before they recruit, where the curve assumes the past mean."""
    deviation_from: Literal["last_mean", "current_mean"] = "last_mean"
    """Whether e is measured from last year's mu or from this year's."""
    extinction_ssb: NonNegative = 0.0
    """Once SSB has been below this, recruitment stays at one unit from then on."""

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if self.level == "residuals" and (self.curve != "fitted" or self.bias_correction is not None):
            raise ValueError('level = "residuals" sets the mean itself; remove curve and bias_correction')
        if self.last_year == "replaced" and self.curve in ("fitted", "segmented"):
            raise ValueError('last_year = "replaced" needs recruits like those of some years; set curve')
        if self.curve in ("resampled", "geometric_mean"):
            for option in ("sd", "autocorrelation", "bias_correction", "deviation_from", "residuals"):
                if getattr(self, option) != type(self).model_fields[option].default:
                    raise ValueError(f'{option} has no effect with curve = "{self.curve}"; remove it')
        if self.residuals != "normal":
            for option in ("sd", "level", "bias_correction", "juvenile_mortality"):
                if getattr(self, option) != type(self).model_fields[option].default:
                    raise ValueError(f'{option} does not go with residuals = "{self.residuals}"; remove it')
        if self.curve == "segmented" and self.juvenile_mortality:
            raise ValueError('juvenile_mortality does not go with curve = "segmented"; remove it')
        return self

    @property
    def needs_own_past(self) -> bool:
        """Whether each replicate's process rests on its own draw of the past recruits and SSB."""
        return self.curve == "segmented" or self.residuals != "normal"


class WeightTrend(Settings):
    """A trend at each age, log10(weight) = intercept + slope x calendar year, given or fitted to `years`."""

    intercept: tuple[Number, ...] | None = None
    slope: tuple[Number, ...] | None = None
    years: Ranges | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if {name for name, value in self if value} not in ({"intercept", "slope"}, {"years"}):
            raise ValueError("give intercept and slope, each with a value for every age, or else years")
        return self


class FutureBiology(Settings):
    """Future schedules are the means of `recent_years`, or of `years`.

    With `variation_years`, weights, maturity and sex ratio also vary from year to year, with the
    covariance over ages of that many last years, and stay within each age's historical range.
    """

    recent_years: Count | Literal["all"] = 5
    years: Years | None = None
    catch_weight_years: Years | None = None
    """Other years for the weights of the catch and of the landings."""
    landed_fraction_years: Years | None = None
    """Other years for the landed fraction. By default they are those of the catch weights."""
    known: KnownBiology | None = None
    """Rows for years after the fit, which take the place of those means."""
    predicted: bool = False
    """Whether schedules that are fitted as processes follow their predictions, in place of those means."""
    variation_years: Annotated[Count, Field(ge=2)] | None = None
    resampled: bool = False
    """Whether each future year has all the schedules of one of those years, in place of their means."""
    weight_trend: WeightTrend | None = None
    """A trend in the weight at spawning. The other weights change in proportion."""

    @model_validator(mode="after")
    def _one_period(self) -> Self:
        if self.years and self.recent_years != type(self).model_fields["recent_years"].default:
            raise ValueError("years and recent_years both choose the years of the means; remove one of them")
        for option in ("variation_years", "catch_weight_years", "landed_fraction_years"):
            if self.resampled and getattr(self, option):
                raise ValueError(f"resampled takes a year's schedules as they were; remove {option}")
        return self


class Pulse(Settings):
    """While SSB is `below` this share of unfished, each year's M is `times` higher with `probability`."""

    probability: Share
    times: Positive
    below: Positive
    ssb: Literal["last_spawning", "january"] = "last_spawning"


class FutureMortality(Settings):
    """Natural mortality in the projection: the recent input M, times exp(x), times `multiplier`."""

    process: Literal["continue", "hold", "revert", "approach"] = "continue"
    """Whether x goes on as fitted, stays at its last value, reverts to `mean`, or reaches it in `years`."""
    mean: Literal["historical", "input"] | Positive | None = None
    """The level that M moves to.

    "historical", the default, is the fit's mean of exp(x). "input" is an x of 0. A number is the mean M
    over the Fbar ages.
    """
    recent_years: Count | None = None
    """It limits the historical mean to this many of the last years."""
    half_life: NonNegative | None = None
    """The years in which half of the gap to `mean` closes: 5 by default."""
    years: Count | None = None
    walk_sd: NonNegative | None = None
    """The SD of the steps of a random walk around the path of an approach, which still ends on `mean`."""
    sd: NonNegative = 0.0
    """The SD of lognormal noise that is independent from year to year."""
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


class PastShares(Settings):
    """The fleets' shares of the catch of some past `years`."""

    years: Ranges
    fleets: Annotated[tuple[str, ...], Listed] | None = None
    """The fleets that get a share. By default all of them do."""


class Future(Settings):
    """How a fit is carried forward."""

    recruitment: FutureRecruitment = Field(default_factory=FutureRecruitment)
    biology: FutureBiology = Field(default_factory=FutureBiology)
    natural_mortality: FutureMortality = Field(default_factory=FutureMortality)
    selectivity_years: Years | None = None
    """The years whose mean F at age gives the selectivity. By default each replicate keeps its last."""
    max_f: Positive = 3.0
    """The cap on each fleet's F at its most selected age."""
    fishing_before_spawning: bool | None = None
    """Whether F acts before spawning. By default this is as in the fit."""
    respect_catch_bounds: bool = True
    """Whether each replicate's catch in the last assessed year lies within that year's bounds."""
    allocation: dict[str, NonNegative] | None = None
    """Each fleet's share of the catch. By default the stock's own shares, or else those of recent catches."""
    allocation_from: PastShares | None = None
    points: NamedPoints = Field(default_factory=dict)
    """Reference points that are given as numbers, such as `b_lim`. They hold for every replicate."""

    @model_validator(mode="after")
    def _one_allocation(self) -> Self:
        if self.allocation is not None and self.allocation_from:
            raise ValueError("allocation and allocation_from both set the fleets' shares; remove one of them")
        return self


def _as_rows(given: object) -> object:
    """Let an index with one column be given as one number a year."""
    if not isinstance(given, Mapping | pd.Series):
        return given
    return {year: [row] if isinstance(row, Real) else row for year, row in given.items()}


class FutureSurvey(Settings):
    """How a survey continues in the future, where that differs from how it was fitted."""

    continues: bool | None = None
    """Whether the survey continues. By default it does if it has a value in the last five years."""
    every: Count | None = None
    """Years from one survey to the next, counted from `first_year` or else from its last value."""
    first_year: Whole | None = None
    measures: Literal["ssb", "ssb_january", "biomass", "numbers"] | None = None
    catchability: Literal["rescaled", "fitted"] | None = None
    """With other `measures`: whether q is rescaled to keep the index on its past scale, or stays as fitted.

    By default it is rescaled, except between SSB at spawning and in January, which are the same fish.
    """
    sd: NonNegative | Literal["fitted", "residuals"] = "fitted"
    sd_times: NonNegative = 1.0
    bias_correction: bool = False
    """Whether the index's mean, in place of its median, is what the model predicts."""
    autocorrelation: Annotated[Number, Field(gt=-1, lt=1)] = 0.0
    """The correlation of each column's log errors from one year to the next."""
    observed: Annotated[Rows, BeforeValidator(_as_rows)] = Field(default_factory=dict)
    """Real values that are newer than the fit, by year. They take the place of simulated ones."""

    @model_validator(mode="after")
    def _catchability_applies(self) -> Self:
        if self.catchability and not self.measures:
            raise ValueError("catchability has no effect without measures; add that, or remove catchability")
        return self

    def is_rescaled(self, fitted_measure: str) -> bool:
        """Whether q must change, for a survey that the fit took to measure `fitted_measure`."""
        if self.measures in (None, fitted_measure):
            return False
        same_fish = {self.measures, fitted_measure} == {"ssb", "ssb_january"}
        return self.catchability == "rescaled" if self.catchability else not same_fish


class FutureSamples(Settings):
    """How the catch at age is sampled for an assessment in the loop."""

    of: Literal["catch_numbers", "catch_weight", "survivors"] = "catch_numbers"
    sd: dict[str, NonNegative] = Field(default_factory=dict)
    """An SD for each named fleet, in place of the fitted one."""
    observed: dict[str, Rows] = Field(default_factory=dict)
    """Each named fleet's real catch at age, by year, where that is newer than the fit."""


class FirstAllocation(Settings):
    """A catch that is taken every year, whatever the TAC."""

    catch: NonNegative
    fleet: str | None = None
    """The fleet that takes it. By default it is split among the fleets like the rest of the catch."""
    max_f: Positive | None = None
    """The catch is capped at what this F would yield."""
    within_tac: bool = False
    """Whether it counts towards the TAC, or comes on top."""


class Scenario(Future):
    """The options for a future, together with those that only a closed loop needs."""

    surveys: dict[str, FutureSurvey] = Field(default_factory=dict)
    age_samples: FutureSamples = Field(default_factory=FutureSamples)
    first_allocation: FirstAllocation | None = None
    resample_selectivity: bool = False
    """Whether each year has the replicate's own selectivity of one of the `selectivity_years`."""
    last_year_catch: NonNegative | None = None
    """The catch of a last assessed year that has none yet. By default that year keeps its fitted F."""
    last_year_biology: Literal["fitted", "resampled"] = "fitted"
    """With "resampled", its weights and M are drawn like those of the future. It keeps its maturity."""
    last_year_numbers: Literal["fitted", "survivors"] = "fitted"
    """With "survivors", its older ages come from the year before, with new process error."""
    process_error: Literal["before_fishing", "after_fishing"] = "before_fishing"
    """With "after_fishing", a year's F and catch are solved on the numbers without its process error."""
    stratify: Annotated[tuple[str, ...], Listed, Field(max_length=3)] = ()
    """The quantities that split a posterior's draws into equal cells. Each in turn makes `strata` parts."""
    strata: Count = 10
    reference_points: Literal["fit", "drawn", "own"] = "fit"
    """Whether replicates are judged by the fit's points, by those of their own draw of the parameters and
    the past, or by those of their own future.
    """

    @model_validator(mode="after")
    def _has_years(self) -> Self:
        if self.resample_selectivity and not self.selectivity_years:
            raise ValueError('resample_selectivity needs selectivity_years; add them, such as "last 5"')
        if self.last_year_biology == "resampled" and not self.biology.resampled:
            raise ValueError('last_year_biology = "resampled" needs biology.resampled; set that to true')
        return self

    @property
    def needs_own_past(self) -> bool:
        """Whether each replicate needs a draw of the whole past, and not only of its last years."""
        from_survivors = self.last_year_numbers == "survivors"
        return self.recruitment.needs_own_past or self.resample_selectivity or from_survivors
