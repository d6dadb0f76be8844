"""Translating a finished English text, by finding the templates that made it."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from yearclass import languages

MARK = "\N{WORD JOINER}"
"""It ends a user's label, to tell it from the same words or number of ours. Translation removes it."""
_NUMBER = r"(?:\d{1,3}(?:,\d{3})+|\d+)(?:\.\d+)?(?:e[-+]?\d+)?"
_NUMBERS = re.compile(rf"(?:{_NUMBER}(?![.,]?\d)|[^\w.,]|, )*")
"""Numbers with only signs between them, such as "0.75 ✓" and "2, 5-9"."""
_KEY = re.compile(
    r"""[A-Za-z]|[A-Z]+|nan|inf|\$\w+|(?=\S*[^\W\d])\S*(?:[_\d/\\\[]|\w\.\w)\S*(?<![.,;:)])|'[^']*'|"[^"]*\""""
)
"""What reads the same in any language: a symbol, a key, a file's name or a quotation."""
_JOINTS = {". ": ". ", "; ": "\N{NO-BREAK SPACE}; ", ": ": "\N{NO-BREAK SPACE}: ", ", ": ", ", "\n": "\n"}
_DISTINCTIVE = 18
"""A template with so many characters is believed even if one of its fields can't be translated."""
_MOST_READINGS = 40


class Rendering(NamedTuple):
    text: str
    left: tuple[str, ...] = ()
    """The parts that stayed in English."""

    @property
    def cost(self) -> int:
        return sum(len(part) + 1 for part in self.left)


def _recased(text: str, upper: bool) -> str:
    """Change the case of the first letter. An abbreviation keeps its capitals."""
    if upper:
        return text[:1].upper() + text[1:]
    return text if text[1:2].isupper() else text[:1].lower() + text[1:]


