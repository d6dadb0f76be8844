"""When a survey in a spreadsheet takes place and what it measures, which its table seldom says."""

import re

import pandas as pd

from yearclass.formats.folders.roles import words
from yearclass.formats.toml_files import TomlTable
from yearclass.formats.toml_writing import Assumed
from yearclass.runtime.settings import AT_SPAWNING

TIME_HEADINGS = r"time|timing|time of year|month|mois|(start|end)f?"
_MONTHS = (
    *("jan|january|janvier", "feb|february|fevrier", "march|mars", "apr|april|avril", "may|mai", "june|juin"),
    *("jul|july|juillet", "aug|august|aout", "sept?|septemb(er|re)", "oct|octob(er|re)"),
    *("nov|novemb(er|re)", "dec|decemb(er|re)"),
)
_TIMES = {month: round((at + 0.5) / 12, 2) for at, month in enumerate(_MONTHS)}
_TIMES |= {rf"\w*q {quarter}|quarter {quarter}": (quarter - 0.5) / 4 for quarter in (1, 2, 3, 4)}
_TIMES |= {"winter|hiver": 0.1, "spring|printemps": 0.3, "summer|ete": 0.5, "autumn|fall|automne": 0.8}
_MEASURES = {
    "eggs": r"\b(eggs?|oeufs?)\b",
    "ssb": r"\b(ssb|bsr|spawning|spawners?|larv\w+)\b",
    "biomass": r"biomass",
    "numbers": r"abundance|abondance|number|nombre",
}


def _time_in(rows: pd.DataFrame) -> float | None:
    """Return the mean time of year that a survey's rows give, in columns of fractions or of months."""
    times = []
    for heading in (heading for heading in rows if re.fullmatch(TIME_HEADINGS, words(heading))):
        given = pd.to_numeric(rows[heading].str.replace(",", "."), errors="coerce").dropna()
        given = (given - 0.5) / 12 if heading in ("month", "mois") else given
        if len(given) and given.between(0, 1).all():
            times.append(given.mean())
    return round(float(sum(times)) / len(times), 3) if times else None


def options(label: str, name: str, rows: pd.DataFrame | None, by_age: bool, has_fecundity: bool) -> TomlTable:
    """Return a survey's `measures` and `time`. What its `rows` do not say is assumed from its `name`."""
    text, chosen = words(name), dict[str, str | float | Assumed]()
    measures = "numbers_at_age"
    if not by_age:
        named = next((key for key, pattern in _MEASURES.items() if re.search(pattern, text)), None)
        measures = "ssb" if named == "eggs" and not has_fecundity else named or "biomass"
        chosen["measures"] = Assumed(
            measures,
            f"{label} has no ages, and is taken for an index of {measures}{', by its name' * bool(named)}; "
            "if it measures something else, set measures",
        )
    if rows is not None and (time := _time_in(rows)) is not None:
        chosen["time"] = time
    elif measures not in AT_SPAWNING:
        named_time = next((time for when, time in _TIMES.items() if re.search(rf"\b({when})\b", text)), None)
        chosen["time"] = Assumed(
            named_time or 0.5,
            f"{label} does not say when the survey takes place, so it is put at {named_time or 0.5:g} of the "
            f"year{', by its name' * bool(named_time)}; add a column time to it, or set time",
        )
    return chosen
