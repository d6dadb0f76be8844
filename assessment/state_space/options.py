"""The options of the state-space model."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, TypeAdapter, model_validator

from yearclass.assessment.estimation.constraints import Control, StartCount
from yearclass.om.references.options import ReferencePoints
from yearclass.runtime.settings import Listed, Positive, Ranges, Seed, Settings, Whole


def _named(groups: object) -> Mapping[str, object]:
    if isinstance(groups, list | tuple):
        return {str(number): ages for number, ages in enumerate(groups, 1)}
    if not isinstance(groups, Mapping):
        raise ValueError(
            f'{groups!r} is not a set of age groups; write [1, "2-5"] or {{young = 1, old = "2-5"}}'
        )
    return groups


AgeGroups = Annotated[dict[str, Ranges], BeforeValidator(_named)]
"""Ages that share a parameter: a table of named groups, or a list, whose groups are numbered from 1."""


def _correlation(value: object) -> object:
    if not isinstance(value, str):
        return TypeAdapter(AgeGroups).validate_python(value)
    if value not in ("none", "ar"):
        raise ValueError(f'{value!r} is not allowed; write "none", "ar" or a set of age groups')
    return value


Correlation = Annotated[Any, PlainValidator(_correlation)]
"""How errors are correlated between ages: "none", "ar", or a set of age groups.

With groups, the ages in a group share the correlation with the next age. The type is left open so that
pydantic writes the value out as it is.
"""


class SurveyModel(Settings):
    """How an index at age is fitted. By default each age has its own q, but the last two share one."""

    catchability: AgeGroups | None = None
    sd: AgeGroups | None = None
    power: AgeGroups | None = None
    """The ages whose index is q N^power. The others have a power of 1."""
    correlation: Correlation = "none"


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


class StateSpace(Settings):
    """A state-space catch-at-age model. docs/model.md has the equations.

    An option left as None is chosen from the data, and the fit's `model` shows the choice. If the fit then
    fails, options that were not given, `recruitment` among them, may be changed: see `fallbacks`.
    """

    kind: Literal["state_space"] = "state_space"
    recruitment: Literal["beverton_holt", "ricker", "constant", "random_walk"] = "beverton_holt"
    numbers_sd: AgeGroups | None = None
    equilibrium_ages: Ranges | None = None
    """Ages whose numbers in the first year are taken to be near an equilibrium, because no data see them."""
    natural_mortality: Mortality = Field(default_factory=Mortality)

    fishing: Literal["separable", "by_age"] | None = None
    selectivity_plateau: Whole | None = None
    """The first age that is fully selected. Each younger age has its own selectivity."""
    selectivity_blocks: Ranges | None = None
    """The years in which a new selectivity begins."""
    f_states: AgeGroups | None = None
    """Ages that share an F. An age in no group is not fished."""
    f_sd: AgeGroups | None = None
    f_correlation: Literal["none", "equal", "ar1"] | None = None
    fbar_ages: Ranges | None = None
    fishing_before_spawning: bool = True
    """False leaves F out of the mortality before spawning, whatever the stock's `f_before_spawning`."""

    catch: Literal["total", "at_age"] | None = None
    catch_sd: AgeGroups | None = None
    composition_sd: AgeGroups | None = None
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

    surveys: dict[str, SurveyModel] = Field(default_factory=dict)
    parameters: dict[str, Control] = Field(default_factory=dict)
    reference_points: ReferencePoints = Field(default_factory=ReferencePoints)

    starts: StartCount = 1
    """The number of starting points for the search. The best optimum that converged is kept."""
    seed: Seed = 1
    """The seed of the noise that scatters the starts after the first."""
