"""The options of the state-space model."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from yearclass.om.options import ReferencePoints
from yearclass.om.settings import Number, Positive, Ranges, Settings, Whole


def _named(groups: Any) -> Any:
    if isinstance(groups, list | tuple):
        return {str(number): ages for number, ages in enumerate(groups, 1)}
    if not isinstance(groups, Mapping):
        raise ValueError(
            f'{groups!r} is not a set of age groups; write [1, "2-5"] or {{young = 1, old = "2-5"}}'
        )
    return groups


AgeGroups = Annotated[dict[str, Ranges], BeforeValidator(_named)]
"""Ages that share a parameter: a table of named groups, or a list, whose groups are numbered from 1."""


class SurveyModel(Settings):
    """How an index at age is fitted. By default each age has its own q, but the last two share one."""

    catchability: AgeGroups | None = None
    sd: AgeGroups | None = None


class Prior(Settings):
    """A normal prior on the scale of estimation: `sd` is on that scale, and `median` on that of the name."""

    median: Number
    sd: Positive


class Control(Settings):
    """What to do with one parameter. Under the name `log_sd_F` the values are logs; under `sd_F` they are not."""

    fixed: Number | None = None
    start: Number | None = None
    lower: Number | None = None
    upper: Number | None = None
    prior: Prior | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        others = [name for name in ("start", "lower", "upper", "prior") if getattr(self, name) is not None]
        if self.fixed is not None and others:
            raise ValueError(f"a fixed parameter can't have a {others[0]}; remove one of the two")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(
                f"lower, {self.lower:g}, is not below upper, {self.upper:g}; swap them or use fixed"
            )
        return self


class StateSpace(Settings):
    """A state-space catch-at-age model with censored catch. docs/model.md has the equations.

    An option left as None is chosen from the data, and the fit's `model` shows the choice.
    """

    recruitment: Literal["beverton_holt", "ricker", "constant", "random_walk"] = "beverton_holt"
    selectivity_plateau: Whole | None = None
    """The first age that is fully selected. Each younger age has its own selectivity."""
    fbar_ages: Ranges | None = None
    composition_sd: AgeGroups | None = None
    zero_count: Positive = 0.5
    """What stands in for a zero in the catch at age, in its units."""
    bound_sd: Positive = 0.01
    """How soft the catch bounds are, on the log scale."""
    fishing_before_spawning: bool = True
    """False leaves F out of the mortality before spawning, whatever the stock's `f_before_spawning`."""
    surveys: dict[str, SurveyModel] = Field(default_factory=dict)
    parameters: dict[str, Control] = Field(default_factory=dict)
    reference_points: ReferencePoints = Field(default_factory=ReferencePoints)
