"""The first time that a procedure gave no TAC, and what it saw then."""

import json
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr

from yearclass.mse.performance.levels import Run
from yearclass.mse.procedures.observed import Observed
from yearclass.runtime.errors import InputError, suggest


class Failure(NamedTuple):
    """`rule(estimate, observed)` fails again as it did. `observed` is kept only for a user's functions."""

    om: str
    procedure: str
    replicate: int
    year: int
    estimate: float
    observed: Observed | None


def first_as_text(run: Run, seen: Observed | None, first_number: int, last_year: int) -> str:
    """Write the earliest failure of the first replicate that has one as JSON. With none, the text is empty.

    `first_number` is the number of the run's first replicate, counted from 0.
    """
    if not run["failed"].any():
        return ""
    row, column = map(int, np.argwhere(run["failed"])[0])
    fields = {} if seen is None else jax.tree.map(lambda values: values[row].tolist(), seen)._asdict()
    observed = seen and {name: values for name, values in fields.items() if values is not None}
    place = {"replicate": first_number + row + 1, "year": last_year + column}
    return json.dumps(place | {"estimate": float(run["estimate"][row, column]), "observed": observed})


def earlier(text: str, other: str) -> str:
    """Of two failures in JSON, return that of the earlier replicate."""
    return min(filter(None, (text, other)), key=lambda saved: json.loads(saved)["replicate"], default="")


def _from_text(om: str, procedure: str, text: str) -> Failure:
    fields = json.loads(text)
    if saved := fields["observed"]:
        arrays = jax.tree.map(
            lambda values: np.array(values)[()], saved, is_leaf=lambda node: isinstance(node, list)
        )
        fields["observed"] = Observed(**arrays)
    return Failure(om, procedure, **fields)


def first(data: xr.Dataset, procedure: str | None, om: str | None) -> Failure:
    """Read the first failure from an evaluation's data, in any scenario of this procedure and model."""
    if "first_failure" not in data:
        raise InputError("these results keep no record of failures; ask one area, or run the study again")
    texts = data.first_failure
    for axis, name in (("om", om), ("procedure", procedure)):
        if name is not None and name not in texts[axis]:
            raise InputError(f"{axis}: there is no '{name}'; {suggest(name, texts[axis].values.tolist())}")
        texts = texts if name is None else texts.sel({axis: [name]})
    for scenario, text in texts.to_series().items():
        if text:
            return _from_text(scenario[0], scenario[1], text)
    raise InputError("no rule failed in these scenarios; status() counts the failures of each")
