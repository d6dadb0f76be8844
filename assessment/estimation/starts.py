"""Searching from several starts, and keeping the best sound optimum.

The first start is the model's usual search. The others are scattered about where that one ended.
"""

from collections.abc import Sequence
from itertools import count

import numpy as np

from yearclass.assessment.estimation.design import DesignT
from yearclass.assessment.estimation.engine import Engine
from yearclass.assessment.estimation.estimates import Estimate, Progress, Start
from yearclass.assessment.estimation.verdict import judge
from yearclass.runtime import parallel, random_draws

SCATTER_SD = 0.5
"""The SD of the noise that is added to each parameter, on the scale of estimation."""
SAME_OPTIMUM = 0.01
"""Two searches whose objectives are this close count as having reached the same optimum."""
_ROUNDING = 1e-5
"""A later start must gain more than this to displace an earlier one."""


def scattered(
    engine: Engine[DesignT], centre: Estimate | Start, numbers: Sequence[int], sd: float, seed: int
) -> list[Start]:
    """Add normal noise to the parameters of `centre`. It depends only on the seed and the start's number."""
    states = centre.states if isinstance(centre, Start) else centre.mode and centre.mode.states
    sds = sd * engine.scatter_scales()
    noise = random_draws.normals(seed, numbers, [0], {"jitter": len(centre.theta)})["jitter"][:, 0]
    return [Start(theta, states, direct=True, batch=len(numbers)) for theta in centre.theta + sds * noise]


def best_estimate(
    engine: Engine[DesignT], begin: Start | None, starts: int, progress: Progress | None
) -> Estimate:
    """Return the lowest optimum that converged or, if none did, the point where the first start ended."""
    evaluations = count(1)

    def sound(estimate: Estimate) -> bool:
        return judge(engine, estimate).converged

    def report(_: int, objective: float) -> None:
        if progress:
            progress(next(evaluations), objective)

    first = engine.estimate(sound, begin, report)
    if starts == 1:
        return first
    centre = first if sound(first) else begin or engine.first_guess()
    others = scattered(engine, centre, range(starts - 1), SCATTER_SD, engine.design.model.seed)
    ends = [first, *parallel.each(lambda start: engine.estimate(sound, start, report), others)]
    objectives, converged = np.array([end.objective for end in ends]), np.array([sound(end) for end in ends])
    lowest = objectives.min(where=converged, initial=np.inf)
    best = ends[int(np.argmax(converged & (objectives <= lowest + _ROUNDING)))]
    return best._replace(
        evaluations=sum(end.evaluations for end in ends),
        start_objectives=objectives,
        start_converged=converged,
    )


def notes(engine: Engine[DesignT], estimate: Estimate) -> list[str]:
    """Say what the starts reached. Where one start is known not to be enough, say how to try more."""
    objectives, converged = estimate.start_objectives, estimate.start_converged
    if objectives is None or converged is None:
        advice = (
            "this fit is from one start, and better optima may exist; look for them with starts = 20 in the "
            "model, or yearclass fit --starts 20"
        )
        return [advice] * engine.has_close_optima
    if not converged.any():
        return [f"none of the {len(converged)} starts converged; this is where the first one stopped"]
    gaps = objectives - estimate.objective
    reached = converged & (gaps < SAME_OPTIMUM)
    parts = [f"{reached.sum()} of {len(gaps)} starts reached this optimum, the best that was found"]
    if higher := (converged & ~reached).sum():
        parts.append(f"{higher} ended in a higher one")
    if failed := (~converged).sum():
        parts.append(f"{failed} did not converge")
    lines = ["; ".join(parts)]
    if not reached[0]:
        outcome = f"ends {gaps[0]:.2f} higher in the objective" if converged[0] else "does not converge"
        lines.append(f"a fit from one start {outcome}")
    if reached.sum() == 1:
        lines.append("as only one start reached this optimum, more starts may find a better one")
    if (gaps < -SAME_OPTIMUM).any():
        lines.append(
            f"a start that did not converge went {-gaps.min():.2f} lower in the objective, so this optimum "
            "is only a local one"
        )
    return lines
