"""Drawing and saving the analysis of a stock's productivity."""

from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.advice.productivity import Productivity
from yearclass.assessment.fit import Fit
from yearclass.storage import netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(productivity: Productivity, kind: str) -> "Figure":
    plots.labels.keep_names(productivity.fit.stock)
    return plots.display.shown(plots.productivity_figures.figures(productivity), kind)


def save(productivity: Productivity, folder: Path, report: bool, language: str) -> Path:
    source, stock = productivity.source, productivity.fit.stock
    provenance = netcdf.provenance(stock.inputs, 1 if isinstance(source, Fit) else source.options.seed)
    summary = {
        "stock": stock.name,
        "limit": productivity.limit,
        "productive_years": productivity.years,
        "request": productivity.request.model_dump(),
        "notes": productivity.notes,
        "provenance": provenance,
    }
    files = csv_files(productivity) | {"summary.json": outputs.as_json(summary)}

    def page() -> "reports.page.Page":
        return reports.productivity_report.productivity_page(productivity, provenance)

    return outputs.save(folder, "productivity", files, html(page, language, report))
