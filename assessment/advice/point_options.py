"""The options of reference points by simulation. docs/simulated-points.md explains them."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from yearclass.om.references import named_points
from yearclass.om.references.reference_points import MAX_F
from yearclass.om.references.stochastic import FITTED_CURVES
from yearclass.runtime.errors import suggest
from yearclass.runtime.settings import Count, NonNegative, Number, Positive, Ranges, Seed, Settings, Whole

Correlation = Annotated[Number, Field(gt=-1, lt=1)]
FishingMortality = Annotated[Positive, Field(le=MAX_F)]
LogSd = Annotated[NonNegative, Field(le=2)]
_MOST_DRAWS = 5_000_000


def _curves(given: object) -> object:
    names = [name.strip() for name in given.split(",")] if isinstance(given, str) else given
    for name in names if isinstance(names, list | tuple) else ():
        if name not in FITTED_CURVES:
            raise ValueError(f"there is no curve {name!r}; {suggest(name, FITTED_CURVES)}")
    return names


class SsbOfYear(Settings):
    """The SSB of one assessed year."""

    year: Whole


class Request(Settings):
    """How the stock is simulated, and then each step of the chain. A number given for a point stands."""

    curves: Annotated[tuple[str, ...], BeforeValidator(_curves), Field(min_length=1)] = FITTED_CURVES
    pair_years: Ranges | None = None
    """The years of spawning whose pairs are fitted."""
    lag_shift: Annotated[Whole, Field(ge=0, le=5)] = 0
    """Years from a spawning to its recruits, beyond the first age."""
    breakpoint: Positive | Literal["b_lim"] | None = None
    """It fixes the break of the segmented curve."""
    autocorrelation: Literal["residuals"] | Correlation = "residuals"
    trim: Positive = 3.0
    """Deviations of log recruitment are held within so many SDs."""
    biology_years: Ranges | None = None
    selectivity_years: Ranges | None = None
    mean_biology: bool = False
    mean_selectivity: bool = False
    f_cv: LogSd = 0.212
    """The SD of the yearly innovation in the log of the advice error."""
    f_phi: Correlation = 0.423
    ssb_cv: LogSd = 0.0
    """The SD of the log error in the SSB that the rule sees."""
    maximise: Literal["landings", "catch"] = "landings"
    replicates: Annotated[Count, Field(ge=20)] = 1000
    years: Annotated[Count, Field(le=1000)] = 200
    kept_years: Count = 50
    max_f: FishingMortality | None = None
    """The end of every scan of F. By default each scan finds its own."""
    f_steps: Annotated[Count, Field(ge=30, le=500)] = 40
    seed: Seed = 1

    b_lim: Positive | Literal["breakpoint", "lowest", "large_year_class", "none"] | SsbOfYear = "breakpoint"
    large_quantile: Annotated[Positive, Field(lt=1)] = 0.75
    """A year class is large if it reaches this quantile of the pairs' recruits."""
    b_pa: Positive | None = None
    b_pa_times: Annotated[Number, Field(ge=1)] | None = None
    """Bpa as a multiple of Blim."""
    ssb_sd: LogSd | None = None
    """In place of the SE of the last log SSB."""
    f_lim: FishingMortality | None = None
    f_msy: FishingMortality | None = None
    f_msy_lower: FishingMortality | None = None
    f_msy_upper: FishingMortality | None = None
    msy_btrigger: Positive | Literal["b_pa", "percentile"] = "b_pa"
    f_p05: FishingMortality | None = None
    f_pa: FishingMortality | Literal["f_p05", "f_lim"] = "f_p05"
    f_sd: LogSd | None = None
    """In place of the SE of the last log F, for an Fpa from Flim."""
    cap: bool = True
    """Whether F at MSY and the upper end of its range are at most Fp05."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        named_points.check_order({name: value for name, value in self if isinstance(value, float)})
        if self.kept_years >= self.years:
            raise ValueError(
                f"kept_years, {self.kept_years}, leaves none of {self.years} years to settle in; give fewer"
            )
        if self.replicates * self.years > _MOST_DRAWS:
            raise ValueError(
                f"{self.replicates:,} replicates of {self.years} years are too many to hold; use fewer"
            )
        if self.breakpoint and "segmented" not in self.curves:
            raise ValueError('breakpoint is for the segmented curve; add "segmented" to curves, or remove it')
        if self.b_pa and self.b_pa_times:
            raise ValueError("b_pa and b_pa_times both set Bpa; remove one of them")
        if self.ssb_sd is not None and (self.b_pa or self.b_pa_times) and self.msy_btrigger != "percentile":
            raise ValueError("ssb_sd has no effect when b_pa or b_pa_times sets Bpa; remove one of them")
        if self.f_sd is not None and self.f_pa != "f_lim":
            raise ValueError('f_sd has no effect without f_pa = "f_lim"; add that, or remove f_sd')
        if self.b_lim == "none" and (self.b_pa_times or self.breakpoint == "b_lim"):
            raise ValueError('b_pa_times and breakpoint = "b_lim" need a Blim, but b_lim is "none"; give one')
        return self
