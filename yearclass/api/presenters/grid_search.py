"""Drawing and saving a search over a grid."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from yearclass import plots, reports
from yearclass.api.presenters import evaluation
from yearclass.api.presenters.pages import html, in_language
from yearclass.mse.tuning.grid_result import GridSearch

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@in_language
def plot(search: GridSearch, kind: str, om: str | None) -> "Figure":
    search = plots.labels.labelled(search)
    return plots.display.shown(
        plots.grid_figures.figures(search) | plots.mse_figures.figures(search, om), kind
    )


def save(search: GridSearch, folder: Path, report: bool, language: str) -> Path:
    def page() -> "reports.page.Page":
        return reports.mse_report.mse_page(search, partial(reports.grid_report.section, search=search))

    summary = evaluation.summary_of(search)
    summary |= {"chosen": search.chosen, "notes": [*search.search_notes, *search.notes]}
    return evaluation.write(search, folder, summary, html(page, language, report))
