"""Reading SAM's model.cfg: named lists of values, with a clear refusal of what we do not implement."""

import math
import re
from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import TypeVar

import numpy as np

from yearclass.formats.text import read_text
from yearclass.runtime.errors import InputError, attempt, complain, gathered

Meaning = TypeVar("Meaning")

_NUMBER = re.compile(r"[+-]?(\d+(?:\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)
_NEEDS_A_VALUE = {
    *("minAge", "maxAge", "maxAgePlusGroup", "fbarRange", "stockRecruitmentModelCode", "keyVarLogN"),
    *("keyLogFsta", "keyVarF", "corFlag", "keyLogFpar", "keyQpow", "keyBiomassTreat"),
    *("keyVarObs", "obsCorStruct", "noScaledYears"),
}
IMPLEMENTED = _NEEDS_A_VALUE | {
    *("keyCorObs", "keyScaledYears", "keyParScaledYA", "fixVarToWeight", "keyXtraSd", "predVarObsLink"),
    *("fracMixF", "fracMixN", "fracMixObs", "constRecBreaks", "logNMeanAssumption", "keyVarLogP"),
    *("stockWeightModel", "keyStockWeightMean", "keyStockWeightObsVar", "matureModel", "keyMatureMean"),
    *("catchWeightModel", "keyCatchWeightMean", "keyCatchWeightObsVar"),
    *("mortalityModel", "keyMortalityMean", "keyMortalityObsVar"),
    "hockeyStickCurve",  # SAM no longer reads it
}
_UNSET = (
    *("keyLogFmu", "keyLogFrho", "keyLogFbound_kappa", "keyLogFbound_alpha", "keyLogFbound_tau"),
    *("keyLogFboundTAC_kappa", "keyLogFboundTAC_alpha", "keyLogFseason", "keyMatureObsVar"),
    *("keyMortalityCovariate", "mortalityModelMeanStructure", "keyCompRisk"),
)
_ZERO = (
    "initState",
    "recruitmentAutocorrelation",
    "seasonFixedEffect",
    "keyScaleMModel",
    "recVarScaleDegree",
)
_HARMLESS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(_UNSET, ("-1", "NA")),
    **dict.fromkeys(_ZERO, ("0",)),
    **dict.fromkeys(("isFishingSeason", "fecundityScaling"), ("1",)),
    "seasonTimes": ("0", "1"),
    "seasonFirstYear": ("-Inf",),
    "obsLikelihoodFlag": ("LN",),
}
"""The settings that we do not implement, with the values at which each changes nothing."""


