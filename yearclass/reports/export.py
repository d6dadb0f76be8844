"""A report's figures and tables as files of their own, for a document."""

import csv
import io

from yearclass.languages import current
from yearclass.plots import rendering
from yearclass.reports.page import Cell, Page
from yearclass.storage import outputs

_BYTE_ORDER_MARK = "\N{ZERO WIDTH NO-BREAK SPACE}"
"""Without it, Excel misreads accents."""


def _as_csv(rows: list[list[str]]) -> bytes:
    """Write rows of text.

    Where the comma is the decimal mark, spreadsheets expect semicolons between them.
    """
    delimiter = ";" if "," in current.translator().number("0.5") else ","
    content = io.StringIO(_BYTE_ORDER_MARK)
    content.seek(1)
    safe = [[text if _is_number(text) else outputs.not_a_formula(text) for text in row] for row in rows]
    csv.writer(content, delimiter=delimiter, lineterminator="\n").writerows(safe)
    return content.getvalue().encode()


def _is_number(text: str) -> bool:
    return (
        not text[1:].strip("0123456789.,% \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}") and text[:1] in "+-"
    )


def _text(cell: Cell) -> str:
    return f"{cell.text} ({cell.note})" if cell.note else cell.text


def files(page: Page, stem: str, figures: str | None, tables: bool) -> dict[str, bytes]:
    """Give the files by name. They are numbered as in the page, and one more lists their captions."""
    contents: dict[str, bytes] = {}
    captions = []
    if figures:
        images = page.images if figures == "svg" else rendering.files(page.drawings, figures)
        for number, (image, caption) in enumerate(zip(images, page.captions("figure"), strict=True), 1):
            contents[name := f"{stem}-figure-{number:02}.{figures}"] = image
            captions.append([name, caption])
    for number, table in enumerate(page.tables * tables, 1):
        headings = [", ".join(heading.split("\n")) for heading in table.columns]
        rows = [[_text(cell) for cell in row] for row in table.rows]
        contents[name := f"{stem}-table-{number:02}.csv"] = _as_csv([headings, *rows])
        captions.append([name, table.caption])
    return contents | ({f"{stem}-captions.csv": _as_csv(captions)} if captions else {})
