"""Drawing and saving a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.advice.forecast import Forecast
from yearclass.storage import netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(forecast: Forecast, kind: str) -> "Figure":
    return plots.display.shown(plots.forecast_figures.of(forecast), kind)


def save(forecast: Forecast, folder: Path, report: bool, language: str) -> Path:
    provenance = netcdf.provenance(forecast.om.inputs, forecast.request.seed)
    summary = {"stock": forecast.om.stock_name, "basis": forecast.basis(), "notes": forecast.notes}
    summary |= {
        "request": forecast.request.model_dump(),
        "points": forecast.om.future.points,
        "provenance": provenance,
    }
    files = csv_files(forecast) | {"summary.json": outputs.as_json(summary)}

    def page() -> "reports.page.Page":
        return reports.forecast_report.forecast_page(forecast, provenance)

    return outputs.save(folder, "forecast", files, html(page, language, report), ["decision_table.csv"])
