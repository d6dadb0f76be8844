"""Showing that long work is under way: a bar on a terminal, a line in a notebook, plain lines in a log."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any


@contextmanager
def _in_notebook(label: str) -> Iterator[Callable[..., None]]:
    """One line that is rewritten, and then emptied. A bar would need ipywidgets."""
    line, last = (
        import_module("IPython.display").display({"text/plain": label}, raw=True, display_id=True),
        0.0,
    )

    def update(status: str, *_: int) -> None:
        nonlocal last
        if time.monotonic() > last + 0.25:
            last = time.monotonic()
            line.update({"text/plain": f"{label}: {status}"}, raw=True)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "IProgress not found")  # of the bars that numpyro imports
            yield update
    finally:
        line.update({"text/plain": ""}, raw=True)


@contextmanager
def _task(label: str, show: bool | None) -> Iterator[Callable[..., None]]:
    """Yields `update(status, done, total)`. With `show` as None, only a terminal or a notebook shows it."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    if console.is_jupyter and show is not False:
        with _in_notebook(label) as update:
            yield update
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    status = TextColumn("{task.fields[status]}", markup=False)
    if console.is_terminal and show is not False:
        with Progress(*columns, status, console=console, transient=True) as bar:
            task = bar.add_task(label, total=None, status="")
            yield lambda status, done=None, total=None: bar.update(
                task, status=status, completed=done, total=total
            )
        return
    quarters = 0

    def log(status: str, done: int = 0, total: int = 1) -> None:
        nonlocal quarters
        before, quarters = quarters, 4 * done // total
        if show and quarters > before:
            console.out(f"  {status}", highlight=False)

    if show:
        console.out(label, highlight=False)
    yield log


@contextmanager
def counter(label: str, show: bool | None) -> Iterator[Callable[[int, float], None]]:
    """For a search, whose length is not known."""
    with _task(label, show) as update:
        update("compiling")
        yield lambda count, objective: update(f"evaluation {count}, objective {objective:.3f}")


@contextmanager
def bar(label: str, show: bool | None) -> Iterator[Callable[[int, int], Any]]:
    """For a known number of steps."""
    with _task(label, show) as update:
        yield lambda done, total: update(f"{done} of {total}", done, total)
