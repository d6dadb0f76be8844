"""Drawing and saving a forecast."""

from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.advice.forecast import Forecast
from yearclass.storage import netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(forecast: Forecast) -> "Figure":
    return plots.style.shown(
        {"options": lambda figure: plots.forecast_figures.options(figure, forecast)}, "options"
    )


def save(forecast: Forecast, folder: Path, report: bool) -> Path:
    provenance = netcdf.provenance(forecast.om.inputs, forecast.request.seed)
    summary = {"stock": forecast.om.stock_name, "basis": forecast.basis(), "notes": forecast.notes}
    summary |= {"request": forecast.request.model_dump(), "provenance": provenance}
    files = csv_files(forecast)

    def page() -> str:
        return reports.forecast_report.forecast_page(forecast, provenance)

    files["summary.json"] = outputs.as_json(summary)
    return outputs.save(folder, "forecast", files, page if report else None)
