"""The errors that are a user's to mend. The command line prints a line for each problem."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import Any

_FOUND: ContextVar[list[str] | None] = ContextVar("problems", default=None)


class InputError(ValueError):
    """Bad data or settings. Each of its `args` is a problem, with the file, place, value and remedy."""

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))


class ConvergenceError(RuntimeError):
    """Something that needs a converged fit was asked of one that did not converge."""


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put `place`, such as a file or a table in one, before any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(*(x if x.startswith(f"{place}:") else f"{place}: {x}" for x in error.args)) from None


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Let checks go on after a `complain`, and raise all that they found as one error at the end."""
    if (found := _FOUND.get()) is not None:
        yield found
        return
    token = _FOUND.set(found := [])
    try:
        yield found
    except InputError as error:
        found.extend(error.args)
    except Exception:
        if not found:  # otherwise it follows from going on with bad data
            raise
    finally:
        _FOUND.reset(token)
    if found:
        raise InputError(*dict.fromkeys(found)) from None


def complain(*problems: str) -> None:
    """Raise them: at once, or at the end of the `gathered` block that this is in."""
    if (found := _FOUND.get()) is None:
        raise InputError(*problems) from None
    found.extend(problems)


def attempt(function: Callable[..., Any], *arguments: Any, otherwise: Any = None) -> Any:
    """The function's result or, after a complaint of its input error, a stand-in."""
    try:
        return function(*arguments)
    except InputError as error:
        complain(*error.args)
        return otherwise


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a name that is not among `known`."""
    names = list(known)
    close = get_close_matches(str(name), names, n=1, cutoff=0.75)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"choose from {', '.join(names)}" if names else "there are none to choose from"
