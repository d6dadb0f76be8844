"""Drawing and saving a tuning."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters import evaluation
from yearclass.api.presenters.pages import html, in_language
from yearclass.mse.tuning.result import Tuning

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(tuning: Tuning, kind: str, om: str | None) -> "Figure":
    tuning = plots.labels.labelled(tuning)
    return plots.display.shown(
        plots.tuning_figures.figures(tuning) | plots.mse_figures.figures(tuning, om), kind
    )


def save(tuning: Tuning, folder: Path, report: bool, language: str) -> Path:
    def page() -> "reports.page.Page":
        return reports.mse_report.mse_page(tuning, partial(reports.tuning_report.section, tuning=tuning))

    searches = [
        {key: value for key, value in search._asdict().items() if key != "trials"}
        for search in tuning.searches
    ]
    summary = evaluation.summary_of(tuning)
    summary |= {"converged": summary["converged"] and tuning.converged, "tuning": searches}
    return evaluation.write(tuning, folder, summary, html(page, language, report))