class SamSettings:
    """The settings in one model.cfg. Without a file, every setting is absent."""

    def __init__(self, path: Path | None) -> None:
        self.path, self._rows, self._lines = path, dict[str, list[list[str]]](), dict[str, int]()
        self.doubts: list[str] = []
        self.notes: list[str] = []
        with gathered():
            self._read(read_text(path).split("\n") if path else [])
            if path and not self._rows:
                raise InputError(f"{path}: it holds no setting; add them, or remove it to use SAM's defaults")
            for name in self._rows:
                attempt(self._check, name)

    def _read(self, lines: list[str]) -> None:
        name = None
        for number, line in enumerate(lines, 1):
            words, place = line.split("#")[0].split(), f"{self.path}, line {number}"
            if words and words[0].startswith("$"):
                name = words[0][1:]
                if name in self._rows:
                    complain(f"{place}: ${name} is set a second time, so SAM would use neither; keep one")
                if not re.match(rf"\${re.escape(name)}( |$)", line):
                    complain(
                        f"{place}: ${name} is indented, or has a tab or # straight after it, so SAM would "
                        "pass over it and use its default; put the name alone at the start of the line"
                    )
                self._rows[name], self._lines[name] = [], number
                if any(map(_NUMBER.fullmatch, words[1:])):
                    text = " ".join(words[1:])[:40]
                    self.doubts.append(
                        self.remark(name, f"as in SAM, '{text}' on the name's line is not read")
                    )
            elif words and name is None:
                raise InputError(f"{place}: {words[0][:40]!r} is in no setting; start with $name")
            elif words and name is not None:
                self._rows[name].append([word.strip("\"'") for word in words])

    def _check(self, name: str) -> None:
        if name in _NEEDS_A_VALUE and not self._rows[name]:
            raise self.error(name, "it has no value under it; give one there, or remove it for its default")
        if name in IMPLEMENTED:
            return
        if name not in _HARMLESS:
            known = {setting.lower(): setting for setting in (*IMPLEMENTED, *_HARMLESS)}
            close = get_close_matches(name.lower(), known, 1, 0.85)
            remedy = f"did you mean ${known[close[0]]}?" if close else "remove it, if it changes nothing"
            raise self.error(name, f"yearclass knows no such setting; {remedy}")
        for word in self.words(name):
            if (f"{float(word):g}" if _NUMBER.fullmatch(word) else word) not in _HARMLESS[name]:
                harmless = (
                    " ".join(_HARMLESS[name]) if name == "seasonTimes" else " or ".join(_HARMLESS[name])
                )
                raise self.error(
                    name, f"{word[:40]} is not implemented in yearclass; use SAM's default, {harmless}"
                )

    def remark(self, name: str, text: str) -> str:
        return f"{self.path and self.path.name}, line {self._lines.get(name, 1)}: ${name}: {text}"

    def error(self, name: str, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self._lines.get(name, 1)}: ${name}: {cause}")

    def words(self, name: str) -> list[str]:
        return [word for row in self._rows.get(name, []) for word in row]

    def numbers(self, name: str) -> np.ndarray:
        """Return a setting's numbers, with -1 for NA. There are none if it is absent."""
        for word in self.words(name):
            if word != "NA" and not (_NUMBER.fullmatch(word) and abs(float(word)) < 1e9):
                raise self.error(name, f"{word[:40]!r} is not a number; write one, or NA")
        return np.array([-1.0 if word == "NA" else float(word) for word in self.words(name)])

    def _miscounted(self, name: str, wanted: str) -> InputError:
        count = len(self.words(name))
        return self.error(
            name,
            f"there are {count} values, but the data call for {wanted}; match the setting to the fleets and "
            "ages",
        )

    def whole(self, name: str, *shape: int) -> np.ndarray | None:
        """Return a setting's whole numbers, with -1 for NA, in any `shape` given. None means it is absent."""
        if not len(values := self.numbers(name)):
            return None
        for value in values[values % 1 != 0]:
            raise self.error(name, f"'{value:g}' is not a whole number; write one, or NA")
        values, widths = values.astype(int), {len(row) for row in self._rows[name]}
        if (
            len(shape) == 2
            and len(self._rows[name]) == shape[0]
            and len(widths) == 1
            and min(widths) > shape[1]
        ):
            return self._without_extra_columns(name, values.reshape(shape[0], -1), shape[1])
        if shape and len(values) != math.prod(shape):
            raise self._miscounted(name, " x ".join(map(str, shape)))
        return values.reshape(shape or -1)

    def _without_extra_columns(self, name: str, keys: np.ndarray, width: int) -> np.ndarray:
        cause = f"it has {keys.shape[1]} columns, but the ages call for {width}"
        if new := set(keys[:, width:].ravel()) - {-1, *keys[:, :width].ravel()}:
            raise self.error(
                name, f"{cause}, and only the extra ones have key {min(new)}; remove those columns"
            )
        if (
            doubt := self.remark(name, f"{cause}, so as in SAM only the first {width} are used")
        ) not in self.doubts:
            self.doubts.append(doubt)
        return keys[:, :width]

    def each(self, name: str, count: int, default: float) -> np.ndarray:
        """Return `count` numbers, from a setting that has as many, or one for all, or is absent."""
        values = self.numbers(name)
        if len(values) not in (0, 1, count):
            raise self._miscounted(name, str(count))
        return np.broadcast_to(values if len(values) else default, count)

    def shares(self, name: str, count: int) -> np.ndarray:
        """Do as `each` does, for numbers from 0 to 1 that are 0 by default."""
        values = self.each(name, count, 0.0)
        for value in values[(values < 0) | (values > 1)]:
            raise self.error(name, f"{value:g} is not a share; give one from 0 to 1")
        return values

    def choices(
        self, name: str, meanings: Mapping[int, Meaning], default: int, count: int = 1
    ) -> list[Meaning]:
        """Return the meaning of each of a setting's numeric codes."""
        codes = self.each(name, count, default)
        for code in (code for code in codes if code not in meanings):
            known = ", ".join(f"{key} ({meaning})" for key, meaning in meanings.items())
            raise self.error(name, f"{code:g} is not implemented in yearclass; choose from {known}")
        return [meanings[code] for code in codes]
