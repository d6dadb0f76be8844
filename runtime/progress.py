"""Showing that long work is under way. With `show` as None, only a terminal or a notebook shows it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from yearclass import runtime


@contextmanager
def counter(label: str, show: bool | None) -> Iterator[Callable[[int, float], None]]:
    """Follow a search of unknown length. It gives a function of the evaluation count and the objective."""
    with runtime.progress_display.task(label, show) as update:
        update("compiling")
        yield lambda count, objective: update(f"evaluation {count}, objective {objective:.3f}")


@contextmanager
def bar(label: str, show: bool | None) -> Iterator[Callable[[int, int], None]]:
    """Follow a known number of steps. It gives a function of the steps done and their total."""
    with runtime.progress_display.task(label, show) as update:
        yield lambda done, total: update(f"{done} of {total}", done, total)
