"""What a forecast is asked for. docs/forecast.md explains the options."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from yearclass.om.building.chosen_years import Years
from yearclass.om.references.named_points import FName, SsbName
from yearclass.runtime.settings import Count, Listed, NonNegative, Number, Positive, Seed, Settings

FPoint = Literal["f_spr", "f_0.1", "f_max", FName]
SsbPoint = Literal["limit", "upper", "ssb_spr", "ssb_msy", SsbName]
FValue = NonNegative | Literal[FPoint, "status_quo"]
SsbValue = NonNegative | SsbPoint
CatchValue = NonNegative | Literal["last_tac", "last_advice"]
USUAL_TAC_CHANGES = tuple(range(-20, 25, 5))
_LABELS = {"f": "F = {}", "f_multiplier": "F = {} x last F", "catch": "Catch = {}", "ssb": "Next SSB = {}"}


def label(kind: str, value: float | str) -> str:
    """The name of the option that sets `kind` to `value`."""
    return _LABELS[kind].format(value if isinstance(value, str) else f"{value:,.10g}")


class Interim(Settings):
    """How the year between the last catch and the advice is fished. A "fitted" F is the fit's own."""

    f: NonNegative | Literal[FPoint, "status_quo", "fitted"] | None = None
    f_multiplier: NonNegative | None = None
    catch: CatchValue | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("give exactly one of f, f_multiplier and catch")
        return self


class Request(Settings):
    """Each value of `f`, `f_multiplier`, `catch`, `ssb` and `tac_change` is one option."""

    f: Annotated[tuple[FValue, ...], Listed] = ()
    f_multiplier: Annotated[tuple[NonNegative, ...], Listed] = ()
    catch: Annotated[tuple[CatchValue, ...], Listed] = ()
    ssb: Annotated[tuple[SsbValue, ...], Listed] = ()
    interim: Interim | None = Field(default_factory=lambda: Interim(f_multiplier=1.0))
    limit: Positive | SsbPoint | None = None
    """A biomass or a named point, in place of the fit's limit reference point."""
    years: Annotated[Count, Field(le=100)] = 1
    replicates: Annotated[Count, Field(le=100_000)] = 2000
    seed: Seed = 1
    noise: bool = True
    rule: Literal["ices", "dfo"] | None = None
    """It adds the ICES MSY rule and the standard rows, or DFO's provisional rule and a decision table."""
    upper: Positive | SsbPoint | None = None
    """DFO's upper stock reference."""
    f_ref: Positive | FPoint | None = None
    """DFO's removal reference."""
    last_tac: NonNegative | None = None
    last_advice: NonNegative | None = None
    tac_change: Annotated[tuple[Annotated[Number, Field(ge=-100)], ...], Listed] | None = None
    """Changes from the last TAC, in percent. With the ICES rule they are -20 to 20 by default."""
    status_quo_years: Years | None = None
    """The years whose mean F is the status quo. By default that is each replicate's last F."""
    scaling: Literal["each_replicate", "one_factor"] = "each_replicate"
    """Whether each replicate meets an F or a catch, or one factor on all Fs makes their median meet it."""
    changes: Literal["fraction", "percent"] = "fraction"
    """The unit of the changes in the table of advice."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for name in ("upper", "f_ref"):
            if getattr(self, name) is not None and self.rule != "dfo":
                raise ValueError(f'{name} has no effect without rule = "dfo"; add that, or remove {name}')
        if self.rule == "dfo" and self.scaling == "one_factor":
            raise ValueError("a decision table takes each catch exactly in every replicate; remove scaling")
        if self.tac_change and self.last_tac is None:
            raise ValueError("tac_change needs last_tac; add that")
        for catch in (*self.catch, self.interim and self.interim.catch):
            if isinstance(catch, str) and getattr(self, catch) is None:
                raise ValueError(f'a catch of "{catch}" needs {catch}; add that')
        return self

    @property
    def listed(self) -> list[tuple[str, float | str]]:
        """The kind and the value of each option that is given as an F, a multiple, a catch or an SSB."""
        return [(kind, value) for kind in _LABELS for value in getattr(self, kind)]
