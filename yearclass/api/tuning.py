"""Tuning, as users ask for it and hold its results."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from yearclass.api import evaluation
from yearclass.mse.running.runner import Execution
from yearclass.mse.running.scenarios import Plan
from yearclass.mse.tuning import search
from yearclass.mse.tuning.result import Tuning
from yearclass.mse.tuning.search import Request
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import progress as progress_bars

if TYPE_CHECKING:
    pass


def tuned(oms: Mapping[str, OperatingModel], plan: Plan, request: Request, progress: bool | None) -> Tuning:
    with progress_bars.bar("Tuning", progress) as report:
        found = search.search(oms, plan, request, report)
    data = evaluation.evaluated(oms, search.tuned_plan(plan, request, found), Execution(), progress).data
    record = request.model_dump(include={"over", "limits", "maximise"}) | {
        "found": [own._asdict() for own in found]
    }
    provenance = json.loads(data.attrs["provenance"]) | {"seed": plan.seed}
    return Tuning(data.assign_attrs(tuning=json.dumps(record), provenance=json.dumps(provenance)))


def tune(
    operating_models: OperatingModel | Mapping[str, OperatingModel],
    procedures: Mapping[str, Any],
    metrics: Mapping[str, Any] | None = None,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Tuning:
    """Find the values of the procedures' `parameters` that meet each of the `targets`, and confirm them.

    The other options are `limits`, `maximise`, `over` and `tolerance` (docs/tuning.md), and those of
    `evaluate`.
    """
    request = Request.parse({key: options.pop(key) for key in Request.model_fields if key in options}, "tune")
    return tuned(
        *evaluation.planned(operating_models, procedures, metrics, options, "tune"), request, progress
    )
