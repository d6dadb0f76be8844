"""The language of the report or figure that is being made."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from yearclass.languages.translator import Translator
from yearclass.runtime.errors import InputError
from yearclass.runtime.labels import LANGUAGES

_ENGLISH = Translator("en")
_TRANSLATOR: ContextVar[Translator] = ContextVar("translator")


class UntranslatedWarning(UserWarning):
    """Some text of a report or a figure has no translation, and stays in English."""


def check(language: object) -> None:
    if not isinstance(language, str) or language not in LANGUAGES:
        choices = " or ".join(f"{code} for {name}" for code, name in LANGUAGES.items())
        raise InputError(f"language: {language!r} is not known; give {choices}")


@contextmanager
def speaking(language: str) -> Iterator[Translator]:
    """Make pages and figures in this language, and warn at the end if any text stayed in English."""
    check(language)
    token = _TRANSLATOR.set(chosen := Translator(str(language)))
    try:
        yield chosen
    finally:
        _TRANSLATOR.reset(token)
    if chosen.missing:
        listed = "; ".join(map(repr, list(chosen.missing)[:3]))
        warnings.warn(
            f"texts with no {LANGUAGES[language]} stay in English: {len(chosen.missing)}, such as {listed}",
            UntranslatedWarning,
            stacklevel=3,
        )


def translator() -> Translator:
    return _TRANSLATOR.get(_ENGLISH)


def translate(text: str) -> str:
    """Translate a text, once. Pages and figures do this themselves to all that they are given."""
    return translator()(text)


def verbatim(text: str) -> str:
    """Mark a user's text, or one that is translated already, so that pages and figures leave it as it is."""
    return translator().verbatim(text)


def keep(names: Iterable[object]) -> None:
    """Declare the user's names, which the sentences of a result may hold."""
    if (chosen := translator()) is not _ENGLISH:
        chosen.keep(names)
