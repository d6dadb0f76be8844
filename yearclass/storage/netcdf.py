"""The netCDF files that hold results: their format version, and opening them safely."""

import platform
from collections.abc import Mapping
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

import yearclass
from yearclass.runtime.errors import InputError

FORMAT_VERSION = 2
"""Version 2 only adds to version 1: a fit's starts, and an evaluation's cautions and first failures."""


def provenance(inputs: Mapping[str, str], seed: int, *packages: str) -> dict[str, object]:
    """Return what is needed to reproduce a result: the versions, the seed and the hashes of the inputs."""
    versions = {"yearclass": yearclass.__version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "optax", "numpy", "scipy", "pandas", *packages)}
    return {"versions": versions, "seed": seed, "input_hashes": dict(inputs)}


def _checksum(data: xr.Dataset) -> str:
    """Hash the contents, whatever their dtypes. HDF5 itself would read a damaged number without complaint."""
    total = sha256()
    for group in (data.attrs, data.variables):
        for name in sorted(group, key=str):
            values = np.ravel(group[name])
            total.update(f"{name} {values.size}".encode(errors="backslashreplace"))
            if values.dtype.kind in "biuf":
                total.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
            else:
                total.update("\0".join(map(str, values)).encode(errors="backslashreplace"))
    return total.hexdigest()


def write_dataset(
    data: xr.Dataset, kind: str, path: Path, groups: Mapping[str, xr.Dataset] | None = None
) -> None:
    """Write `data` and any further `groups` to one file, each with its kind, format version and checksum."""
    for group, dataset in [(None, data), *(groups or {}).items()]:
        dataset = dataset.assign_attrs(yearclass_kind=kind, format_version=FORMAT_VERSION)
        dataset.assign_attrs(checksum=_checksum(dataset)).to_netcdf(
            path, "a" if group else "w", group=group, engine="h5netcdf"
        )


def read_dataset(path: Path, group: str | None = None) -> xr.Dataset:
    """Read a file, or one group of it. Refuse it if it is damaged, not ours, or of a later format."""
    try:
        data = xr.load_dataset(path, group=group, engine="h5netcdf")
    except (OSError, ValueError, LookupError, RuntimeError, TypeError, AttributeError):
        raise InputError(
            f"{path}: not a netCDF file, or a damaged one; name one that yearclass saved"
        ) from None
    if "yearclass_kind" not in data.attrs or not isinstance(data.attrs.get("format_version"), np.integer):
        raise InputError(f"{path}: this netCDF file is not from yearclass; name one that it saved")
    if data.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version is {data.attrs['format_version']}, but this yearclass reads up to "
            f"{FORMAT_VERSION}; upgrade yearclass"
        )
    if data.attrs.pop("checksum", None) != _checksum(data):
        raise InputError(
            f"{path}: it was damaged or edited after it was saved; restore a copy, or run the analysis again"
        )
    return data
