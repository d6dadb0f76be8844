"""Drawing and saving a posterior."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters.pages import html, in_language
from yearclass.api.presenters.tables import csv_files
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.storage import fit_folder, netcdf, outputs, posterior_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(posterior: Posterior, kind: str) -> "Figure":
    plots.labels.keep_names(posterior.fit.stock)
    return plots.display.shown(plots.posterior_figures.figures(posterior), kind)


def save(posterior: Posterior, folder: Path, report: bool, language: str) -> Path:
    fit, sampler, table = posterior.fit, posterior.options, posterior.summary()
    provenance = netcdf.provenance(fit.stock.inputs, sampler.seed, "numpyro")
    summary = {
        "converged": posterior.converged,
        "verdict": str(posterior.verdict),
        "max_r_hat": table.r_hat.max(),
        "min_ess_bulk": table.ess_bulk.min(),
        "divergences": posterior.divergences,
        "sampler": sampler.model_dump(),
        "reference_points": posterior.reference_points().set_index("reference").to_dict("index"),
        "status": posterior.status().to_dict("records"),
        "notes": posterior.notes,
        "provenance": provenance,
    }
    files: dict[str, outputs.Writer] = {
        "posterior.nc": partial(posterior_file.write, posterior, provenance),
        "posterior.json": outputs.as_json(summary),
        **csv_files(posterior),
    }
    if page := html(lambda: reports.posterior_report.posterior_page(posterior, provenance), language, report):
        files["posterior.html"] = outputs.text(page())
    return fit_folder.write(folder, fit, files, "posterior.html")
