"""Whether the search finds the same optimum from other starting values."""

import numpy as np

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import Check, Findings, graded
from yearclass.assessment.estimates import Start
from yearclass.assessment.fit import Fit
from yearclass.om import chance, parallel
from yearclass.om.parallel import Progress

SAME = 0.01
"""Objectives this close are the same optimum."""


def better_optimum(check: str, gaps: np.ndarray) -> Check:
    """From other objectives less the fit's."""
    meaning = (
        "The fit is not the best optimum. Give the better one's values as starts, or simplify the model."
    )
    gain = np.max(-gaps[np.isfinite(gaps)], initial=0.0)
    return graded(
        f"{check}: better optimum", "largest fall in the objective", round(gain, 6), SAME, 0.5, meaning
    )


def jitter(fit: Fit, count: int, sd: float, seed: int, progress: Progress = None) -> Findings:
    """Each start is the estimate plus normal noise. The search knows nothing of the fit's curvature."""
    found = fit.estimate
    starts = (
        found.theta
        + sd * chance.normals(seed, range(count), [0], {"jitter": len(found.theta)})["jitter"][:, 0]
    )
    runs = parallel.each(
        lambda theta: Fit.of_design(fit.design, Start(theta, fit.as_start.states)), starts, progress
    )
    table = refits.status("run", dict(enumerate(runs, 1)))
    table.insert(3, "difference", table.objective - fit.objective)
    table.insert(4, "same_optimum", table.converged & (table.difference.abs() < SAME))
    table.insert(5, "last_ssb", [own.last_ssb.estimate for own in runs])
    table = refits.with_parameters(table, runs)
    meaning = "The result depends on where the search starts."
    share = graded(
        "Jitter", "share of starts that reach the fit's optimum", table.same_optimum.mean(), 0.9, 0.5, meaning
    )
    return Findings({"jitter": table}, [share, better_optimum("Jitter", table.difference.to_numpy())])
