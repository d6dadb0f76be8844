"""Refits in the closed loop, beside fits one at a time from cold.

Both are timed after they have been compiled. The cold fits are to the data of three years of one of the
loop's replicates.
"""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from pages import STUDIES, table
from simulated_years import with_simulated_years

import yearclass as yc

CATCH_BOUNDS = (0.8, 1.25)


def measure(
    name: str, om: yc.OperatingModel, procedure: dict[str, dict[str, object]], years: int, replicates: int
) -> list[object]:
    """Time the loop with this `procedure`, and cold fits to the same data, for a row of the table."""
    yc.evaluate(om, {"refitted": procedure}, years=years, replicates=5)
    start = time.perf_counter()
    result = yc.evaluate(om, {"refitted": procedure}, years=years, replicates=replicates)
    rate, counts = years * replicates / (time.perf_counter() - start), result.status().iloc[0]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    seconds, gaps = [], []
    for last in (2, years // 2, years):
        run = result.data.isel(om=0, procedure=0, replicate=0, year=slice(last + 1))
        stock = with_simulated_years(om, run, CATCH_BOUNDS if "bounds" in procedure["estimator"] else None)
        om.fit.update(stock)
        start = time.perf_counter()
        cold = om.fit.update(stock)
        seconds.append(time.perf_counter() - start)
        ssb = cold.timeseries().query(f"quantity == '{om.status_measure}'").estimate.iloc[-1]
        gaps.append(abs(float(run.last_ssb_estimate[-1]) / ssb - 1))
    return [
        *(name, f"{counts.refits:,}", counts.refits_restarted, counts.refits_failed),
        *(f"{float(result.data.evaluations.mean()):.0f}", f"{rate:.1f}", f"{1 / np.mean(seconds):.2f}"),
        *(f"{rate * np.mean(seconds):.0f}", f"{max(gaps):.3%}", f"{memory:.1f} GB"),
    ]


def refits(shared: Path) -> None:
    """Print the table. Its memory is this process's peak so far, so this part has to run first."""
    rule = {"kind": "hockey_stick", "rate": 0.2, "lower": {"unfished": 0.3}, "upper": {"unfished": 0.6}}
    herring = yc.read_assessment(
        STUDIES / "pacific-herring/assessment.toml", shared / "pacific-herring/SoG-2017"
    )
    refitted: dict[str, dict[str, object]] = {"estimator": {"kind": "assessment"}, "rule": rule}
    rows = [measure("Penalised, SoG herring", yc.condition(yc.fit(*herring)), refitted, 15, 100)]
    mackerel = yc.read_assessment(STUDIES / "mackerel/base_moments.toml", shared / "mackerel/data-2018")
    censored: dict[str, dict[str, object]] = {
        "estimator": {"kind": "assessment", "bounds": CATCH_BOUNDS},
        "rule": {"kind": "escapement", "rate": 0.1, "cutoff": 0},
    }
    rows.append(measure("State-space, mackerel", yc.condition(yc.fit(*mackerel)), censored, 10, 20))
    table(
        "Model | Refits | Restarted | Failed | Evaluations each | A second | Cold | Ratio | SSB gap | Memory",
        rows,
    )
