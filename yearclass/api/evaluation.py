"""The steps from a fit to a tested procedure: condition, evaluate, and add up areas."""

import json
from collections.abc import Mapping
from typing import Any

from yearclass.api.arguments import Metrics, OperatingModels, Procedures, Table, by_name, with_points_read
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.mse.conditioning import Conditioning, conditioned
from yearclass.mse.performance.areas import Sum, combined
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.running import cautions, runner
from yearclass.om.building.life_history import LifeHistory
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.errors import InputError
from yearclass.storage.netcdf import provenance


def condition(fit: Fit | Posterior | LifeHistory, **options: Any) -> OperatingModel:
    """Build an operating model that carries a fit, a posterior or a life history into the future.

    The options are those of an operating model in a study file (docs/operating-models.md), such as
    `recruitment`, `biology`, `natural_mortality`, `implementation` and `max_f`.
    """
    return conditioned(fit, Conditioning.parse(with_points_read(options), "condition"))


def evaluated(
    oms: Mapping[str, OperatingModel],
    plan: runner.Plan,
    execution: runner.Execution,
    progress: bool | None,
    label: str = "Simulating",
) -> Evaluation:
    """Run a plan that has been checked, and record the provenance of its results."""
    scenarios = runner.prepare(oms, plan)
    cautions.warn(scenarios)
    with progress_bars.bar(label, progress) as report:
        data = runner.run(scenarios, execution, report)
    inputs = {name: digest for om in oms.values() for name, digest in om.inputs.items()}
    return Evaluation(data.assign_attrs(provenance=json.dumps(provenance(inputs, plan.seed))))


def planned(procedures: Procedures, metrics: Metrics | None, options: Table, verb: str) -> runner.Plan:
    """Check a verb's arguments, and gather them into a plan."""
    scoring = {} if metrics is None else {"metrics": metrics}
    return runner.Plan.parse({**options, "procedures": procedures, **scoring}, verb)


def evaluate(
    operating_models: OperatingModels,
    procedures: Procedures,
    metrics: Metrics | None = None,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Evaluation:
    """Run each procedure on each operating model in closed loop, all on the same random futures.

    The options are `years`, `replicates`, `seed`, `last_tac` and the other top-level keys of a study file,
    and `workers`, `scheduler`, `chunk` and `checkpoints` (docs/scale.md).
    """
    execution = runner.Execution.taken_from(options, "evaluate")
    plan = planned(procedures, metrics, options, "evaluate")
    return evaluated(by_name(operating_models), plan, execution, progress)


def sum_areas(areas: Mapping[str, Evaluation], metrics: Metrics | None = None, **options: Any) -> Evaluation:
    """Add up the evaluations of several areas, replicate by replicate, and score the sums.

    All must use the same names for their operating models and procedures. The options are `area`, which names
    the summed area, and `name`, which is the title of the study.
    """
    if (
        not isinstance(areas, Mapping)
        or len(areas) < 2
        or not all(isinstance(part, Evaluation) for part in areas.values())
    ):
        raise InputError("areas: expected a dict of two or more names and evaluations")
    request = Sum.parse(options | ({} if metrics is None else {"metrics": metrics}), "sum_areas")
    if request.area in areas:
        raise InputError(f"area: '{request.area}' is one of those that are added; give the sum another name")
    records = [json.loads(part.data.attrs["provenance"]) for part in areas.values()]
    record = records[0] | {
        "input_hashes": {name: digest for part in records for name, digest in part["input_hashes"].items()}
    }
    parts = {name: part.data for name, part in areas.items()}
    data = combined(
        parts, request.metrics, area=request.area, name=request.name, provenance=json.dumps(record)
    )
    return Evaluation(data, {name: Evaluation(part.assign_attrs(area=name)) for name, part in parts.items()})
