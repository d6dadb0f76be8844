"""Opening saved results."""

import json
from pathlib import Path
from typing import Any

from yearclass.assessment.fit import Fit
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.tuning.result import Tuning
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location
from yearclass.storage import fit_dataset, netcdf, outputs


def _posterior(path: Path, sampler: str) -> Any:
    from yearclass.assessment.sampling.nuts import Sampler
    from yearclass.assessment.sampling.posterior import Posterior

    names = ("posterior", "sample_stats", "prior", "latent", "observed_data", "posterior_predictive")
    fit = Fit(*fit_dataset.from_dataset(netcdf.read_dataset(path, "fit")))
    return Posterior(
        fit,
        Sampler.parse(json.loads(sampler), str(path)),
        {name: netcdf.read_dataset(path, name) for name in names},
    )


def load(path: Location) -> Any:
    """Open a saved `Fit`, `Evaluation`, `Tuning` or `Posterior`, from its .nc file or its folder.

    A folder with both a fit and its posterior gives the fit.
    """
    path = Path(path)
    files = (
        [path / name for name in (*outputs.RESULT_FILES.values(), "posterior.nc")]
        if path.is_dir()
        else [path]
    )
    found = [file for file in files if file.is_file()]
    if not found:
        raise InputError(
            f"{path}: no saved results here; name a fit.nc, posterior.nc or mse.nc, or its folder"
        )
    data = netcdf.read_dataset(found[0])
    try:
        if data.attrs["yearclass_kind"] == "fit":
            return Fit(*fit_dataset.from_dataset(data))
        if data.attrs["yearclass_kind"] == "posterior":
            return _posterior(found[0], data.attrs["sampler"])
        parts = [netcdf.read_dataset(found[0], f"area_{at + 1}") for at in range(data.attrs.pop("areas"))]
        kind = Tuning if "tuning" in data.attrs else Evaluation
        result = kind(data, {own.attrs["area"]: Evaluation(own) for own in parts})
        result.scores()
    except (KeyError, AttributeError, json.JSONDecodeError) as error:
        raise InputError(
            f"{found[0]}: part of it is missing or was changed ({error}); save it again"
        ) from None
    return result
