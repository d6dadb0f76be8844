"""What all results can do: show themselves in a notebook, and go into a workbook."""

from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from yearclass import outputs
from yearclass.om.formatting import digits


class Tabled:
    def _tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files."""
        raise NotImplementedError

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        """A title and any further lines, and the table to go under them."""
        raise NotImplementedError

    def _csv_files(self) -> dict[str, outputs.Writer]:
        return {f"{name}.csv": outputs.as_csv(table) for name, table in self._tables().items()}

    def to_excel(self, path: str | PathLike[str]) -> Path:
        """Write its tables to an .xlsx workbook, a sheet for each."""
        from yearclass import workbooks

        return workbooks.write(self._tables(), Path(path))

    def _repr_html_(self) -> str:
        (title, *lines), table = self._glance()
        parts = [f"<p><b>{escape(title)}</b>{''.join(f'<br>{escape(line)}' for line in lines)}</p>"]
        parts.append(table.to_html(index=False, border=0, na_rep="-", float_format=digits))
        parts += [f"<p><small>Note: {escape(note)}</small></p>" for note in getattr(self, "notes", ())]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _opening(self, count: int) -> list[str]:
        return repr(self).split("\n")[:count]


def last_year(series: pd.DataFrame, fit: Any) -> pd.DataFrame:
    """The rows of a fit's or a posterior's `series` that a summary shows."""
    rows = series[
        (series.year == fit.stock.years[-1]) & (series.group == "") & series.quantity.isin(fit.labels)
    ]
    shown = rows.assign(quantity=rows.quantity.map(fit.labels))
    return shown[["quantity", "year", "estimate", "low", "high"]].rename(
        columns={"low": "2.5%", "high": "97.5%"}
    )
