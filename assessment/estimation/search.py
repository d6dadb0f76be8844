"""What the searches of both kinds of model have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic

import numpy as np

from yearclass.assessment.estimation import optimise
from yearclass.assessment.estimation.design import DesignT
from yearclass.assessment.estimation.estimates import Progress
from yearclass.assessment.estimation.optimise import DetailT, Point


class Search(ABC, Generic[DesignT, DetailT]):
    """A model's objective as a function of the parameters that are `free`. It counts its evaluations."""

    def __init__(self, design: DesignT, progress: Progress | None) -> None:
        self.design, self.progress, self.evaluations = design, progress, 0
        self.free = np.isnan(design.controls.fixed)

    @abstractmethod
    def __call__(self, free_values: np.ndarray, near: Point[DetailT]) -> Point[DetailT]:
        """Evaluate the objective at `free_values`. The other parameters keep their values at `near`."""

    def count_evaluation(self, objective: float) -> None:
        self.evaluations += 1
        if self.progress:
            self.progress(self.evaluations, objective)

    def finish(
        self, point: Point[DetailT], hessian_at: Callable[[Point[DetailT]], np.ndarray]
    ) -> tuple[Point[DetailT], np.ndarray]:
        """Take Newton steps to the minimum, and return it with its Hessian: NaN if the search has failed."""
        if not np.isfinite(point.objective):
            return point, np.full((len(point.theta),) * 2, np.nan)
        return optimise.finish(self, point, hessian_at)
