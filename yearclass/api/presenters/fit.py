"""Drawing and saving a fit. `Fit.years_to_rebuild` also calls the function that is imported here."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.advice.rebuilding import years_to_rebuild
from yearclass.assessment.fit import Fit
from yearclass.formats import model_file
from yearclass.storage import fit_dataset, fit_folder, netcdf, outputs

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(fit: Fit, kind: str) -> "Figure":
    plots.labels.keep_names(fit.stock)
    return plots.display.shown(plots.fit_figures.figures(fit), kind)


def save(fit: Fit, folder: Path, report: bool, seed: int, language: str) -> Path:
    rebuilding = {"years_to_rebuild": years_to_rebuild(fit, seed) if fit.converged else np.nan}
    points = pd.concat([fit.reference_points(), pd.Series(rebuilding)])
    provenance = netcdf.provenance(fit.stock.inputs, seed)
    model, edited = model_file.text(fit.model, fit.fallbacks), model_file.edited_copy(folder)
    summary = {
        "stock": fit.stock.name,
        "converged": fit.converged,
        "verdict": str(fit.verdict),
        "objective": fit.objective,
        "aic": fit.aic(),
        "max_gradient": fit.estimate.max_gradient,
        "parameters": fit.summary().set_index("parameter")[["estimate", "se"]].to_dict("index"),
        "reference_points": points.to_dict(),
        "reference_intervals": fit.reference_intervals().set_index("reference").to_dict("index"),
        "status": fit.status().to_dict("records"),
        "doubts": fit.doubts,
        "fallbacks": fit.fallbacks,
        "notes": fit.notes,
        model_file.CHECKSUM_KEY: model_file.checksum(model),
        "provenance": provenance,
    }
    data = fit_dataset.to_dataset(fit, points).assign_attrs(provenance=json.dumps(provenance))
    files: dict[str, outputs.Writer] = {
        "fit.nc": partial(netcdf.write_dataset, data, "fit"),
        "summary.json": outputs.as_json(summary),
        model_file.NAME: outputs.text(model),
        **{name: partial(Path.write_bytes, data=content) for name, content in edited.items()},
        **csv_files(fit),
    }

    def page() -> "reports.page.Page":
        return reports.fit_report.fit_page(fit, points, provenance)

    outputs.check_folder(folder, "fit")
    with fit_folder.set_aside(folder, fit):
        outputs.save(folder, "fit", files, html(page, language, report))
    for name in edited:
        warnings.warn(f"{model_file.NAME} had been edited, and is kept as {folder / name}", stacklevel=4)
    return folder
