"""Opening a saved posterior. Only this kind of result needs the sampler to be imported."""

import json
from pathlib import Path

import xarray as xr

from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.storage import fit_dataset, netcdf

_GROUPS = ("posterior", "sample_stats", "prior", "latent", "observed_data", "posterior_predictive")


def read(path: Path, root: xr.Dataset) -> Posterior:
    """Read the rest of the file whose top group is `root`."""
    options = root.attrs["sampler"]
    fit = Fit(*fit_dataset.from_dataset(netcdf.read_dataset(path, "fit")))
    sampler = Sampler.parse(json.loads(options), str(path))
    return Posterior(fit, sampler, {name: netcdf.read_dataset(path, name) for name in _GROUPS})
