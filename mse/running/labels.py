"""All that a report needs to know of a study, beside its results."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.mse.performance.scoring import Variables
from yearclass.mse.procedures import outlook, rate_bases
from yearclass.mse.procedures.abstract_rule import BoundRule
from yearclass.mse.procedures.observed import Observed
from yearclass.mse.running import background
from yearclass.mse.running.scenarios import Scenarios
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.population.projection import SERIES, Replicate
from yearclass.runtime.arrays import Array
from yearclass.runtime.compilation import program
from yearclass.runtime.labels import as_text


def _rule_curves(scenarios: Scenarios, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a grid over each rule's estimates, and its first TAC there, with unfished SSB as in the fit."""
    grids, curves = [], []
    reach: dict[str, float] = {}
    words = [procedure.describe()[0] for procedure in scenarios.plan.procedures.values()]
    for estimator, values in zip(words, estimates, strict=True):
        finite = values[np.isfinite(values)]
        reach[estimator] = max(
            reach.get(estimator, 0.0), 1.2 * np.quantile(finite, 0.995) if finite.size else 1.0
        )
    om, data = scenarios.om, scenarios.data
    data = data._replace(ssb_unfished=om.references["ssb_unfished"], ssb=np.full_like(data.ssb, np.inf))
    if any(management.rule_ssb for management in scenarios.management.values()):
        data = data._replace(outlook=_last_outlook(outlook.life_of(om.frame), om.start(None, np.arange(1))))
    for estimator, management in zip(words, scenarios.management.values(), strict=True):
        grids.append(np.linspace(0, reach[estimator], 401))
        curves.append(np.clip(_rule_curve(management.rule, grids[-1], data), *management.adjustment.limits))
    return np.array(grids), np.array(curves)


def _outlook(life: outlook.Life, replicates: Replicate) -> outlook.Outlook:
    central = jax.tree.map(lambda table: table[0], replicates)
    return outlook.of_one_year(life, central.population.cohorts._replace(f=central.selectivity))


_last_outlook = program(_outlook, "life")


@program
def _rule_curve(rule: BoundRule, estimates: Float[Array, "point"], data: Observed) -> Float[Array, "point"]:
    """An F rule sees the last assessed year's ages, scaled to each estimate."""

    def advice(estimate: Array) -> Array:
        if (stock := data.outlook) is not None:
            stock = stock._replace(log_numbers=stock.log_numbers + jnp.log(estimate / stock.ssb(0.0)))
        return jnp.asarray(rule(estimate, data._replace(outlook=stock)))

    return jax.vmap(advice)(estimates)


def reference_names(oms: list[OperatingModel]) -> list[str]:
    return list(dict.fromkeys(name for om in oms for name in om.references))


def labels(all_scenarios: dict[str, Scenarios], estimates: np.ndarray | None) -> Variables:
    """Describe the study. The rules are drawn over the first operating model's `estimates`."""
    oms = [scenarios.om for scenarios in all_scenarios.values()]
    first, plan = oms[0], (leader := next(iter(all_scenarios.values()))).plan
    past = np.arange(min(om.history.index[0] for om in oms), first.last_year + 1)
    estimators, rules = zip(*(procedure.describe() for procedure in plan.procedures.values()), strict=True)
    curves: Variables = {}
    if estimates is not None:
        grid, curve = _rule_curves(leader, estimates)
        curves = {
            "rule_estimate": (("procedure", "point"), grid),
            "rule_tac": (("procedure", "point"), curve),
        }
    topics = [
        dict(om.description) | {name: part.describe() for name, part in om.implementation.items()}
        for om in oms
    ]
    names = list(dict.fromkeys(topic for texts in topics for topic in texts))
    curves |= background.variables(oms, list(plan.procedures.values()), past, plan.years)
    return curves | {
        "series": list(SERIES),
        "history": (("om", "past_year", "series"), [om.history.reindex(past).to_numpy() for om in oms]),
        "reference_points": (
            ("om", "reference"),
            [[om.references.get(name, np.nan) for name in reference_names(oms)] for om in oms],
        ),
        "status_measure": ("om", [om.status_measure for om in oms]),
        "fit_warnings": ("om", ["; ".join(om.fit.verdict.warnings) if om.fit else "" for om in oms]),
        "converged": ("om", [om.converged for om in oms]),
        "robustness": ("om", [om.robustness for om in oms]),
        "om_label": ("om", [as_text(om.label) for om in oms]),
        "procedure_label": (
            "procedure",
            [as_text(procedure.label) for procedure in plan.procedures.values()],
        ),
        "current": ("procedure", [procedure.current for procedure in plan.procedures.values()]),
        "benchmark": ("procedure", [procedure.benchmark for procedure in plan.procedures.values()]),
        "topic": names,
        "description": (("om", "topic"), [[texts.get(topic, "") for topic in names] for texts in topics]),
        "estimator": ("procedure", list(estimators)),
        "rule": ("procedure", list(rules)),
        "rate_of_biomass": (
            "procedure",
            [rate_bases.is_biomass(procedure.estimator) for procedure in plan.procedures.values()],
        ),
        "rule_rate": ("procedure", [procedure.rate for procedure in plan.procedures.values()]),
    }
