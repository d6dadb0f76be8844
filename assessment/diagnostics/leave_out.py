"""How much the result leans on each survey."""

import numpy as np
import pandas as pd

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import Findings, graded, not_run
from yearclass.assessment.estimation.engine import LastYears
from yearclass.assessment.fit import Fit
from yearclass.assessment.state_space.layout import components
from yearclass.runtime import parallel
from yearclass.runtime.parallel import Progress


def leave_out(fit: Fit, progress: Progress = None) -> Findings:
    """Refit without each survey in turn, and grade the change in the last SSB."""
    if len(fit.stock.surveys) < 2:
        return Findings({}, [not_run("Leave one survey out", "It takes two or more surveys.")])
    parts = components(fit.stock)
    needed = [
        not_run(f"Without {name}", "Nothing else sees this spawning component.")
        for name in parts
        if parts[1:]
    ]
    if not (names := [name for name in fit.stock.surveys if name not in parts or not needed]):
        return Findings({}, needed)

    def without(name: str) -> Fit:
        return refits.without(fit, LastYears.all_in(fit.stock), [name], len(names))

    fits = dict(zip(names, parallel.each(without, names, progress), strict=True))
    status = refits.status("without", fits)
    last_ssb = pd.DataFrame([refit.last_ssb for refit in fits.values()], names)
    status["ssb_change"] = np.where(status.converged, last_ssb.estimate / fit.last_ssb.estimate - 1, np.nan)
    checks = [
        graded(
            f"Without {row.without}",
            "change in the last SSB, in standard errors of the refit",
            abs(np.log1p(row.ssb_change)) / last_ssb.se_log[row.without],
            2,
            4,
            "This survey pulls the result away from what the other data say."
            if row.converged
            else "The model does not converge without this survey, so the result rests on it.",
        )
        for row in status.itertuples()
    ]
    return Findings(
        {"leave_out": status, "leave_out_series": refits.series("without", fits)}, checks + needed
    )
