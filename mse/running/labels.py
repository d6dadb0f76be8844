"""All that a report needs to know of a study, beside its results."""

from typing import Any

import jax
import numpy as np

from yearclass.mse.running.scenarios import Scenarios
from yearclass.om.population.projection import SERIES
from yearclass.runtime.compilation import program


def _rule_curves(scenarios: Scenarios, estimates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each rule's first TAC, over the range of its estimates, with unfished SSB as in the fit."""
    grids, curves = [], []
    reach: dict[str, float] = {}
    words = [procedure.describe()[0] for procedure in scenarios.plan.procedures.values()]
    for estimator, own in zip(words, estimates, strict=True):
        finite = own[np.isfinite(own)]
        reach[estimator] = max(
            reach.get(estimator, 0.0), 1.2 * np.quantile(finite, 0.995) if finite.size else 1.0
        )
    om, data = scenarios.om, scenarios.data
    data = data._replace(ssb_unfished=om.references["ssb_unfished"], ssb=np.full_like(data.ssb, np.inf))
    for estimator, management in zip(words, scenarios.management.values(), strict=True):
        grids.append(np.linspace(0, reach[estimator], 401))
        curves.append(np.clip(_rule_curve(management.rule, grids[-1], data), *management.adjustment.limits))
    return np.array(grids), np.array(curves)


@program
def _rule_curve(rule: Any, estimates: Any, data: Any) -> Any:
    return jax.vmap(rule, (0, None))(estimates, data)


def reference_names(oms: list[Any]) -> list[str]:
    return list(dict.fromkeys(name for om in oms for name in om.references))


def labels(all_scenarios: dict[str, Scenarios], estimates: np.ndarray | None) -> dict[str, Any]:
    """As variables of a dataset. The rules are drawn over the first operating model's `estimates`."""
    oms = [scenarios.om for scenarios in all_scenarios.values()]
    first, plan = oms[0], (leader := next(iter(all_scenarios.values()))).plan
    past = np.arange(min(om.history.index[0] for om in oms), first.last_year + 1)
    estimators, rules = zip(*(procedure.describe() for procedure in plan.procedures.values()), strict=True)
    curves = {}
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
    names = list(dict.fromkeys(topic for own in topics for topic in own))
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
        "topic": names,
        "description": (("om", "topic"), [[own.get(topic, "") for topic in names] for own in topics]),
        "estimator": ("procedure", list(estimators)),
        "rule": ("procedure", list(rules)),
        "rule_rate": ("procedure", [own.rate for own in plan.procedures.values()]),
    }
