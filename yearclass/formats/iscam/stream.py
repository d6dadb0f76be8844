"""Reading a file as ADMB does, as one stream of numbers. Each keeps its line number for error messages."""

import math
from collections.abc import Collection
from pathlib import Path

from yearclass.assessment.stock.layouts.cells import NUMBER
from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError

_SHIFTED = "if that is not what the file means, look above for a missing or extra value, or a decimal comma"


class Stream:
    """The numbers of a file, taken one at a time. Each method's `what` names the number in an error."""

    def __init__(self, path: Path) -> None:
        self.path, self.line = path, 1
        self._left = [
            (number, word)
            for number, line in enumerate(read_text(path).split("\n"), 1)
            for word in line.split("#")[0].replace(",", " ").split()
        ][::-1]

    @property
    def starts_with_text(self) -> bool:
        return bool(self._left) and not NUMBER.fullmatch(self._left[-1][1])

    def error(self, cause: str) -> InputError:
        """Return an error that points to the line of the last number taken."""
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def number(self, what: str) -> float:
        if not self._left:
            raise self.error(f"the file ends before {what}; add the rest, or correct a count above")
        self.line, word = self._left.pop()
        if not NUMBER.fullmatch(word) or not math.isfinite(float(word)):
            raise self.error(
                f"{word[:40]!r} in {what} is not a number; correct it, or put # before a comment"
            )
        return float(word)

    def numbers(self, count: int, what: str) -> list[float]:
        return [self.number(what) for _ in range(count)]

    def row(self, count: int, what: str) -> list[float]:
        """Take `count` values that are 0 or more."""
        return [self.within(what, 0.0) for _ in range(count)]

    def within(self, what: str, low: float, high: float = math.inf) -> float:
        value = self.number(what)
        if not low <= value <= high:
            allowed = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
            raise self.error(f"{what} is {value:g}, but must be {allowed}; {_SHIFTED}")
        return value

    def positive(self, what: str) -> float:
        value = self.number(what)
        if value <= 0:
            raise self.error(f"{what} is {value:g}, but must be above 0; {_SHIFTED}")
        return value

    def whole(self, what: str, low: float = 0, high: float = 100_000) -> int:
        value = self.within(what, low, high)
        if not value.is_integer():
            raise self.error(f"{what} is {value:g}, but must be a whole number; {_SHIFTED}")
        return int(value)

    def option(self, what: str, implemented: Collection[float], meaning: str = "") -> int:
        """Take a setting of which only some values are implemented."""
        value = self.number(what)
        if value not in implemented:
            choices = " or ".join(f"{choice:g}" for choice in implemented) + f" ({meaning})" * bool(meaning)
            raise self.error(f"{what} is {value:g}, but yearclass implements only {choices}; {_SHIFTED}")
        return int(value)

    def marker(self, expected: int, what: str) -> None:
        if (number := self.number(what)) != expected:
            raise self.error(
                f"expected {what}, {expected}, not {number:g}; look above for a missing or extra value"
            )

    def end(self) -> None:
        self.marker(999, "the end marker")
