"""Writing and opening a saved posterior. Only this kind of result needs the sampler to be imported."""

import json
from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.storage import fit_dataset, netcdf

_GROUPS = ("posterior", "sample_stats", "prior", "latent", "observed_data", "posterior_predictive")


def write(posterior: Posterior, provenance: Mapping[str, object], path: Path) -> None:
    fit, sampler = posterior.fit, posterior.options
    root = xr.Dataset(attrs={"sampler": sampler.model_dump_json(), "provenance": json.dumps(provenance)})
    groups = {**posterior.groups, "fit": fit_dataset.to_dataset(fit, fit.reference_points())}
    netcdf.write_dataset(root, "posterior", path, groups)


def read(path: Path, root: xr.Dataset) -> Posterior:
    """Read the rest of the file whose top group is `root`."""
    options = root.attrs["sampler"]
    fit = Fit(*fit_dataset.from_dataset(netcdf.read_dataset(path, "fit")))
    sampler = Sampler.parse(json.loads(options), str(path))
    return Posterior(fit, sampler, {name: netcdf.read_dataset(path, name) for name in _GROUPS})
