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
from yearclass.mse import evaluation as core_evaluation
from yearclass.om import open_loop
from yearclass.om.options import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Location = str | PathLike[str]
REBUILDING_REPLICATES = 2000


class Fit(core_fit.Fit):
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
            "timeseries.csv": outputs.as_csv(self.timeseries().drop(columns="se_log")),
            "parameters.csv": outputs.as_csv(self.summary()),
            "at_age.csv": outputs.as_csv(self.at_age()),
        }

        def page() -> str:
            from yearclass.reports.fit_report import fit_page

            return fit_page(self, points, summary["provenance"])

        outputs.check_folder(Path(folder), "fit")
        with follow_ups.set_aside(Path(folder), self):
            return outputs.save(Path(folder), "fit", files, page if report else None)


class Evaluation(core_evaluation.Evaluation):
    """The results of an MSE. `data` is an xarray Dataset with every replicate."""

    def plot(self, kind: str = "ssb", om: str | None = None) -> "Figure":
        """Draw one of the report's figures, for one operating model: by default the first."""
        from yearclass.plots import mse_figures, style

        return style.shown(mse_figures.figures(self, om), kind)

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write mse.nc, summary.json, CSV tables and report.html."""
        data, status = self.data, self.status()
        summary: dict[str, Any] = {
            "name": data.attrs["name"],
            "converged": True,  # an operating model can only be conditioned on a fit that did
            "scenarios": len(status),
            "replicates": data.sizes["replicate"],
            "replicates_with": status[["f_capped", "rule_failed", "broke_down"]].sum().to_dict(),
            "reference_points": data.reference_points.to_pandas().to_dict("index"),
            "notes": self.notes,
            "provenance": json.loads(data.attrs["provenance"]),
        }
        if "refits" in status:
            summary["refits"] = status.filter(like="refits").sum().to_dict()
        files: dict[str, outputs.Writer] = {
            "mse.nc": partial(storage.write_dataset, data, "mse"),
            "summary.json": outputs.as_json(summary),
            "performance.csv": outputs.as_csv(self.performance()),
            "scorecard.csv": outputs.as_csv(self.scorecard()),
            "rebuilding.csv": outputs.as_csv(self.rebuilding()),
            "status.csv": outputs.as_csv(status),
        }
        if "estimate_truth" in data:
            files["estimation_error.csv"] = outputs.as_csv(self.estimation_error())

        def page() -> str:
            from yearclass.reports.mse_report import mse_page

            return mse_page(self)

        return outputs.save(Path(folder), "mse", files, page if report else None, ["estimation_error.csv"])
