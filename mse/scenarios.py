"""A plan, and its procedures set up on one operating model."""

from collections.abc import Mapping
from typing import Annotated, Any
from zlib import crc32

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field

from yearclass.mse import biomass_estimators, implementation, loop
from yearclass.mse.biomass_estimators import Assessment, Assessor
from yearclass.mse.loop import First, World
from yearclass.mse.metrics import Metric, usual_metrics
from yearclass.mse.observed import calendar, real_data
from yearclass.mse.procedure import Management, Procedure
from yearclass.om import open_loop
from yearclass.om.compilation import program
from yearclass.om.errors import within
from yearclass.om.operating_model import OperatingModel
from yearclass.om.settings import Count, NonNegative, Seed, Settings, Share


def _with_slopes(frame: Any, world: World, management: Management, changes: Any, *others: Any) -> Any:
    """The loop's records, and their derivatives along each of some `changes` to the procedure's numbers."""
    leaves, tree = jax.tree.flatten(management)

    def run(moving: dict[int, Any]) -> dict[str, Any]:
        own = jax.tree.unflatten(tree, [moving.get(at, leaf) for at, leaf in enumerate(leaves)])
        records = loop.closed_loop(frame, world, own, *others)
        return {name: records[name] for name in loop.QUANTITIES if name not in ("failed", "estimate", "m")}

    at = {place: jnp.asarray(leaves[place], float) for place in changes}
    return jax.vmap(lambda change: jax.jvp(run, (at,), (change,)), out_axes=(None, 0))(changes)


_closed_loop = program(loop.closed_loop, "frame", simulation=True)
_slopes = program(_with_slopes, "frame", simulation=True)


class Plan(Settings):
    """What to try on the operating models, and how to score it."""

    procedures: Annotated[dict[str, Procedure], Field(min_length=1)]
    metrics: Annotated[dict[str, Metric], Field(min_length=1, default_factory=usual_metrics)]
    years: Annotated[Count, Field(le=1000)] = 20
    replicates: Count = 500
    seed: Seed = 1
    last_tac: NonNegative | None = None
    """The TAC of the last assessed year. By default, that year's estimated catch."""
    rebuilding_probability: Share = 0.75
    rebuilding_trigger: Share = 0.5
    name: str = "Management strategy evaluation"
    area: str = ""
    """Each area has random draws of its own."""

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
        self.world = World(*fields)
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


class Chunk:
    """Some replicates of one operating model. Their futures are drawn once, for all procedures."""

    def __init__(self, scenarios: Scenarios, numbers: np.ndarray) -> None:
        om, plan, self.scenarios = scenarios.om, scenarios.plan, scenarios
        purposes = {f"removal {name}": implementation.DRAWS for name in om.implementation}
        if scenarios.estimates_biomass:
            purposes["estimator"] = biomass_estimators.DRAWS
        if plan.refits and om.frame.sampling:
            purposes["catch at age"] = len(om.fleets) * om.frame.sampling.draws
        start, noise = om.start(plan.key, numbers), om.noise(plan.key, numbers, plan.years, purposes)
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
        self.world, self.replicates, self.noise = jax.device_put((scenarios.world, start, noise))

    def run(self, procedure: Procedure, management: Management) -> dict[str, np.ndarray]:
        own, data = self.scenarios, procedure.needs(management, self.scenarios.data)
        records = _closed_loop(own.om.frame, self.world, management, self.replicates, data, self.noise)
        return self._as_run(procedure, records)

    def run_with_slopes(self, procedure: Procedure, management: Management, changes: Any) -> Any:
        """`changes` has, by position among the leaves of `management`, its derivative in each parameter."""
        own, data = self.scenarios, procedure.needs(management, self.scenarios.data)
        records, slopes = _slopes(
            own.om.frame, self.world, management, changes, self.replicates, data, self.noise
        )
        return self._as_run(procedure, records), jax.tree.map(np.asarray, slopes)

    def _as_run(self, procedure: Procedure, records: Any) -> dict[str, Any]:
        return jax.tree.map(np.asarray, records) | self.known | {"reference rule_rate": procedure.rate}
