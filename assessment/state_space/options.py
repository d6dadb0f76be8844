"""The options of the state-space model."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from yearclass.assessment.estimation.constraints import Control, StartCount
from yearclass.assessment.state_space.age_groups import AgeGroups, Correlation, GroupsOrFlag
from yearclass.om.references.options import ReferencePoints
from yearclass.runtime.settings import Listed, Positive, Ranges, Seed, Settings, Share, Whole

Centre = Literal["median", "mean", "mode"]
SHIFTS = {"median": 0.0, "mean": -0.5, "mode": 1.0}
"""If a lognormal has this centre at a prediction, the mean of its log is so many variances above that log."""
Schedule = Literal["weight", "catch_weight", "maturity", "natural_mortality"]


class ExtraSd(Settings):
    """Observations whose SD is multiplied by an estimated factor. Entries with one `name` share it."""

    years: Ranges | None = None
    ages: Ranges | None = None
    name: str | None = None


class ErrorModel(Settings):
    """The errors of a series of observations, beyond their SDs by age and their correlation."""

    given_sd: Literal["exact", "relative", "ignored"] | None = None
    """Whether an SD, CV or variance in the data is the error's own, or is multiplied by the estimated SD."""
    extra_sd: Annotated[tuple[ExtraSd, ...], Listed] = ()
    variance_link: AgeGroups | None = None
    """The ages whose variance is a power of the prediction."""
    heavy_tails: Share = 0.0
    """The share of Student's t, with 3 degrees of freedom, that is mixed into the normal errors."""


class SurveyModel(ErrorModel):
    """How an index is fitted. By default each age has its own q, but the last two share one."""

    catchability: AgeGroups | None = None
    sd: AgeGroups | None = None
    power: GroupsOrFlag = None
    """The ages whose index is q N^power, or true for an index without ages. Others have a power of 1."""
    correlation: Correlation = "none"
    sd_from_catch: bool = False
    """Whether an index of the catch or the landings takes its SD from those of the catch at age."""


class BiologyProcess(Settings):
    """A schedule whose values are noisy observations of a field that is smooth along years and cohorts."""

    mean: AgeGroups | None = None
    """By default each age has its own."""
    sd: AgeGroups | None = None
    """The groups for the SD of an observation. Maturity has none."""
    plus_group: bool = False
    """Whether the oldest age has a smoothness of its own."""


class Scaling(Settings):
    """Years in which the true catch is the reported one times an estimated factor."""

    years: Ranges
    ages: Ranges | None = None
    each_year: bool = True
    """Whether each of the years has a factor to itself, in place of one for all."""


class Mortality(Settings):
    """M is the stock's input M times exp(x), where x follows `kind`."""

    kind: Literal["input", "constant", "blocks", "spline", "covariate", "random_walk", "ar1"] = "input"
    ages: AgeGroups | None = None
    """Each group has its own x, and ages in no group keep the input. By default all ages share one."""
    years: Ranges | None = None
    """With blocks, the first year of each block after the first."""
    knots: Annotated[Whole, Field(ge=2)] | None = None
    covariate: str | None = None
    estimate_level: bool = False
    """Whether the start of a random walk, or the mean of an AR(1), is estimated in place of the input."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for option, kind in (("years", "blocks"), ("knots", "spline"), ("covariate", "covariate")):
            if self.kind == kind and getattr(self, option) is None:
                raise ValueError(f"'{option}' is missing; kind {kind} needs it")
            if self.kind != kind and getattr(self, option) is not None:
                raise ValueError(f'{option} has no effect with kind {self.kind}; set kind = "{kind}"')
        if self.estimate_level and not self.latent:
            raise ValueError(f"estimate_level has no effect with kind {self.kind}; remove it")
        if self.kind == "input" and self.ages is not None:
            raise ValueError("ages has no effect with kind input; choose a kind")
        return self

    @property
    def fewest_years(self) -> int:
        return self.knots or 0

    @property
    def latent(self) -> bool:
        return self.kind in ("random_walk", "ar1")


class _Fishing(Settings):
    """The options of a fleet's F and catch that are chosen from the data if they are left open."""

    fishing: Literal["separable", "by_age"] | None = None
    selectivity_plateau: Whole | None = None
    """The first age that is fully selected. Each younger age has its own selectivity."""
    selectivity_blocks: Ranges | None = None
    """The years in which a new selectivity begins."""
    f_states: AgeGroups | None = None
    """Ages that share an F. An age in no group is not fished."""
    f_sd: AgeGroups | None = None
    f_correlation: Literal["none", "equal", "ar1"] | None = None
    f_process: Literal["random_walk", "separable_ar1"] | None = None
    """With the second, the states' mean ln F is an AR(1), and so is each one's distance from that."""
    f_heavy_tails: Share | None = None
    catch: Literal["total", "at_age"] | None = None
    catch_sd: AgeGroups | None = None
    composition_sd: AgeGroups | None = None
    catch_errors: ErrorModel | None = None


