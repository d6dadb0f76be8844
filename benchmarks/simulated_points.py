"""Reference points by simulation: their agreement with eqsim, and their speed."""

import json
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pages import ROOT, table
from timing import yearclass

import yearclass as yc

SEEDS = (1, 2, 3)
POINTS = {
    "f_msy": ("f_msy", 0.02),
    "f_msy_lower": ("f_lower", 0.01),
    "f_msy_upper": ("f_upper", 0.015),
    "msy": ("msy", 0.04),
    "f_p05": ("f_p05", 0.025),
    "f_lim": ("f_lim", 0.02),
}
"""Each point's name in the reference results, and the gap that is allowed. That of MSY is a share."""


def against_eqsim(shared: Path) -> None:
    """Run both of eqsim's cases for North Sea cod, with three seeds as it was."""
    fit, rows = yc.fit(*yc.read_assessment(shared / "sam" / "nscod")), []
    for case in json.loads((shared / "advice" / "eqsim.json").read_text()).values():
        settings, years = case["settings"], "{}-{}".format(*case["settings"]["ssb_years"])
        options = {"curves": settings["models"], "b_lim": settings["b_lim"], "b_pa": settings["b_pa"]}
        runs = pd.DataFrame(
            [yc.reference_points(fit, pair_years=years, seed=seed, **options).points for seed in SEEDS]
        )
        for name, (their_name, allowed) in POINTS.items():
            ours, theirs = runs[name].to_numpy(), np.array(case["by_seed"][their_name])
            gap = np.abs(ours - theirs.mean()).max() / (theirs.mean() if name == "msy" else 1)
            value, share = (",.0f", ".1%") if name == "msy" else (".3f", ".3f")
            spans = [f"{values.min():{value}} to {values.max():{value}}" for values in (ours, theirs)]
            rows.append(
                [
                    f"{years}, {' + '.join(settings['models'])}",
                    f"`{name}`",
                    *spans,
                    f"{gap:{share}}",
                    f"{allowed:{share}}",
                ]
            )
    table("Pairs and curves | Point | yearclass | eqsim | Largest gap from eqsim's mean | Allowed", rows)


def points(shared: Path) -> None:
    """Time the whole command on North Sea cod, against the P that the part `targets` last recorded."""
    (tmb_process,) = map(
        float, re.findall(r"and P = ([\d.]+) s", (ROOT / "docs" / "speed.md").read_text("utf-8"))
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder, cache = Path(scratch, "fit"), Path(scratch, "cache")
        yc.fit(*yc.read_assessment(shared / "sam" / "nscod")).save(folder, report=False)
        runs = {
            name: yearclass("reference-points", folder, "--b-lim", 117000, cache=cache)
            for name in ("Empty cache", "Run before")
        }
    rows = [
        [name, f"{run.seconds:.1f} s", f"{run.seconds / tmb_process:.1f} P", "5 P", f"{run.gigabytes:.2f} GB"]
        for name, run in runs.items()
    ]
    table("Whole command, with its report | Time | Against TMB | Target | Peak memory", rows)
