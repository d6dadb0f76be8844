"""The Pacific herring studies beside their references: python benchmarks/herring.py [SHARED] [--only PART]

The parts are fits, posteriors, grids and text. Together they take about an hour on two cores.
"""

import argparse
import json
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import yearclass as yc

ROOT = Path(__file__).parents[1]
STUDY = ROOT / "data" / "studies" / "pacific-herring"
CASES = ("WCVI-2017", "SoG-2017", "PRD-2020", "CC-2020", "SoG-2020", "WCVI-2020")
TABLES = {"WCVI": "benson2023_table7_wcvi.csv", "SoG": "benson2023_table8_sog.csv"}
TEXT = {
    "Index of spawning biomass": {"surveys": {"dive": {"measures": "ssb"}}},
    "Ages of the survivors": {"age_samples": {"of": "survivors"}},
    "M on a random walk": {"natural_mortality": {"sd": 0, "walk_sd": 0.1}},
    "Pulses by spawning biomass": {"natural_mortality": {"pulse": {"ssb": "last_spawning"}}},
    "Fitted SD of recruitment": {"recruitment": {"sd": "fitted"}},
}


def gap(ours: Any, theirs: Any) -> float:
    return float(np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max())


def ssb(fit: yc.Fit) -> pd.DataFrame:
    return fit.timeseries().query("quantity == 'ssb'")


def table_6(folder: Path, name: str) -> tuple[yc.Stock, yc.CatchAtAge, dict[str, Any]]:
    """The input of a fit in table 6 of Benson et al. (2023), and their result."""
    file = json.loads((folder / "benson2023_table6.json").read_text())
    stock, model = yc.read_assessment(STUDY / "assessment.toml", folder)
    given, own = file["input"], file["fits"][name]
    ages = pd.DataFrame(given["age_proportions"], columns=["year", "gear", *stock.ages]).set_index("year")
    fleets = {
        name: fleet.update(
            numbers=ages[ages.gear == gear].drop(columns="gear").reindex(stock.years),
            total=pd.Series(given["catch"][name], stock.years),
        )
        for gear, (name, fleet) in enumerate(stock.fleets.items(), 1)
    }
    options, rows = model.model_dump(exclude_unset=True), own["leading_parameter_controls"]
    options["parameters"]["steepness"]["prior"] = {"beta": rows[1][5:]}
    options["parameters"]["log_M"]["prior"] = {"median": rows[2][5], "sd": rows[2][6]}
    options |= {
        "natural_mortality": {"kind": "constant"} if name == "constant_M" else options["natural_mortality"],
        "zero_mean_weight": 0,
        "unfished_weight": "data_years",
        "pool_below": own["pooling_threshold"],
        "fleets": {},
        "objective_constant": sum(1 / (row[2] - row[1]) for row in rows if row[4] == 0),
    }
    return stock.update(fleets=fleets, maturity=given["maturity"]), yc.CatchAtAge(**options), own["mpd"]


@cache
def fitted(folder: Path) -> yc.Fit:
    stock = folder.name.split("-")[0].lower()
    return yc.fit(*yc.read_assessment(STUDY / f"{stock}_fit.toml", folder))


def fits(shared: Path) -> None:
    def row(name: str, fit: yc.Fit, theirs: dict[str, Any]) -> None:
        errors = theirs.get("standard_errors", {}).get("log_spawning_biomass")
        print(
            f"| {name} | {fit.converged} | {fit.objective:.3f} "
            f"| {abs(fit.objective - theirs['objective']):.4f} "
            f"| {gap(ssb(fit).estimate, theirs['spawning_biomass']):.4%} "
            f"| {gap(fit.reference_points().ssb_unfished, theirs['B0']):.4%} "
            f"| {gap(ssb(fit).se_log, errors[: len(ssb(fit))]) if errors else np.nan:.3%} |",
            flush=True,
        )

    print("| Fit | Converged | Objective | Its gap | SSB | B0 | Standard errors of SSB |")
    for case in CASES:
        row(case, fitted(shared / case), json.loads((shared / case / "reference.json").read_text())["mpd"])
    for case in CASES[:2]:
        for name in ("time_varying_M", "constant_M"):
            stock, model, theirs = table_6(shared / case, name)
            row(f"{case}, table 6, {name}", yc.fit(stock, model), theirs)


