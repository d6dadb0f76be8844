"""Whether the model recovers the truth from data that it simulated itself."""

import numpy as np
import pandas as pd

from yearclass.assessment.diagnostics import refits
from yearclass.assessment.diagnostics.findings import Findings, convergence, graded
from yearclass.assessment.estimation.estimates import Simulated
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_kinds import design
from yearclass.om.population.projection import SERIES
from yearclass.runtime import workers
from yearclass.runtime.parallel import Progress


def _refit(fit: Fit, job: tuple[int, Simulated, int]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Fit one of a number of simulated stocks. Give its series beside the truth, and its row of the runs."""
    run, truth, count = job
    refit = refits.refit(fit, design(truth.stock, fit.model), fit.as_start._replace(sites=None), count)
    table = refit.timeseries().query("group == ''").assign(run=run, converged=refit.converged)
    table["truth"] = np.exp(truth.truth.logs[:, : len(SERIES)]).T.ravel() * (table.estimate > 0)
    status = refits.with_parameters(refits.status("run", {run: refit}), [refit])
    return table[["run", "converged", "year", "quantity", "truth", "estimate", "low", "high"]], status


def self_test(
    fit: Fit, count: int, seed: int, progress: Progress = None, where: workers.Workers | None = None
) -> Findings:
    """Refit to `count` sets of simulated observations, each of a population that the fit finds plausible."""
    truths = fit.engine.simulate(fit.estimate, count, seed, "plausible")
    with workers.team(fit, where) as team:
        done = team.each(
            _refit, [(run, truth, count) for run, truth in enumerate(truths, 1)], progress, are_fits=True
        )
    table, status = (pd.concat(parts, ignore_index=True) for parts in zip(*done, strict=True))
    used = table[table.converged & (table.truth > 0) & (table.high > table.low)]
    scores = used.assign(
        bias=used.estimate / used.truth - 1, coverage=used.truth.between(used.low, used.high)
    )
    summary = scores.groupby("quantity", sort=False).agg({"bias": "median", "coverage": "mean"})
    ssb = summary.reindex(["ssb"]).iloc[0].astype(float)
    biased = "The model misjudges SSB even when its own assumptions hold."
    narrow = "The intervals for SSB are too narrow even when the model's own assumptions hold."
    checks = [
        graded(
            "Self-test: bias", "size of the median relative error in SSB", abs(ssb.bias), 0.1, 0.2, biased
        ),
        graded(
            "Self-test: coverage",
            "share of 95% intervals that hold the true SSB",
            ssb.coverage,
            0.85,
            0.7,
            narrow,
        ),
        convergence("Self-test", status),
    ]
    return Findings(
        {"self_test": summary.reset_index(), "self_test_runs": status, "self_test_series": table}, checks
    )
