"""Reference points by simulation."""

from typing import Any

from yearclass.assessment.advice.point_options import Request
from yearclass.assessment.advice.simulated_points import SimulatedPoints
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.errors import InputError


def reference_points(
    fit: Fit | Posterior, *, progress: bool | None = None, **options: Any
) -> SimulatedPoints:
    """Find Blim, F at MSY and the other ICES points by simulation. docs/simulated-points.md has the method.

    `curves`, `pair_years`, `biology_years` and `selectivity_years` set the stock up. A number for any point,
    such as `b_lim=107000`, takes the place of its step, and the later steps follow from it.
    """
    if not isinstance(fit, Fit | Posterior):
        raise InputError(f"reference_points: expected a Fit or a Posterior, not {type(fit).__name__}")
    request = Request.parse(options, "reference_points")
    with progress_bars.bar("Scanning F", progress) as report:
        return SimulatedPoints.of(fit, request, report)
