"""A plan, and its procedures set up on one operating model."""

from collections.abc import Callable
from typing import Annotated, Any

import jax
import numpy as np
from pydantic import Field

from yearclass.mse import biomass_estimators, implementation, loop
from yearclass.mse.biomass_estimators import Assessment, Assessor
from yearclass.mse.loop import First, World
from yearclass.mse.metrics import Metric, usual_metrics
from yearclass.mse.observed import real_data
from yearclass.mse.procedure import Management, Procedure
from yearclass.om.compilation import program
from yearclass.om.errors import within
from yearclass.om.operating_model import OperatingModel
from yearclass.om.projection import Past
from yearclass.om.settings import Count, NonNegative, Seed, Settings, Share

_closed_loop = program(loop.closed_loop, "frame", simulation=True)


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
    name: str = "Management strategy evaluation"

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
        self.om, self.plan = om, plan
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
                self.management[name] = procedure.bind(om, plan.years, self.data, wrapped)
        for name, metric in plan.metrics.items():
            with within(f"metrics.{name}"):
                metric.check(om, plan.years)

    @property
    def estimates_biomass(self) -> bool:
        return any(isinstance(own.estimator, Assessor) for own in self.management.values())

    def chunk(self, numbers: np.ndarray) -> tuple[Past, Callable[[str], dict[str, Any]]]:
        """Draw these replicates' futures once. Gives their pasts, and a function that runs a procedure."""
        om, plan = self.om, self.plan
        purposes = {f"removal {name}": implementation.DRAWS for name in om.implementation}
        if self.estimates_biomass:
            purposes["estimator"] = biomass_estimators.DRAWS
        if plan.refits and om.frame.sampling:
            purposes["catch at age"] = len(om.fleets) * om.frame.sampling.draws
        start = om.start(plan.seed, numbers)
        world, replicates, data, noise = jax.device_put(
            (
                self.world,
                start,
                self.data,
                om.noise(plan.seed, numbers, plan.years, purposes),
            )
        )
        return start.past, lambda name: _closed_loop(
            om.frame, world, self.management[name], replicates, data, noise
        )
