"""A plan, and its procedures set up on one operating model."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Annotated, Literal, Self, TypeVar
from zlib import crc32

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field, model_validator

from yearclass.mse import loop
from yearclass.mse.implementation import fishing, parts
from yearclass.mse.loop import Records, World
from yearclass.mse.performance.metrics import Metric, usual_metrics
from yearclass.mse.procedures import assessor
from yearclass.mse.procedures.assessor import Assessor
from yearclass.mse.procedures.observed import Observed, calendar, real_data
from yearclass.mse.procedures.procedure import Management, Procedure
from yearclass.mse.procedures.refitted_assessment import Assessment
from yearclass.mse.procedures.user_functions import Traced
from yearclass.mse.running import rebuilding_terms
from yearclass.om import open_loop
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.projection import Frame, Replicate
from yearclass.runtime import devices
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.devices import BY_REPLICATE, WHOLE
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.labels import Label
from yearclass.runtime.random_draws import Noise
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

Tree = TypeVar("Tree")
Changes = dict[int, np.ndarray]
"""The derivative of some leaves of a `Management` in each tuned parameter, by the position of the leaf."""
_DIFFERENTIATED = (
    *(name for name in loop.QUANTITIES if name not in ("failed", "estimate", "m")),
    *loop.OF_SPLIT_CATCH,
    *loop.OF_FLEETS,
    "rate_base",
    "estimate_truth",
)


def _run(
    frame: Frame, world: World, management: Management, replicates: Replicate, data: Observed, noise: Noise
) -> tuple[Records, Observed | None]:
    """Run the loop, with each device on its own share of the replicates."""
    layout = (WHOLE, WHOLE, BY_REPLICATE, WHOLE, BY_REPLICATE)
    on_devices = devices.on_each(partial(loop.closed_loop, frame), layout, BY_REPLICATE)
    return on_devices(world, management, replicates, data, noise)


def _with_slopes(
    frame: Frame,
    world: World,
    management: Management,
    changes: Changes,
    replicates: Replicate,
    data: Observed,
    noise: Noise,
) -> tuple[Records, Records]:
    """Return the loop's records, and their derivatives in each tuned parameter."""
    leaves, tree = jax.tree.flatten(management)

    def run(moving: dict[int, Array]) -> Records:
        moved = jax.tree.unflatten(tree, [moving.get(at, leaf) for at, leaf in enumerate(leaves)])
        records, _ = _run(frame, world, moved, replicates, data, noise)
        skipped = loop.OF_FLEETS if world.records_fleets is None else {}
        return {name: records[name] for name in _DIFFERENTIATED if name in records and name not in skipped}

    point = {at: jnp.asarray(leaves[at], float) for at in changes}
    return jax.vmap(lambda change: jax.jvp(run, (point,), (change,)), out_axes=(None, 0))(changes)


_closed_loop = program(_run, "frame", kind="simulation")
_slopes = program(_with_slopes, "frame", kind="simulation")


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


class Scenarios:
    """One operating model, with every procedure set up for it."""

    def __init__(self, om: OperatingModel, plan: Plan, traced: Traced) -> None:
        self.om, self.plan, self.traced, self.calendar = om, plan, traced, calendar(om, plan.years)
        self.data = real_data(om, plan.years, plan.last_tac)
        fishery = fishing.fishery_of(om, plan.years)
        surveyed: dict[str, Array] = {name: om.surveyed(name, plan.years + 1, 0) for name in om.indices}
        self.world = World(
            om.environment, fishery, surveyed, plan.last_tac is not None, om.newer, plan.scores_fleets or None
        )
        self.management: dict[str, Management] = {}
        for name, procedure in plan.procedures.items():
            with within(f"procedures.{name}"):
                self.management[name] = self.bound(procedure)
        for name, metric in plan.metrics.items():
            with within(f"metrics.{name}"):
                metric.check(om, plan.years)

    def bound(self, procedure: Procedure) -> Management:
        return procedure.bind(self.om, self.calendar, self.data, self.traced)

    @property
    def estimates_biomass(self) -> bool:
        return any(isinstance(bound.estimator, Assessor) for bound in self.management.values())

    @property
    def purposes(self) -> dict[str, int]:
        """The number of draws that a year needs for each purpose, beyond those of the population."""
        om = self.om
        purposes = {f"removal {name}": parts.DRAWS for name in om.implementation}
        if self.estimates_biomass:
            purposes["estimator"] = assessor.DRAWS
        if self.plan.refits and om.frame.sampling:
            purposes["catch at age"] = sum(design.draws for design in om.frame.sampling)
        return purposes


