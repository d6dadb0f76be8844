"""The steps from a fit to a tested procedure: condition, evaluate, and add up areas."""

import json
from collections.abc import Mapping
from typing import Any

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.mse.conditioning import Conditioning, conditioned
from yearclass.mse.performance import areas as area_sums
from yearclass.mse.performance.areas import Sum
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.running import cautions, runner
from yearclass.om.building.life_history import LifeHistory
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.errors import InputError
from yearclass.storage.netcdf import provenance


def condition(fit: Fit | Posterior | LifeHistory, **options: Any) -> OperatingModel:
    """An operating model that carries a fit, a posterior or a life history into the future.

    The options are those of an operating model in a study file (docs/operating-models.md), such as
    `recruitment`, `biology`, `natural_mortality`, `implementation` and `max_f`.
    """
    return conditioned(fit, Conditioning.parse(options, "condition"))


def evaluated(
    oms: Mapping[str, OperatingModel], plan: runner.Plan, how: runner.Execution, progress: bool | None
) -> Evaluation:
    scenarios = runner.prepare(oms, plan)
    cautions.warn(scenarios)
    with progress_bars.bar("Simulating", progress) as report:
        data = runner.run(scenarios, how, report)
    inputs = {name: value for om in oms.values() for name, value in om.inputs.items()}
    return Evaluation(data.assign_attrs(provenance=json.dumps(provenance(inputs, plan.seed))))


def planned(
    oms: Any, procedures: Any, metrics: Any, options: dict[str, Any], verb: str
) -> tuple[Any, runner.Plan]:
    options = options | {"procedures": procedures} | ({} if metrics is None else {"metrics": metrics})
    return {"base": oms} if isinstance(oms, OperatingModel) else oms, runner.Plan.parse(options, verb)


def evaluate(
    operating_models: OperatingModel | Mapping[str, OperatingModel],
    procedures: Mapping[str, Any],
    metrics: Mapping[str, Any] | None = None,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Evaluation:
    """Run each procedure on each operating model in closed loop, all on the same random futures.

    The options are `years`, `replicates`, `seed`, `last_tac` and the other top-level keys of a study file,
    and `workers`, `scheduler`, `chunk` and `checkpoints` (docs/scale.md).
    """
    how = runner.Execution.taken_from(options, "evaluate")
    return evaluated(*planned(operating_models, procedures, metrics, options, "evaluate"), how, progress)


def sum_areas(
    areas: Mapping[str, Evaluation], metrics: Mapping[str, Any] | None = None, **options: Any
) -> Evaluation:
    """Add up the evaluations of several areas, replicate by replicate, and score the sums.

    They must share their operating models' and procedures' names. The options are `area`, the sum's, and
    `name`.
    """
    if (
        not isinstance(areas, Mapping)
        or len(areas) < 2
        or not all(isinstance(x, Evaluation) for x in areas.values())
    ):
        raise InputError("areas: expected a dict of two or more names and evaluations")
    own = Sum.parse(options | ({} if metrics is None else {"metrics": metrics}), "sum_areas")
    if own.area in areas:
        raise InputError(f"area: '{own.area}' is one of those that are added; give the sum another name")
    records = [json.loads(part.data.attrs["provenance"]) for part in areas.values()]
    record = records[0] | {
        "input_hashes": {k: x for part in records for k, x in part["input_hashes"].items()}
    }
    parts = {name: part.data for name, part in areas.items()}
    data = area_sums.combined(parts, own.metrics, area=own.area, name=own.name, provenance=json.dumps(record))
    return Evaluation(data, {name: Evaluation(part.assign_attrs(area=name)) for name, part in parts.items()})
