"""Drawing and saving a fit's diagnostics."""

from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.diagnostics.suite import Diagnostics
from yearclass.runtime.errors import InputError
from yearclass.storage import diagnostics_files, fit_folder, netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(diagnostics: Diagnostics, kind: str | None) -> "Figure":
    plots.labels.keep_names(diagnostics.fit.stock)
    figures = plots.diagnostic_figures.figures(diagnostics.fit, diagnostics.tables)
    if not figures:
        raise InputError(f"there is nothing to draw: {diagnostics.checks.meaning.iloc[0]}")
    return plots.display.shown(figures, kind or next(iter(figures)))


def save(diagnostics: Diagnostics, folder: Path, report: bool, language: str) -> Path:
    files = csv_files(diagnostics) | {
        diagnostics_files.RECORD: outputs.as_json(diagnostics_files.record(diagnostics))
    }
    provenance = netcdf.provenance(diagnostics.fit.stock.inputs, diagnostics.seed)
    if page := html(
        lambda: reports.diagnostics_report.diagnostics_page(diagnostics, provenance), language, report
    ):
        files["diagnostics.html"] = outputs.text(page())
    return fit_folder.write(folder, diagnostics.fit, files, "diagnostics.html")
