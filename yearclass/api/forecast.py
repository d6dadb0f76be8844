"""Forecasts as users ask for them and hold them."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from yearclass import outputs, storage, verbs
from yearclass.assessment import forecast as core
from yearclass.display import Tabled
from yearclass.om.errors import InputError
from yearclass.om.operating_model import OperatingModel
from yearclass.om.options import Future
from yearclass.results import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecast(core.Forecast, Tabled):
    """A short-term forecast of some catch options. `advice()` is the table that compares them."""

    def plot(self) -> "Figure":
        from yearclass.plots import forecast_figures, style

        return style.shown({"options": lambda figure: forecast_figures.options(figure, self)}, "options")

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write advice.csv, timeseries.csv, at_age.csv, summary.json and report.html."""
        provenance = storage.provenance(self.om.inputs, self.request.seed)
        summary = {"stock": self.om.stock_name, "basis": self.basis(), "notes": self.notes}
        summary |= {"request": self.request.model_dump(), "provenance": provenance}
        files = self._csv_files()

        def page() -> str:
            from yearclass.reports.forecast_report import forecast_page

            return forecast_page(self, provenance)

        files["summary.json"] = outputs.as_json(summary)
        return outputs.save(Path(folder), "forecast", files, page if report else None)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {name: getattr(self, name)() for name in ("advice", "timeseries", "at_age")}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(1 + len(self.basis())), self.advice()


def forecast(fit: Any, **options: Any) -> Forecast:
    """Project a fit, or an operating model, under some catch options. docs/forecast.md has the details.

    Each of `f`, `f_multiplier`, `catch` and `ssb` is one value or several, and each value is an option.
    `interim` is how the year before the advice is fished, such as `{"catch": 5000}`, or None for no such
    year. There are also `years`, `replicates`, `seed` and `noise`, and the options of `condition`.
    """
    future = {name: options.pop(name) for name in Future.model_fields if name in options}
    request = core.Request.parse(options, "forecast")
    if not isinstance(fit, OperatingModel):
        return Forecast.of(verbs.conditioned(fit, verbs.Conditioning.parse(future, "forecast")), request)
    if future or fit.implementation:
        raise InputError(
            f"forecast: {', '.join(future) or 'implementation'} can't apply to a forecast of an operating "
            "model; forecast the fit itself"
        )
    return Forecast.of(fit, request)
