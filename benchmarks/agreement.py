"""The largest gaps to reference results: python benchmarks/agreement.py [SHARED]"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import yearclass as yc

ROOT = Path(__file__).parents[1]
STUDY = ROOT / "data" / "studies" / "mackerel"


def gap(ours: Any, theirs: Any) -> float:
    return float(np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max())


def fit_row(name: str, fit: yc.Fit, objective: float, series: dict[str, Any]) -> None:
    """`series` has each quantity's estimates and the standard errors of their logs."""
    table = fit.timeseries().groupby("quantity")
    gaps = [
        [gap(table.get_group(key)[column], own[i]) for key, own in series.items()]
        for i, column in enumerate(("estimate", "se_log"))
    ]
    print(
        f"| {name} | {fit.objective:.4f} | {abs(fit.objective - objective):.0e} "
        f"| {max(gaps[0]):.0e} | {max(gaps[1]):.2%} |"
    )


def mackerel(folder: Path) -> None:
    data, fits = folder / "data-2018", {}
    for name, reference in json.loads((folder / "reference.json").read_text()).items():
        fit = fits[name] = yc.fit(*yc.read_assessment(STUDY / f"{name}.toml", data))
        reference["ssb"] = reference["ssb_spawning"]
        keys = ("ssb", "ssb_january", "fbar", "recruitment", "catch")
        fit_row(
            name,
            fit,
            reference["objective"],
            {k: (reference[k]["estimate"], reference[k]["se_log"]) for k in keys},
        )
        theirs = pd.DataFrame(reference["parameters"]).T
        ours = fit.summary().set_index("parameter").loc[theirs.index]
        print(
            f"  parameters {(ours.estimate - theirs.estimate).abs().max():.0e}, "
            f"their SEs {gap(ours.se, theirs.se):.2%}"
        )
    result, peels = (
        yc.diagnose(fits["base"], only="retro,jitter", peels=7),
        pd.read_csv(folder / "retrospective.csv"),
    )
    ends = result.retrospective.query("year == last_year").pivot(
        index="year", columns="quantity", values="estimate"
    )
    last = gap(ends.loc[peels.last_year, ["ssb", "fbar", "recruitment"]], peels.iloc[:, 2:])
    print(
        f"Peels: objective {(result.peels.objective - peels.objective).abs().max():.0e}, last year {last:.0e}"
    )
    print(f"Rho for SSB {result.mohn.rho[0]:.4f}; {result.jitter.same_optimum.sum()} of 20 jitters agree")
    scores = yc.read_study(STUDY / "mse.toml", data).run().performance()
    both = scores.merge(
        pd.read_csv(folder / "published" / "performance.csv"), on=["om", "procedure", "metric"]
    )
    gaps, catch = (both.value_x - both.value_y).abs(), both.metric.str.contains("catch")
    jumpy = (both.om == "stress1") & (both.metric == "median_catch_10y")
    print(f"MSE: probabilities {gaps[~catch].max():.3f} (mean {gaps[~catch].mean():.3f})")
    print(f"MSE: catches {gaps[catch & ~jumpy].max():.0f} t, and {gaps[jumpy].max():.0f} t for stress1, 10y")


def sam(folder: Path) -> None:
    reference, fit = json.loads((folder / "reference.json").read_text()), yc.fit(*yc.read_assessment(folder))
    tables = {key: pd.DataFrame(reference[key]) for key in ("ssb", "fbar", "recruitment")}
    fit_row(
        folder.name,
        fit,
        reference["objective"],
        {k: (x.estimate, np.log(x.high / x.low) / 4) for k, x in tables.items()},
    )
    if "retrospective" in reference:
        result = yc.diagnose(fit, only="retro,residuals")
        rho = result.mohn.set_index("quantity").rho - pd.Series(reference["retrospective"]["mohn_rho"])
        ours = result.one_step.assign(fleet=pd.factorize(result.one_step.series)[0] + 1)
        both = ours.merge(pd.read_csv(folder / "osa_residuals.csv"), on=["year", "fleet", "age"])
        both = both[both.year >= fit.stock.years[3]]
        print(
            f"  rho {rho.abs().max():.0e}; one-step correlation {both.residual_x.corr(both.residual_y):.4f}"
        )


if __name__ == "__main__":
    shared = Path(sys.argv[1]) if sys.argv[1:] else ROOT.parent / "shared"
    print("| Fit | Objective | Its gap | Series | Their standard errors |")
    mackerel(shared / "mackerel")
    for path in sorted((shared / "sam").glob("*/reference.json")):
        sam(path.parent)
