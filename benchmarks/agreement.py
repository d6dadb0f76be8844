"""Compare the state-space model with CCAM's results for mackerel, and with SAM's for its example stocks."""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pages import STUDIES, gap, table

import yearclass as yc
from yearclass.assessment.estimation.starts import SAME_OPTIMUM

STUDY = STUDIES / "mackerel"
SIMPLE_STOCKS = ("nscod", "nsher", "nsher-options", "codIN3Ben")


@cache
def _fitted(path: Path, data: Path | None = None) -> yc.Fit:
    return yc.fit(*yc.read_assessment(path, data))


def _row(fit: yc.Fit, objective: float, series: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> list[str]:
    """The cells that compare a fit with a reference fit.

    For each quantity, `series` holds the reference's estimates and the standard errors of their logs.
    """
    ours = fit.timeseries().groupby("quantity")
    estimates, errors = (
        max(gap(ours.get_group(key)[column], theirs[i]) for key, theirs in series.items())
        for i, column in enumerate(("estimate", "se_log"))
    )
    return [
        f"{fit.objective:.4f}",
        f"{abs(fit.objective - objective):.0e}",
        f"{estimates:.4%}",
        f"{errors:.2%}",
    ]


def fits(shared: Path) -> None:
    """Compare objectives, time series and standard errors with those of CCAM and SAM."""
    rows = []
    for name, reference in json.loads((shared / "mackerel" / "reference.json").read_text()).items():
        fit = _fitted(STUDY / f"{name}.toml", shared / "mackerel" / "data-2018")
        reference["ssb"], theirs = reference["ssb_spawning"], pd.DataFrame(reference["parameters"]).T
        keys = ("ssb", "ssb_january", "fbar", "recruitment", "catch")
        series = {key: (reference[key]["estimate"], reference[key]["se_log"]) for key in keys}
        errors = gap(fit.summary().set_index("parameter").se[theirs.index], theirs.se)
        rows.append(
            ["CCAM, mackerel", f"`{name}`", *_row(fit, reference["objective"], series), f"{errors:.2%}"]
        )
    for path in (shared / "sam" / name / "reference.json" for name in SIMPLE_STOCKS):
        reference = json.loads(path.read_text())
        tables = {key: pd.DataFrame(reference[key]) for key in ("ssb", "fbar", "recruitment")}
        series = {key: (frame.estimate, np.log(frame.high / frame.low) / 4) for key, frame in tables.items()}
        rows.append(
            ["SAM", f"`{path.parent.name}`", *_row(_fitted(path.parent), reference["objective"], series), ""]
        )
    table(
        "Reference | Fit | Objective | Its gap | Series | Their standard errors | Those of parameters", rows
    )


def mackerel_mse(shared: Path) -> None:
    """Compare the scores of the mackerel MSE with the published ones."""
    scores = yc.read_study(STUDY / "mse.toml", shared / "mackerel" / "data-2018").run().performance()
    theirs = pd.read_csv(shared / "mackerel" / "published" / "performance.csv")
    both = scores.merge(theirs, on=["om", "procedure", "metric"])
    gaps, catch = (both.value_x - both.value_y).abs(), both.metric.str.contains("catch")
    jumpy = (both.om == "stress1") & (both.metric == "median_catch_10y")
    rows = [
        ("Probabilities", f"{gaps[~catch].max():.3f}; {gaps[~catch].mean():.3f} on average"),
        ("Median catches", f"{gaps[catch & ~jumpy].max():,.0f} t"),
        ("Median catches over ten years in `stress1`", f"{gaps[jumpy].max():,.0f} t"),
    ]
    table("Score | Largest gap", rows)


def diagnostics(shared: Path) -> None:
    """Compare retrospective peels and residuals with CCAM's and SAM's, and count the jitter's optima."""
    mackerel = _fitted(STUDY / "base.toml", shared / "mackerel" / "data-2018")
    result = yc.diagnose(mackerel, only="retro,jitter", peels=7, jitters=40)
    searched = yc.diagnostics.retro(mackerel.update(starts=10), 7)
    gains = (result.peels.objective - searched.peels.objective).set_axis(result.peels.last_year)
    lower = ", ".join(f"{year} by {gain:.2f}" for year, gain in gains[gains > SAME_OPTIMUM].items())
    published = shared / "stocks" / "NScod" / "published"
    working_group = yc.fit(*yc.read_assessment(published, published.parent))
    by_year, by_series = (yc.diagnostics.retro(working_group, 7, by).mohn.rho for by in ("year", "series"))
    recruitment, ssb, fbar = np.loadtxt(published / "Mohn.txt", skiprows=1)
    peels = pd.read_csv(shared / "mackerel" / "retrospective.csv")
    ends = result.retrospective.query("year == last_year").pivot(
        index="year", columns="quantity", values="estimate"
    )
    last = gap(ends.loc[peels.last_year, ["ssb", "fbar", "recruitment"]], peels.iloc[:, 2:])
    objectives = (result.peels.objective - peels.objective).abs().max()
    folder = shared / "sam" / "nscod"
    cod = yc.diagnose(_fitted(folder), only="retro,residuals")
    theirs = json.loads((folder / "reference.json").read_text())["retrospective"]["mohn_rho"]
    rho = cod.mohn.set_index("quantity").rho - pd.Series(theirs)
    ours = cod.one_step.assign(fleet=pd.factorize(cod.one_step.series)[0] + 1)
    both = ours.merge(pd.read_csv(folder / "osa_residuals.csv"), on=["year", "fleet", "age"])
    both = both[both.year >= ours.year.min() + 3]
    rows = [
        (
            "Seven mackerel peels, against CCAM",
            f"Objectives within {objectives:.0e}, last-year values within {last:.4%}",
        ),
        ("Their rho for SSB", f"{result.mohn.rho[0]:.3f}"),
        ("The same peels from 10 starts", f"Lower objectives in {lower}; rho is {searched.mohn.rho[0]:.3f}"),
        (
            "Jittered mackerel fits that reach the optimum",
            f"{result.jitter.same_optimum.sum()} of 40; "
            f"{(result.jitter.difference < -SAME_OPTIMUM).sum()} find a better one",
        ),
        ("Five `nscod` peels, against SAM", f"Rho within {rho.abs().max():.0e}"),
        *(
            (
                f"Seven `NScod` peels {way}",
                "Rho for SSB, F and recruitment is {:.4f}, {:.4f} and {:.4f}".format(*rhos),
            )
            for way, rhos in (
                ("as published", (ssb, fbar, recruitment)),
                ("by series", by_series),
                ("by calendar year", by_year),
            )
        ),
        (
            "One-step-ahead residuals on `nscod`, after three years",
            f"Correlation of {both.residual_x.corr(both.residual_y):.3f} with SAM's",
        ),
    ]
    table("Check | Result", rows)
