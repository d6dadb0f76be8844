"""The description of a stock that has no fit. docs/operating-models.md explains it."""

from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    SerializeAsAny,
    TypeAdapter,
    model_validator,
)

from yearclass.om.population.growth import Growth, LengthWeight, Ogive
from yearclass.om.population.selectivity_options import Selectivity
from yearclass.om.references.options import ReferencePoints
from yearclass.runtime.errors import suggest
from yearclass.runtime.settings import (
    Count,
    Listed,
    NonNegative,
    Number,
    Positive,
    Ranges,
    Settings,
    Share,
    Units,
    Whole,
    by_year,
    format_ranges,
    number_or,
    or_name,
)

_LATE = ConfigDict(defer_build=True)
_WEIGHTS = TypeAdapter[tuple[float, ...]](Annotated[tuple[NonNegative, ...], Listed], config=_LATE)
_SHARES = TypeAdapter[tuple[float, ...]](Annotated[tuple[Share, ...], Listed], config=_LATE)


def _curve_or_values(curve: type[Settings], values: TypeAdapter[tuple[float, ...]]) -> PlainValidator:
    """For a schedule that is either a `curve` or a list, which `values` validates."""

    def validate(given: object) -> object:
        if isinstance(given, Mapping | curve):
            return curve.model_validate(given)
        return values.validate_python(given)

    return PlainValidator(validate)


class Uncertain(Settings):
    """A lognormal quantity: its median, and the SD of its log or else its 95% interval."""

    median: Positive
    sd: NonNegative | None = None
    low: Positive | None = None
    high: Positive | None = None

    @model_validator(mode="after")
    def _one_spread(self) -> Self:
        if {name for name, value in self if value is not None} - {"median"} not in ({"sd"}, {"low", "high"}):
            raise ValueError("give median with sd, or with low and high")
        if self.low and self.high and not self.low <= self.median <= self.high:
            raise ValueError(f"the median, {self.median:g}, is outside low and high; correct one of them")
        return self

    @property
    def log_sd(self) -> float:
        return float(np.log(self.high / self.low) / 3.92) if self.low and self.high else self.sd or 0.0


class Fishery(Settings):
    """A simulated fleet."""

    selectivity: Selectivity
    share: NonNegative | None = None
    """Its share of the known catches and of future ones. By default all fleets have equal shares."""
    effort_share: NonNegative | None = None
    """Its share of F in the years with no catch, and in the reference points. By default it is `share`."""


class Index(Settings):
    """A survey. Its mean is its catchability times the numbers or the biomass that it selects."""

    measures: Literal["ssb", "biomass", "numbers"] = "biomass"
    selectivity: Annotated[Selectivity | str | None, or_name(Selectivity)] = None
    """A curve, or the name of a fleet."""
    sd: NonNegative
    time: Share = 0.0
    first_year: Whole | None = None
    every: Count = 1
    observed: Annotated[dict[int, Positive], BeforeValidator(by_year)] | None = None
    """Its real past values, which every replicate then shares. Without them, its past is simulated."""
    last_year: Whole | None = None
    """Real values before `first_year` or after this one are left out."""
    catchability: Positive | None = None
    """By default it is 1, or what best fits the real values to the stock's median past."""

    @model_validator(mode="after")
    def _has_a_past(self) -> Self:
        if self.observed is None and self.first_year is None:
            raise ValueError("first_year is missing; give it, or the real values as observed")
        if self.observed is None and self.last_year is not None:
            raise ValueError("last_year chooses among the real values; remove it, or give them as observed")
        if self.observed is not None and not self.real:
            raise ValueError("observed: there is no value from first_year to last_year; give at least one")
        return self

    @property
    def real(self) -> dict[int, float]:
        """The real values that are used, by year."""
        first, last = self.first_year or -np.inf, self.last_year or np.inf
        return {year: value for year, value in (self.observed or {}).items() if first <= year <= last}

    def past_years(self, end: int) -> list[int]:
        return list(self.real or range(self.first_year or end, end + 1, self.every))


