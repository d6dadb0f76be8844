"""Trying one procedure at other values of its parameters, always on the same futures."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np

from yearclass.mse.performance import scoring
from yearclass.mse.performance.metrics import Metric
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.running import chunking
from yearclass.mse.running.scenarios import Chunk, Scenarios
from yearclass.runtime import parallel
from yearclass.runtime.errors import InputError, suggest
from yearclass.runtime.settings import Settings

_STEP = 1e-6
"""As a share of a parameter's range."""


def _part(node: Any, key: str, path: str) -> Any:
    known: Any = dict(node) if isinstance(node, Settings | Mapping) else {}
    if isinstance(node, tuple):
        known = {str(at): own for at, own in enumerate(node, 1)}
    if key not in known:
        raise InputError(f"{path}: there is no option '{key}' here; {suggest(key, known)}")
    return known[key]


def value_of(procedure: Procedure, path: str) -> Any:
    """Of an option such as "rule.rate". Items of a list are counted from 1: "rule.tac.2"."""
    node: Any = procedure
    for key in path.split("."):
        node = _part(node, key, path)
    return node


def changed(node: Any, values: Mapping[str, Any]) -> Any:
    """A procedure, or a part of one, with new `values` by path. They are checked together."""
    if "" in values:
        return values[""]
    groups: dict[str, dict[str, Any]] = {}
    for path, value in values.items():
        key, _, rest = path.partition(".")
        groups.setdefault(key, {})[rest] = value
    new = {key: changed(_part(node, key, key), own) for key, own in groups.items()}
    if isinstance(node, tuple):
        return tuple(new.get(str(at), own) for at, own in enumerate(node, 1))
    return node.update(**new) if isinstance(node, Settings) else {**node, **new}


class Trial(NamedTuple):
    """Arrays by metric and operating model."""

    values: np.ndarray
    objectives: np.ndarray
    measures: Any = None
    slopes: Any = None
    """Nested in that way: each replicate's measures, and their derivatives in each parameter."""


class Bench:
    """The reference set with its futures drawn, and the metrics to score on it."""

    def __init__(self, scenarios: Sequence[Scenarios], metrics: Sequence[Metric], over: str) -> None:
        self.scenarios, self.metrics, self.over, plan = scenarios, metrics, over, scenarios[0].plan
        self.weights, self.count = scoring.weights([own.om for own in scenarios]), plan.replicates
        self.signs = np.array([1 if own.direction(scenarios[0].om) == "higher" else -1 for own in metrics])
        size = chunking.first_size(scenarios)
        self.chunks = [
            [Chunk(own, np.arange(start, start + size)) for start in range(0, plan.replicates, size)]
            for own in scenarios
        ]

    def together(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """By metric, the weighted or the worst score, and how far it is on the good side of its objective."""
        margins = self.signs[:, None] * (trial.values - np.nan_to_num(trial.objectives))
        if self.over == "weighted":
            return trial.values @ self.weights, margins @ self.weights
        worst = np.arange(len(margins)), margins.argmin(axis=1)
        return trial.values[worst], margins[worst]

    def _each(self, work: Any) -> list[list[list[np.ndarray]]]:
        """`work` gives, for a chunk, some arrays for each metric.

        They are joined, by array, metric and model.
        """
        done = iter(parallel.each(work, [chunk for own in self.chunks for chunk in own]))
        by_model = [[next(done) for _ in own] for own in self.chunks]
        return [
            [
                [np.concatenate([x[at][kind] for x in own])[: self.count] for own in by_model]
                for at in range(len(self.metrics))
            ]
            for kind in range(len(by_model[0][0][0]))
        ]

    def _trial(self, tallies: Any, *others: Any) -> Trial:
        found = np.empty((2, len(self.metrics), len(self.scenarios)))
        for (at, metric), (row, own) in product(enumerate(self.metrics), enumerate(self.scenarios)):
            found[:, at, row] = (
                metric.summary(tallies[at][row], own.om).value,
                metric.required(tallies[at][row]),
            )
        return Trial(found[0], found[1], *others)

    def trial(self, procedure: Procedure) -> Trial:
        bound = {id(own): own.bound(procedure) for own in self.scenarios}

        def work(chunk: Chunk) -> list[tuple[np.ndarray]]:
            run = chunk.run(procedure, bound[id(chunk.scenarios)])
            return [(metric.tally(run, chunk.scenarios.om),) for metric in self.metrics]

        return self._trial(*self._each(work))

    def trial_with_slopes(self, procedure: Procedure, ranges: Mapping[str, tuple[float, float]]) -> Trial:
        """The derivatives are per whole range. JAX takes them through the loop, in forward mode.

        The steps before and after it, from options to terms and from records to measures, are differenced.
        """
        near = []
        for path, (low, high) in ranges.items():
            step = _STEP * (1 if 2 * (now := value_of(procedure, path)) < low + high else -1)
            near.append((changed(procedure, {path: now + step * (high - low)}), step))

        def set_up(own: Scenarios) -> Any:
            leaves = jax.tree.leaves(management := own.bound(procedure))
            moved = [(jax.tree.leaves(own.bound(other)), step) for other, step in near]
            real = [at for at, leaf in enumerate(leaves) if np.asarray(leaf).dtype.kind == "f"]
            return management, {
                at: np.nan_to_num([(np.asarray(new[at]) - leaves[at]) / step for new, step in moved])
                for at in real
            }

        bound = {id(own): set_up(own) for own in self.scenarios}

        def work(chunk: Chunk) -> list[tuple[np.ndarray, ...]]:
            (run, slopes), om = (
                chunk.run_with_slopes(procedure, *bound[id(chunk.scenarios)]),
                chunk.scenarios.om,
            )
            runs = [
                run
                | {name: run[name] + step * x[at] for name, x in slopes.items()}
                | {"reference rule_rate": other.rate}
                for at, (other, step) in enumerate(near)
            ]
            found: list[Any] = []
            for metric in self.metrics:
                here = metric.measure(run, om)
                changes = [
                    (metric.measure(own, om) - here) / step for own, (_, step) in zip(runs, near, strict=True)
                ]
                found.append((metric.tally(run, om), here, np.nan_to_num(np.stack(changes, axis=-1))))
            return found

        return self._trial(*self._each(work))
