"""Drawing and saving a fit. `Fit.years_to_rebuild` also calls the function that is imported here."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from yearclass import plots, reports
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.advice.rebuilding import years_to_rebuild
from yearclass.assessment.fit import Fit
from yearclass.storage import fit_dataset, fit_folder, netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot(fit: Fit, kind: str) -> "Figure":
    return plots.display.shown(plots.fit_figures.figures(fit), kind)


def save(fit: Fit, folder: Path, report: bool, seed: int) -> Path:
    rebuilding = {"years_to_rebuild": years_to_rebuild(fit, seed) if fit.converged else np.nan}
    points = pd.concat([fit.reference_points(), pd.Series(rebuilding)])
    provenance = netcdf.provenance(fit.stock.inputs, seed)
    summary = {
        "stock": fit.stock.name,
        "converged": fit.converged,
        "verdict": str(fit.verdict),
        "objective": fit.objective,
        "aic": fit.aic(),
        "max_gradient": fit.estimate.max_gradient,
        "parameters": fit.summary().set_index("parameter")[["estimate", "se"]].to_dict("index"),
        "reference_points": points.to_dict(),
        "doubts": fit.doubts,
        "notes": fit.notes,
        "provenance": provenance,
    }
    data = fit_dataset.to_dataset(fit, points).assign_attrs(provenance=json.dumps(provenance))
    files: dict[str, outputs.Writer] = {
        "fit.nc": partial(netcdf.write_dataset, data, "fit"),
        "summary.json": outputs.as_json(summary),
        **csv_files(fit),
    }

    def page() -> str:
        return reports.fit_report.fit_page(fit, points, provenance)

    outputs.check_folder(folder, "fit")
    with fit_folder.set_aside(folder, fit):
        return outputs.save(folder, "fit", files, page if report else None)
