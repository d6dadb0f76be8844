"""The option `label`: what reports call a thing, in one language or in each."""

import json
from collections.abc import Mapping
from typing import Annotated

from pydantic import PlainValidator

LANGUAGES = {"en": "English", "fr": "French"}


def _checked(given: object) -> str | dict[str, str] | None:
    if given is None:
        return None
    texts = dict(given) if isinstance(given, Mapping) else {"en": given}
    if unknown := [code for code in texts if code not in LANGUAGES]:
        raise ValueError(
            f"{unknown[0]!r} is not a language of the reports; choose from {', '.join(LANGUAGES)}"
        )
    if not texts or not all(isinstance(text, str) and text.strip() for text in texts.values()):
        raise ValueError(
            f'{given!r} is not a label; give some text, or {{ en = "Closed", fr = "Fermeture" }}'
        )
    return given if isinstance(given, str) else {code: str(text) for code, text in texts.items()}


Label = Annotated[str | dict[str, str] | None, PlainValidator(_checked)]
"""One text for all languages, or a text for each language's code."""


def as_text(label: Label) -> str:
    """Write a label as it is saved with the results. No label gives no text."""
    return json.dumps(label) if label else ""


def in_language(saved: str, language: str) -> str:
    """Read a saved label. One that lacks the language comes in the language that it has."""
    label = json.loads(saved) if saved else ""
    return label if isinstance(label, str) else label.get(language) or next(iter(label.values()))
