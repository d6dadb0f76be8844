"""What a diagnostic gives: tables, and checks against stated thresholds."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

Status = Literal["pass", "warn", "fail", "not run"]
MAIN_SERIES = ("ssb", "fbar", "recruitment")


class Check(NamedTuple):
    """One row of the pass, warn or fail table.

    `meaning` says what it would mean not to pass, or why the check could not be run.
    """

    check: str
    status: Status
    value: float
    measure: str
    thresholds: str
    meaning: str


class Findings(NamedTuple):
    tables: dict[str, pd.DataFrame]
    checks: list[Check]


def graded(check: str, measure: str, value: float, warn: float, fail: float, meaning: str) -> Check:
    """Grade a value against two thresholds. A value of NaN fails.

    Large values are bad if `fail` is above `warn`, and small values are bad otherwise.
    """
    sign, side = (1, "above") if fail >= warn else (-1, "below")
    status: Status = (
        "pass" if sign * value <= sign * warn else "warn" if sign * value <= sign * fail else "fail"
    )
    thresholds = f"warn {side} {warn:g}, fail {side} {fail:g}"
    return Check(check, status, float(value), measure, thresholds, meaning)


def not_run(check: str, reason: str) -> Check:
    return Check(check, "not run", np.nan, "", "", reason)


def convergence(check: str, status: pd.DataFrame) -> Check:
    """Grade the share of refits that converged. `status` has a row for each refit."""
    meaning = "Refits that did not converge are left out, so this diagnostic rests on fewer of them."
    return graded(
        f"{check}: convergence", "share of refits that converged", status.converged.mean(), 0.95, 0.6, meaning
    )
