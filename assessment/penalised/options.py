"""The options of the penalised catch-at-age model."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from yearclass.assessment.estimation.constraints import Control, StartCount
from yearclass.om.population.selectivity_options import Selectivity
from yearclass.om.references.options import ReferencePoints
from yearclass.runtime.settings import NonNegative, Number, Positive, Ranges, Seed, Settings, Whole, or_name

Curve = Annotated[Selectivity | str | None, or_name(Selectivity)]
"""A selectivity, or the name of a fleet or a survey whose curve it shares."""
_NEEDS = {
    "max_f": ("catch", "exact"),
    "catch_sd": ("catch", "lognormal"),
    "catch_offset": ("catch", "lognormal"),
    "mean_f": ("catch", "lognormal"),
    "deviation_years": ("start", "equilibrium"),
    "equilibrium_sd": ("start", "equilibrium"),
    "deviation_sd": ("start", "free"),
    "zero_mean_weight": ("start", "free"),
    "pool_below": ("compositions", "logistic"),
}
"""For an option that has an effect only if another has a certain value, that other option and its value."""


class Lognormal(Settings):
    median: Positive
    sd: Positive
    """The SD on the log scale."""


class Mortality(Settings):
    """M is the stock's input, or that input scaled to an estimated level, which a spline may move."""

    kind: Literal["input", "constant", "spline"] = "input"
    nodes: Annotated[Whole, Field(ge=3)] = 12
    """The number of nodes of a spline through the yearly changes in ln M, with zero slope at both ends."""
    change_sd: Positive = 0.1
    """The SD of the difference between one year's change in ln M and the next."""
    node_sd: Positive = 1.0

    @property
    def fewest_years(self) -> int:
        return (self.nodes + 1) * (self.kind == "spline")


class FleetModel(Settings):
    """How one fleet's catches are fitted."""

    selectivity: Curve = None
    """By default it is a logistic curve by age."""
    pool_below: Annotated[NonNegative, Field(lt=0.5)] | None = None
    """This replaces the model's `pool_below` for the fleet."""
    fitted_zeros: Ranges | None = None
    """Years whose catch of 0 is fitted, with an F of its own, rather than taken as a closure."""


class SurveyModel(Settings):
    """How one index is fitted. Its ln q is a mean of ln(index / prediction), not a parameter."""

    selectivity: Curve = None
    """For an index of biomass or numbers. The default is a logistic by age if it has samples, or none."""
    weight: NonNegative = 1.0
    """The index's log likelihood is multiplied by this."""
    q_weights: Literal["precision", "inverse_sd", "equal"] = "precision"
    """How the years are weighted in the mean that gives ln q."""
    q_prior: Lognormal | None = None
    estimate_sd: bool | None = None
    """Whether the survey's SDs are scaled by an estimated factor. By default, only if it has none."""


class CatchAtAge(Settings):
    """A penalised statistical catch-at-age model. docs/catch-at-age.md has the equations."""

    kind: Literal["catch_at_age"] = "catch_at_age"
    natural_mortality: Mortality = Field(default_factory=Mortality)
    variances: Literal["separate", "partition"] = "separate"
    """With "partition", one total variance is split between recruitment and the surveys."""
    start: Literal["free", "equilibrium"] = "free"
    """The first year's numbers are estimated, or are the equilibrium that yields each `equilibrium_catch`."""
    equilibrium_sd: Positive = 0.01
    deviation_years: Ranges | None = None
    """With an equilibrium start, the years whose recruits may leave the curve. By default all."""
    unfished_years: Ranges | None = None
    """The years behind the SSB per recruit that sets the curve. By default all."""
    deviation_sd: Positive = 2.0
    """The SD of log recruitment about its mean, and of the first year's log numbers about equilibrium."""
    zero_mean_weight: NonNegative = 1e5
    """The weight of the penalty on the squared mean of each of those two sets of deviations."""
    mean_f: Lognormal | None = None
    """A penalty on the geometric mean of F, over the fleets and years with catch."""
    unfished_weight: Literal["data_years", "with_next_year"] = "data_years"
    """The years behind the mean weights in unfished SSB. The next year's are the mean of the last five."""

    catch: Literal["lognormal", "exact"] = "lognormal"
    """With "exact", each year's Fs are not parameters, but are solved from its catches, up to `max_f`."""
    max_f: Positive = 10.0
    catch_sd: Positive = 0.05
    """The SD of the log catch, where the fleet gives none."""
    catch_offset: NonNegative = 0.0
    """Added to a catch and to its prediction before their logs are taken."""
    compositions: Literal["logistic", "multinomial"] = "logistic"
    """The likelihood of the samples of age. Samples of length are always multinomial."""
    max_sample_size: Positive | None = None
    """A multinomial sample's size is the sum of its year's numbers, up to this."""
    length_weight: NonNegative = 1.0
    length_cv: Positive = 0.1
    """The CV of length at age, which is normally distributed."""
    selectivity_sd: Positive | None = None
    """The SD of a normal prior about 0 on every selectivity parameter that has no other prior."""
    pool_below: Annotated[NonNegative, Field(lt=0.5)] = 0.02
    """An age with no more than this share of a year's sample is pooled with the next older one."""
    composition_weight: Positive = 1.0
    """The log likelihood of the samples of age is multiplied by this."""
    objective_constant: Number = 0.0
    """Added to the objective, so that it can be set beside another program's."""

    fbar_ages: Ranges | None = None
    fleets: dict[str, FleetModel] = Field(default_factory=dict)
    surveys: dict[str, SurveyModel] = Field(default_factory=dict)
    parameters: dict[str, Control] = Field(default_factory=dict)
    reference_points: ReferencePoints = Field(default_factory=ReferencePoints)

    starts: StartCount = 1
    """How many times the search begins. The best sound optimum is kept."""
    seed: Seed = 1
    """The seed that scatters the starts after the first."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for option, (key, value) in _NEEDS.items():
            if (
                getattr(self, option) != type(self).model_fields[option].default
                and getattr(self, key) != value
            ):
                raise ValueError(f'{option} has no effect unless {key} = "{value}"; remove it')
        if self.unfished_years and self.unfished_weight != "data_years":
            raise ValueError("unfished_years and unfished_weight both set the unfished biology; remove one")
        if not self.catch_offset and any(fleet.fitted_zeros for fleet in self.fleets.values()):
            raise ValueError("fitted_zeros need a catch_offset above 0, such as 1e-8; add it")
        if self.variances == "partition" and any(
            survey.estimate_sd is not None for survey in self.surveys.values()
        ):
            raise ValueError('estimate_sd has no effect with variances = "partition"; remove it')
        return self
