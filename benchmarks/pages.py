"""The code that the benchmarks share.

Each part of a benchmark prints Markdown, which is written between two markers in a page of the manual.
"""

import argparse
import io
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import yearclass as yc
from yearclass.api.study import Study

ROOT = Path(__file__).parents[1]
STUDIES = ROOT / "data" / "studies"
Part = Callable[[Path], object]
"""One part of a benchmark: a function that takes the folder of real data and prints Markdown."""
Json = dict[str, Any]
"""An object from a JSON file of reference results."""


def one_area(path: Path, data: Path | None = None) -> Study:
    """Read a study that is not a sum of areas."""
    study = yc.read_study(path, data)
    assert isinstance(study, Study)
    return study


def gap(ours: ArrayLike, theirs: ArrayLike) -> float:
    """The largest relative difference between our values and theirs."""
    return float(np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max())


def table(headings: str, rows: Iterable[Iterable[object]]) -> None:
    """Print a Markdown table. The `headings` are separated by vertical bars."""
    print(f"| {headings} |\n{'|---' * (headings.count('|') + 1)}|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|")
    print()


def run(page: str, parts: Mapping[str, Part], description: str | None) -> None:
    """Run the parts named on the command line, or all of them, and write their output into the `page`."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("shared", nargs="?", type=Path, default=ROOT.parent / "shared", help="the real data")
    parser.add_argument("--only", choices=parts, action="append", help="just this part; repeatable")
    parser.add_argument("--print", action="store_true", help=f"leave docs/{page} as it is")
    arguments, path = parser.parse_args(), ROOT / "docs" / page
    for name in arguments.only or parts:
        with redirect_stdout(io.StringIO()) as printed:
            parts[name](arguments.shared)
        print(text := printed.getvalue().strip(), end="\n\n", flush=True)
        if not arguments.print:
            before, _, after = re.split(
                f"(?s)(?<=<!-- {name} -->)(.*?)(?=<!-- end -->)", path.read_text("utf-8")
            )
            path.write_text(f"{before}\n{text}\n{after}", "utf-8", newline="\n")
