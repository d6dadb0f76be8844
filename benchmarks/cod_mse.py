"""The North Sea cod MSE beside the published one: no fishing, two cells with refits, and the search."""

import json
import os
import resource
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from pages import STUDIES, one_area, table
from timing import Process, yearclass

STUDY = STUDIES / "north-sea-cod/mse.toml"
CELLS = ("A_0.31_150000", "A_0.38_170000")
SCORES = ("catch_median_long", "ssb_median_long", "fbar_median_long", "risk1_long", "risk3_long", "iav_long")
_SCRATCH = tempfile.TemporaryDirectory()


class Run(NamedTuple):
    folder: Path
    process: Process
    cpu_seconds: float


@cache
def _run(shared: Path, name: str, command: str, *words: str) -> Run:
    """Run a command on the study. The environment variable COD_RESULTS may name a folder to keep."""
    out = Path(os.environ.get("COD_RESULTS", _SCRATCH.name), name)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    process = yearclass(command, STUDY, "--data", shared / "advice/cod2018", "--out", out, *words)
    return Run(out, process, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)


def _cell(shared: Path, name: str) -> Run:
    return _run(shared, name, "mse", "--procedure", name)


def _published(shared: Path) -> pd.DataFrame:
    rows = pd.read_csv(shared / "advice/cod2018_mse.csv").query("TACconstr == 0 and BB == 0")
    names = [
        f"{row.HCR}_{row.Ftrgt:.2f}_{row.Btrigger}" if row.Ftrgt else row.HCR for row in rows.itertuples()
    ]
    return rows.set_axis(names)


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value > 10 else f"{value:.3f}"


def unfished(shared: Path) -> None:
    study, published = one_area(STUDY, shared / "advice/cod2018"), _published(shared).loc["F0"]
    metrics = ["risk3_short", "ssb_median_short", "ssb_median_medium", "ssb_median_long"]
    rows = [["Published", *map(_shown, published[metrics])]]
    for seed in (1, 2, 3):
        scores = study.run(procedure="F0", seed=seed, progress=False).scores().value
        rows.append([f"Seed {seed}", *map(_shown, scores.sel(om="baseline", metric=metrics).values[0])])
    table("No fishing | P(SSB < Blim) in 2019 | SSB, 2019-2023 | SSB, 2024-2028 | SSB, 2029-2038", rows)


def cells(shared: Path) -> None:
    rows = []
    for name in CELLS:
        folder = _cell(shared, name).folder
        ours = pd.read_csv(folder / "performance.csv").query("om == 'baseline'").set_index("metric").value
        counts = json.loads((folder / "summary.json").read_text())["refits"]
        refits = f"{counts['refits']:,}, {counts['refits_restarted']}, {counts['refits_failed']}"
        rows.append([f"`{name}`", *map(_shown, ours[list(SCORES)]), refits])
        rows.append(["published", *map(_shown, _published(shared).loc[name, list(SCORES)]), ""])
    table("Cell | Catch | SSB | F | Risk 1 | Risk 3 | IAV | Refits, restarted, failed", rows)


def cod_cell(shared: Path) -> None:
    """Time the whole command for one cell, with its fit and its report."""
    _, (seconds, gigabytes, _), cpu_seconds = _cell(shared, CELLS[0])
    rows = [[f"`{CELLS[0]}`", f"{seconds:.0f} s", f"{cpu_seconds:.0f} s", f"{gigabytes:.1f} GB"]]
    table("Cell of 20,000 refits | Elapsed | Processor time | Peak memory", rows)


def search(shared: Path) -> None:
    """The environment variable COD_REPLICATES may give fewer replicates for the cells that are refitted."""
    count = os.environ.get("COD_REPLICATES", "1000")
    run, published = _run(shared, "search", "search", "--refit-replicates", count), _published(shared)
    grid = pd.read_csv(run.folder / "grid.csv").set_index("procedure")
    shortcut, refitted = (grid[grid.estimator == kind] for kind in ("shortcut", "assessment"))
    theirs = published.loc[shortcut.index]
    gaps = (shortcut.catch_median_long / theirs.catch_median_long - 1).to_numpy()
    best = shortcut[shortcut.passes].catch_median_long.idxmax()
    print(
        f"By shortcut, {shortcut.passes.sum()} of the {len(shortcut)} cells are precautionary, against "
        f"{(theirs.risk3_long <= 0.05).sum()} with the published refits. Its catches differ from those "
        f"by {gaps.min():+.1%} to {gaps.max():+.1%}, with a median of {np.median(gaps):+.1%}. Its best cell "
        f"is `{best}`. The search then refitted these cells in turn, with {int(count):,} replicates each:\n"
    )
    rows = [
        [
            f"`{name}`" + ", chosen" * row.chosen,
            *map(_shown, (row.catch_median_long, published.catch_median_long[name])),
            *map(_shown, (row.risk3_long, published.risk3_long[name], shortcut.risk3_long[name])),
        ]
        for name, row in refitted.iterrows()
    ]
    table("Cell | Catch | Published | Risk 3 | Published | By shortcut", rows)
    print(f"The whole command took {run.cpu_seconds / 60:.0f} minutes of processor time.")
