"""Trying one procedure at other values of its parameters, always on the same futures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from threading import Lock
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
from yearclass.runtime.workers import Team

_STEP = 1e-6
"""The step of a finite difference, as a share of a parameter's range."""
_BINDING = Lock()
_ByMetricAndModel = Sequence[Sequence[np.ndarray]]


class Trial(NamedTuple):
    """The scores of one procedure. Everything is by metric and then by operating model."""

    values: np.ndarray
    objectives: np.ndarray
    measures: _ByMetricAndModel = ()
    slopes: _ByMetricAndModel = ()
    """A trial with slopes has each replicate's measures, and their derivatives in each parameter."""


class Futures:
    """The reference set and its metrics.

    A chunk's futures are drawn when first needed, here or on a worker.
    """

    def __init__(self, reference_set: Sequence[Scenarios], metrics: Sequence[Metric]) -> None:
        self.reference_set, self.metrics = reference_set, metrics
        self.size = chunking.first_size(reference_set)
        self._chunks: dict[tuple[int, int], Chunk] = {}

    def chunk(self, row: int, start: int) -> Chunk:
        if (row, start) not in self._chunks:
            self._chunks[row, start] = Chunk(self.reference_set[row], np.arange(start, start + self.size))
        return self._chunks[row, start]


@dataclass
class _Candidate:
    """A procedure to try. For slopes, it has a neighbour one step away in each parameter."""

    procedure: Procedure
    neighbours: Sequence[tuple[Procedure, float]] = ()
    _bound: dict[Scenarios, tuple[Management, Changes]] = field(default_factory=dict)

    def bound(self, scenarios: Scenarios) -> tuple[Management, Changes]:
        """Its terms in one operating model, and their derivatives."""
        with _BINDING:
            if scenarios not in self._bound:
                leaves = jax.tree.leaves(management := scenarios.bound(self.procedure))
                moved = [(jax.tree.leaves(scenarios.bound(other)), step) for other, step in self.neighbours]
                self._bound[scenarios] = (
                    management,
                    {
                        at: np.nan_to_num([(np.asarray(new[at]) - leaf) / step for new, step in moved])
                        for at, leaf in enumerate(leaves if moved else ())
                        if np.asarray(leaf).dtype.kind == "f"
                    },
                )
            return self._bound[scenarios]


def _tried(futures: Futures, job: tuple[_Candidate, int, int]) -> list[tuple[np.ndarray, ...]]:
    """Run a candidate on one chunk. For each metric, give the tally, and then any measures and slopes."""
    candidate, chunk = job[0], futures.chunk(*job[1:])
    om, (management, changes) = chunk.scenarios.om, candidate.bound(chunk.scenarios)
    if not candidate.neighbours:
        run = chunk.run(candidate.procedure, management)
        return [(metric.tally(run, om),) for metric in futures.metrics]
    run, slopes = chunk.run_with_slopes(candidate.procedure, management, changes)
    moved_runs = []
    for at, (neighbour, step) in enumerate(candidate.neighbours):
        records = {name: run[name] + step * slope[at] for name, slope in slopes.items()}
        moved_runs.append((run | records | {"reference rule_rate": np.array(neighbour.rate)}, step))

    def measured(metric: Metric) -> tuple[np.ndarray, ...]:
        here = metric.measure(run, om)
        differences = [(metric.measure(moved, om) - here) / step for moved, step in moved_runs]
        return metric.tally(run, om), here, np.nan_to_num(np.stack(differences, axis=-1))

    return [measured(metric) for metric in futures.metrics]


class Bench:
    """The reference set with its futures drawn, and the metrics to score on it."""

    def __init__(self, reference_set: Sequence[Scenarios], metrics: Sequence[Metric], over: str) -> None:
        self.metrics, self.over = metrics, over
        self.oms = [scenarios.om for scenarios in reference_set]
        self.weights, self.count = scoring.weights(self.oms), reference_set[0].plan.replicates
        self.signs = np.array([1 if metric.direction(self.oms[0]) == "higher" else -1 for metric in metrics])
        self.team = Team(Futures(reference_set, metrics))
        """It runs the trials in this process, unless it is replaced."""

    def together(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """Return each metric's weighted or worst score, and its margin on the good side of its objective."""
        margins = self.signs[:, None] * (trial.values - np.nan_to_num(trial.objectives))
        if self.over == "weighted":
            return trial.values @ self.weights, margins @ self.weights
        worst = np.arange(len(margins)), margins.argmin(axis=1)
        return trial.values[worst], margins[worst]

    def _trial(self, candidate: _Candidate) -> Trial:
        """Try the `candidate` on every chunk, join the chunks, and score them."""
        starts = range(0, self.count, self.team.shared.size)
        done = iter(self.team.each(_tried, list(product([candidate], range(len(self.oms)), starts))))
        by_model = [[next(done) for _ in starts] for _ in self.oms]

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
        return self._trial(_Candidate(procedure))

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
        return self._trial(_Candidate(procedure, neighbours))