def posteriors(shared: Path) -> None:
    table_1 = pd.read_csv(shared / "published" / "dfo2023_table1_reference_points.csv", index_col="stock")
    for case in CASES:
        fit, start = fitted(shared / case), time.perf_counter()
        posterior = yc.sample(fit)
        seconds, summary = time.perf_counter() - start, posterior.summary()
        points = posterior.reference_points().set_index("reference").estimate
        last = posterior.timeseries().query("quantity == 'ssb'").estimate.iloc[-1]
        theirs = json.loads((shared / case / "reference.json").read_text())["posterior"]["scalars"]
        print(
            f"{case}: {posterior.groups['sample_stats'].diverging.shape} draws in {seconds:.0f} s, "
            f"R-hat {summary.r_hat.max():.4f}, ESS {summary.ess_bulk.min():.0f}; {posterior.verdict}\n"
            f"  B0 {points.ssb_unfished:.2f} against iSCAM's {theirs['B0']['median']}, "
            f"last SSB {last:.2f} against {theirs['spawning_biomass_last']['median']}",
            flush=True,
        )
        if case.endswith("2020"):
            own = table_1.loc[case.split("-")[0]]
            print(f"  Table 1: B0 {own.B0_kt}; Bprod {points.ssb_productive:.2f} against {own.usr_Bprod_kt}")


def beside(result: yc.Evaluation, published: pd.DataFrame) -> pd.DataFrame:
    """Our scores with those of table 7 or 8."""
    published = published.assign(om=published.scenario, procedure="MP" + published.mp_number.astype(str))
    theirs = published.melt(["om", "procedure"], var_name="metric", value_name="published")
    both = result.performance().merge(theirs, on=["om", "procedure", "metric"]).dropna(subset="published")
    return both.astype({"published": float})


def report(result: yc.Evaluation, file: Path) -> None:
    both = beside(result, pd.read_csv(file))
    chance, catch = both[both.metric.str.startswith("p_")], both[both.metric == "mean_catch_kt"]
    variation = both[both.metric == "aav_percent"]
    misses = {
        "Probabilities within 0.10": (chance, (chance.value - chance.published).abs(), 0.1),
        "Catches within 25%": (catch, (catch.value / catch.published - 1).abs(), 0.25),
        "AAV within 25%": (variation, (variation.value / variation.published - 1).abs(), 0.25),
    }
    for title, (rows, gaps, limit) in misses.items():
        print(
            f"{title}: {(gaps <= limit).sum()} of {len(rows)}; gaps {gaps.mean():.3f}, up to {gaps.max():.3f}"
        )
        print(rows[gaps > limit].drop(columns="area").round(3).to_string(index=False))
    print(result.status().filter(like="refits").sum().to_string())
    digits = np.where(both.metric.str.startswith("p_") | (both.published < 10), 2, 1)
    both["cell"] = [
        f"{x:.{n}f} ({y:.{n}f})" for x, y, n in zip(both.value, both.published, digits, strict=True)
    ]
    shown = ["p_above_0.3B0", "p_above_0.6B0", "p_closure", "mean_catch_kt", "aav_percent"]
    for (om, procedure), rows in both.groupby(["om", "procedure"], sort=False):
        print("", om, procedure, *rows.set_index("metric").cell.reindex(shown, fill_value=""), "", sep=" | ")


def grids(shared: Path) -> None:
    for stock, table in TABLES.items():
        study = yc.read_study(STUDY / f"{stock.lower()}.toml", shared / f"{stock}-2017")
        start = time.perf_counter()
        result = study.run(progress=True)
        print(f"{stock}: {time.perf_counter() - start:.0f} s, with the fits and their posteriors")
        report(result, shared / "published" / table)


def text(shared: Path) -> None:
    """Each choice in which the authors' text differs from their code, alone and all together."""
    from yearclass.toml_files import merged

    for stock in TABLES:
        study = yc.read_study(STUDY / f"{stock.lower()}.toml", shared / f"{stock}-2017")
        code = study.operating_models(["DDM"])["DDM"]
        posterior, options = yc.sample(code.fit), code.future.model_dump(exclude_unset=True)
        oms, every = {"The code": code}, options
        for name, change in TEXT.items():
            oms[name], every = yc.condition(posterior, **merged(options, change)), merged(every, change)
        oms["All five"] = yc.condition(posterior, **every)
        oms = {name: replace(om, robustness=True) for name, om in oms.items()}
        result = yc.evaluate(oms, {"MP1": study.procedures["MP1"]}, study.metrics, years=15, replicates=100)
        table = result.scores().value.sel(procedure="MP1").to_pandas()
        error = result.estimation_error().query("quantity == 'forecast'").groupby("om")["median"].mean()
        print(stock, table.assign(forecast_error=error).round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fits, posteriors, grids, text)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", nargs="?", type=Path, default=ROOT.parent / "shared")
    parser.add_argument("--only", choices=parts, action="append")
    arguments = parser.parse_args()
    for chosen in arguments.only or parts:
        parts[chosen](arguments.shared / "pacific-herring")
