"""A language's templates and number symbols. Only this module loads Babel, and English never needs it."""

import re
from collections.abc import Iterator
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from babel import numbers
from babel.messages.pofile import read_po

FIELD = re.compile(r"\{(\d+)\}")
_START = 4


class Template(NamedTuple):
    """An English text with fields, such as "{0} to {1}", and its translation."""

    literals: tuple[str, ...]
    """The English before, between and after the fields."""
    translation: str
    """A field that it writes as {0!s} holds names that we can't know, and is left as it is."""

    @property
    def size(self) -> int:
        return sum(map(len, self.literals))

    def readings(self, text: str) -> Iterator[tuple[str, ...]]:
        """Yield each set of values with which the fields would give this `text`."""
        first, *middle, last = self.literals
        if len(text) >= self.size and text.startswith(first) and text.endswith(last):
            yield from _cuts(text[len(first) : len(text) - len(last)], middle)


def _cuts(text: str, separators: list[str]) -> Iterator[tuple[str, ...]]:
    if not separators:
        yield (text,)
        return
    at = text.find(separators[0])
    while at >= 0:
        for rest in _cuts(text[at + len(separators[0]) :], separators[1:]):
            yield (text[:at], *rest)
        at = text.find(separators[0], at + 1)


class Catalogue(NamedTuple):
    phrases: dict[str, str]
    """The translations of the texts without fields."""
    templates: dict[str, list[tuple[str, Template]]]
    """Each with its longest piece of English, by the first few characters before its first field."""
    symbols: dict[int, str]
    """The decimal mark and the separator of thousands, as a table for `str.translate`."""

    def candidates(self, text: str, opens_with_words: bool) -> list[Template]:
        """Give the templates that might have made a text, with those that have the most words first."""
        starts = {text[:count] for count in range(opens_with_words, _START + 1)}
        likely = [one for start in starts for words, one in self.templates.get(start, ()) if words in text]
        return sorted(likely, key=lambda template: (-template.size, template.literals))


def unbreakable(text: str) -> str:
    """Keep French punctuation on the line of its word, so that a translator may type plain spaces."""
    return re.sub(r" (?=[:;%»?])|(?<=«) ", "\N{NO-BREAK SPACE}", text).replace(
        "'", "\N{RIGHT SINGLE QUOTATION MARK}"
    )


def _as_part_of_a_text(english: str, translation: str) -> tuple[str, str]:
    """Give a piece such as ", half-life {0} years" a field for whatever text it is joined to."""
    if english[0] in " ,;.":
        english, translation = (
            "{0}" + FIELD.sub(lambda field: f"{{{int(field[1]) + 1}}}", text)
            for text in (english, translation)
        )
    rest = f"{{{len(FIELD.findall(english))}}}" * english.endswith(" ")
    return english + rest, translation + rest


@cache
def load(language: str) -> Catalogue:
    with files("yearclass.languages").joinpath(f"{language}.po").open("rb") as file:
        entries = {
            str(entry.id): unbreakable(str(entry.string))
            for entry in read_po(file)
            if entry.id and entry.string and not entry.fuzzy
        }
    joined = dict(_as_part_of_a_text(*entry) for entry in entries.items())
    entries = joined | entries
    templates: dict[str, list[tuple[str, Template]]] = {}
    for english, translation in joined.items():
        if len(literals := tuple(FIELD.split(english)[::2])) > 1:
            entry = max(literals, key=len), Template(literals, translation)
            templates.setdefault(literals[0][:_START], []).append(entry)
    return Catalogue(
        {english: translation for english, translation in entries.items() if not FIELD.search(english)},
        templates,
        {ord("."): numbers.get_decimal_symbol(language), ord(","): numbers.get_group_symbol(language)},
    )
