"""Whether the refits of a closed loop end in a sound minimum, and in the lowest one.

The loop asks only for a small gradient. Here the data of a sample of its refits are rebuilt as stocks. A
stand-alone search from the loop's own estimates gives the verdict on that point, Hessian included, and fits
from one start and from several look for a lower one.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np
import pandas as pd
import xarray as xr
from pages import STUDIES, table
from simulated_years import with_simulated_years

import yearclass as yc
from yearclass.assessment import model_kinds
from yearclass.assessment.estimation import bounds
from yearclass.assessment.estimation.estimates import Start
from yearclass.assessment.estimation.starts import SAME_OPTIMUM
from yearclass.assessment.penalised import design as penalised_design
from yearclass.assessment.refitting import penalised, state_space
from yearclass.assessment.refitting.yearly_refit import Status

YEARS = 5
CATCH_BOUNDS = (0.8, 1.25)


class Case(NamedTuple):
    name: str
    file: str
    data: str
    rate: float
    replicates: int
    starts: int
    sampled_years: tuple[int, ...] = (YEARS,)
    """A sample is every replicate's refit in one year. Those are independent, and have one shape."""


CASES = (
    Case("Penalised, SoG herring", "pacific-herring/assessment.toml", "pacific-herring/SoG-2017", 0.2, 10, 3),
    Case('Mackerel, `"moments"`', "mackerel/base_moments.toml", "mackerel/data-2018", 0.1, 16, 3, (3, YEARS)),
    Case('Mackerel, `"laplace"`', "mackerel/base.toml", "mackerel/data-2018", 0.1, 16, 6),
)


def recorded_loop(
    om: yc.OperatingModel, procedure: Mapping[str, object], replicates: int
) -> tuple[yc.Evaluation, dict[float, Start]]:
    """Run the loop, and record where each refit ended. The key is the last SSB that the refit reported."""
    module = penalised if om.fit.model.kind == "catch_at_age" else state_space
    refit, ends = module.refit, {}

    def keep(ssb: jax.Array, theta: jax.Array, states: jax.Array | None) -> None:
        ends[float(ssb)] = Start(np.array(theta), None if states is None else np.array(states), direct=True)

    def recording(
        static: object, terms: penalised.Terms | state_space.Terms, *rest: object
    ) -> tuple[object, Status]:
        memory, status = refit(static, terms, *rest)
        states = memory.mode.states if module is state_space else None
        jax.debug.callback(keep, status.ssb[-1], bounds.folded(memory.x, terms.controls), states)
        return memory, status

    with mock.patch.object(module, "refit", recording):
        return yc.evaluate(om, {"refitted": procedure}, years=YEARS, replicates=replicates), ends


def examined(om: yc.OperatingModel, run: xr.Dataset, end: Start, starts: int) -> dict[str, float]:
    """Judge the last refit in `run`, which ended at `end`, by stand-alone fits to the same data."""
    fit, is_penalised = om.fit, end.states is None
    stock = with_simulated_years(om, run, None if is_penalised else CATCH_BOUNDS)
    design = model_kinds.design(stock, fit.model)
    if is_penalised:  # the loop's arrays have room for the parameters of all its years
        names = penalised_design.design(fit.stock, fit.model, YEARS - 1).names
        end = end._replace(theta=pd.Series(end.theta, names)[design.names].to_numpy())
    else:
        end = end._replace(states=end.states[: len(stock.years)])
    polished, best = yc.Fit.of_design(design, end), yc.fit(stock, fit.model, starts=starts)

    # The first of the starts is the usual one of a cold fit.
    objectives = np.asarray(best.estimate.start_objectives)
    converged = np.asarray(best.estimate.start_converged)

    def ssb_gap(other: yc.Fit) -> float:
        ssb = other.timeseries().query(f"quantity == '{om.status_measure}'").estimate.iloc[-1]
        return float(run.last_ssb_estimate[-1]) / ssb - 1

    return {
        "sound": polished.converged,
        "moved": abs(ssb_gap(polished)),
        "excess": polished.objective - best.objective if best.converged else np.nan,
        "over_cold": polished.objective - objectives[0] if converged[0] else np.nan,
        "ssb_gap": ssb_gap(best),
    }


def measured(case: Case, shared: Path) -> Iterator[list[object]]:
    """The rows of the table for one case."""
    om = yc.condition(yc.fit(*yc.read_assessment(STUDIES / case.file, shared / case.data)))
    estimator = {"kind": "assessment"} | (
        {"bounds": CATCH_BOUNDS} if om.fit.model.kind == "state_space" else {}
    )
    procedure = {"estimator": estimator, "rule": {"kind": "escapement", "rate": case.rate, "cutoff": 0}}
    result, ends = recorded_loop(om, procedure, case.replicates)

    def spread(values: pd.Series, form: str) -> str:
        return f"{values.min():{form}} to {values.max():{form}}" if len(values) else ""

    for year in case.sampled_years:
        so_far = result.data.isel(om=0, procedure=0, year=slice(year + 1))
        runs = [so_far.isel(replicate=number) for number in range(case.replicates)]
        accepted = [(run, ssb) for run in runs if np.isfinite(ssb := float(run.last_ssb_estimate[-1]))]
        sample = pd.DataFrame([examined(om, run, ends[ssb], case.starts) for run, ssb in accepted])
        higher = sample[sample.excess > SAME_OPTIMUM]
        yield [
            *(
                case.name,
                year,
                f"{len(sample)} of {len(runs)}",
                sample.sound.sum(),
                f"{sample.moved.max():.3%}",
            ),
            f"{(sample.over_cold > SAME_OPTIMUM).sum()}, {(sample.over_cold < -SAME_OPTIMUM).sum()}",
            *(case.starts, f"{len(higher)} of {sample.excess.count()}"),
            *(spread(higher.excess, ".2f"), spread(higher.ssb_gap, "+.2%")),
        ]


def refit_optima(shared: Path) -> None:
    table(
        "Model | Year | Accepted by the loop | Sound | SSB moved | Above, below a cold fit | Starts "
        "| Not the lowest | Objective above it | SSB gap from it",
        [row for case in CASES for row in measured(case, shared)],
    )
