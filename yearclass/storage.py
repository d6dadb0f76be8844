"""The netCDF files that hold results: their format version, and opening them safely."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

import yearclass
from yearclass.om.errors import InputError

FORMAT_VERSION = 1


def provenance(inputs: Mapping[str, str], seed: int) -> dict[str, Any]:
    """What it takes to get a result again."""
    versions = {"yearclass": yearclass.__version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in ("jax", "optax", "numpy", "scipy", "pandas")}
    return {"versions": versions, "seed": seed, "input_hashes": dict(inputs)}


def write_dataset(data: xr.Dataset, kind: str, path: Path) -> None:
    data.assign_attrs(yearclass_kind=kind, format_version=FORMAT_VERSION).to_netcdf(path, engine="h5netcdf")


def read_dataset(path: Path) -> xr.Dataset:
    try:
        data = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            f"{path}: not a netCDF file, or a damaged one; name one that yearclass saved"
        ) from None
    if "yearclass_kind" not in data.attrs or "format_version" not in data.attrs:
        raise InputError(f"{path}: this netCDF file is not from yearclass; name a fit.nc or an mse.nc")
    if data.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path}: its format version is {data.attrs['format_version']}, but this yearclass reads up to "
            f"{FORMAT_VERSION}; upgrade yearclass"
        )
    return data
