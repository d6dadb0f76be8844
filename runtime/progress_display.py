"""Drawing progress: as a bar on a terminal, as a line in a notebook, or as plain lines in a log.

This module is loaded on first use, because rich is slow to import.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from yearclass import runtime


@contextmanager
def task(label: str, show: bool | None) -> Iterator[Callable[..., None]]:
    """Give a function `update(status, done, total)`, of which the last two arguments are optional.

    If `show` is None, progress is shown only on a terminal or in a notebook.
    """
    console = Console(stderr=True)
    if console.is_jupyter and show is not False:
        with runtime.notebook_progress.line(label) as update:
            yield update
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    status = TextColumn("{task.fields[status]}", markup=False)
    if console.is_terminal and show is not False:
        with Progress(*columns, status, console=console, transient=True) as bar:
            task_id = bar.add_task(label, total=None, status="")
            yield lambda status, done=None, total=None: bar.update(
                task_id, status=status, completed=done, total=total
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
