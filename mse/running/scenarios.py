"""A plan, and its procedures set up on one operating model."""

from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, Literal, Self
from zlib import crc32

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field, model_validator

from yearclass.mse import implementation, loop
from yearclass.mse.loop import First, World
from yearclass.mse.performance.metrics import Metric, usual_metrics
from yearclass.mse.procedures import biomass_estimators
from yearclass.mse.procedures.biomass_estimators import Assessment, Assessor
from yearclass.mse.procedures.observed import calendar, real_data
from yearclass.mse.procedures.procedure import Management, Procedure
from yearclass.om import open_loop
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import devices
from yearclass.runtime.compilation import program
from yearclass.runtime.devices import BY_REPLICATE, WHOLE
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.settings import MAX_REPLICATES, Count, NonNegative, Seed, Settings, Share

_DIFFERENTIATED = (
    *(name for name in loop.QUANTITIES if name not in ("failed", "estimate", "m")),
    "rate_base",
    "estimate_truth",
)


def _run(frame: Any, *arguments: Any) -> Any:
    given = (WHOLE, WHOLE, BY_REPLICATE, WHOLE, BY_REPLICATE)
    return devices.on_each(partial(loop.closed_loop, frame), given, BY_REPLICATE)(*arguments)


def _with_slopes(frame: Any, world: World, management: Management, changes: Any, *others: Any) -> Any:
    """The loop's records, and their derivatives along each of some `changes` to the procedure's numbers."""
    leaves, tree = jax.tree.flatten(management)

    def run(moving: dict[int, Any]) -> dict[str, Any]:
        own = jax.tree.unflatten(tree, [moving.get(at, leaf) for at, leaf in enumerate(leaves)])
        records = _run(frame, world, own, *others)
        return {name: records[name] for name in _DIFFERENTIATED if name in records}

    at = {place: jnp.asarray(leaves[place], float) for place in changes}
    return jax.vmap(lambda change: jax.jvp(run, (at,), (change,)), out_axes=(None, 0))(changes)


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
    name: str = "Management strategy evaluation"
    area: str = ""
    """Each area has random draws of its own."""
    keep: Literal["all", "metrics"] = "all"
    """Whether every replicate's trajectories are kept."""
    precision: Literal["double", "single"] = "double"
    """Of the closed loop. Fits and random draws are always in double precision."""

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
        procedures = {}
        for name, own in self.procedures.items():
            with within(f"procedures.{name}"):
                procedures[name] = own.calibrated(oms)
        return self.update(procedures=procedures)

    @property
    def refits(self) -> bool:
        return any(isinstance(own.estimator, Assessment) for own in self.procedures.values())


def _first(om: OperatingModel) -> Any:
    if (own := om.future.first_allocation) is None:
        return None
    shares = om.allocation if own.fleet is None else np.array(om.fleets) == own.fleet
    fields: Any = (own.catch * shares, own.max_f or np.inf, own.within_tac)
    return First(*fields)


class Scenarios:
    """One operating model, with every procedure set up for it."""

    def __init__(self, om: OperatingModel, plan: Plan, wrapped: dict[Any, Any]) -> None:
        self.om, self.plan, self.wrapped, self.calendar = om, plan, wrapped, calendar(om, plan.years)
        self.data = real_data(om, plan.years, plan.last_tac)
        removals = {}
        for name, part in om.implementation.items():
            with within(f"implementation.{name}"):
                removals[name] = part.bind(om, plan.years)
        surveyed = {name: om.surveyed(name, plan.years) for name in om.indices}
        fields: Any = (om.environment, removals, om.allocation, om.future.max_f, surveyed, _first(om))
        self.world = World(*fields)._replace(last_tac_is_given=plan.last_tac is not None)
        self.management: dict[str, Management] = {}
        for name, procedure in plan.procedures.items():
            with within(f"procedures.{name}"):
                self.management[name] = self.bound(procedure)
        for name, metric in plan.metrics.items():
            with within(f"metrics.{name}"):
                metric.check(om, plan.years)

    def bound(self, procedure: Procedure) -> Management:
        return procedure.bind(self.om, self.calendar, self.data, self.wrapped)

    @property
    def estimates_biomass(self) -> bool:
        return any(isinstance(own.estimator, Assessor) for own in self.management.values())

    @property
    def purposes(self) -> dict[str, int]:
        """The draws that a year needs, beyond those of the population."""
        om = self.om
        purposes = {f"removal {name}": implementation.DRAWS for name in om.implementation}
        if self.estimates_biomass:
            purposes["estimator"] = biomass_estimators.DRAWS
        if self.plan.refits and om.frame.sampling:
            purposes["catch at age"] = len(om.fleets) * om.frame.sampling.draws
        return purposes


class Chunk:
    """Some replicates of one operating model. Their futures are drawn once, for all procedures."""

    def __init__(self, scenarios: Scenarios, numbers: np.ndarray) -> None:
        om, plan, self.scenarios = scenarios.om, scenarios.plan, scenarios
        start = om.start(plan.key, numbers)
        noise = om.noise(plan.key, numbers, plan.years, scenarios.purposes)
        self.known = {f"reference {name}": own for name, own in start.past.references.items()}
        """What is the same under every procedure, as a metric takes it."""
        self.known |= {
            "past_ssb": start.past.ssb,
            "discarded": np.broadcast_to(start.past.discarded, len(numbers)),
        }
        if any(metric.is_dynamic for metric in plan.metrics.values()):
            unfished = open_loop.dynamic_unfished(om, start, noise)[:, -plan.years - 1 :]
            self.known["reference ssb_unfished_dynamic"] = unfished
            self.known["reference ssb_msy_dynamic"] = (
                unfished * start.past.references["ssb_msy_share"][:, None]
            )
        self.count, self.single = len(numbers), plan.precision == "single"
        self.replicates, self.noise = devices.spread(self._narrowed((start, noise)))

    def _narrowed(self, tree: Any) -> Any:
        return devices.in_single_precision(tree) if self.single else tree

    def run(self, procedure: Procedure, management: Management) -> dict[str, np.ndarray]:
        own, data = self.scenarios, procedure.needs(management, self.scenarios.data)
        world, management, data = self._narrowed((own.world, management, data))
        with jax.enable_x64(not self.single):
            records = _closed_loop(own.om.frame, world, management, self.replicates, data, self.noise)
        return self._as_run(procedure, records)

    def run_with_slopes(self, procedure: Procedure, management: Management, changes: Any) -> Any:
        """`changes` has, by position among the leaves of `management`, its derivative in each parameter."""
        if self.single:
            raise InputError("precision: tuning by gradients needs double precision; remove precision")
        own, data = self.scenarios, procedure.needs(management, self.scenarios.data)
        records, slopes = _slopes(
            own.om.frame, own.world, management, changes, self.replicates, data, self.noise
        )
        return self._as_run(procedure, records), {
            k: np.asarray(x)[:, : self.count] for k, x in slopes.items()
        }

    def _as_run(self, procedure: Procedure, records: Any) -> dict[str, Any]:
        seen = jax.tree.map(np.asarray, records.pop("seen", None))
        run = {k: np.asarray(x, bool if k == "failed" else float)[: self.count] for k, x in records.items()}
        rounding = devices.ROUNDING[self.scenarios.plan.precision]
        return run | self.known | {"reference rule_rate": procedure.rate, "rounding": rounding, "seen": seen}
