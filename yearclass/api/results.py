"""Fits and evaluations as users hold them: they can also be drawn, reported, saved and loaded."""

import json
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from yearclass import fit_dataset, follow_ups, outputs, storage
from yearclass.assessment import conditioning
from yearclass.assessment import fit as core_fit
from yearclass.display import Tabled, last_year
from yearclass.mse import evaluation as core_evaluation
from yearclass.om import open_loop
from yearclass.om.options import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Location = str | PathLike[str]
REBUILDING_REPLICATES = 2000
_OPTIONAL = ("estimation_error.csv", "thresholds.csv", "tuning.csv", "confirmation.csv", "trials.csv")


class Fit(core_fit.Fit, Tabled):
    """A model fitted to a stock. One that did not converge has estimates, but no standard errors."""

    def years_to_rebuild(self, seed: int = 1) -> float:
        """Years without fishing until SSB is above the limit with the model's `rebuilding_probability`.

        It is 0 if that holds in the last assessed year, and NaN if not within 50 years or without a limit.
        """
        options = self.model.reference_points
        om = conditioning.condition(self, Scenario(biology={"recent_years": options.recent_years or 5}))
        chances = open_loop.chance_of_rebuilding(om, seed, REBUILDING_REPLICATES)
        return open_loop.years_to_reach(chances.to_numpy(), options.rebuilding_probability)

    def plot(self, kind: str = "series") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        from yearclass.plots import fit_figures, style

        return style.shown(fit_figures.figures(self), kind)

    def save(self, folder: Location, report: bool = True, seed: int = 1) -> Path:
        """Write fit.nc, summary.json, CSV tables and report.html. `seed` is for the time to rebuild."""
        rebuilding = {"years_to_rebuild": self.years_to_rebuild(seed) if self.converged else np.nan}
        points = pd.concat([self.reference_points(), pd.Series(rebuilding)])
        summary = {
            "stock": self.stock.name,
            "converged": self.converged,
            "verdict": str(self.verdict),
            "objective": self.objective,
            "aic": self.aic(),
            "max_gradient": self.estimate.max_gradient,
            "parameters": self.summary().set_index("parameter")[["estimate", "se"]].to_dict("index"),
            "reference_points": points.to_dict(),
            "notes": self.notes,
            "provenance": storage.provenance(self.stock.inputs, seed),
        }
        data = fit_dataset.to_dataset(self, points).assign_attrs(provenance=json.dumps(summary["provenance"]))
        files: dict[str, outputs.Writer] = {
            "fit.nc": partial(storage.write_dataset, data, "fit"),
            "summary.json": outputs.as_json(summary),
            **self._csv_files(),
        }

        def page() -> str:
            from yearclass.reports.fit_report import fit_page

            return fit_page(self, points, summary["provenance"])

        outputs.check_folder(Path(folder), "fit")
        with follow_ups.set_aside(Path(folder), self):
            return outputs.save(Path(folder), "fit", files, page if report else None)

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {
            "timeseries": self.timeseries().drop(columns="se_log"),
            "parameters": self.summary(),
            "at_age": self.at_age(),
            "reference_points": self.reference_points().rename_axis("reference").reset_index(name="value"),
        }

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(3), last_year(self.timeseries(), self)


class Evaluation(core_evaluation.Evaluation, Tabled):
    """The results of an MSE. `data` is an xarray Dataset with every replicate."""

    def plot(self, kind: str = "ssb", om: str | None = None) -> "Figure":
        """Draw one of the report's figures, for one operating model: by default the first."""
        from yearclass.plots import mse_figures, style

        return style.shown(mse_figures.figures(self, om), kind)

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write mse.nc, summary.json, CSV tables and report.html."""
        groups = {f"area_{number}": own.data for number, own in enumerate(self.areas.values(), 1)}
        data = self.data.assign_attrs(areas=len(groups))
        files: dict[str, outputs.Writer] = {
            "mse.nc": partial(storage.write_dataset, data, "mse", groups=groups),
            "summary.json": outputs.as_json(self._summary()),
        }
        files |= self._csv_files()
        return outputs.save(Path(folder), "mse", files, self._page if report else None, _OPTIONAL)

    def _summary(self) -> dict[str, Any]:
        data, status = self.data, self.status()
        summary: dict[str, Any] = {
            "name": data.attrs["name"],
            "converged": bool(data.converged.all()),
            "scenarios": len(status),
            "replicates": data.sizes["replicate"],
            "replicates_with": status[["f_capped", "rule_failed", "broke_down"]].sum().to_dict(),
            "reference_points": data.reference_points.to_pandas().to_dict("index"),
            "notes": self.notes,
            "provenance": json.loads(data.attrs["provenance"]),
        }
        return summary | (
            {"refits": status.filter(like="refits").sum().to_dict()} if "refits" in status else {}
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        """With areas, each has the rows of all of them."""
        needs = dict.fromkeys(["scorecard", "rebuilding", "stock_status", "status"], "value")
        tables = {"performance": self.performance()}
        for name, variable in (
            needs | {"thresholds": "by_year", "estimation_error": "estimate_truth"}
        ).items():
            parts = [own for own in (*self.areas.values(), self) if variable in own.data]
            each = [getattr(own, name)().assign(area=own.data.attrs["area"]) for own in parts]
            if each:
                tables[name] = pd.concat(each, ignore_index=True).drop(columns=["area"] * (not self.areas))
        return tables

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        lines, table = self._main_scores()
        return lines, table.rename_axis("").reset_index()

    def _page(self) -> str:
        from yearclass.reports.mse_report import mse_page

        return mse_page(self)
