"""Posteriors as users ask for them and hold them."""

import json
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from yearclass import fit_dataset, follow_ups, outputs, storage
from yearclass import progress as progress_bars
from yearclass.assessment.sampling import posterior as core
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.display import Tabled, last_year
from yearclass.om.errors import InputError
from yearclass.results import Fit, Location

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Posterior(core.Posterior, Tabled):
    """Draws from a model's posterior. `to_arviz()` hands them to ArviZ."""

    def plot(self, kind: str = "series") -> "Figure":
        """Draw one of the report's figures. An unknown `kind` gets the list of them."""
        from yearclass.plots import posterior_figures, style

        return style.shown(posterior_figures.figures(self), kind)

    def save(self, folder: Location, report: bool = True) -> Path:
        """Write posterior.nc, posterior.json, CSV tables and posterior.html. The fit's folder will do."""
        table, provenance = (
            self.summary(),
            storage.provenance(self.fit.stock.inputs, self.options.seed, "numpyro"),
        )
        summary = {
            "converged": self.converged,
            "verdict": str(self.verdict),
            "max_r_hat": table.r_hat.max(),
            "min_ess_bulk": table.ess_bulk.min(),
            "divergences": self.divergences,
            "sampler": self.options.model_dump(),
            "reference_points": self.reference_points().set_index("reference").to_dict("index"),
            "notes": self.notes,
            "provenance": provenance,
        }
        root = xr.Dataset(
            attrs={"sampler": self.options.model_dump_json(), "provenance": json.dumps(provenance)}
        )
        groups = {**self.groups, "fit": fit_dataset.to_dataset(self.fit, self.fit.reference_points())}
        files: dict[str, outputs.Writer] = {
            "posterior.nc": partial(storage.write_dataset, root, "posterior", groups=groups),
            "posterior.json": outputs.as_json(summary),
            **self._csv_files(),
        }
        if report:
            from yearclass.reports.posterior_report import posterior_page

            files["posterior.html"] = outputs.text(posterior_page(self, provenance))
        return follow_ups.write(Path(folder), self.fit, files, "posterior.html")

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"posterior_parameters": self.summary(), "posterior_timeseries": self.timeseries()}

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        return self._opening(3), last_year(self.timeseries(), self.fit)


def sample(fit: Fit, *, progress: bool | None = None, **options: Any) -> Posterior:
    """Sample the posterior of a fit's model with NUTS. docs/sampling.md states the priors.

    The options are `chains`, `warmup`, `draws`, `target_accept`, `seed` and `default_priors`.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"sample: expected a Fit, not {type(fit).__name__}")
    sampler = Sampler.parse(options, "sample")
    with progress_bars.bar("Sampling", progress) as report:
        return Posterior.of(fit, sampler, report)
