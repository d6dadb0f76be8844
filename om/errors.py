"""The errors that are a user's to mend. The command line prints them as one line."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad data or settings. The message names the file, the place, the value and the remedy."""


class ConvergenceError(RuntimeError):
    """Something that needs a converged fit was asked of one that did not converge."""


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place`, such as a file or a table in one, before any input error raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}:"):
            raise
        raise InputError(f"{place}: {error}") from None


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    names = list(known)
    close = get_close_matches(str(name), names, n=1, cutoff=0.75)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none to choose from"
