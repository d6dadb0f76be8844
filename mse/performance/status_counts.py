"""What is reported of every scenario beside its metrics. These are sums, so chunks of replicates add up."""

from collections.abc import Mapping
from typing import Any

import numpy as np

EVENTS = ("f_capped", "rule_failed", "broke_down")
REFITS = ("refits", "refits_restarted", "refits_failed")


def counted(run: Mapping[Any, Any]) -> dict[str, np.ndarray]:
    """From records whose last axes are replicate and year."""
    ssb, removals, shortfall, failed = (
        np.asarray(run[x]) for x in ("ssb", "removals", "shortfall", "failed")
    )
    events = (shortfall > 0, failed, ~(np.isfinite(ssb) & np.isfinite(removals)))
    counts = {name: event.any(axis=-1).sum(axis=-1) for name, event in zip(EVENTS, events, strict=True)}
    counts["total_shortfall"] = shortfall.sum(axis=(-2, -1), where=events[0])
    if "refit" in run:
        counts |= {name: (np.asarray(run["refit"]) > at).sum(axis=(-2, -1)) for at, name in enumerate(REFITS)}
    return counts


def above(ssb: np.ndarray, limit: np.ndarray) -> np.ndarray:
    """By year, the replicates above their own limit."""
    return (ssb > np.reshape(limit, (-1, 1))).sum(axis=-2)
