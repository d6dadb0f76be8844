"""Drawing and saving the evaluation of some procedures."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.storage import netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_OPTIONAL = (
    "estimation_error.csv",
    "thresholds.csv",
    "tuning.csv",
    "confirmation.csv",
    "trials.csv",
    "grid.csv",
)
"""The files that only some evaluations have."""


@in_language
def plot(evaluation: Evaluation, kind: str, om: str | None) -> "Figure":
    return plots.display.shown(plots.mse_figures.figures(plots.labels.labelled(evaluation), om), kind)


def save(evaluation: Evaluation, folder: Path, report: bool, language: str) -> Path:
    def page() -> "reports.page.Page":
        return reports.mse_report.mse_page(evaluation)

    return write(evaluation, folder, summary_of(evaluation), html(page, language, report))


def write(
    evaluation: Evaluation, folder: Path, summary: dict[str, object], page: Callable[[], str] | None
) -> Path:
    """Write the files of an evaluation or a tuning. `page` makes the report, if there is to be one."""
    groups = {f"area_{number}": area.data for number, area in enumerate(evaluation.areas.values(), 1)}
    data = evaluation.data.assign_attrs(areas=len(groups))
    files: dict[str, outputs.Writer] = {
        "mse.nc": partial(netcdf.write_dataset, data, "mse", groups=groups),
        "summary.json": outputs.as_json(summary),
        **csv_files(evaluation),
    }
    return outputs.save(folder, "mse", files, page, _OPTIONAL)


def summary_of(evaluation: Evaluation) -> dict[str, object]:
    """Give the contents of summary.json."""
    data, status = evaluation.data, evaluation.status()
    summary: dict[str, object] = {
        "name": data.attrs["name"],
        "converged": bool(data.converged.all()),
        "scenarios": len(status),
        "replicates": data.sizes["replicate"],
        "replicates_with": status[["f_capped", "rule_failed", "broke_down"]].sum().to_dict(),
        "reference_points": data.reference_points.to_pandas().to_dict("index"),
        "notes": evaluation.notes,
        "provenance": json.loads(data.attrs["provenance"]),
    }
    return summary | ({"refits": status.filter(like="refits").sum().to_dict()} if "refits" in status else {})
