"""What the benchmarks share: they print Markdown, which goes between markers in a page of the manual."""

import argparse
import io
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).parents[1]
STUDIES = ROOT / "data" / "studies"
Part = Callable[[Path], object]
"""It takes the folder of real data, and prints."""


def gap(ours: Any, theirs: Any) -> float:
    """The largest relative one."""
    return float(np.abs(np.asarray(ours) / np.asarray(theirs) - 1).max())


def table(headings: str, rows: Iterable[Iterable[object]]) -> None:
    """`headings` are separated by bars."""
    print(f"| {headings} |\n{'|---' * (headings.count('|') + 1)}|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|")
    print()


def run(page: str, parts: Mapping[str, Part], description: str | None) -> None:
    """The command line: run the parts, or those named, and put what each prints into the `page`."""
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
