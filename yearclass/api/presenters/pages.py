"""Making a page or a figure in the language that was asked for."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

from yearclass import reports
from yearclass.languages import current

Made = TypeVar("Made")


def in_language(function: Callable[..., Made]) -> Callable[..., Made]:
    """Give a function one more argument, the last: the language of the figures that it makes."""

    @wraps(function)
    def speaking(*arguments: Any) -> Made:
        with current.speaking(arguments[-1]):
            return function(*arguments[:-1])

    return speaking


def html(page: Callable[[], "reports.page.Page"], language: str, wanted: bool) -> Callable[[], str] | None:
    """Give the function that writes out the `page`, or None if no report is `wanted`."""
    current.check(language)

    def written() -> str:
        with current.speaking(language):
            return page().html()

    return written if wanted else None
