"""Drawing and saving reference points by simulation."""

from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.advice.simulated_points import SimulatedPoints
from yearclass.storage import netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(result: SimulatedPoints, kind: str) -> "Figure":
    plots.labels.keep_names(result.fit.stock)
    return plots.display.shown(plots.point_figures.figures(result), kind)


def save(result: SimulatedPoints, folder: Path, report: bool, language: str) -> Path:
    stock, request = result.fit.stock, result.chain.request
    provenance = netcdf.provenance(stock.inputs, request.seed)
    summary = {
        "stock": stock.name,
        "reference_points": result.points.to_dict(),
        "basis": result.basis(),
        "straight_share": result.chain.curves.is_straight.mean(),
        "request": request.model_dump(),
        "notes": result.notes,
        "provenance": provenance,
    }
    files = csv_files(result) | {"summary.json": outputs.as_json(summary)}

    def page() -> "reports.page.Page":
        return reports.points_report.points_page(result, provenance)

    return outputs.save(folder, "reference-points", files, html(page, language, report))