class Chunk:
    """Some replicates of one operating model. Their futures are drawn once, for all procedures."""

    def __init__(self, scenarios: Scenarios, numbers: np.ndarray) -> None:
        om, plan, self.scenarios = scenarios.om, scenarios.plan, scenarios
        start = om.start(plan.key, numbers)
        noise = om.noise(plan.key, numbers, plan.years, scenarios.purposes)
        if om.awaits_catch and plan.refits:
            wanted = om.frame.purposes | scenarios.purposes
            observing = {key: wanted[key] for key in wanted if key.startswith(("survey ", "catch at age"))}
            last = om.last_noise(plan.key, numbers, observing) if observing else {}
            noise |= {loop.LAST + purpose: normals for purpose, normals in last.items()}
        self.known = {
            f"reference {name}": np.asarray(values) for name, values in start.past.references.items()
        }
        """What is the same under every procedure, as a metric takes it."""
        self.known |= {
            "past_ssb": np.asarray(start.past.ssb),
            "discarded": np.broadcast_to(start.past.discarded, len(numbers)),
        }
        if any(metric.is_dynamic for metric in plan.metrics.values()):
            unfished = open_loop.dynamic_unfished(om, start, noise)[:, -plan.years - 1 :]
            self.known["reference ssb_unfished_dynamic"] = unfished
            self.known["reference ssb_msy_dynamic"] = (
                unfished * self.known["reference ssb_msy_share"][:, None]
            )
        self.count, self.single = len(numbers), plan.precision == "single"
        self.replicates, self.noise = devices.spread(self._narrowed((start, noise)))

    def _narrowed(self, tree: Tree) -> Tree:
        return devices.in_single_precision(tree) if self.single else tree

    def run(self, procedure: Procedure, management: Management) -> dict[str, np.ndarray]:
        """Simulate one procedure, and return all that a metric may read."""
        return self.run_with_failures(procedure, management)[0]

    def run_with_failures(
        self, procedure: Procedure, management: Management
    ) -> tuple[dict[str, np.ndarray], Observed | None]:
        """Also return what a user's function had observed at each replicate's first failure."""
        scenarios, data = self.scenarios, procedure.needs(management, self.scenarios.data)
        world, management, data = self._narrowed((scenarios.world, management, data))
        with jax.enable_x64(not self.single):
            records, seen = _closed_loop(
                scenarios.om.frame, world, management, self.replicates, data, self.noise
            )
        return self._as_run(procedure, records), jax.tree.map(np.asarray, seen)

    def run_with_slopes(
        self, procedure: Procedure, management: Management, changes: Changes
    ) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        """Also return the derivatives of the records, by parameter, replicate and year."""
        if self.single:
            raise InputError("precision: tuning by gradients needs double precision; remove precision")
        scenarios, data = self.scenarios, procedure.needs(management, self.scenarios.data)
        records, slopes = _slopes(
            scenarios.om.frame, scenarios.world, management, changes, self.replicates, data, self.noise
        )
        trimmed = {name: np.asarray(values)[:, : self.count] for name, values in slopes.items()}
        return self._as_run(procedure, records), trimmed

    def _as_run(self, procedure: Procedure, records: Records) -> dict[str, np.ndarray]:
        run = {
            name: np.asarray(values, bool if name == "failed" else float)[: self.count]
            for name, values in records.items()
        }
        plan = self.scenarios.plan
        numbers = {
            "reference rule_rate": procedure.rate,
            "rebuilding_target": plan.rebuilding_target or np.nan,
            "rounding": devices.ROUNDING[plan.precision],
        }
        return run | self.known | {name: np.array(number) for name, number in numbers.items()}
