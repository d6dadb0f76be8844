"""The section on a search over a grid, which opens the report of the chosen cell."""

from yearclass.mse.tuning.grid_result import GridSearch
from yearclass.plots import grid_figures, labels
from yearclass.reports.page import Page


def section(page: Page, search: GridSearch) -> None:
    search = labels.labelled(search)
    grid, request, names = search.grid(), search.request, labels.by_key(search.data, "metric")
    for note in search.search_notes:
        page.notice(f"{note}.")
    page.section("The grid")
    page.text(
        "The rest of this report is of the chosen cell or, if there is none, of the last that was tried."
    )
    page.figure(
        grid_figures.figures(search)["grid"], "The score that is maximised, in every cell of the grid."
    )
    headings = {path: grid_figures.option(path) for path in request.grid}
    headings |= {name: names[name] for name in (request.maximise, *request.limits)}
    headings |= {"passes": "Meets the limits", "chosen": "The chosen cell"}
    if len(refitted := grid[grid.estimator == "assessment"]):
        page.table(
            refitted[list(headings)].rename(columns=headings),
            "The cells that were run with refits, in turn. Each corrected the shortcut's scores around it.",
        )