class Translator:
    """It turns English into one language. `missing` gathers the texts that it had to leave in English."""

    def __init__(self, language: str) -> None:
        self.language, self.missing = language, dict[str, None]()
        self._names: dict[str, str] = {}
        self._known: dict[str, Rendering] = {}

    def keep(self, names: Iterable[object]) -> None:
        """Leave these names of the user's as they are, wherever they stand alone or fill a field."""
        self._names |= {name: name for name in map(str, names) if not _NUMBERS.fullmatch(name)}
        self._known.clear()

    def verbatim(self, text: str) -> str:
        """Give a stand-in for `text`, which translates to just that text."""
        if self.language == "en":
            return text
        self._names[text + MARK] = text
        return text + MARK

    def number(self, text: str) -> str:
        """Rewrite the numbers in a text: 12,300.5 and 75% become 12 300,5 and 75 % in French."""
        if self.language == "en":
            return text
        symbols = languages.catalogue.load(self.language).symbols
        text = re.sub(_NUMBER, lambda number: number[0].translate(symbols), text)
        return re.sub(r"(?<=\d)%", "\N{NO-BREAK SPACE}%", text)

    def __call__(self, text: str) -> str:
        if self.language == "en":
            return text
        try:
            rendering = self._render(text)
        except RecursionError:  # a list of hundreds of names
            rendering = Rendering(text, (text,))
        self.missing |= dict.fromkeys(rendering.left)
        return rendering.text.replace(MARK, "")

    def _render(self, text: str) -> Rendering:
        if text not in self._known:
            best = self._known[text] = Rendering(text, (text,))
            for rendering in self._renderings(text):
                best = min(best, rendering, key=lambda one: one.cost)
                if not best.left:
                    break
            self._known[text] = best
        return self._known[text]

    def _renderings(self, text: str) -> Iterator[Rendering]:
        """Yield the ways to translate a text, the likeliest first."""
        if text in self._names:
            yield Rendering(self._names[text])
        if _NUMBERS.fullmatch(text):
            yield Rendering(self.number(text))
        phrases, swapped = languages.catalogue.load(self.language).phrases, text[0].swapcase() + text[1:]
        if text not in phrases and swapped in phrases:
            yield Rendering(_recased(phrases[swapped], text[0].isupper()))
        yield from self._from_catalogue(text)
        if text[0].isalpha():
            for other in self._from_catalogue(swapped, opens_with_words=True):
                yield other._replace(text=_recased(other.text, text[0].isupper()))
        if _KEY.fullmatch(text):
            yield Rendering(text)
        if wrapped := re.fullmatch(r"(\s+|\()(.+?)(\)?)|()(.+?)(\.|\s+|\s[✓✗])", text, re.DOTALL):
            before, inner, after = (part for part in wrapped.groups() if part is not None)
            rendering = self._render(inner)
            yield rendering._replace(text=before + rendering.text + after)
        yield from self._beside_a_number(text)
        yield from self._in_two(text)
        yield from self._as_subject_and_rest(text)

    def _from_catalogue(self, text: str, opens_with_words: bool = False) -> Iterator[Rendering]:
        catalogue = languages.catalogue.load(self.language)
        if text in catalogue.phrases:
            yield Rendering(catalogue.phrases[text])
        for template in catalogue.candidates(text, opens_with_words):
            for values in islice(template.readings(text), _MOST_READINGS):
                # A value after an equals sign is one to type in a file, so it keeps its decimal point.
                fields: list[Rendering] = []
                for number, (before, value) in enumerate(zip(template.literals, values, strict=False)):
                    is_code = re.search(r"(^|[ .])[a-z_]+ = $", before) and " " not in value
                    is_kept = is_code or f"{{{number}!s}}" in template.translation
                    fields.append(Rendering(value) if is_kept else self._render(value))
                    if fields[-1].left and template.size < _DISTINCTIVE:
                        break
                else:
                    left = tuple(part for field in fields for part in field.left)
                    pieces = languages.catalogue.FIELD.split(template.translation.replace("!s}", "}"))
                    pieces[1::2] = [fields[int(number)].text for number in pieces[1::2]]
                    yield Rendering("".join(pieces), left)

    def _beside_a_number(self, text: str) -> Iterator[Rendering]:
        """Translate an amount with its unit, such as "28,600 t", or a name with its value."""
        if len(words := text.split(" ")) == 2 and any(re.fullmatch(f"{_NUMBER}%?", word) for word in words):
            first, second = map(self._render, words)
            # What stands before a share is a fleet, whose name saved results may not list.
            if not second.left and (not first.left or text.endswith("%")):
                yield Rendering(f"{first.text}\N{NO-BREAK SPACE}{second.text}")

    def _in_two(self, text: str) -> Iterator[Rendering]:
        """Cut the text at punctuation. Only whole sentences and clauses may stay in English beside others."""
        for joint, translated in (_JOINTS | {" (": " ("}).items():
            for match in islice(re.finditer(re.escape(joint), text), _MOST_READINGS):
                head, tail = text[: match.start()], text[match.end() :]
                if joint == ". ":
                    head, translated = head + ".", " "
                elif joint == " (":
                    tail, translated = "(" + tail, " "
                first = self._render(head)
                if first.left and joint not in (". ", "; "):
                    continue
                second = self._render(tail)
                if not second.left or joint in (". ", "; ", ": "):
                    whole = Rendering(first.text + translated + second.text, first.left + second.left)
                    if whole.cost < len(head) + len(tail):
                        yield whole

    def _as_subject_and_rest(self, text: str) -> Iterator[Rendering]:
        """Cut the text at a space, if what follows is a long entry of the catalogue."""
        for space in islice(re.finditer(" (?=[a-z])", text), _MOST_READINGS):
            head, tail = text[: space.start()], text[space.end() :]
            if len(tail) >= _DISTINCTIVE and head[-1:] not in ",;:.":
                for rest in self._from_catalogue(tail, opens_with_words=True):
                    if not rest.left and not (subject := self._render(head)).left:
                        yield Rendering(f"{subject.text} {rest.text}")
