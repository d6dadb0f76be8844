"""Drawing and saving several fits side by side."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.diagnostics.comparison import Comparison
from yearclass.storage import netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(comparison: Comparison) -> "Figure":
    return plots.display.shown({"series": partial(plots.series.overlaid, fits=comparison.fits)}, "series")


def save(comparison: Comparison, folder: Path, report: bool, language: str) -> Path:
    fits = list(comparison.fits.values())
    inputs = {name: digest for fit in fits for name, digest in fit.stock.inputs.items()}
    summary = {
        "models": {
            name: fit.model.model_dump(exclude_defaults=True) for name, fit in comparison.fits.items()
        },
        "notes": comparison.notes,
        "provenance": netcdf.provenance(inputs, fits[0].model.seed),
    }
    files = csv_files(comparison) | {"summary.json": outputs.as_json(summary)}
    page = html(lambda: reports.comparison_report.comparison_page(comparison), language, report)
    return outputs.save(folder, "comparison", files, page)
