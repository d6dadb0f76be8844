"""What an evaluation is to try, and how it is to be scored."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self
from zlib import crc32

from pydantic import Field, model_validator

from yearclass.mse.performance.metrics import Metric, usual_metrics
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.procedures.refitted_assessment import Assessment
from yearclass.mse.running import rebuilding_terms
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import within
from yearclass.runtime.labels import Label
from yearclass.runtime.settings import (
    MAX_REPLICATES,
    Count,
    NonNegative,
    Positive,
    Seed,
    Settings,
    Share,
    Whole,
)


class Plan(Settings):
    """What to try on the operating models, and how to score it."""

    procedures: Annotated[dict[str, Procedure], Field(min_length=1)]
    metrics: Annotated[dict[str, Metric], Field(min_length=1, default_factory=usual_metrics)]
    years: Annotated[Count, Field(le=1000)] = 20
    replicates: Annotated[Count, Field(le=MAX_REPLICATES)] = 500
    seed: Seed = 1
    last_tac: NonNegative | None = None
    """The TAC of the last assessed year. By default, that year's estimated catch."""
    rebuilding_probability: Share = 0.75
    rebuilding_trigger: Share = 0.5
    rebuilding_target: Positive | None = None
    """A multiple of the limit. By default it, and the next two, are worked out over the reference set."""
    tmin: Annotated[Whole, Field(ge=0)] | None = None
    """The years in which the median SSB would reach that target without fishing."""
    generation_time: Positive | None = None
    name: str = "Management strategy evaluation"
    label: Label = None
    """The title of the report, in place of the name."""
    area: str = ""
    """Each area has random draws of its own."""
    keep: Literal["all", "metrics"] = "all"
    """Whether every replicate's trajectories are kept."""
    precision: Literal["double", "single"] = "double"
    """The precision of the closed loop. Fits and random draws are always in double precision."""

    @model_validator(mode="after")
    def _precise_enough(self) -> Self:
        if self.refits and self.precision == "single":
            raise ValueError("an assessment can't be refitted in single precision; remove precision")
        return self

    @property
    def key(self) -> int:
        """The seed of this area's draws."""
        return (self.seed + (crc32(self.area.encode()) << 30)) % 2**63

    def calibrated(self, oms: Mapping[str, OperatingModel]) -> "Plan":
        """Work out the factors of the estimators that put an index on the scale of biomass."""
        procedures = {}
        for name, procedure in self.procedures.items():
            with within(f"procedures.{name}"):
                procedures[name] = procedure.calibrated(oms)
        return self.update(procedures=procedures)

    def lacking_terms(self, more: Iterable[Metric] = ()) -> set[str]:
        """Name the terms of rebuilding that the metrics, or some `more`, need and that are not known yet."""
        needed = set()
        for metric in (*self.metrics.values(), *more):
            if metric.after:
                needed |= {"tmin" if metric.after.tmin else "generation_time"}
            if metric.level_name == "rebuilding_target" or ("tmin" in needed and self.tmin is None):
                needed |= {"rebuilding_target"}
        return {name for name in needed if getattr(self, name) is None}

    def with_terms(self, oms: Mapping[str, OperatingModel], more: Iterable[Metric] = ()) -> "Plan":
        """Work out those terms."""
        lacking, models, terms = self.lacking_terms(more), list(oms.values()), dict[str, float]()
        if "generation_time" in lacking:
            terms["generation_time"] = rebuilding_terms.generation_time(models)
        if lacking - {"generation_time"}:
            unfished = rebuilding_terms.Unfished(models, self.key, self.replicates, self.years)
            target = terms["rebuilding_target"] = self.rebuilding_target or unfished.target(
                self.rebuilding_probability
            )
            terms |= {"tmin": unfished.tmin(target)} if "tmin" in lacking else {}
        return self.update(**terms) if terms else self

    def dated(self) -> "Plan":
        """Turn the horizons of the metrics into years. The terms that they need must be known."""
        metrics = {}
        for name, metric in self.metrics.items():
            with within(f"metrics.{name}"):
                metrics[name] = metric.dated(self.tmin, self.generation_time, self.years)
        return self.update(metrics=metrics)

    @property
    def scores_fleets(self) -> bool:
        return any(metric.fleet is not None for metric in self.metrics.values())

    @property
    def refits(self) -> bool:
        """Whether any procedure refits an assessment."""
        return any(isinstance(procedure.estimator, Assessment) for procedure in self.procedures.values())
