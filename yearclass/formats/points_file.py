"""Reading the reference_points.csv that `yearclass reference-points` writes, or a table like it."""

from pathlib import Path

from yearclass.assessment.stock.layouts.cells import MISSING, NUMBER
from yearclass.formats.spreadsheets import read_cells
from yearclass.om.references import named_points
from yearclass.runtime.errors import InputError

NAME = "reference_points.csv"


def read(path: Path) -> dict[str, float]:
    """The points in the columns `name` and `value` of a file, or of the one in a folder of results."""
    path = path / NAME if path.is_dir() else path
    cells = read_cells(path)
    lines = iter(cells.rows.items())
    headings = [cell.lower() for cell in next(lines, (0, []))[1]]
    if not {"name", "value"} <= set(headings):
        raise InputError(
            f"{path}: expected the columns name and value; name the results of yearclass reference-points, "
            "not those of a fit"
        )
    points: dict[str, float] = {}
    for line, row in lines:
        name, text = row[headings.index("name")], row[headings.index("value")]
        number = text.replace(",", ".") if cells.separator == ";" else text
        if name in points:
            raise InputError(f"{path}, line {line}: {name} is given twice; keep one")
        if text.lower() not in MISSING and not NUMBER.fullmatch(number):
            raise InputError(f"{path}, line {line}: {text!r} is not a number; give one, without separators")
        points[name] = float("nan" if text.lower() in MISSING else number)
    try:
        return named_points.checked(points)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
