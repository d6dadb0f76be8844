"""What all results share, and how they reach the code that draws and saves them.

Each result is one class, which lives beside the code that computes it. Figures, reports and files belong to
a later layer, which it may not import. So its `plot` and `save` hand over to a presenter: a module that is
loaded when first needed, from a package that the front door registers. pandas reaches its plots in this way.
"""

from __future__ import annotations

from html import escape
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, ClassVar

from yearclass.runtime.formatting import digits

if TYPE_CHECKING:
    import pandas as pd

Location = str | PathLike[str]


class Result:
    """The base of every result. It shows itself in a notebook, writes a workbook and finds its presenter."""

    presenter_package: ClassVar[str]
    """The package of the presenters. It is set once, when yearclass is imported."""
    presenter_name: ClassVar[str]
    """The module in that package that presents this kind of result."""

    @property
    def _presenter(self) -> ModuleType:
        return import_module(f"{self.presenter_package}.{self.presenter_name}")

    def named_tables(self) -> dict[str, pd.DataFrame]:
        """Its tables, by the names of their files and sheets."""
        raise NotImplementedError

    def _glance(self) -> tuple[list[str], pd.DataFrame]:
        """What a notebook shows: a title with any further lines, and the table to go under them."""
        raise NotImplementedError

    def to_excel(self, path: Location) -> Path:
        """Write its tables to an .xlsx workbook, a sheet for each."""
        return import_module(f"{self.presenter_package}.tables").to_excel(self, Path(path))

    def _repr_html_(self) -> str:
        (title, *lines), table = self._glance()
        parts = [f"<p><b>{escape(title)}</b>{''.join(f'<br>{escape(line)}' for line in lines)}</p>"]
        parts.append(table.to_html(index=False, border=0, na_rep="-", float_format=digits))
        parts += [f"<p><small>Note: {escape(note)}</small></p>" for note in getattr(self, "notes", ())]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _opening(self, count: int) -> list[str]:
        return repr(self).split("\n")[:count]
