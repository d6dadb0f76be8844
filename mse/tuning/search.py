"""Tuning: the values of a procedure's parameters at which it just meets a target.

docs/tuning.md explains it.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from yearclass.mse.performance.evaluation import TIE
from yearclass.mse.performance.metrics import Metric
from yearclass.mse.procedures.biomass_estimators import Assessment
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.running import runner
from yearclass.mse.running.scenarios import Plan
from yearclass.mse.tuning import gradient_ascent
from yearclass.mse.tuning.trials import Bench, Trial, changed, value_of
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import InputError, suggest, within
from yearclass.runtime.parallel import Progress
from yearclass.runtime.settings import Listed, Number, Positive, Settings

MAX_PARAMETERS = 10
Ranges = dict[str, tuple[Number, Number]]


def _flat(given: Any, prefix: str = "") -> Any:
    """TOML reads `rule.rate = ...` as a table within a table."""
    if not isinstance(given, Mapping):
        return {prefix[:-1]: given}
    return {path: own for key, x in given.items() for path, own in _flat(x, f"{prefix}{key}.").items()}


class Request(Settings):
    parameters: Annotated[
        dict[str, Annotated[Ranges, Field(min_length=1, max_length=MAX_PARAMETERS)]], Field(min_length=1)
    ]
    """By procedure, the range of each option to tune."""
    targets: Annotated[dict[str, Metric], Field(min_length=1)]
    """Each has an objective, and gives every one of those procedures a tuned version."""
    limits: Annotated[tuple[str, ...], Listed] = ()
    """Metrics of the study whose objectives must be met as well."""
    maximise: str | None = None
    """The metric of the study that several parameters are to make the best of."""
    over: Literal["weighted", "worst"] = "weighted"
    tolerance: Annotated[Positive, Field(lt=1)] = 0.001
    """For one parameter, as a share of its range."""

    @model_validator(mode="before")
    @classmethod
    def _dotted(cls, given: Any) -> Any:
        if isinstance(given, Mapping) and isinstance(own := given.get("parameters"), Mapping):
            return {
                **given,
                "parameters": {name: _flat(x) if isinstance(x, Mapping) else x for name, x in own.items()},
            }
        return given

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for name, target in self.targets.items():
            if not target.has_objective:
                raise ValueError(f"targets.{name}: it has no objective; add at_least or at_most")
        for name, ranges in self.parameters.items():
            if len(ranges) > 1 and not self.maximise:
                raise ValueError(
                    f"parameters.{name}: several need a metric to make the best of; add maximise"
                )
            for path, (low, high) in ranges.items():
                if low >= high:
                    raise ValueError(f"parameters.{name}.{path}: {low:g} is not below {high:g}; give a range")
        return self

    def check(self, plan: Plan) -> None:
        for option, names in (("limits", self.limits), ("maximise", [self.maximise] * bool(self.maximise))):
            for name in names:
                if name not in plan.metrics:
                    raise InputError(f"{option}: there is no metric '{name}'; {suggest(name, plan.metrics)}")
                if option == "limits" and not plan.metrics[name].has_objective:
                    raise InputError(f"limits: {name} has no objective; give it at_least or at_most")
        for name, target in self.targets.items():
            if plan.metrics.get(name, target) != target:
                raise InputError(f"targets.{name}: another metric has this name; rename one of the two")
        for name, ranges in self.parameters.items():
            if name not in plan.procedures:
                raise InputError(
                    f"parameters: there is no procedure '{name}'; {suggest(name, plan.procedures)}"
                )
            with within(f"parameters.{name}"):
                _check_ranges(plan.procedures[name], ranges)
            if taken := [
                own for target in self.targets if (own := tuned_name(name, target)) in plan.procedures
            ]:
                raise InputError(
                    f"parameters.{name}: a tuned version would be named {taken[0]}; rename that procedure"
                )


def tuned_name(procedure: str, target: str) -> str:
    return f"{procedure}_{target}"


def _check_ranges(procedure: Procedure, ranges: Ranges) -> None:
    for path in ranges:
        if not isinstance(now := value_of(procedure, path), float):
            remedy = (
                "give it a value in the procedure" if now is None else "name an option that takes any number"
            )
            raise InputError(f"{path}: this can't be tuned; {remedy}")
    for corner in itertools.product(*ranges.values()):
        with within(f"at {', '.join(f'{path} = {x:g}' for path, x in zip(ranges, corner, strict=True))}"):
            changed(procedure, dict(zip(ranges, corner, strict=True)))
    parts = (procedure.estimator, procedure.rule)
    if len(ranges) > 1 and any(isinstance(x, Assessment) or getattr(x, "on_host", False) for x in parts):
        raise InputError("gradients can't pass through a refit or plain Python; tune one parameter at a time")


class Tuned(NamedTuple):
    """`status` is "met", "met throughout", "not settled" or "not met"."""

    procedure: str
    target: str
    values: dict[str, float]
    achieved: float
    status: str
    trials: list[tuple[dict[str, float], float, float]]
    """Those that were run for it: the values, the target's score, and that of the metric to maximise."""


