"""Trying one procedure at other values of its parameters, always on the same futures."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import jax
import numpy as np

from yearclass.mse.performance import scoring
from yearclass.mse.performance.metrics import Metric
from yearclass.mse.procedures.procedure import Management, Procedure
from yearclass.mse.running import chunking
from yearclass.mse.running.scenarios import Changes, Chunk, Scenarios
from yearclass.mse.tuning.option_paths import changed as changed
from yearclass.mse.tuning.option_paths import number_at
from yearclass.mse.tuning.option_paths import value_of as value_of
from yearclass.runtime import parallel

_STEP = 1e-6
"""The step of a finite difference, as a share of a parameter's range."""
_ByMetricAndModel = Sequence[Sequence[np.ndarray]]


class Trial(NamedTuple):
    """The scores of one procedure. Everything is by metric and then by operating model."""

    values: np.ndarray
    objectives: np.ndarray
    measures: _ByMetricAndModel = ()
    slopes: _ByMetricAndModel = ()
    """A trial with slopes has each replicate's measures, and their derivatives in each parameter."""


class Bench:
    """The reference set with its futures drawn, and the metrics to score on it."""

    def __init__(self, reference_set: Sequence[Scenarios], metrics: Sequence[Metric], over: str) -> None:
        self.reference_set, self.metrics, self.over = reference_set, metrics, over
        self.oms = [scenarios.om for scenarios in reference_set]
        self.weights, self.count = scoring.weights(self.oms), reference_set[0].plan.replicates
        self.signs = np.array([1 if metric.direction(self.oms[0]) == "higher" else -1 for metric in metrics])
        size = chunking.first_size(reference_set)
        self.chunks = [
            [Chunk(scenarios, np.arange(start, start + size)) for start in range(0, self.count, size)]
            for scenarios in reference_set
        ]

    def together(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Return each metric's weighted or worst score, and its margin on the good side of its objective."""
        margins = self.signs[:, None] * (trial.values - np.nan_to_num(trial.objectives))
        if self.over == "weighted":
            return trial.values @ self.weights, margins @ self.weights
        worst = np.arange(len(margins)), margins.argmin(axis=1)
        return trial.values[worst], margins[worst]

    def _trial(self, work: Callable[[Chunk], Sequence[tuple[np.ndarray, ...]]]) -> Trial:
        """Do the `work` on every chunk, join the chunks, and score them.

        For each metric, the work gives the tally, and then any measures and slopes.
        """
        done = iter(parallel.each(work, [chunk for chunks in self.chunks for chunk in chunks]))
        by_model = [[next(done) for _ in chunks] for chunks in self.chunks]

        def joined(at: int, kind: int) -> list[np.ndarray]:
            return [
                np.concatenate([piece[at][kind] for piece in pieces])[: self.count] for pieces in by_model
            ]

        kinds = range(len(by_model[0][0][0]))
        tallies, *others = ([joined(at, kind) for at in range(len(self.metrics))] for kind in kinds)
        values, objectives = np.empty((2, len(self.metrics), len(self.oms)))
        for (at, metric), (row, om) in product(enumerate(self.metrics), enumerate(self.oms)):
            values[at, row] = metric.summary(tallies[at][row], om).value
            objectives[at, row] = metric.required(tallies[at][row])
        return Trial(values, objectives, *others)

    def trial(self, procedure: Procedure) -> Trial:
        """Run a procedure on the whole reference set, and score it."""
        bound = {scenarios: scenarios.bound(procedure) for scenarios in self.reference_set}

        def work(chunk: Chunk) -> list[tuple[np.ndarray]]:
            run = chunk.run(procedure, bound[chunk.scenarios])
            return [(metric.tally(run, chunk.scenarios.om),) for metric in self.metrics]

        return self._trial(work)

    def trial_with_slopes(self, procedure: Procedure, ranges: Mapping[str, tuple[float, float]]) -> Trial:
        """Also find the derivatives of the measures, per whole range of each parameter.

        JAX takes them through the loop, in forward mode. The steps before and after the loop, from options to
        terms and from records to measures, are done by finite differences.
        """
        neighbours = []
        for path, (low, high) in ranges.items():
            value = number_at(procedure, path)
            step = _STEP if 2 * value < low + high else -_STEP
            neighbours.append((changed(procedure, {path: value + step * (high - low)}), step))

        def set_up(scenarios: Scenarios) -> tuple[Management, Changes]:
            leaves = jax.tree.leaves(management := scenarios.bound(procedure))
            moved = [(jax.tree.leaves(scenarios.bound(neighbour)), step) for neighbour, step in neighbours]
            return management, {
                at: np.nan_to_num([(np.asarray(new[at]) - leaf) / step for new, step in moved])
                for at, leaf in enumerate(leaves)
                if np.asarray(leaf).dtype.kind == "f"
            }

        bound = {scenarios: set_up(scenarios) for scenarios in self.reference_set}

        def work(chunk: Chunk) -> list[tuple[np.ndarray, ...]]:
            run, slopes = chunk.run_with_slopes(procedure, *bound[chunk.scenarios])
            moved_runs = []
            for at, (neighbour, step) in enumerate(neighbours):
                records = {name: run[name] + step * slope[at] for name, slope in slopes.items()}
                moved_runs.append((run | records | {"reference rule_rate": np.array(neighbour.rate)}, step))

            def measured(metric: Metric) -> tuple[np.ndarray, ...]:
                om = chunk.scenarios.om
                here = metric.measure(run, om)
                changes = [(metric.measure(moved, om) - here) / step for moved, step in moved_runs]
                return metric.tally(run, om), here, np.nan_to_num(np.stack(changes, axis=-1))

            return [measured(metric) for metric in self.metrics]

        return self._trial(work)
