"""Putting the pieces of a run together as one dataset."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import xarray as xr

from yearclass.mse.loop import OF_BIOMASS, OF_FLEETS, OF_SPLIT_CATCH, QUANTITIES, RATE_BASE
from yearclass.mse.performance import failures, scoring
from yearclass.mse.performance.levels import DYNAMIC
from yearclass.mse.performance.rebuilding import TERMS
from yearclass.mse.running import cautions
from yearclass.mse.running.jobs import Job, Piece
from yearclass.mse.running.labels import labels, reference_names
from yearclass.mse.running.scenarios import Scenarios
from yearclass.runtime.labels import as_text

_OBSERVED = {
    "index": ("survey index, summed over any ages", ("survey",)),
    **{name: (words, ("fleet",)) for name, words in OF_FLEETS.items()},
    "catch_at_age": ("observed catch at age", ("fleet", "age")),
}
_RECORDED = {
    name: (words, ()) for name, words in (QUANTITIES | OF_SPLIT_CATCH | OF_BIOMASS | RATE_BASE).items()
} | _OBSERVED
_SCENARIO = ("om", "procedure")


class Collection:
    """The results of a run so far. Its pieces may come in any order."""

    def __init__(self, all_scenarios: dict[str, Scenarios]) -> None:
        self.scenarios, first = all_scenarios, next(iter(all_scenarios.values()))
        self.oms, self.plan = oms, plan = [scenarios.om for scenarios in all_scenarios.values()], first.plan
        fleets = list(dict.fromkeys(name for om in oms for name in om.fleets))
        self.axes: dict[str, Sequence[str | int]] = {
            "om": list(all_scenarios),
            "procedure": list(plan.procedures),
            "replicate": range(1, plan.replicates + 1),
            "year": range(first.om.last_year, first.om.last_year + plan.years + 1),
            "reference": reference_names(oms),
            "survey": list(dict.fromkeys(name for om in oms for name in om.indices)),
            "fleet": fleets if plan.refits or plan.scores_fleets else [],
            "age": sorted({age for om in oms for age in om.ages}) if plan.refits else [],
            "past_year": range(min(om.history.index[0] for om in oms), first.om.last_year + 1),
        }
        self.variables: dict[str, tuple[tuple[str, ...], np.ndarray, dict[str, str]]] = {}
        self.tallies: dict[tuple[int, ...], dict[int, np.ndarray]] = defaultdict(dict)
        """By operating model, procedure and metric, and then by the first replicate of the piece."""
        self.first_failures = np.full((len(oms), len(plan.procedures)), "", object)

    def _array(self, name: str, axes: tuple[str, ...], blank: float = np.nan, words: str = "") -> np.ndarray:
        """Return a variable's values, which start out `blank`."""
        if name not in self.variables:
            values = np.full([len(self.axes[axis]) for axis in axes], blank)
            self.variables[name] = (axes, values, {"long_name": words} if words else {})
        return self.variables[name][1]

    def put(self, job: Job, piece: Piece) -> None:
        at = slice(job.start, job.start + job.size)
        for key, values in piece.items():
            column, name = key.split("/", 1)
            kind, _, rest = name.partition(" ")
            if not column:
                self._shared(job.row, at, name, values)
            elif kind == "tally":
                self.tallies[job.row, int(column), int(rest)][job.start] = values
            elif kind == "first_failure":
                place = job.row, int(column)
                self.first_failures[place] = failures.earlier(self.first_failures[place], str(values))
            elif kind == "count":
                blank, axes = values.dtype.type(0), _SCENARIO + ("year",) * values.ndim
                self._array(rest, axes, blank)[job.row, int(column)] += values
            else:
                self._record(job.row, int(column), at, name, values)

    def _record(self, row: int, column: int, at: slice, name: str, values: np.ndarray) -> None:
        (words, more), om = _RECORDED[name], self.oms[row]
        if not all(self.axes[axis] for axis in more):
            return
        axes = (*_SCENARIO, "replicate", "year", *more)
        names: dict[str, Sequence[str | int]] = {
            "survey": list(om.indices),
            "fleet": om.fleets,
            "age": om.ages,
        }
        places = np.ix_(*([self.axes[axis].index(label) for label in names[axis]] for axis in more))
        cells = self._array(name, axes, False if name == "failed" else np.nan, words)[row, column, at]
        replicates_and_years: tuple[slice | np.ndarray, ...] = (slice(None), slice(None))
        cells[replicates_and_years + places] = values

    def _shared(self, row: int, at: slice, name: str, values: np.ndarray) -> None:
        axes, reference = ("om", "replicate"), name.removeprefix("reference ")
        if name == "discarded":
            self._array(name, ("om",), 0)[row] += values.sum()
        elif name == "past_ssb":
            self._array("replicate_past_ssb", (*axes, "past_year"))[row, at, -values.shape[1] :] = values
        elif name == "last_ssb":
            self._array(name, axes, words="SSB in the last assessed year")[row, at] = values
        elif reference in DYNAMIC:
            self._array(reference, (*axes, "year"), words=DYNAMIC[reference])[row, at] = values
        else:
            place = self.axes["reference"].index(reference)
            self._array("replicate_references", (*axes, "reference"))[row, at, place] = values

    def _land_whole_catches(self) -> None:
        """An operating model whose catch is not split lands all of it."""
        removals, landings, discards = (self.variables[name][1] for name in ("removals", *OF_SPLIT_CATCH))
        for row, om in enumerate(self.oms):
            if om.environment.mean.landed_fraction is None:
                landings[row], discards[row] = removals[row], 0 * removals[row]

    def dataset(self, chunk_size: int) -> xr.Dataset:
        """Score and label the run. The check of its reference points works in chunks of `chunk_size`."""
        plan, oms, variables = self.plan, self.oms, dict[str, object](self.variables)

        def joined(*key: int) -> np.ndarray:
            return np.concatenate([tally for _, tally in sorted(self.tallies.pop(key).items())])

        columns, metrics = range(len(plan.procedures)), range(len(plan.metrics))
        tallies = [
            [[joined(row, column, at) for at in metrics] for column in columns] for row in range(len(oms))
        ]
        variables |= scoring.scores(plan.metrics, oms, scoring.weights(oms), tallies, plan.years)
        variables |= labels(self.scenarios, self.variables["estimate"][1][0] if plan.keep == "all" else None)
        if "landings" in self.variables:
            self._land_whole_catches()
        variables |= cautions.variables(list(self.scenarios.values()), chunk_size)
        variables["first_failure"] = (_SCENARIO, self.first_failures.astype(str))
        settings = ("name", "seed", "rebuilding_probability", "rebuilding_trigger", "area", "precision")
        attributes = {name: getattr(plan, name) for name in settings} | {"stock": oms[0].stock_name}
        attributes |= {f"unit_{kind}": unit for kind, unit in oms[0].units.items()}
        attributes |= {"label": as_text(plan.label)} if plan.label else {}
        attributes |= {name: value for name in TERMS if (value := getattr(plan, name)) is not None}
        coordinates = {axis: np.array(ticks) for axis, ticks in self.axes.items() if ticks}
        return xr.Dataset(variables, coordinates, attributes)
