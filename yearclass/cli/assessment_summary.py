"""What `yearclass check` says of an assessment whose files could be read."""

import sys
from pathlib import Path

import pandas as pd

from yearclass import reports, storage
from yearclass.assessment.model_kinds import design
from yearclass.assessment.model_options import Model
from yearclass.assessment.stock.doubts import doubts_for
from yearclass.assessment.stock.stock import Stock
from yearclass.languages import current
from yearclass.runtime.errors import within


def _coverage_chart(coverage: pd.DataFrame) -> str:
    """Draw a row for each series, with # in the years that have data and a dot in the others."""
    width, years = max(map(len, coverage)), list(coverage.index)
    scale = " " * (-years[0] % 10) + "".join(f"{year:<10}" for year in years if year % 10 == 0)
    rows = [
        f"  {name:<{width}}  {''.join('#' if has_data else '.' for has_data in series)}"
        for name, series in coverage.items()
    ]
    return "\n".join([f"{'Coverage:':<{width + 4}}{scale}".rstrip(), *rows])


def describe(
    file: Path, stock: Stock, model: Model, out: Path | None, model_file: Path, language: str
) -> None:
    """Check that the model suits the stock, and describe both. With `out`, write data.html there."""
    doubts = doubts_for(stock, model)
    for doubt in doubts:
        print(f"Warning: {file}: {doubt}", file=sys.stderr)
    with within(model_file):
        laid_out = design(stock, model)
    notes = [note for note in laid_out.notes if note not in stock.notes]
    print(stock, *(f"  Note: {note}" for note in notes), _coverage_chart(stock.coverage()), sep="\n")
    leading = [parameter.name for parameter in laid_out.parameters if parameter.leading]
    others = len(laid_out.names) - len(leading)
    print(f"Parameters: {', '.join(leading)}" + f", and {others} by year, age or node" * (others > 0))
    if out:
        storage.outputs.check_folder(out)
        with current.speaking(language):
            page = reports.data_report.data_page(stock, doubts, notes).html()
        storage.outputs.write(out, {"data.html": storage.outputs.text(page)})
        print(f"Open {out / 'data.html'}")
