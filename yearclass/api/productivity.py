"""The analysis of a stock's productivity, as users ask for it and hold it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from yearclass import outputs, storage
from yearclass.assessment import productivity as core
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.display import Tabled
from yearclass.om.errors import InputError
from yearclass.results import Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Productivity(core.Productivity, Tabled):
    """Surplus production, productive periods, and the options for an upper stock reference."""

    def plot(self, kind: str = "phase") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        from yearclass.plots import production_figures, style

        return style.shown(production_figures.figures(self), kind)

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write a CSV file for each table, summary.json and report.html."""
        provenance = storage.provenance(
            self.fit.stock.inputs, getattr(getattr(self.source, "options", None), "seed", 1)
        )
        summary = {"stock": self.fit.stock.name, "limit": self.limit, "productive_years": self.years}
        summary |= {"request": self.request.model_dump(), "notes": self.notes, "provenance": provenance}
        files = self._csv_files() | {"summary.json": outputs.as_json(summary)}

        def page() -> str:
            from yearclass.reports.production_report import production_page

            return production_page(self, provenance)

        return outputs.save(Path(folder), "productivity", files, page if report else None)

    def _tables(self) -> dict[str, pd.DataFrame]:
        names = ("upper_references", "production", "periods", "change_points", "dynamic")
        return {name: getattr(self, name)() for name in names}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(1), self.upper_references().dropna(axis=1, how="all")


def productivity(fit: Any, **options: Any) -> Productivity:
    """Analyse a fit or a posterior. docs/reference-points.md has the definitions.

    The options are `years` and `times` for the productive period, the `fractions` of unfished SSB, and
    `min_years` and `min_positive` for the search for periods.
    """
    if not isinstance(fit, Fit | Posterior):
        raise InputError(f"productivity: expected a Fit or a Posterior, not {type(fit).__name__}")
    return Productivity(fit, core.Request.parse(options, "productivity"))
