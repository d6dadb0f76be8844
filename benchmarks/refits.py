"""Refits in the closed loop, beside fits one at a time from cold.

Both kinds run once compiled. The cold fits are to the data of three years of one of the loop's replicates.
"""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pages import STUDIES, table

import yearclass as yc
from yearclass.assessment.stock.stock import SCHEDULES


def with_simulated_years(om: yc.OperatingModel, run: Any, bounds: Any = None) -> yc.Stock:
    """The stock as a replicate's last assessment saw it. `bounds` are the estimator's, if it has any."""
    stock, years, mean = om.fit.stock, run.year.values[1:-1], om.environment.mean

    def longer(old: Any, new: Any) -> Any:
        new = new.sel(year=years).values if hasattr(new, "sel") else np.tile(new, (len(years), 1))
        more = pd.Series(new, years) if old.ndim == 1 else pd.DataFrame(new, years, old.columns)
        return pd.concat([old, more])

    fleets = {}
    for (name, fleet), weight in zip(stock.fleets.items(), mean.catch_weight, strict=True):
        sides = dict(zip(("lower", "upper"), bounds, strict=True)) if bounds else {"total": 1}
        catch = {
            side: longer(getattr(fleet, side), x * run.fleet_catch.sel(fleet=name))
            for side, x in sides.items()
        }
        numbers = longer(fleet.numbers, run.catch_at_age.sel(fleet=name))
        fleets[name] = fleet.update(numbers=numbers, weight=longer(fleet.weight, weight), **catch)
    surveys = {
        name: own.update(
            index=longer(own.index["all"], run["index"].sel(survey=name)),
            sd=None if own.sd is None else own.sd.reindex([*stock.years, *years]).ffill(),
        )
        for name, own in stock.surveys.items()
    }
    assumed = ("natural_mortality", "f_before_spawning", "m_before_spawning")
    schedules = {
        name: longer(own, own.iloc[-1] if name in assumed else getattr(mean, name))
        for name in SCHEDULES
        if (own := getattr(stock, name)) is not None
    }
    return stock.update(fleets=fleets, surveys=surveys, **schedules)


def measure(name: str, om: yc.OperatingModel, procedure: Any, years: int, replicates: int) -> list[Any]:
    import resource  # not on Windows, where the tests still use this file

    yc.evaluate(om, {"own": procedure}, years=years, replicates=5)
    start = time.perf_counter()
    result = yc.evaluate(om, {"own": procedure}, years=years, replicates=replicates)
    rate, counts = years * replicates / (time.perf_counter() - start), result.status().iloc[0]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    seconds, gaps = [], []
    for last in (2, years // 2, years):
        run = result.data.isel(om=0, procedure=0, replicate=0, year=slice(last + 1))
        stock = with_simulated_years(om, run, procedure["estimator"].get("bounds"))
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
    """The memory is this process's peak so far, so this part runs first."""
    rule = {"kind": "hockey_stick", "rate": 0.2, "lower": {"unfished": 0.3}, "upper": {"unfished": 0.6}}
    herring = yc.read_assessment(
        STUDIES / "pacific-herring/assessment.toml", shared / "pacific-herring/SoG-2017"
    )
    refitted = {"estimator": {"kind": "assessment"}, "rule": rule}
    rows = [measure("Penalised, SoG herring", yc.condition(yc.fit(*herring)), refitted, 15, 100)]
    mackerel = yc.read_assessment(STUDIES / "mackerel/base_moments.toml", shared / "mackerel/data-2018")
    censored = {
        "estimator": {"kind": "assessment", "bounds": [0.8, 1.25]},
        "rule": {"kind": "escapement", "rate": 0.1, "cutoff": 0},
    }
    rows.append(measure("State-space, mackerel", yc.condition(yc.fit(*mackerel)), censored, 10, 20))
    table(
        "Model | Refits | Restarted | Failed | Evaluations each | A second | Cold | Ratio | SSB gap | Memory",
        rows,
    )
