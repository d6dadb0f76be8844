"""The first time that a procedure gave no TAC, and what it saw then."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from yearclass.mse.procedures.observed import Observed


class Failure(NamedTuple):
    """`rule(estimate, observed)` fails again as it did. `observed` is kept only for a user's functions."""

    om: str
    procedure: str
    replicate: int
    year: int
    estimate: float
    observed: Observed | None


def first_as_text(
    run: Mapping[str, np.ndarray], seen: Observed | None, first_number: int, last_year: int
) -> str:
    """The earliest failure of the first replicate that has one, as JSON, or nothing.

    `first_number` is that of the run's first replicate, counted from 0.
    """
    if not run["failed"].any():
        return ""
    row, column = map(int, np.argwhere(run["failed"])[0])
    observed = seen and jax.tree.map(lambda values: values[row].tolist(), seen)._asdict()
    place = {"replicate": first_number + row + 1, "year": last_year + column}
    return json.dumps(place | {"estimate": float(run["estimate"][row, column]), "observed": observed})


def earlier(text: str, other: str) -> str:
    return min(filter(None, (text, other)), key=lambda saved: json.loads(saved)["replicate"], default="")


def from_text(om: str, procedure: str, text: str) -> Failure:
    fields: dict[str, Any] = json.loads(text)
    if saved := fields["observed"]:
        arrays = jax.tree.map(
            lambda values: np.array(values)[()], saved, is_leaf=lambda x: isinstance(x, list)
        )
        fields["observed"] = Observed(**arrays)
    return Failure(om, procedure, **fields)
