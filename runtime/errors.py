"""The errors that a user can put right. The command line prints a line for each problem."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from typing import TypeVar, overload

Result = TypeVar("Result")
StandIn = TypeVar("StandIn")
_PROBLEMS: ContextVar[list[str] | None] = ContextVar("problems", default=None)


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
    """Let checks continue after a `complain`, and raise all of their problems as one error at the end."""
    if (problems := _PROBLEMS.get()) is not None:
        yield problems
        return
    token = _PROBLEMS.set(problems := [])
    try:
        yield problems
    except InputError as error:
        problems.extend(error.args)
    except Exception:
        if not problems:  # otherwise the exception is a consequence of going on with bad data
            raise
    finally:
        _PROBLEMS.reset(token)
    if problems:
        raise InputError(*dict.fromkeys(problems)) from None


@contextmanager
def noted_in(problems: list[str]) -> Iterator[None]:
    """Add the problems of an input error to a list, and go on after the block."""
    try:
        yield
    except InputError as error:
        problems.extend(error.args)


def complain(*problems: str) -> None:
    """Raise the problems as an InputError: at the end of the enclosing `gathered` block, or else at once."""
    if (pending := _PROBLEMS.get()) is None:
        raise InputError(*problems) from None
    pending.extend(problems)


@overload
def attempt(function: Callable[..., Result], *arguments: object) -> Result | None: ...
@overload
def attempt(function: Callable[..., Result], *arguments: object, otherwise: StandIn) -> Result | StandIn: ...
def attempt(function: Callable[..., object], *arguments: object, otherwise: object = None) -> object:
    """Call the function. If it raises an InputError, `complain` of that and return `otherwise`."""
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
