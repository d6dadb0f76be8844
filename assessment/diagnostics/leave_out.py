"""How much the result leans on each survey."""

import numpy as np

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import Findings, graded, not_run
from yearclass.assessment.fit import Fit
from yearclass.om import parallel
from yearclass.om.parallel import Progress


def leave_out(fit: Fit, progress: Progress = None) -> Findings:
    names = list(fit.stock.surveys)
    if len(names) < 2:
        return Findings({}, [not_run("Leave one survey out", "It takes two or more surveys.")])

    def without(name: str) -> Fit:
        return refits.with_data(fit, refits.hidden(fit.design.data, False, [own == name for own in names]))

    fits = dict(zip(names, parallel.each(without, names, progress), strict=True))
    last, status = fit.timeseries().query("quantity == 'ssb'").iloc[-1], refits.status("without", fits)
    table = refits.series("without", fits)
    ends = table[(table.quantity == "ssb") & (table.year == last.year)]
    status["ssb_change"] = (ends.estimate / last.estimate - 1).where(ends.converged).to_numpy()
    errors = {name: own.timeseries().query("quantity == 'ssb'").se_log.iloc[-1] for name, own in fits.items()}
    checks = [
        graded(
            f"Without {row.without}",
            "change in the last SSB, in standard errors of the refit",
            abs(np.log1p(row.ssb_change)) / errors[row.without],
            2,
            4,
            "This survey pulls the result away from what the other data say."
            if row.converged
            else "The model does not converge without this survey, so the result rests on it.",
        )
        for row in status.itertuples()
    ]
    return Findings({"leave_out": status, "leave_out_series": table}, checks)
