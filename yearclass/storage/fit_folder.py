"""Keeping the results that follow from a fit in its folder, so that they are never taken for another's."""

import json
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from yearclass.assessment.fit import Fit
from yearclass.runtime.errors import InputError
from yearclass.storage import outputs

TABLES = (
    *("checks", "mohn", "peels", "retrospective", "peeled_points", "mase", "hindcast"),
    *("one_step", "standardised", "process_residuals"),
    *("residual_tests", "leave_out", "leave_out_series", "jitter", "self_test", "self_test_runs"),
    *("self_test_series", "profile", "posterior_parameters", "posterior_timeseries"),
    *("posterior_reference_points", "posterior_status"),
)
NAMES = (
    *(f"{name}.csv" for name in TABLES),
    "diagnostics.html",
    "diagnostics.json",
    "comparison.html",
    "for-documents-en",
    "for-documents-fr",
    "posterior.nc",
    "posterior.json",
    "posterior.html",
    "forecast",
    "productivity",
    "reference-points",
)


def _holds_another(folder: Path, fit: Fit) -> bool:
    """Say whether the folder holds a different fit, judging by its objective and reference points."""
    if not (folder / "fit.nc").exists():
        return False
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        numbers = [(summary["objective"], fit.objective)]
        numbers += [
            (summary["reference_points"][name], value) for name, value in fit.reference_points().items()
        ]
        same = all(
            math.isclose(old, new, rel_tol=1e-6) if old is not None else not math.isfinite(new)
            for old, new in numbers
        )
    except FileNotFoundError:
        return False  # a fit.nc that was copied here alone
    except (OSError, ValueError, KeyError, TypeError):
        return True
    return not same


def check(folder: Path, fit: Fit) -> None:
    """Refuse a folder that holds the results of anything other than this `fit`."""
    outputs.check_folder(folder, "fit")
    if _holds_another(folder, fit):
        raise InputError(
            f"{folder}: it holds a different fit from that of these results; choose another folder"
        )


def write(folder: Path, fit: Fit, files: Mapping[str, outputs.Writer], page: str) -> Path:
    """Write results that follow from `fit`. An earlier `page` is removed even if there is no new one."""
    check(folder, fit)
    outputs.write(folder, files, outdated=[page])
    return folder


@contextmanager
def set_aside(folder: Path, fit: Fit) -> Iterator[None]:
    """While `fit` replaces another in `folder`, move the results of that other fit into a subfolder.

    They are moved back if the new fit can't be written.
    """
    earlier_results = [folder / name for name in NAMES if (folder / name).exists()]
    if not earlier_results or not _holds_another(folder, fit):
        yield
        return
    aside = next(path for number in count(1) if not (path := folder / f"earlier-fit-{number}").exists())
    aside.mkdir()
    try:
        for path in earlier_results:
            path.rename(aside / path.name)
        yield
    except BaseException:
        for path in aside.iterdir():
            path.rename(folder / path.name)
        aside.rmdir()
        raise
    warnings.warn(f"what followed from the folder's earlier fit is now in {aside}", stacklevel=5)
