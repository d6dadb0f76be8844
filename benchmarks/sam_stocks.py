"""SAM's results and times for its real assessments, and for one-change variants of its cod."""

import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from pages import ROOT, gap, table
from timing import yearclass

import yearclass as yc
from yearclass.formats.assessment_file import Assessment

STOCKS = [
    "bluewhiting",
    "nssher",
    "nssaithe",
    "neamackerel",
    "wbss-fleets",
    "nscod-biology",
    "nsher-components",
]
VARIANTS = [
    *(
        "extra-sd",
        "link",
        "unstructured",
        "correlations",
        "stock-weight-2",
        "indices",
        "q-power",
        "corflag-4",
    ),
    *("rec-breaks", "rec-61", "rec-62", "rec-63", "mean-and-mode", "heavy-tails", "untidy"),
]
RELEASE = "86dab00"
_TIMING_THE_RELEASE = (
    "import timeit, yearclass as yc; assert yc.__file__.startswith(sys.path[0]); "
    "cod = yc.read_assessment(sys.argv[1]); "
    "print(min(timeit.repeat(lambda: yc.fit(*cod, progress=False).timeseries(), number=1, repeat=6)))"
)
RELEASED_COD_SECONDS = 0.36
"""The first release's time for `nscod`, once compiled, on the machine that SAM's seconds come from."""


def folder_of(shared: Path, name: str, scratch: Path) -> Path:
    """A stock's folder.

    That of a variant is made in `scratch`, from the cod's data and the variant's files.
    """
    if name not in VARIANTS:
        return shared / "sam" / name
    (folder := scratch / name).mkdir()
    for path in (*(shared / "sam/nscod").glob("*.dat"), *(shared / "sam/nscod-variants" / name).iterdir()):
        shutil.copyfile(path, folder / path.name)
    return folder


def agreement(shared: Path) -> None:
    """Compare objectives, SSB, its intervals and any rho with SAM's, from our own starting values."""
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for name in STOCKS + VARIANTS:
            folder = folder_of(shared, name, Path(scratch))
            fit, sam = (
                yc.fit(*yc.read_assessment(folder)),
                json.loads((folder / "reference.json").read_text()),
            )
            ours, ssb, rho = fit.timeseries().query("quantity == 'ssb'"), pd.DataFrame(sam["ssb"]), 0.0
            if peels := sam.get("retrospective"):
                mohn = (
                    yc.diagnose(fit, only="retro", peel_by="series").tables["mohn"].set_index("quantity").rho
                )
                rho = (mohn - pd.Series(peels["mohn_rho"])).abs().max()
            widths = gap(4 * ours.se_log, np.log(ssb.high / ssb.low))
            rows.append(
                (name, abs(fit.objective - sam["objective"]), gap(ours.estimate, ssb.estimate), widths, rho)
            )
    gaps = pd.DataFrame(rows).set_index(0)
    worst = {f"`{name}`": gaps.loc[name] for name in STOCKS} | {
        f"{len(VARIANTS)} variants of `nscod`": gaps.loc[VARIANTS].max()
    }
    table(
        "Stock | Objective | SSB | Width of its intervals | Mohn's rho by series",
        [[name, *(f"{value:.0e}" if value else "" for value in row)] for name, row in worst.items()],
    )


def _processor_seconds(assessment: Assessment) -> float:
    """The least of three times for a fit with standard errors, after one that prepares."""

    def once() -> float:
        start = time.process_time()
        yc.fit(*assessment, progress=False).timeseries()
        return time.process_time() - start

    return min([once() for _ in range(4)][1:])


def _scale(shared: Path) -> float:
    """How much slower this machine is than SAM's, by the first release's `nscod` fit, which git provides."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True
        ).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as release:
            release.extractall(scratch, filter="data")
        code = f"import sys; sys.path.insert(0, {scratch!r}); {_TIMING_THE_RELEASE}"
        ran = subprocess.run(
            [sys.executable, "-c", code, shared / "sam" / "nscod"], capture_output=True, check=True
        )
    seconds = float(ran.stdout.split()[-1])
    print(
        f"Here the first release fits `nscod` in {seconds:.2f} s, where on SAM's machine it took "
        f"{RELEASED_COD_SECONDS} s.\n"
    )
    return seconds / RELEASED_COD_SECONDS


def assessments(shared: Path) -> None:
    """Time the real assessments against SAM's seconds, scaled to this machine."""
    rows, scale = [], _scale(shared)
    with tempfile.TemporaryDirectory() as scratch:
        for name in STOCKS:
            folder = shared / "sam" / name
            seconds = _processor_seconds(yc.read_assessment(folder))
            sams = scale * json.loads((folder / "reference.json").read_text())["sam_seconds"]
            command = yearclass("fit", folder, "--no-report", "--out", Path(scratch, name))
            cells = (
                f"{seconds:.2f} s",
                f"{sams:.1f} s",
                f"{seconds / sams:.2f}",
                f"{command.gigabytes:.2f} GB",
            )
            rows.append([f"`{name}`", *cells])
    table("Stock | A fit | SAM, scaled | Ratio | Peak memory of the command", rows)
