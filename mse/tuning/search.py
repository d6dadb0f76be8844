"""Tuning: the values of a procedure's parameters at which it just meets a target.

docs/tuning.md explains it.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from yearclass.mse import tuning
from yearclass.mse.performance.scorecards import TIE
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.running import cluster, runner
from yearclass.mse.running.plan import Plan
from yearclass.mse.tuning import gradient_ascent
from yearclass.mse.tuning.option_paths import changed, number_at
from yearclass.mse.tuning.request import Request as Request
from yearclass.mse.tuning.request import tuned_name as tuned_name
from yearclass.mse.tuning.trials import Bench, Trial
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import workers
from yearclass.runtime.errors import InputError, within
from yearclass.runtime.parallel import Progress

_Point = np.ndarray | Sequence[float]
"""Each tuned parameter, as a share of its range."""


class Tuned(NamedTuple):
    """The search of one procedure for one target.

    `status` is "met", "met throughout", "not settled" or "not met".
    """

    procedure: str
    target: str
    values: dict[str, float]
    achieved: float
    status: str
    trials: list[tuple[dict[str, float], float, float]]
    """For each trial of this search: the values, the target's score, and that of the metric to maximise."""


def _bracketed(
    margins: Callable[[float], np.ndarray], tried: list[float], tolerance: float
) -> tuple[float, str]:
    """Return the share of one parameter's range that just meets the objectives, and the status.

    The first of the `margins` is the target's. Calling that function adds to the points `tried`, and those
    that were tried for other targets narrow the search.
    """

    def least(share: float) -> float:
        return margins(share).min()

    if least(0.0) >= 0 and least(1.0) >= 0:
        return min((0.0, 1.0), key=least), "met throughout"
    near, far = sorted((0.0, 1.0), key=lambda share: (least(share) >= 0, margins(share)[0]), reverse=True)
    # Where the two ends miss different objectives, all may be met between them.
    low, high, inside = near, far, near
    while least(inside) < 0:
        if ((margins(low) < 0) & (margins(high) < 0)).any() or abs(high - low) < tolerance:
            # An objective that both ends miss, as variation can, may still be met in a dip between them.
            steps = sorted(range(1, 16), key=lambda step: -math.gcd(step, 16))
            if not any(least(step / 16) >= 0 for step in steps):
                return max(set(tried), key=least), "not met"
            break
        inside = (low + high) / 2
        low, high = (inside, high) if ((margins(inside) < 0) & (margins(low) < 0)).any() else (low, inside)

    def crossing() -> tuple[float, float]:
        points = sorted(set(tried), reverse=near > far)
        at = max(at for at, share in enumerate(points) if least(share) >= 0)
        return points[at], points[at + 1]

    # A score that is level with its objective is not yet at the edge.
    tuning.root_finding.close_in(lambda share: least(share) or TIE, crossing(), tolerance)
    return crossing()[0], "met"


def _tune(bench: Bench, request: Request, name: str, procedure: Procedure) -> Iterator[Tuned]:
    """Tune one procedure for each target in turn.

    The bench's metrics are the targets, then the limits, and last any metric to maximise.
    """
    ranges, count = request.parameters[name], len(request.targets)
    (low, high), several = np.transpose(list(ranges.values())), len(ranges) > 1
    limits, gain = list(range(count, count + len(request.limits))), len(bench.metrics) - 1
    trials: dict[tuple[float, ...], Trial] = {}
    shares_tried: list[float] = []

    def values(point: _Point) -> dict[str, float]:
        numbers = np.clip(low + np.array(point) * (high - low), low, high)
        return dict(zip(ranges, numbers.tolist(), strict=True))

    def attempt(point: _Point) -> Trial:
        if (key := tuple(point)) not in trials:
            candidate = changed(procedure, values(point))
            trials[key] = bench.trial_with_slopes(candidate, ranges) if several else bench.trial(candidate)
            shares_tried.append(key[0])
        return trials[key]

    def scores(point: _Point) -> np.ndarray:
        return bench.together(attempt(point))[0]

    def margins(places: list[int], *point: float) -> np.ndarray:
        """Return these metrics' margins as shares of their objectives. A missing score is a bad miss."""
        trial = attempt(point)
        sizes = [
            1.0 if bench.metrics[at].is_probability else np.abs(trial.objectives[at]).max() or 1.0
            for at in places
        ]
        shares = np.nan_to_num(bench.together(trial)[1][places] / sizes, nan=-1.0)
        return np.where(np.abs(shares) < TIE, 0.0, shares)

    def merit(places: list[int], end: tuple[np.ndarray, bool]) -> tuple[float, float]:
        """Rank the end of a climb by how far it misses an objective, and then by its gain."""
        point, _ = end
        return min(margins(places, *point).min(), 0), bench.signs[gain] * scores(point)[gain]

    point = np.clip((np.array([number_at(procedure, path) for path in ranges]) - low) / (high - low), 0, 1)
    for at, target in enumerate(request.targets):
        held, earlier_trials = [at, *limits], len(trials) if several else 0
        if several:
            # A control point that the stock never reaches has no gradient, so one start is not enough.
            starts = [point, np.full(len(point), 0.5)][: 1 if at else 2]
            ends = [gradient_ascent.climb(bench, attempt, start, [gain, *held]) for start in starts]
            point, settled = max(ends, key=partial(merit, held))
            status = "not met" if margins(held, *point).min() < 0 else "met" if settled else "not settled"
        else:
            share, status = _bracketed(partial(margins, held), shares_tried, request.tolerance)
            point = np.array([share])
        history = [
            (values(tried), scores(tried)[at], scores(tried)[gain] if request.maximise else np.nan)
            for tried in list(trials)[earlier_trials:]
        ]
        yield Tuned(name, target, values(point), float(scores(point)[at]), status, history)


def search(
    oms: Mapping[str, OperatingModel],
    plan: Plan,
    request: Request,
    progress: Progress = None,
    where: workers.Workers | None = None,
) -> list[Tuned]:
    """Tune every procedure for every target, on the plan's replicates of the reference set."""
    with within("tuning"):
        request.check(plan)
    plan = plan.update(metrics=plan.metrics | request.targets)
    counted = [scenarios for scenarios in runner.prepare(oms, plan).values() if not scenarios.om.robustness]
    if not counted:
        raise InputError("operating_models: all are robustness trials, so there is none to tune on; add one")
    named = [*request.limits, *filter(None, [request.maximise])]
    metrics = [counted[0].plan.metrics[name] for name in (*request.targets, *named)]
    bench = Bench(counted, metrics, request.over)
    searches, total = [], len(request.parameters) * len(request.targets)
    with workers.team(bench.team.shared, where, cluster.packer(counted[0])) as bench.team:
        for name in request.parameters:
            for tuned in _tune(bench, request, name, counted[0].plan.procedures[name]):
                searches.append(tuned)
                if progress:
                    progress(len(searches), total)
    return searches


def tuned_plan(plan: Plan, request: Request, searches: list[Tuned]) -> Plan:
    """Plan a run on fresh replicates, with the procedures as they were tuned and the targets as metrics."""
    procedures: dict[str, Procedure] = {}
    for name, procedure in plan.procedures.items():
        versions = [tuned for tuned in searches if tuned.procedure == name and tuned.status != "not met"]
        procedures |= {tuned_name(name, tuned.target): changed(procedure, tuned.values) for tuned in versions}
        procedures |= {} if versions else {name: procedure}
    return plan.update(
        procedures=procedures, metrics=plan.metrics | request.targets, seed=(plan.seed + 1) % 2**63
    )
