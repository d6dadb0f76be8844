"""Running every procedure on every operating model, a chunk of replicates at a time."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any

import jax
import numpy as np
import xarray as xr
from pydantic import Field

from yearclass.mse import implementation, loop
from yearclass.mse.loop import QUANTITIES, World
from yearclass.mse.metrics import Metric, usual_metrics
from yearclass.mse.observed import real_data
from yearclass.mse.procedure import Management, Procedure
from yearclass.om.compilation import program
from yearclass.om.errors import InputError, within
from yearclass.om.operating_model import OperatingModel
from yearclass.om.projection import SERIES
from yearclass.om.settings import Count, NonNegative, Seed, Settings, Share

RESERVED = ("weighted", "worst")
CHUNK = 2000
MAX_VALUES = 2e9
"""How many numbers a run may keep: 16 GB."""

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


class Scenarios:
    """One operating model, with every procedure set up for it."""

    def __init__(self, om: OperatingModel, plan: Plan, wrapped: dict[Any, Any]) -> None:
        self.om, self.plan = om, plan
        self.data = real_data(om, plan.years, plan.last_tac)
        removals = {}
        for name, part in om.implementation.items():
            with within(f"implementation.{name}"):
                removals[name] = part.bind(om, plan.years)
        self.world = World(om.environment, removals, om.allocation, om.future.max_f)  # type: ignore[arg-type]
        self.management: dict[str, Management] = {}
        for name, procedure in plan.procedures.items():
            with within(f"procedures.{name}"):
                self.management[name] = procedure.bind(om, self.data, wrapped)
        for name, metric in plan.metrics.items():
            with within(f"metrics.{name}"):
                metric.check(om, plan.years)

    def chunk(self, numbers: np.ndarray) -> Callable[[str], dict[str, Any]]:
        """Draw these replicates' futures once, and give a function that runs a procedure on them."""
        om, plan = self.om, self.plan
        purposes = {f"removal {name}": implementation.DRAWS for name in om.implementation}
        world, replicates, data, noise = jax.device_put(
            (
                self.world,
                om.start(plan.seed, numbers),
                self.data,
                om.noise(plan.seed, numbers, plan.years, purposes),
            )
        )
        return lambda name: _closed_loop(om.frame, world, self.management[name], replicates, data, noise)


def _check(oms: Mapping[str, OperatingModel], plan: Plan) -> None:
    if (
        not isinstance(oms, Mapping)
        or not oms
        or not all(isinstance(om, OperatingModel) for om in oms.values())
    ):
        raise InputError(
            "operating_models: expected an operating model, or a dict of names and operating models"
        )
    first = next(iter(oms))
    for name, om in oms.items():
        if not isinstance(name, str) or name in RESERVED:
            raise InputError(f"operating_models: the name {name!r} is reserved, or not text; choose another")
        if (om.last_year, om.units) != (oms[first].last_year, oms[first].units):
            raise InputError(
                f"operating_models: {name} ends in {om.last_year}, in {om.units['biomass']}, but {first} in "
                f"{oms[first].last_year}, in {oms[first].units['biomass']}; use the same last year and units"
            )
    values = len(oms) * len(plan.procedures) * plan.replicates * (plan.years + 1) * len(QUANTITIES)
    if values > MAX_VALUES:
        raise InputError(
            f"replicates: {plan.replicates:,} would need {values * 8e-9:,.0f} GB of results; use fewer, or "
            "run fewer operating models or procedures at a time"
        )


