"""The steps from data to a tested procedure: fit, condition, evaluate, and add up areas."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field

from yearclass import progress as progress_bars
from yearclass.assessment import conditioning
from yearclass.assessment.engines import design
from yearclass.assessment.models import Model
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.state_space.model import StateSpace
from yearclass.assessment.stock import Stock
from yearclass.mse import areas as area_sums
from yearclass.mse import cautions, runner
from yearclass.mse.implementation import Part
from yearclass.mse.metrics import Metric, usual_metrics
from yearclass.om import unfitted
from yearclass.om.errors import InputError
from yearclass.om.life_history import LifeHistory
from yearclass.om.operating_model import OperatingModel
from yearclass.om.options import Scenario
from yearclass.om.settings import Positive, Settings
from yearclass.results import Evaluation, Fit
from yearclass.storage import provenance


class Conditioning(Scenario):
    """The options of `condition`."""

    implementation: dict[str, Part] = Field(default_factory=dict)
    robustness: bool = False
    weight: Positive = 1.0
    allow_unconverged: bool = False


def fit(
    stock: Stock,
    model: Model | None = None,
    *,
    starts: int | None = None,
    seed: int | None = None,
    progress: bool | None = None,
) -> Fit:
    """Fit a model to a stock, from starting values that it finds itself. Print the fit for its verdict.

    `starts` and `seed` replace the model's own. With several starts, the best sound optimum is kept.
    """
    model = StateSpace() if model is None else model
    search = {name: value for name, value in {"starts": starts, "seed": seed}.items() if value is not None}
    laid_out = design(stock, model.update(**search) if search and isinstance(model, Settings) else model)
    with progress_bars.counter("Fitting", progress) as report:
        return Fit.of_design(laid_out, None, report, laid_out.model.starts)


def conditioned(fit: Fit | Posterior | LifeHistory, options: Conditioning) -> OperatingModel:
    future = Scenario(
        **{key: getattr(options, key) for key in options.model_fields_set & Scenario.model_fields.keys()}
    )
    if isinstance(fit, LifeHistory):
        om = unfitted.operating_model(fit, future)
    elif isinstance(fit, Fit | Posterior):
        om = conditioning.condition(fit, future, options.allow_unconverged)
    else:
        raise InputError(
            f"expected a Fit, a Posterior or a LifeHistory, not {type(fit).__name__}; make one with "
            "yearclass.fit"
        )
    return replace(
        om, implementation=options.implementation, robustness=options.robustness, weight=options.weight
    )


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


class Sum(Settings):
    """The options of `sum_areas`."""

    metrics: Annotated[dict[str, Metric], Field(min_length=1, default_factory=usual_metrics)]
    area: str = "total"
    name: str = "Management strategy evaluation"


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
