"""The three steps from data to a tested procedure: fit, condition, evaluate."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import Field

from yearclass import progress as progress_bars
from yearclass.assessment import conditioning
from yearclass.assessment.engines import Model, design
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.state_space.model import StateSpace
from yearclass.assessment.stock import Stock
from yearclass.mse import runner
from yearclass.mse.implementation import Part
from yearclass.om.errors import InputError
from yearclass.om.operating_model import OperatingModel
from yearclass.om.options import Scenario
from yearclass.results import Evaluation, Fit
from yearclass.storage import provenance


class Conditioning(Scenario):
    """The options of `condition`."""

    implementation: dict[str, Part] = Field(default_factory=dict)
    robustness: bool = False


def fit(stock: Stock, model: Model | None = None, *, progress: bool | None = None) -> Fit:
    """Fit a model to a stock, from starting values that it finds itself. Print the fit for its verdict."""
    laid_out = design(stock, StateSpace() if model is None else model)
    with progress_bars.counter("Fitting", progress) as report:
        return Fit.of_design(laid_out, None, report)


def conditioned(fit: Fit | Posterior, options: Conditioning) -> OperatingModel:
    if not isinstance(fit, Fit | Posterior):
        raise InputError(
            f"expected a Fit or a Posterior, not {type(fit).__name__}; make one with yearclass.fit"
        )
    om = conditioning.condition(fit, options)
    return replace(om, implementation=options.implementation, robustness=options.robustness)


def condition(fit: Fit | Posterior, **options: Any) -> OperatingModel:
    """An operating model that carries a fit or a posterior, with its uncertainty, into the future.

    The options are those of an operating model in a study file (docs/mse.md), such as `recruitment`,
    `biology`, `natural_mortality`, `implementation` and `max_f`.
    """
    return conditioned(fit, Conditioning.parse(options, "condition"))


def evaluated(oms: Mapping[str, OperatingModel], plan: runner.Plan, progress: bool | None) -> Evaluation:
    scenarios = runner.prepare(oms, plan)
    with progress_bars.bar("Simulating", progress) as report:
        data = runner.run(scenarios, plan, report)
    inputs = {name: value for om in oms.values() for name, value in om.inputs.items()}
    return Evaluation(data.assign_attrs(provenance=json.dumps(provenance(inputs, plan.seed))))


def evaluate(
    operating_models: OperatingModel | Mapping[str, OperatingModel],
    procedures: Mapping[str, Any],
    metrics: Mapping[str, Any] | None = None,
    *,
    progress: bool | None = None,
    **options: Any,
) -> Evaluation:
    """Run each procedure on each operating model in closed loop, all on the same random futures.

    The options are `years`, `replicates`, `seed`, `last_tac`, `rebuilding_probability` and `name`.
    """
    oms = {"base": operating_models} if isinstance(operating_models, OperatingModel) else operating_models
    options |= {"procedures": procedures} | ({} if metrics is None else {"metrics": metrics})
    return evaluated(oms, runner.Plan.parse(options, "evaluate"), progress)
