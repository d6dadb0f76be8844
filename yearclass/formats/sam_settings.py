"""Reading SAM's model.cfg: named lists of values, with a clear refusal of what we do not implement."""

import math
import re
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
IMPLEMENTED = {
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "stockRecruitmentModelCode", "keyVarLogN"),
    *("keyLogFsta", "keyVarF", "corFlag", "keyLogFpar", "keyQpow", "keyBiomassTreat"),
    *("keyVarObs", "obsCorStruct", "keyCorObs", "noScaledYears", "keyScaledYears", "keyParScaledYA"),
}
_MAY_BE_EMPTY = {"keyScaledYears", "keyParScaledYA", "keyCorObs"}
_WITHOUT_EFFECT = {
    *("keyStockWeightMean", "keyStockWeightObsVar", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    *("keyMatureMean", "keyMortalityMean", "keyMortalityObsVar", "fixVarToWeight", "hockeyStickCurve"),
}
"""These settings matter only together with another setting that we refuse, or data that we do not read."""


class SamSettings:
    """The settings in one model.cfg. Without a file, every setting is absent."""

    def __init__(self, path: Path | None) -> None:
        self.path, self._words, self._lines = path, dict[str, list[str]](), dict[str, int]()
        name = None
        for number, line in enumerate(read_text(path).split("\n") if path else (), 1):
            words = line.split("#")[0].split()
            if words and words[0].startswith("$"):
                name = words.pop(0)[1:]
                if name in self._words:
                    raise InputError(f"{path}, line {number}: ${name} is set a second time; keep one")
                self._words[name], self._lines[name] = [], number
            if words and name is None:
                raise InputError(
                    f"{path}, line {number}: {words[0][:40]!r} is in no setting; start with $name"
                )
            if name is not None:
                self._words[name] += [word.strip("\"'") for word in words]
        if path and not self._words:
            raise InputError(f"{path}: it holds no setting; add them, or remove it to use SAM's defaults")
        for name, words in self._words.items():
            if name in IMPLEMENTED - _MAY_BE_EMPTY and not words:
                raise self.error(name, "it has no value; give one, or remove the setting for its default")
            if name not in IMPLEMENTED | _WITHOUT_EFFECT:
                known = {setting.lower(): setting for setting in IMPLEMENTED}
                close = get_close_matches(name.lower(), known, 1, 0.92)
                if close or not name.isidentifier():
                    remedy = (
                        f"did you mean ${known[close[0]]}?" if close else "put its values on the next line"
                    )
                    raise self.error(name, f"there is no such setting; {remedy}")
                self._refuse_unless_default(name)

    def _refuse_unless_default(self, name: str) -> None:
        # In a table of keys 0 is a parameter like any other, and a break at 0 is still a break.
        is_key = name.startswith("key") or name in ("predVarObsLink", "constRecBreaks")
        for word in self._words[name]:
            if word not in ("NA", "LN") and not (_NUMBER.fullmatch(word) and float(word) in (-1, -is_key)):
                default = "-1, NA or empty" if is_key else '0, or "LN" for a likelihood'
                raise self.error(
                    name, f"{word[:40]} is not implemented in yearclass; use SAM's default, {default}"
                )

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._lines.get(name, 1)}: ${name}: {cause}")

    def words(self, name: str) -> list[str]:
        return self._words.get(name, [])

    def whole(self, name: str, *shape: int) -> np.ndarray | None:
        """Return a setting's whole numbers, with -1 for NA, in any `shape` given. None means it is absent."""
        words = self.words(name)
        for word in words:
            if word != "NA" and not (
                _NUMBER.fullmatch(word) and float(word) % 1 == 0 and abs(float(word)) < 1e9
            ):
                raise self.error(name, f"{word[:40]!r} is not a whole number; write one, or NA")
        if not words:
            return None
        if shape and len(words) != math.prod(shape):
            raise self.error(
                name,
                f"there are {len(words)} values, but the data call for {' x '.join(map(str, shape))}; "
                "match the setting to the fleets and ages",
            )
        return np.array([-1 if word == "NA" else int(float(word)) for word in words]).reshape(shape or -1)

    def choice(self, name: str, meanings: dict[int, str], default: int) -> str:
        """Return the meaning of a setting's numeric code."""
        values = self.whole(name, 1)
        code = default if values is None else int(values[0])
        if code not in meanings:
            known = ", ".join(f"{key} ({meaning})" for key, meaning in meanings.items())
            raise self.error(name, f"{code} is not implemented in yearclass; choose from {known}")
        return meanings[code]
