"""Progress in a notebook. This module is loaded only there, because IPython is not a dependency."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from IPython.display import display


@contextmanager
def line(label: str) -> Iterator[Callable[..., None]]:
    """Show one line, which is rewritten and finally emptied. A bar would need ipywidgets."""
    shown, last = display({"text/plain": label}, raw=True, display_id=True), 0.0

    def update(status: str, *_: int) -> None:
        nonlocal last
        if time.monotonic() > last + 0.25:
            last = time.monotonic()
            shown.update({"text/plain": f"{label}: {status}"}, raw=True)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "IProgress not found")  # of the bars that numpyro imports
            yield update
    finally:
        shown.update({"text/plain": ""}, raw=True)
