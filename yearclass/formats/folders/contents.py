"""Checking the role that a table was given against what it holds."""

from contextvars import Context

import numpy as np
import pandas as pd

from yearclass.assessment.stock import catch_parts
from yearclass.formats.folders.roles import PARTS, Candidate, Role
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.settings import format_ranges

_CLOSE = 0.02
"""Tonnes within this share of numbers x weights agree with them, as far as rounding allows."""


def _rising(logs: pd.DataFrame) -> float:
    """Return the share of the steps from one age to the next that go up, or NaN if there are too few."""
    steps = logs.diff(axis=1).to_numpy()
    steps = steps[np.isfinite(steps) & (steps != 0)]
    return float((steps > 0).mean()) if len(steps) >= 2 else np.nan


def _yearly_change(logs: pd.DataFrame) -> float:
    """Return the usual size of the change at an age from one year to the next, on the log scale."""
    changes = np.abs(logs.diff().to_numpy())
    return float(np.median(changes[np.isfinite(changes)])) if np.isfinite(changes).any() else 0.0


def misfit(role: Role, values: pd.DataFrame | pd.Series | None) -> str | None:
    """Say how a table is unlike those that have its role, if it is.

    Weights rise with age and change little from year to year. Numbers of fish do neither.
    """
    if values is None or values.axes[-1].name != "age":
        return None
    table = values.to_frame().T if isinstance(values, pd.Series) else values
    logs = pd.DataFrame(np.log(table.where(table > 0).to_numpy(float)))
    rising, change, means = _rising(logs), _yearly_change(logs), table.mean().dropna()
    if role in (Role.SURVEY, *(part.numbers for part in PARTS)):
        if rising > 0.85 and change < 0.12:
            return "its values rise with age and hardly change between years, as weights do"
    elif role in (Role.WEIGHT, *(part.weight for part in PARTS)):
        if role != Role.DISCARDS_WEIGHT and (rising < 0.5 or change > 0.35):
            how = "do not rise with age" if rising < 0.5 else "jump from year to year"
            return f"its values {how}, unlike the mean weights of fish"
    elif role == Role.MORTALITY and rising > 0.6 and means.iloc[-1] > 2 * means.iloc[0]:
        return "its values rise with age, as maturity or F does"
    return None


def against_tonnes(numbers: Candidate, weight: Candidate, total: Candidate) -> tuple[list[str], list[str]]:
    """Compare numbers x weights with a total that the fit does not use. Returns notes, and doubts."""
    if not isinstance(numbers.values, pd.DataFrame) or weight.values is None or total.values is None:
        return [], []
    stated = total.values.iloc[:, 0] if isinstance(total.values, pd.DataFrame) else total.values
    caught = numbers.values.clip(lower=0)
    products = (caught * weight.values).where(caught != 0, 0.0).sum(axis=1, skipna=False)
    ratios = (products.where(products > 0) / stated.where(stated > 0)).dropna()
    is_far = (ratios < 0.5) | (ratios > 2)

    def described(some: pd.Series) -> str:
        span = " to ".join(dict.fromkeys(digits(ratio, 3) for ratio in (some.min(), some.max())))
        return (
            f"{total.label}: {numbers.label} x {weight.label} is {span} times its tonnes in "
            f"{format_ranges(some.index)}; the fit uses the numbers and weights as they are"
        )

    near, far = ratios[~is_far & ((ratios - 1).abs() > _CLOSE)], ratios[is_far]
    return (
        [described(near)] if len(near) else [],
        [f"{described(far)}, so check their units"] if len(far) else [],
    )


def against_parts(whole: Candidate, landings: Candidate, discards: Candidate) -> list[str]:
    """Doubt a catch whose yearly numbers are over a tenth from those of its landings plus its discards."""
    tables = [candidate.values for candidate in (whole, landings, discards)]
    sums = [table.clip(lower=0).sum(axis=1) for table in tables if isinstance(table, pd.DataFrame)]
    if len(sums) < len(tables):
        return []
    ratios = sums[0] / sums[1].add(sums[2], fill_value=0).reindex(sums[1].index).replace(0, np.nan)
    years = ratios.index[(ratios - 1).abs() > 0.1]
    if years.empty:
        return []
    return [
        f"{whole.label} is not {landings.label} plus {discards.label} in {format_ranges(years)}; check "
        "which is the whole catch"
    ]


def against_a_split(landings: Candidate, whole: list[Candidate], weights: list[Candidate]) -> str | None:
    """Say why these tables can't split the `whole` catch into landings and discards, if they can't."""
    for table in (landings, *whole, *weights):
        has_ages = table.values is not None and table.values.axes[-1].name == "age"
        if not has_ages or (table not in weights and not isinstance(table.values, pd.DataFrame)):
            return f"{table.label} can't be read as a table by year and age"
    try:  # a context of its own keeps these problems out of those being gathered
        share = Context().run(
            catch_parts.share_of, landings.values, [part.values for part in whole], "landings"
        )
    except InputError as error:
        return str(error.args[0]).partition("; ")[0]
    if share.isna().all(axis=None):
        return f"{landings.label} has none of the years of the catch"
    for table in weights:
        values = table.values
        assert values is not None
        ages, has_years = values.axes[-1], values.ndim == 1 or values.index.isin(share.index).any()
        if (values < 0).any(axis=None):
            return f"{table.label} has weights below 0"
        is_landed = table.role == Role.LANDINGS_WEIGHT
        if not has_years or (
            ages[-1] != share.columns[-1] if is_landed else not ages.isin(share.columns).any()
        ):
            return f"{table.label} does not have the years and ages of the catch"
    return None
