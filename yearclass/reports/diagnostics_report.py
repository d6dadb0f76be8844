"""The report of a fit's diagnostics."""

import re

import pandas as pd

from yearclass.assessment.diagnostics.retrospective import PEELED
from yearclass.assessment.diagnostics.suite import Diagnostics
from yearclass.plots import diagnostic_figures
from yearclass.reports.page import Cell, Page, Provenance, Tone
from yearclass.runtime.formatting import digits

_TONES: dict[str, Tone] = {"pass": "good", "warn": "doubtful", "fail": "bad"}
_SECTIONS = {
    "Retrospective": {
        "retro": "The fit, and refits without its last years. A dot marks where each one ends.",
        "mohn": "Mohn's rho: the mean of peel / full - 1 in each peel's last year.",
        "peeled_points": "The reference points of the fit, and of each peel that converged.",
        "peels": "Each peel.",
    },
    "Hindcast": {
        "hindcast": "Each peel's forecast of the indices in the year after it.",
        "mase": "The forecasts' mean absolute error, over that of repeating the value before.",
    },
    "Residuals": {
        "one_step": "One-step-ahead residuals. Filled is above the prediction, hollow below. "
        "Those of catches between bounds are randomised.",
        "standardised": "Standardised residuals. Filled is above the prediction, hollow below. The fit saw "
        "these data, and the ages of a sample are not independent, so the tests are only a guide.",
        "process": "Process residuals: of a joint draw of the states, or a penalised fit's recruitment.",
        "qq": "Both kinds, against the standard normal.",
        "residual_tests": "The tests, with p-values that are not adjusted for their number.",
    },
    "Leaving out a survey": {"leave_out": "Refits without each survey."},
    "Jitter": {"jitter": "Refits from scattered starting values."},
    "Self-test": {
        "self_test": "The errors of refits to simulated data.",
        "self_test_runs": "Each refit to simulated data.",
    },
    "Profiles": {"profile": "The objective by source of data, and the last SSB, with one parameter fixed."},
}
_QUANTITIES = {"ssb": "SSB", "fbar": "Mean F", "recruitment": "Recruitment", "catch": "Catch", "m": "M"}
_FOLDED = {
    "peels": "Each peel",
    "residual_tests": "All tests",
    "jitter": "Each run",
    "self_test_runs": "Each run",
}
_CAPTIONS = {
    "leave_out": "Each refit, and the relative change in the last SSB.",
    "jitter": "Each run.",
    "self_test": "Over all years: the median relative error, and the coverage of 95% intervals.",
}


def _heading(column: str) -> str:
    return re.sub(r"(?i)ssb|mase", lambda word: word[0].upper(), column.replace("_", " ").capitalize())


def _checks(checks: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (
            row.check,
            Cell(row.status, tone=_TONES.get(row.status, "")),
            Cell(digits(row.value, 2)),
            "; ".join(filter(None, [row.measure, row.thresholds])),
            "" if row.status == "pass" else row.meaning,
        )
        for row in checks.itertuples()
    ]
    return pd.DataFrame(rows, columns=["Check", "Result", "Value", "Measure and thresholds", "What it means"])


def diagnostics_page(diagnostics: Diagnostics, provenance: Provenance) -> Page:
    fit, checks, tables = diagnostics.fit, diagnostics.checks, diagnostics.tables
    page, figures = Page.about(fit.stock, "Diagnostics"), diagnostic_figures.figures(fit, tables)
    counts = ", ".join(
        f"{count} {status}" for status, count in checks.status.value_counts(sort=False).items()
    )
    page.table(_checks(checks), f"The checks: {counts}. The thresholds are rules of thumb.")
    page.notes(diagnostics.notes)
    for title, parts in _SECTIONS.items():
        if any(name in figures or name in tables for name in parts):
            page.section(title)
        if "peels" in parts and "peels" in tables:
            page.text(f"The peels go {PEELED[diagnostics.peel_by]}.")
        for name, caption in parts.items():
            page.figure(figures.get(name), caption)
            if (
                name in tables
                and (name not in figures or name in _CAPTIONS)
                and name not in ("hindcast", "standardised", "peeled_points")
            ):
                table = tables[name].drop(columns=fit.design.names, errors="ignore")
                if "objective" in table:
                    table["objective"] = [Cell(f"{value:.3f}") for value in table.objective]
                table = table.replace({"quantity": _QUANTITIES}).rename(columns=_heading)
                page.table(table, _CAPTIONS.get(name, caption), _FOLDED.get(name, ""))
    page.provenance(provenance)
    return page
