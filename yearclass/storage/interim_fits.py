"""The fits and posteriors of a study that is under way, kept so that a resumed run need not repeat them."""

import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import TypeVar, cast

import jax
import numpy as np

from yearclass import storage
from yearclass.assessment import model_kinds
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_options import Model
from yearclass.assessment.stock.stock import Stock
from yearclass.runtime import program_cache
from yearclass.runtime.errors import InputError
from yearclass.storage import fit_dataset, loading, netcdf

Kept = TypeVar("Kept", bound="Fit | storage.posterior_file.Posterior")
_NAME = re.compile(r"fit-[0-9a-f]{24}\.nc")


def file_name(stock: Stock, model: Model, *more: object) -> str:
    """A name that hashes all that decides a fit: the code, the files, the model, the data and any `more`."""
    words = (program_cache.code_digest(), jax.__version__, dict(stock.inputs), model.model_dump(), more)
    total = sha256(repr((words, sorted(model.model_fields_set))).encode())
    for leaf in jax.tree.leaves(model_kinds.design(stock, model).data):
        total.update(np.asarray(leaf).tobytes())
    return f"fit-{total.hexdigest()[:24]}.nc"


def kept(path: Path, make: Callable[[], Kept]) -> Kept:
    """Open the result at `path`, or else `make` it and keep it there. A fault on the disk costs only time."""
    with suppress(InputError):
        return cast(Kept, loading.load(path))
    result = make()
    if isinstance(result, Fit) and not result.converged:
        return result  # This usually ends the run, which must then leave nothing.
    with suppress(OSError, RuntimeError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as aside:
            unfinished = Path(aside, path.name)
            if isinstance(result, Fit):
                data = fit_dataset.to_dataset(result, result.reference_points())
                netcdf.write_dataset(data, "fit", unfinished)
            else:
                storage.posterior_file.write(result, {}, unfinished)
            unfinished.replace(path)
    return result


def remove(folder: Path) -> None:
    """Remove the fits that were kept in `folder`. Anything else stays."""
    for path in folder.glob("fit-*.nc"):
        if _NAME.fullmatch(path.name) and not path.is_symlink():
            path.unlink(missing_ok=True)
