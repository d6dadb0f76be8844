"""Whether the search finds the same optimum from other starting values."""

import numpy as np
import pandas as pd

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import Check, Findings, graded
from yearclass.assessment.estimation import starts
from yearclass.assessment.estimation.starts import SAME_OPTIMUM
from yearclass.assessment.fit import Fit
from yearclass.runtime import parallel
from yearclass.runtime.parallel import Progress


def better_optimum(check: str, gaps: np.ndarray) -> Check:
    """Check that no refit beat the fit. `gaps` are the refits' objectives less the fit's."""
    meaning = "The fit is not the best optimum. Fit again with more starts, or simplify the model."
    gain = np.max(-gaps[np.isfinite(gaps)], initial=0.0)
    return graded(
        f"{check}: better optimum",
        "largest fall in the objective",
        round(gain, 6),
        SAME_OPTIMUM,
        0.5,
        meaning,
    )


def jitter(fit: Fit, count: int, sd: float, seed: int, progress: Progress = None) -> Findings:
    """Refit from `count` starts, each the estimate plus normal noise. They use nothing else of the fit.

    The noise is that of the starts which would come after the fit's own, so none of those is repeated.
    """
    tried = fit.model.starts - 1
    scattered = starts.scattered(fit.engine, fit.estimate, range(tried, tried + count), sd, seed)
    runs = parallel.searches(lambda start: Fit.of_design(fit.design, start), scattered, progress)
    table = refits.status("run", dict(enumerate(runs, 1)))
    table.insert(3, "difference", table.objective - fit.objective)
    table.insert(4, "same_optimum", table.converged & (table.difference.abs() < SAME_OPTIMUM))
    table.insert(5, "last_ssb", [run.last_ssb.estimate for run in runs])
    table = refits.with_parameters(table, runs)
    meaning = "The result depends on where the search starts. Fit with several starts, to keep the best."
    share = graded(
        "Jitter", "share of starts that reach the fit's optimum", table.same_optimum.mean(), 0.9, 0.5, meaning
    )
    return Findings({"jitter": table}, [share, better_optimum("Jitter", table.difference.to_numpy())])


def notes(fit: Fit, table: pd.DataFrame, seed: int) -> list[str]:
    """What the best run of the jitter's `table` would change, if it is better than the fit."""
    better = table[table.converged & (table.difference < -SAME_OPTIMUM)]
    if better.empty:
        return []
    best = better.iloc[int(better.difference.argmin())]
    return [
        f"the jitter found a better optimum in {len(better)} of {len(table)} runs. The best, run {best.run}, "
        f"is {-best.difference:.2f} lower in the objective, and changes the last SSB by "
        f"{best.last_ssb / fit.last_ssb.estimate - 1:+.1%}; to look for it, fit with starts = "
        f"{fit.model.starts + len(table)} and seed = {seed}"
    ]
