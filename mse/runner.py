"""Running every procedure on every operating model, a chunk of replicates at a time."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import product
from threading import Lock
from typing import Any

import jax
import numpy as np
import xarray as xr

from yearclass.mse import scoring
from yearclass.mse.labels import labels, reference_names
from yearclass.mse.levels import DYNAMIC
from yearclass.mse.loop import OF_BIOMASS, QUANTITIES
from yearclass.mse.scenarios import Chunk, Plan, Scenarios
from yearclass.om import parallel
from yearclass.om.errors import InputError, within
from yearclass.om.operating_model import OperatingModel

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
    plan = plan.calibrated(oms)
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
        self.names, by_replicate = reference_names(oms), (len(oms), plan.replicates)
        self.references = np.full((*by_replicate, len(self.names)), np.nan)
        self.past_ssb = np.full((*by_replicate, max(len(om.history) for om in oms)), np.nan)
        self.discarded = np.zeros(by_replicate, int)
        dynamic = any(metric.is_dynamic for metric in plan.metrics.values())
        self.dynamic = {name: np.empty((*by_replicate, plan.years + 1)) for name in DYNAMIC if dynamic}
        self.metrics, self.tallies = plan.metrics.values(), dict[tuple[int, int, int], list[np.ndarray]]()

    @staticmethod
    def more(name: str) -> tuple[str, ...]:
        return _OBSERVED[name][1] if name in _OBSERVED else ()

    def put(self, row: int, column: int, numbers: np.ndarray, run: dict[str, Any]) -> None:
        om, at = self.oms[row], numbers[numbers < self.shape[2]]
        run = {name: x[: len(at)] if np.ndim(x) else x for name, x in run.items()}
        own: dict[str, Any] = {"survey": list(om.indices), "fleet": om.fleets, "age": om.ages}
        for name in self.kept.keys() & run.keys():
            places = [[self.axes[axis].index(label) for label in own[axis]] for axis in self.more(name)]
            axes = map(np.array, (at, range(self.shape[3]), *places))
            cells: Any = np.ix_(*axes) if places else slice(at[0], at[-1] + 1)
            self.kept[name][row, column][cells] = run[name]
        self.tallies[row, column, at[0]] = [metric.tally(run, om) for metric in self.metrics]
        if column:
            return
        for name in om.references:
            self.references[row, at, self.names.index(name)] = run[f"reference {name}"]
        for name, values in self.dynamic.items():
            values[row, at] = run[f"reference {name}"]
        self.past_ssb[row, at, -len(om.history) :], self.discarded[row, at] = (
            run["past_ssb"],
            run["discarded"],
        )

    def joined(self) -> list[list[list[np.ndarray]]]:
        """The tallies of all chunks, by operating model, procedure and metric."""
        starts = sorted({key[2] for key in self.tallies})

        def scenario(row: int, column: int) -> list[np.ndarray]:
            return list(
                map(np.concatenate, zip(*(self.tallies[row, column, at] for at in starts), strict=True))
            )

        return [[scenario(row, column) for column in range(self.shape[1])] for row in range(self.shape[0])]


def chunk_size(plan: Plan, most: int | None = None) -> int:
    """The last chunk is as long as the others, so that it shares their program."""
    most = most or (REFIT_CHUNK if plan.refits and jax.default_backend() == "cpu" else CHUNK)
    return -(-plan.replicates // -(-plan.replicates // most))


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
    plan = each[0].plan
    results, procedures = _Results(each, plan), list(plan.procedures)
    size, lock = chunk_size(plan, chunk), Lock()
    drawn = lru_cache(parallel.cores() + 1)(
        lambda row, start: Chunk(each[row], np.arange(start, start + size))
    )

    def simulate(job: tuple[int, int, int]) -> None:
        row, start, column = job
        with lock:
            chunk, name = drawn(row, start), procedures[column]
        records = chunk.run(plan.procedures[name], each[row].management[name])
        results.put(row, column, np.arange(start, start + size), records)

    rows, columns = range(len(each)), range(len(procedures))
    parallel.each(simulate, product(rows, range(0, plan.replicates, size), columns), progress)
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
    variables["replicate_past_ssb"] = (("om", "replicate", "past_year"), results.past_ssb)
    variables["discarded"] = ("om", results.discarded.sum(axis=1))
    variables |= {
        name: (("om", "replicate", "year"), x, {"long_name": DYNAMIC[name]})
        for name, x in results.dynamic.items()
    }
    variables |= scoring.scores(
        plan.metrics, results.oms, scoring.weights(results.oms), results.joined(), plan.years
    )
    attributes = {
        "name": plan.name,
        "stock": first.stock_name,
        "seed": plan.seed,
        "rebuilding_probability": plan.rebuilding_probability,
        "rebuilding_trigger": plan.rebuilding_trigger,
        "area": plan.area,
    } | {f"unit_{kind}": unit for kind, unit in first.units.items()}
    variables |= labels(all_scenarios, plan, results.kept["estimate"][0])
    return xr.Dataset(variables, coordinates | {"reference": results.names}, attributes)
