"""Tuning management procedures to meet targets."""

import json
from collections.abc import Mapping
from itertools import count
from typing import Any

import xarray as xr

from yearclass.api import evaluation
from yearclass.api.arguments import Metrics, OperatingModels, Procedures, by_name
from yearclass.mse.running import runner
from yearclass.mse.running.plan import Plan
from yearclass.mse.running.runner import Execution
from yearclass.mse.tuning import grid_search, search
from yearclass.mse.tuning.grid_result import GridSearch
from yearclass.mse.tuning.grid_search import GridRequest
from yearclass.mse.tuning.result import Tuning
from yearclass.mse.tuning.search import Request
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.workers import Workers


def tuned(
    oms: Mapping[str, OperatingModel], plan: Plan, request: Request, where: Workers, progress: bool | None
) -> Tuning:
    """Search for the tuned values, and then evaluate the tuned procedures on fresh replicates."""
    runner.check_models(oms)
    plan = plan.with_terms(oms, request.targets.values())  # The fresh replicates must keep these terms.
    with progress_bars.bar("Tuning", progress) as report:
        searches = search.search(oms, plan, request, report, where)
    confirming, how = search.tuned_plan(plan, request, searches), Execution(**dict(where))
    data = evaluation.evaluated(oms, confirming, how, progress).data
    record = request.model_dump(include={"over", "limits", "maximise"}) | {
        "found": [outcome._asdict() for outcome in searches]
    }
    provenance = json.loads(data.attrs["provenance"]) | {"seed": plan.seed}
    return Tuning(data.assign_attrs(tuning=json.dumps(record), provenance=json.dumps(provenance)))


def searched(
    oms: Mapping[str, OperatingModel], plan: Plan, request: GridRequest, how: Execution, progress: bool | None
) -> GridSearch:
    """Search a grid. Each of its runs has a folder of its own among the checkpoints."""
    runner.check_models(oms)
    plan, parts = plan.with_terms(oms), count(1)

    def run(part: Plan, label: str) -> xr.Dataset:
        of_part = how.update(checkpoints=how.checkpoints and how.checkpoints / f"part-{next(parts)}")
        return evaluation.evaluated(oms, part, of_part, progress, label).data

    table, data, is_settled = grid_search.search(plan, request, run)
    record = {"request": request.model_dump(), "table": table.to_dict("list"), "is_settled": is_settled}
    return GridSearch(data.assign_attrs(search=json.dumps(record)))


def tune(
    operating_models: OperatingModels,
    procedures: Procedures,
    metrics: Metrics | None = None,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Tuning:
    """Find the values of the procedures' `parameters` that meet each of the `targets`, and confirm them.

    The other options are `limits`, `maximise`, `over` and `tolerance` (docs/tuning.md), and those of
    `evaluate`.
    """
    request = Request.parse({key: options.pop(key) for key in Request.model_fields if key in options}, "tune")
    where = Workers.taken_from(options, "tune")
    plan = evaluation.planned(procedures, metrics, options, "tune")
    return tuned(by_name(operating_models), plan, request, where, progress)