class FleetModel(_Fishing):
    """How one fleet is fitted. An option that is left out is that of the whole model."""

    catch_correlation: Correlation | None = None
    catch_scaling: Annotated[tuple[Scaling, ...], Listed] | None = None
    zero_count: Positive | None = None


class StateSpace(_Fishing):
    """A state-space catch-at-age model. docs/model.md has the equations.

    An option left as None is chosen from the data, and the fit's `model` shows the choice. If the fit then
    fails, options that were not given, `recruitment` among them, may be changed: see `fallbacks`.
    """

    kind: Literal["state_space"] = "state_space"
    recruitment: Literal[
        "beverton_holt", "ricker", "constant", "random_walk", "segmented", "smooth_segmented", "ar1"
    ] = "beverton_holt"
    recruitment_blocks: Ranges | None = None
    """With constant recruitment, the years in which a new level begins."""
    recruitment_centre: Centre = "median"
    survival_centre: Centre = "median"
    """These two say what the predicted recruits, and the predicted survivors, are of their distribution."""
    numbers_sd: AgeGroups | None = None
    numbers_heavy_tails: Annotated[tuple[Share, ...], Listed] = ()
    """The share of Student's t in the process errors: one for all ages, or one for each."""
    equilibrium_ages: Ranges | None = None
    """Ages whose numbers in the first year are taken to be near an equilibrium, because no data see them."""
    natural_mortality: Mortality = Field(default_factory=Mortality)
    biology: dict[Schedule, BiologyProcess] = Field(default_factory=dict)

    fbar_ages: Ranges | None = None
    fishing_before_spawning: bool = True
    """False leaves F out of the mortality before spawning, whatever the stock's `f_before_spawning`."""

    catch_correlation: Correlation = "none"
    catch_scaling: Annotated[tuple[Scaling, ...], Listed] = ()
    zero_count: Positive = 0.5
    """The value that replaces a zero in a composition, in the units of the catch at age."""
    bound_sd: Positive = 0.01
    """How soft the catch bounds are, and the SD of a catch that is known exactly, on the log scale."""
    censoring: Literal["moments", "laplace"] = "moments"
    """How the catch bounds enter the marginal likelihood."""

    detection_limits: dict[str, Positive] = Field(default_factory=dict)
    """For each survey or fleet named here, a zero stands for a value under this limit and is not missing."""
    latent_missing: bool = False
    """Whether missing values are states, as in SAM.

    It matters only with a link, heavy tails or a summed catch.
    """
    fish_per_unit: Positive | None = None
    """For tags, how many fish one unit of the stock's numbers is. By default the stock's units say."""

    fleets: dict[str, FleetModel] = Field(default_factory=dict)
    surveys: dict[str, SurveyModel] = Field(default_factory=dict)
    parameters: dict[str, Control] = Field(default_factory=dict)
    reference_points: ReferencePoints = Field(default_factory=ReferencePoints)

    starts: StartCount = 1
    """The number of starting points for the search. The best optimum that converged is kept."""
    seed: Seed = 1
    """The seed of the noise that scatters the starts after the first."""

    def of_fleet(self, name: str) -> FleetModel:
        """The options that hold for a fleet: its own, and else those of the whole model."""
        special = {key: value for key, value in self.fleets.get(name, ()) if value is not None}
        return FleetModel.model_construct(
            **{key: getattr(self, key) for key in FleetModel.model_fields} | special
        )
