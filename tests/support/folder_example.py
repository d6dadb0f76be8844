"""A stock's tables, written out in each layout of folder, and copies of the invented miniatures."""

import shutil
from pathlib import Path

MINIATURES = Path(__file__).parents[1] / "formats" / "inputs"


def miniature(kind, tmp_path, *inside):
    return shutil.copytree(MINIATURES / kind, tmp_path.joinpath("stock", *inside))


def lowestoft(path, table, code):
    """Write a table by year and age, or a series by year, under a header with this code for its contents."""
    ages, form = (table.columns, 1) if table.ndim == 2 else ([1, 4], 5)
    rows = table.to_csv(sep=" ", header=False, index=False, na_rep="NA")
    path.write_text(
        f"Title\n1 {code}\n{table.index[0]} {table.index[-1]}\n{ages[0]} {ages[-1]}\n{form}\n{rows}"
    )


def replace(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


def said(remarks, *words):
    """Say whether one remark has all of the words."""
    return any(all(word in remark for word in words) for remark in remarks)
