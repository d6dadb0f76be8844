"""The report of a stock's data, which is also a section of the report of a fit."""

from collections.abc import Iterable

from yearclass.assessment.stock.stock import Stock
from yearclass.plots import stock_data
from yearclass.reports.page import Page
from yearclass.runtime.settings import format_ranges

_CAPTIONS = {
    "coverage": "The years with data.",
    "catch_at_age": "Catch in numbers at age. A circle's area is that age's share of the year's catch.",
    "maturity": "The ages at which half and nine in ten of the fish are mature.",
    "biology": "Biology at age, with a line for each year.",
}


def extent(stock: Stock) -> str:
    return f"{format_ranges(stock.years)}, ages {format_ranges(stock.ages)}{'+' * stock.plus_group}"


def section(page: Page, stock: Stock) -> None:
    page.section("Data")
    page.table(stock.summary().rename(columns=str.capitalize), "The observations.")
    for kind, figure in stock_data.figures(stock).items():
        page.figure(figure, _CAPTIONS[kind])


def warn(page: Page, doubts: Iterable[str]) -> None:
    """Show each doubt about the data as a warning, apart from the notes."""
    for doubt in doubts:
        page.notice(f"Warning: {doubt}.", "doubtful")


def data_page(stock: Stock, doubts: Iterable[str], notes: Iterable[str]) -> Page:
    page = Page.about(stock, f"Data, {extent(stock)}")
    warn(page, doubts)
    page.notes([*stock.notes, *notes])
    section(page, stock)
    return page
