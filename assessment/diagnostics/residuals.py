"""Tests of residuals that should be independent and standard normal."""

import numpy as np
import pandas as pd
from scipy import stats

from yearclass.assessment.diagnostics import one_step
from yearclass.assessment.diagnostics.findings import Findings, graded
from yearclass.assessment.fit import Fit
from yearclass.assessment.penalised import objective

FEWEST = 8
"""A series with fewer residuals, or fewer years, is not tested."""
_MEANINGS = {
    "bias": "The model predicts {} too high or too low throughout.",
    "autocorrelation": "Errors in {} are correlated between years, which the model and its intervals ignore.",
    "shift": "The residuals of {} drift, as when catchability, selectivity, reporting or M changes.",
    "spread": "The errors in {} are not of the size that the model assumes.",
}


def _tests(rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Each test's statistic and p-value."""
    values, by_year = rows.residual.to_numpy(), rows.groupby("year").residual
    n, centred = len(values), rows.residual - values.mean()
    table = centred.groupby([rows.year, rows.age.fillna(-1)]).first().unstack()
    pairs = (table * table.set_axis(table.index + 1)).stack().dropna()
    correlation = pairs.mean() / centred.var(ddof=0)
    # Without a shift, the running sum of the centred residuals is a Brownian bridge.
    bridge = np.abs(centred.groupby(rows.year).sum().cumsum()).max() / np.sqrt(n * values.var())
    spread = stats.chi2.cdf(n * values.var(), n - 1)
    result = {
        "bias": (values.mean(), stats.ttest_1samp(values, 0).pvalue),
        "autocorrelation": (correlation, 2 * stats.norm.sf(abs(correlation) * np.sqrt(len(pairs)))),
        "shift": (bridge, stats.kstwobign.sf(bridge + 0.58 / np.sqrt(by_year.ngroups))),
        "spread": (values.std(ddof=1), 2 * min(spread, 1 - spread)),
    }
    return {name: own for name, own in result.items() if np.isfinite(own[1])}


def tests(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each series and test."""
    rows = [
        (name, scale, len(own), test, *result)
        for (name, scale), own in table.groupby(["series", "scale"], sort=False)
        if own.year.nunique() >= FEWEST
        for test, result in _tests(own).items()
    ]
    return pd.DataFrame(rows, columns=["series", "scale", "n", "test", "statistic", "p"])


def _recruitment(fit: Fit) -> pd.DataFrame:
    """A penalised fit's recruits against its curve."""
    own, age = fit.described, int(fit.stock.ages[0])
    errors = objective.recruit_errors(own.parameters, own.cohorts, own.predicted) / own.parameters.sd_recruit
    table = pd.DataFrame({"series": "recruitment", "scale": "process", "year": fit.stock.years, "age": age})
    return table.assign(residual=errors)[fit.design.data.recruited].astype({"age": "Int64"})


def residuals(fit: Fit, seed: int) -> Findings:
    """A check's p-value is the least over the series, times their number."""
    if fit.engine.has_marginal_likelihood:
        tables = {"one_step": (used := one_step.one_step(fit, seed))}
        used, process = used[~used.start_up], one_step.process_residuals(fit, seed)
    else:
        tables = {"standardised": (used := fit.residuals())}
        # The catches are fitted far more closely than their SD, each by an F of its own.
        used, process = used[used.scale != "log total catch"], _recruitment(fit)
    results = {"Residuals": tests(used), "Process residuals": tests(process)}
    checks = []
    for kind, table in results.items():
        for test, own in table.groupby("test", sort=False):
            worst = own.loc[own.p.idxmin()]
            name = worst.series + f" ({worst.scale})" * (worst.scale != "process")
            p, measure = min(worst.p * len(own), 1.0), f"adjusted p-value, least for {name}"
            checks.append(graded(f"{kind}: {test}", measure, p, 0.05, 0.001, _MEANINGS[test].format(name)))
    tables |= {
        "process_residuals": process,
        "residual_tests": pd.concat(results.values(), ignore_index=True),
    }
    return Findings(tables, checks)
