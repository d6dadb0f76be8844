"""Running every procedure on every operating model, a chunk of replicates at a time."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from threading import Lock
from typing import Any

import jax
import numpy as np
import xarray as xr

from yearclass.mse.labels import labels
from yearclass.mse.loop import OF_BIOMASS, QUANTITIES
from yearclass.mse.scenarios import Plan, Scenarios
from yearclass.om import parallel
from yearclass.om.errors import InputError, within
from yearclass.om.operating_model import OperatingModel
from yearclass.om.projection import Past

RESERVED = ("weighted", "worst")
CHUNK = 2000
REFIT_CHUNK = 5
"""A CPU refits replicates one by one, so small chunks cost nothing, and keep every core busy."""
_OBSERVED = {
    "index": ("survey index, summed over any ages", ("survey",)),
    "fleet_catch": ("catch of each fleet", ("fleet",)),
    "catch_at_age": ("observed catch at age", ("fleet", "age")),
}
MAX_VALUES = 2e9
"""How many numbers a run may keep: 16 GB."""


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
    width = len(QUANTITIES) + max(
        len(om.indices) + plan.refits * len(om.fleets) * len(om.ages) for om in oms.values()
    )
    values = len(oms) * len(plan.procedures) * plan.replicates * (plan.years + 1) * width
    if values > MAX_VALUES:
        raise InputError(
            f"replicates: {plan.replicates:,} would need {values * 8e-9:,.0f} GB of results; use fewer, or "
            "run fewer operating models or procedures at a time"
        )


def prepare(oms: Mapping[str, OperatingModel], plan: Plan) -> dict[str, Scenarios]:
    """Set everything up, so that any mistake shows before the first simulation."""
    _check(oms, plan)
    wrapped: dict[Any, Any] = {}
    all_scenarios = {}
    for name, om in oms.items():
        with within(f"with operating model {name}"):
            all_scenarios[name] = Scenarios(om, plan, wrapped)
    return all_scenarios


class _Results:
    """Every replicate's records, and the past of each, filled in as the chunks come."""

    def __init__(self, all_scenarios: list[Scenarios], plan: Plan) -> None:
        self.oms = oms = [own.om for own in all_scenarios]
        self.shape = shape = (len(oms), len(plan.procedures), plan.replicates, plan.years + 1)
        self.axes: dict[str, list[Any]] = {
            "survey": list(dict.fromkeys(name for om in oms for name in om.indices)),
            "fleet": list(dict.fromkeys(name for om in oms for name in om.fleets)) if plan.refits else [],
            "age": sorted({age for om in oms for age in om.ages}) if plan.refits else [],
        }
        names = QUANTITIES | (OF_BIOMASS if all_scenarios[0].estimates_biomass else {})
        self.words = names | {name: words for name, (words, axes) in _OBSERVED.items() if self.axes[axes[0]]}
        self.kept = {
            name: np.full(
                (*shape, *(len(self.axes[axis]) for axis in self.more(name))),
                False if name == "failed" else np.nan,
            )
            for name in self.words
        }
        self.references = np.empty((len(oms), plan.replicates, len(oms[0].references)))
        self.past_ssb = [np.empty((plan.replicates, len(om.history))) for om in oms]

    @staticmethod
    def more(name: str) -> tuple[str, ...]:
        return _OBSERVED[name][1] if name in _OBSERVED else ()

    def put(self, row: int, column: int, numbers: np.ndarray, past: Past, records: dict[str, Any]) -> None:
        om, at = self.oms[row], numbers[numbers < self.shape[2]]
        own: dict[str, Any] = {"survey": list(om.indices), "fleet": om.fleets, "age": om.ages}
        for name in self.kept.keys() & records.keys():
            places = [[self.axes[axis].index(label) for label in own[axis]] for axis in self.more(name)]
            axes = map(np.array, (at, range(self.shape[3]), *places))
            cells: Any = np.ix_(*axes) if places else slice(at[0], at[-1] + 1)
            self.kept[name][row, column][cells] = np.asarray(records[name])[: len(at)]
        self.references[row, at] = np.transpose([past.references[name] for name in om.references])[: len(at)]
        self.past_ssb[row][at] = past.ssb[: len(at)]

    def scenario(self, row: int, column: int) -> dict[str, np.ndarray]:
        """As a metric takes it."""
        references = zip(self.oms[row].references, self.references[row].T, strict=True)
        run = {name: self.kept[name][row, column] for name in QUANTITIES} | {"past_ssb": self.past_ssb[row]}
        return run | {f"reference {name}": values for name, values in references}


def run(
    all_scenarios: dict[str, Scenarios],
    plan: Plan,
    progress: parallel.Progress = None,
    chunk: int | None = None,
) -> xr.Dataset:
    """Every scenario's trajectories and scores. `progress` is told the chunks done, and their total."""
    oms, each = (
        {name: scenarios.om for name, scenarios in all_scenarios.items()},
        list(all_scenarios.values()),
    )
    results, procedures = _Results(each, plan), list(plan.procedures)
    chunks = -(
        -plan.replicates
        // (chunk or (REFIT_CHUNK if plan.refits and jax.default_backend() == "cpu" else CHUNK))
    )
    # The last chunk is as long as the others, so that it shares their program.
    size, lock = -(-plan.replicates // chunks), Lock()
    drawn = lru_cache(parallel.cores() + 1)(
        lambda row, start: each[row].chunk(np.arange(start, start + size))
    )

    def simulate(job: tuple[int, int, int]) -> None:
        row, start, column = job
        with lock:
            past, function = drawn(row, start)
        results.put(row, column, np.arange(start, start + size), past, function(procedures[column]))

    rows, columns = range(len(each)), range(len(procedures))
    parallel.each(simulate, product(rows, range(0, plan.replicates, size), columns), progress)
    scores = np.empty((2, *results.shape[:2], len(plan.metrics)))
    for row, column in product(rows, columns):
        own = results.scenario(row, column)
        scores[:, row, column] = np.transpose(
            [metric.score(own, each[row].om) for metric in plan.metrics.values()]
        )
    first = next(iter(oms.values()))
    coordinates: dict[str, Any] = {
        "om": list(oms),
        "procedure": list(plan.procedures),
        "replicate": np.arange(1, plan.replicates + 1),
        "year": np.arange(first.last_year, first.last_year + plan.years + 1),
    }
    variables: dict[str, Any] = {
        name: ((*coordinates, *results.more(name)), values, {"long_name": results.words[name]})
        for name, values in results.kept.items()
    }
    variables["replicate_references"] = (("om", "replicate", "reference"), results.references)
    coordinates |= {axis: names for axis, names in results.axes.items() if names}
    variables |= {
        name: (("om", "procedure", "metric"), x) for name, x in zip(("value", "mc_se"), scores, strict=True)
    }
    attributes = {
        "name": plan.name,
        "stock": first.stock_name,
        "seed": plan.seed,
        "rebuilding_probability": plan.rebuilding_probability,
    } | {f"unit_{kind}": unit for kind, unit in first.units.items()}
    variables |= labels(all_scenarios, plan, results.kept["estimate"][0])
    return xr.Dataset(variables, coordinates | {"metric": list(plan.metrics)}, attributes)