def _bracketed(
    margins: Callable[[float], np.ndarray], tried: list[float], tolerance: float
) -> tuple[float, str]:
    """The share of the range that just meets the objectives, of which the target is the first.

    Points `tried` for other targets narrow it first.
    """
    from scipy.optimize import brentq

    def least(x: float) -> float:
        return margins(x).min()

    if least(0.0) >= 0 and least(1.0) >= 0:
        return min((0.0, 1.0), key=least), "met throughout"
    near, far = sorted((0.0, 1.0), key=lambda x: (least(x) >= 0, margins(x)[0]), reverse=True)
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
        at = max(at for at, x in enumerate(points) if least(x) >= 0)
        return points[at], points[at + 1]

    # A score that is level with its objective is not yet at the edge.
    brentq(lambda x: least(x) or TIE, *crossing(), xtol=tolerance)
    return crossing()[0], "met"


def _tune(
    bench: Bench, request: Request, name: str, procedure: Procedure, done: Callable[[], None]
) -> list[Tuned]:
    ranges, count = request.parameters[name], len(request.targets)
    (low, high), several = np.transpose(list(ranges.values())), len(ranges) > 1
    limits, gain = list(range(count, count + len(request.limits))), len(bench.metrics) - 1
    trials: dict[tuple[float, ...], Trial] = {}
    tried: list[Any] = []

    def values(point: Any) -> dict[str, float]:
        return dict(
            zip(ranges, np.clip(low + np.array(point) * (high - low), low, high).tolist(), strict=True)
        )

    def attempt(point: Any) -> Trial:
        if (key := tuple(point)) not in trials:
            own = changed(procedure, values(point))
            trials[key] = bench.trial_with_slopes(own, ranges) if several else bench.trial(own)
            tried.append(key if several else key[0])
        return trials[key]

    def margins(point: Any, places: list[int]) -> np.ndarray:
        """Each as a share of its objective. A missing score counts as a bad miss."""
        trial = attempt(point)
        sizes = [
            1.0 if bench.metrics[at].is_probability else np.abs(trial.objectives[at]).max() or 1.0
            for at in places
        ]
        shares = np.nan_to_num(bench.together(trial)[1][places] / sizes, nan=-1.0)
        return np.where(np.abs(shares) < TIE, 0.0, shares)

    def merit(point: Any, places: list[int]) -> tuple[float, float]:
        return min(margins(point, places).min(), 0), bench.signs[gain] * bench.together(attempt(point))[0][
            gain
        ]

    found, point = (
        [],
        np.clip((np.array([value_of(procedure, x) for x in ranges]) - low) / (high - low), 0, 1),
    )
    for at, target in enumerate(request.targets):
        held, before = [at, *limits], len(trials) * several
        if several:
            # A control point that the stock never reaches has no gradient, so one start is not enough.
            starts = [point, np.full(len(point), 0.5)][: 1 if at else 2]
            ends = [gradient_ascent.climb(bench, attempt, start, [gain, *held]) for start in starts]
            point, settled = ends[max(range(len(ends)), key=[merit(x, held) for x, _ in ends].__getitem__)]
            status = "not met" if margins(point, held).min() < 0 else "met" if settled else "not settled"
        else:
            share, status = _bracketed(lambda x, held=held: margins([x], held), tried, request.tolerance)  # type: ignore[misc]
            point = np.array([share])
        scores = {key: bench.together(own)[0] for key, own in list(trials.items())[before:]}
        path = [(values(key), x[at], x[gain] if request.maximise else np.nan) for key, x in scores.items()]
        found.append(
            Tuned(name, target, values(point), float(bench.together(attempt(point))[0][at]), status, path)
        )
        done()
    return found


def search(
    oms: Mapping[str, OperatingModel], plan: Plan, request: Request, progress: Progress = None
) -> list[Tuned]:
    """Every procedure for every target, on the plan's replicates of the reference set."""
    with within("tuning"):
        request.check(plan)
    plan = plan.update(metrics=plan.metrics | request.targets)
    counted = [own for own in runner.prepare(oms, plan).values() if not own.om.robustness]
    if not counted:
        raise InputError("operating_models: all are robustness trials, so there is none to tune on; add one")
    named = [*request.limits, *filter(None, [request.maximise])]
    bench = Bench(counted, [*request.targets.values(), *(plan.metrics[name] for name in named)], request.over)
    counter, total = itertools.count(1), len(request.parameters) * len(request.targets)

    def done() -> None:
        if progress:
            progress(next(counter), total)

    procedures = counted[0].plan.procedures
    return [own for name in request.parameters for own in _tune(bench, request, name, procedures[name], done)]


def tuned_plan(plan: Plan, request: Request, found: list[Tuned]) -> Plan:
    """For fresh replicates: the tuned procedures in place of theirs, and the targets among the metrics."""
    procedures: dict[str, Procedure] = {}
    for name, procedure in plan.procedures.items():
        versions = [own for own in found if own.procedure == name and own.status != "not met"]
        procedures |= {tuned_name(name, own.target): changed(procedure, own.values) for own in versions}
        procedures |= {} if versions else {name: procedure}
    return plan.update(
        procedures=procedures, metrics=plan.metrics | request.targets, seed=(plan.seed + 1) % 2**63
    )
