"""A plan's procedures, set up on one operating model."""

from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from yearclass.mse import loop
from yearclass.mse.implementation import fishing, parts
from yearclass.mse.loop import Records, World
from yearclass.mse.procedures import assessor
from yearclass.mse.procedures.assessor import Assessor
from yearclass.mse.procedures.observed import Observed, calendar, real_data
from yearclass.mse.procedures.procedure import Management, Procedure
from yearclass.mse.procedures.user_functions import Traced
from yearclass.mse.running.plan import Plan
from yearclass.om import open_loop
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.projection import Frame, Replicate
from yearclass.runtime import devices
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.devices import BY_REPLICATE, WHOLE
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.random_draws import Noise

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