class LifeHistory(Settings):
    """A stock that was unfished in the first of its `years`, and was fished down to a known state."""

    name: str = "Stock"
    units: Units = Field(default_factory=Units)
    ages: Ranges
    """The last age is a plus group."""
    years: Ranges
    length: Growth | None = None
    weight: SerializeAsAny[
        Annotated[LengthWeight | tuple[float, ...], _curve_or_values(LengthWeight, _WEIGHTS)]
    ]
    maturity: SerializeAsAny[Annotated[Ogive | tuple[float, ...], _curve_or_values(Ogive, _SHARES)]]
    natural_mortality: Annotated[tuple[Positive, ...], Listed]
    ssb_unfished: Positive
    steepness: Annotated[Number, Field(gt=0.2, lt=1)] | None = None
    f_msy: Positive | None = None
    """The F at MSY of a fully selected age. It sets the steepness."""
    sd_recruit: NonNegative = 0.6
    depletion: SerializeAsAny[Annotated[Uncertain | float | None, number_or(Uncertain)]] = None
    ssb: SerializeAsAny[Annotated[Uncertain | float | None, number_or(Uncertain)]] = None
    """Either `depletion` or `ssb` gives the state at the start of `status_year`, by default the last year."""
    status_year: Whole | None = None
    max_depletion: Annotated[Positive, Field(le=1)] = 1.0
    effort: Annotated[dict[int, NonNegative], BeforeValidator(by_year)] | None = None
    """The pattern of F over the years that have no catch. By default it is constant."""
    catch: Annotated[dict[int, NonNegative], BeforeValidator(by_year)] = Field(default_factory=dict)
    fleets: Annotated[dict[str, Fishery], Field(min_length=1)]
    surveys: dict[str, Index] = Field(default_factory=dict)
    reference_points: ReferencePoints = ReferencePoints(basis="msy")

    @property
    def curves(self) -> dict[str, Selectivity | None]:
        """The selectivity of each fleet and survey, by its place in the options."""
        named: dict[str, Selectivity | None] = {
            f"fleets.{name}": fleet.selectivity for name, fleet in self.fleets.items()
        }
        for name, survey in self.surveys.items():
            curve = survey.selectivity
            if isinstance(curve, str) and curve not in self.fleets:
                raise ValueError(
                    f"surveys.{name}.selectivity: there is no fleet '{curve}'; {suggest(curve, self.fleets)}"
                )
            named[f"surveys.{name}"] = self.fleets[curve].selectivity if isinstance(curve, str) else curve
        return named

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for pair in (("steepness", "f_msy"), ("depletion", "ssb")):
            if sum(getattr(self, name) is not None for name in pair) != 1:
                raise ValueError(f"give exactly one of {pair[0]} and {pair[1]}")
        for name, least, most in (("ages", 3, 300), ("years", 5, 500)):
            values = getattr(self, name)
            if not least <= len(values) <= most or values[-1] - values[0] + 1 != len(values):
                raise ValueError(
                    f"{name}: {format_ranges(values)} is not allowed; give a run of {least} to {most}"
                )
        for name in ("weight", "maturity", "natural_mortality"):
            if isinstance(values := getattr(self, name), tuple) and len(values) not in (1, len(self.ages)):
                raise ValueError(
                    f"{name}: {len(values)} values for {len(self.ages)} ages; give one, or one each"
                )
        if isinstance(self.weight, LengthWeight) and not self.length:
            raise ValueError("weight: a and b need the length at age; add length")
        for place, curve in self.curves.items():
            if curve and not curve.known:
                raise ValueError(f"{place}.selectivity: nothing is fitted here; give the curve's points")
            if curve and curve.by == "length" and not self.length:
                raise ValueError(f"{place}.selectivity: it needs the length at age; add length")
        for name, survey in self.surveys.items():
            if survey.selectivity and survey.measures == "ssb":
                raise ValueError(f"surveys.{name}: an index of SSB has no selectivity; remove it")
        given = [fleet.share is not None for fleet in self.fleets.values()]
        if any(given) and not all(given):
            raise ValueError("fleets: only some have a share; give one to all, or to none")
        return self

    @model_validator(mode="after")
    def _within_years(self) -> Self:
        dated = {
            "status_year": [self.status_year or self.years[-1]],
            "effort": self.effort,
            "catch": self.catch,
        }
        for name, survey in self.surveys.items():
            if outside := survey.real.keys() - set(self.years):
                raise ValueError(
                    f"surveys.{name}.observed: {format_ranges(outside)} is outside the stock's years, "
                    f"{format_ranges(self.years)}; set the survey's first_year or last_year to leave it out"
                )
            if survey.observed is None and survey.first_year is not None:
                dated[f"surveys.{name}.first_year"] = [survey.first_year]
        for name, years in dated.items():
            if outside := set(years or ()) - set(self.years):
                raise ValueError(
                    f"{name}: {format_ranges(outside)} is outside the years; choose from "
                    f"{format_ranges(self.years)}"
                )
        if self.effort is not None:
            if both := self.effort.keys() & self.catch.keys():
                raise ValueError(f"{format_ranges(both)} has both effort and catch; remove one of the two")
            if neither := set(self.years) - self.effort.keys() - self.catch.keys():
                raise ValueError(f"{format_ranges(neither)} has neither effort nor catch; add one, 0 if none")
        return self
