"""The terms of a rebuilding plan, worked out once over the weighted reference set.

They are its target, the least time in which that can be reached (Tmin), and the generation time.
"""

from collections.abc import Sequence

import numpy as np

from yearclass.mse.performance import rebuilding, scoring
from yearclass.om import open_loop
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import InputError

_BATCH = 1000


def _reference_set(oms: Sequence[OperatingModel]) -> tuple[list[OperatingModel], np.ndarray]:
    weights = scoring.weights(oms)
    if not weights.any():
        raise InputError("the terms of rebuilding come from the reference set, but every model is a trial")
    return [om for om, weight in zip(oms, weights, strict=True) if weight], weights[weights > 0]


def generation_time(oms: Sequence[OperatingModel]) -> float:
    """The weighted mean age of the mature fish in an unfished stock."""
    counted, weights = _reference_set(oms)
    return float(weights @ [om.references["generation_time_unfished"] for om in counted])


class Unfished:
    """SSB over the limit without fishing, by operating model, replicate and year, with a run's own draws."""

    def __init__(self, oms: Sequence[OperatingModel], seed: int, replicates: int, years: int) -> None:
        def of_batch(om: OperatingModel, numbers: np.ndarray) -> np.ndarray:
            start = om.start(seed, numbers)
            ssb = open_loop.unfished_ssb(om, start, om.noise(seed, numbers, years))
            return ssb / np.asarray(start.past.references["limit"])[:, None]

        counted, self.weights = _reference_set(oms)
        size = min(replicates, _BATCH)
        batches = [first + np.arange(size) for first in range(0, replicates, size)]
        self.over_limit = np.array(
            [np.concatenate([of_batch(om, numbers) for numbers in batches])[:replicates] for om in counted]
        )
        if np.isnan(self.over_limit[..., 0]).any():
            raise InputError(
                "the rebuilding target is a multiple of the limit, which some replicates lack; "
                "choose another basis for the reference points"
            )

    def target(self, probability: float) -> float:
        """The target, as a multiple of the limit."""
        return rebuilding.median_and_target(self.over_limit[..., 0], self.weights, probability)[1]

    def tmin(self, target: float) -> int:
        """The years until the median reaches the `target`."""
        chances = self.weights @ (self.over_limit > target).mean(axis=1)
        if np.isnan(years := open_loop.years_to_reach(chances, rebuilding.AT_THE_MEDIAN)):
            raise InputError(
                f"years: even without fishing, SSB does not reach the rebuilding target within "
                f"{len(chances) - 1} years, so Tmin is not known; project for longer"
            )
        return int(years)
