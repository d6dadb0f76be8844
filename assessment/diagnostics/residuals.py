"""Tests of residuals that should be independent and standard normal."""

import numpy as np
import pandas as pd
from scipy import stats

from yearclass.assessment.diagnostics import one_step
from yearclass.assessment.diagnostics.findings import Findings, graded, not_run
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import objective

FEWEST = 8
"""A series with residuals in fewer years than this is not tested."""
_MEANINGS = {
    "bias": "The model predicts {} too high or too low throughout.",
    "autocorrelation": "Errors in {} are correlated between years, which the model and its intervals ignore.",
    "shift": "The residuals of {} drift, as when catchability, selectivity, reporting or M changes.",
    "spread": "The errors in {} are not of the size that the model assumes.",
}


def _tests(rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """The statistic and p-value of each test of one series' residuals."""
    values, by_year = rows.residual.to_numpy(), rows.groupby("year").residual
    n, centred = len(values), rows.residual - values.mean()
    table = centred.groupby([rows.year, rows.age.fillna(-1)]).first().unstack()
    pairs = (table * table.set_axis(table.index + 1)).stack().dropna()
    correlation = pairs.mean() / centred.var(ddof=0)
    # Without a shift, the running sum of the centred residuals is a Brownian bridge.
    bridge = np.abs(centred.groupby(rows.year).sum().cumsum()).max() / np.sqrt(n * values.var())
    spread = stats.chi2.cdf(n * values.var(), n - 1)
    outcomes = {
        "bias": (values.mean(), stats.ttest_1samp(values, 0).pvalue),
        "autocorrelation": (correlation, 2 * stats.norm.sf(abs(correlation) * np.sqrt(len(pairs)))),
        "shift": (bridge, stats.kstwobign.sf(bridge + 0.58 / np.sqrt(by_year.ngroups))),
        "spread": (values.std(ddof=1), 2 * min(spread, 1 - spread)),
    }
    return {name: (statistic, p) for name, (statistic, p) in outcomes.items() if np.isfinite(p)}


def tests(table: pd.DataFrame) -> pd.DataFrame:
    """Test a table of residuals. The result has a row for each series and test."""
    rows = [
        (name, scale, len(of_series), test, *outcome)
        for (name, scale), of_series in table.groupby(["series", "scale"], sort=False)
        if of_series.year.nunique() >= FEWEST
        for test, outcome in _tests(of_series).items()
    ]
    return pd.DataFrame(rows, columns=["series", "scale", "n", "test", "statistic", "p"])


def _recruitment(fit: Fit) -> pd.DataFrame:
    """The standardised residuals of a penalised fit's recruits about its curve."""
    described, age = fit.described, int(fit.stock.ages[0])
    errors = (
        objective.recruit_errors(described.parameters, described.cohorts, described.predicted)
        / described.parameters.sd_recruit
    )
    table = pd.DataFrame({"series": "recruitment", "scale": "process", "year": fit.stock.years, "age": age})
    return table.assign(residual=errors)[fit.design.data.recruited].astype({"age": "Int64"})


def residuals(fit: Fit, seed: int) -> Findings:
    """Compute the fit's residuals and test them.

    A check's p-value is the smallest over the series, multiplied by their number (Bonferroni's correction).
    """
    checks = []
    if fit.engine.has_marginal_likelihood and fit.design.structure.has_heavy_tails:
        tables = {"standardised": (used := fit.residuals())}
        used, process = used[:0], one_step.process_residuals(fit, seed)
        checks.append(
            not_run("Residuals", "One-step residuals need normal errors, and these have heavy tails.")
        )
    elif fit.engine.has_marginal_likelihood:
        tables = {"one_step": (used := one_step.one_step(fit, seed))}
        used, process = used[~used.start_up], one_step.process_residuals(fit, seed)
    else:
        tables = {"standardised": (used := fit.residuals())}
        # The catches are fitted far more closely than their SD, each by an F of its own.
        used, process = used[used.scale != "log total catch"], _recruitment(fit)
    results = {"Residuals": tests(used), "Process residuals": tests(process)}
    for kind, table in results.items():
        for test, of_test in table.groupby("test", sort=False):
            worst = of_test.loc[of_test.p.idxmin()]
            name = worst.series + f" ({worst.scale})" * (worst.scale != "process")
            p, measure = min(worst.p * len(of_test), 1.0), f"adjusted p-value, least for {name}"
            checks.append(graded(f"{kind}: {test}", measure, p, 0.05, 0.001, _MEANINGS[test].format(name)))
    tables |= {
        "process_residuals": process,
        "residual_tests": pd.concat(results.values(), ignore_index=True),
    }
    return Findings(tables, checks)