def _rule_curves(scenarios: Scenarios, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each procedure's first TAC, over the range of its estimates."""
    grids, curves = [], []
    reach: dict[str, float] = {}
    words = [procedure.describe()[0] for procedure in scenarios.plan.procedures.values()]
    for estimator, own in zip(words, estimates, strict=True):
        finite = own[np.isfinite(own)]
        reach[estimator] = max(
            reach.get(estimator, 0.0), 1.2 * np.quantile(finite, 0.995) if finite.size else 1.0
        )
    for estimator, management in zip(words, scenarios.management.values(), strict=True):
        grids.append(np.linspace(0, reach[estimator], 401))
        curves.append(
            np.clip(_rule_curve(management.rule, grids[-1], scenarios.data), *management.tac_limits)
        )
    return np.array(grids), np.array(curves)


@program
def _rule_curve(rule: Any, estimates: Any, data: Any) -> Any:
    return jax.vmap(rule, (0, None))(estimates, data)


def _labels(all_scenarios: dict[str, Scenarios], plan: Plan, estimates: np.ndarray) -> dict[str, Any]:
    """All that a report needs to know of the study, as variables of a dataset."""
    oms = [scenarios.om for scenarios in all_scenarios.values()]
    first, metrics = oms[0], list(plan.metrics.values())
    past = np.arange(min(om.history.index[0] for om in oms), first.last_year + 1)
    estimators, rules = zip(*(procedure.describe() for procedure in plan.procedures.values()), strict=True)
    grid, curve = _rule_curves(next(iter(all_scenarios.values())), estimates)
    topics = [
        dict(om.description) | {name: part.describe() for name, part in om.implementation.items()}
        for om in oms
    ]
    names = list(dict.fromkeys(topic for own in topics for topic in own))
    return {
        "past_year": past,
        "series": list(SERIES),
        "history": (("om", "past_year", "series"), [om.history.reindex(past).to_numpy() for om in oms]),
        "reference": list(first.references),
        "reference_points": (("om", "reference"), [list(om.references.values()) for om in oms]),
        "status_measure": ("om", [om.status_measure for om in oms]),
        "robustness": ("om", [om.robustness for om in oms]),
        "topic": names,
        "description": (("om", "topic"), [[own.get(topic, "") for topic in names] for own in topics]),
        "estimator": ("procedure", list(estimators)),
        "rule": ("procedure", list(rules)),
        "rule_estimate": (("procedure", "point"), grid),
        "rule_tac": (("procedure", "point"), curve),
        "definition": ("metric", [metric.describe(first, plan.years) for metric in metrics]),
        "better": ("metric", [metric.direction(first) for metric in metrics]),
        "objective": (
            "metric",
            np.array([m.at_most if m.at_least is None else m.at_least for m in metrics], float),
        ),
        "measures": ("metric", [metric.measures(first) for metric in metrics]),
    }


def prepare(oms: Mapping[str, OperatingModel], plan: Plan) -> dict[str, Scenarios]:
    """Set everything up, so that any mistake shows before the first simulation."""
    _check(oms, plan)
    wrapped: dict[Any, Any] = {}
    all_scenarios = {}
    for name, om in oms.items():
        with within(f"with operating model {name}"):
            all_scenarios[name] = Scenarios(om, plan, wrapped)
    return all_scenarios


def run(
    all_scenarios: dict[str, Scenarios],
    plan: Plan,
    progress: Callable[[int, int], None] | None = None,
    chunk: int = CHUNK,
) -> xr.Dataset:
    """Every scenario's trajectories and scores. `progress` is told the chunks done, and their total."""
    oms = {name: scenarios.om for name, scenarios in all_scenarios.items()}
    shape = (len(oms), len(plan.procedures), plan.replicates, plan.years + 1)
    kept = {name: np.empty(shape, bool if name == "failed" else float) for name in QUANTITIES}
    scores = np.empty((2, *shape[:2], len(plan.metrics)))
    chunks = -(-plan.replicates // chunk)
    size, done = -(-plan.replicates // chunks), 0
    for row, scenarios in enumerate(all_scenarios.values()):
        for start in range(0, plan.replicates, size):
            # The last chunk is as long as the others, so that it shares their program.
            simulate, end = (
                scenarios.chunk(np.arange(start, start + size)),
                min(start + size, plan.replicates),
            )
            for column, procedure in enumerate(plan.procedures):
                for name, values in simulate(procedure).items():
                    kept[name][row, column, start:end] = np.asarray(values)[: end - start]
                done += 1
                if progress:
                    progress(done, shape[0] * shape[1] * chunks)
        for column in range(shape[1]):
            own = {name: values[row, column] for name, values in kept.items()}
            scores[:, row, column] = np.transpose([m.score(own, scenarios.om) for m in plan.metrics.values()])
    first = next(iter(oms.values()))
    coordinates = {
        "om": list(oms),
        "procedure": list(plan.procedures),
        "replicate": np.arange(1, plan.replicates + 1),
        "year": np.arange(first.last_year, first.last_year + plan.years + 1),
    }
    variables: dict[str, Any] = {
        name: (tuple(coordinates), values, {"long_name": QUANTITIES[name]}) for name, values in kept.items()
    }
    variables |= {
        name: (("om", "procedure", "metric"), x) for name, x in zip(("value", "mc_se"), scores, strict=True)
    }
    attributes = {
        "name": plan.name,
        "stock": first.stock_name,
        "seed": plan.seed,
        "rebuilding_probability": plan.rebuilding_probability,
    } | {f"unit_{kind}": unit for kind, unit in first.units.items()}
    labels = _labels(all_scenarios, plan, kept["estimate"][0])
    return xr.Dataset(variables | labels, coordinates | {"metric": list(plan.metrics)}, attributes)
