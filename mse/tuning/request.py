"""What is to be tuned, and to which targets."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from yearclass.mse.performance.metrics import Metric
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.procedures.refitted_assessment import Assessment
from yearclass.mse.procedures.user_functions import is_plain_python
from yearclass.mse.running.plan import Plan
from yearclass.mse.tuning.option_paths import changed, number_at
from yearclass.runtime.errors import InputError, suggest, within
from yearclass.runtime.settings import Listed, Number, Positive, Settings

MAX_PARAMETERS = 10
Ranges = dict[str, tuple[Number, Number]]


def _flat(given: object, prefix: str = "") -> dict[str, object]:
    """Join nested keys with dots, because TOML reads `rule.rate = ...` as a table within a table."""
    if not isinstance(given, Mapping):
        return {prefix[:-1]: given}
    return {
        path: leaf for key, node in given.items() for path, leaf in _flat(node, f"{prefix}{key}.").items()
    }


class Request(Settings):
    """The options of `tune`."""

    parameters: Annotated[
        dict[str, Annotated[Ranges, Field(min_length=1, max_length=MAX_PARAMETERS)]], Field(min_length=1)
    ]
    """By procedure, the range of each option to tune."""
    targets: Annotated[dict[str, Metric], Field(min_length=1)]
    """Metrics with an objective. Each of those procedures gets a tuned version for each target."""
    limits: Annotated[tuple[str, ...], Listed] = ()
    """Metrics of the study whose objectives must be met as well."""
    maximise: str | None = None
    """The metric of the study that several parameters are to make the best of."""
    over: Literal["weighted", "worst"] = "weighted"
    tolerance: Annotated[Positive, Field(lt=1)] = 0.001
    """How closely a single parameter is tuned, as a share of its range."""

    @model_validator(mode="before")
    @classmethod
    def _dotted(cls, given: object) -> object:
        if not isinstance(given, Mapping) or not isinstance(given.get("parameters"), Mapping):
            return given
        parameters = {
            name: _flat(ranges) if isinstance(ranges, Mapping) else ranges
            for name, ranges in given["parameters"].items()
        }
        return {**given, "parameters": parameters}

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
        """Check the request against the procedures and the metrics of the study."""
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
            versions = [tuned_name(name, target) for target in self.targets]
            if taken := [version for version in versions if version in plan.procedures]:
                raise InputError(
                    f"parameters.{name}: a tuned version would be named {taken[0]}; rename that procedure"
                )


def tuned_name(procedure: str, target: str) -> str:
    return f"{procedure}_{target}"


def _check_ranges(procedure: Procedure, ranges: Ranges) -> None:
    for path in ranges:
        number_at(procedure, path)
    for corner in itertools.product(*ranges.values()):
        with within(f"at {', '.join(f'{path} = {end:g}' for path, end in zip(ranges, corner, strict=True))}"):
            changed(procedure, dict(zip(ranges, corner, strict=True)))
    refits = isinstance(procedure.estimator, Assessment)
    if len(ranges) > 1 and (refits or any(map(is_plain_python, procedure.functions))):
        raise InputError("gradients can't pass through a refit or plain Python; tune one parameter at a time")
