"""What a table's headings and the labels of its years, ages and lengths mean."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np

from yearclass.assessment.stock.layouts.cells import FOOTNOTE_MARK, SUPERSCRIPTS
from yearclass.assessment.stock.layouts.numerals import unmarked
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

_KEYS = {
    "year": r"(year|yr|annee|an)s?",
    "age": r"ages?( ?\(.*\))?",
    "length": r"(length|len|longueur|taille)s?\b.*|(length|longueur)_.*",
}
# Other names, of which a heading in two languages has two.
_NAMES = {
    "year": r"(?:(?:fishing|calendar|survey)[ _.]?)?(?:year|yr|annee(?: de peche)?|ano|anno|jahr|jaar|ar)s?",
    "age": r"(?:(?:groupe|classe) d\W)?ages?(?:[ _.]?(?:group|class))?|edad|idade|alter|alder|leeftijd",
}
# As people, spreadsheets and R write an age or a length: 3, 10+, age_3, 3 ans et +, X3.
_NUMBER = (
    r"(?P<number>\d{1,9}(?:[.,]\d+)?)(?: ?(?:ans?|yrs?|years?|cm|mm))?(?:\.|(?: et)? ?\+|(?: et)?[ _]?plus)?"
)
_LABEL = re.compile(rf"(?:(?:age|length|len|longueur|[axl])[ _.]?)?{_NUMBER}")
# An age after the name of what is measured, or before its unit: NAge1, catch_age_1, CAA1, 1 (kg).
_NAMED_AGE = re.compile(
    r"(?P<stem>(?![a-z_. ]*(?:stage|average|percentage|coverage|tonnage)[^a-z])[a-z_. /]{0,30}age"
    rf"|n|[cnwm]aa|wt|mat|)[ _.-]?{_NUMBER}(?: ?\([^()]*\))?"
)
YEAR = re.compile(r"x?(1[89]|2[01])\d\d")
_REPORTED_YEAR = re.compile(
    rf"x?(?P<first>(?:1[89]|2[01])\d\d)(?: ?[/\u2013-] ?(?P<second>\d\d|\d{{4}}))?"
    rf"(?P<mark> ?(?:{FOOTNOTE_MARK}|[a-p]|\((?:\d|[a-z. ]+)\)|(?:prov|prel)[a-z]*\.?))?"
)


def plain(text: object) -> str:
    """Return the text in lower case and without accents. A raised mark after a number becomes a star."""
    starred = re.sub(rf"(?<=[\d+])[{SUPERSCRIPTS}]+", "*", str(text).casefold())
    letters = unicodedata.normalize("NFKD", starred)
    return "".join(letter for letter in letters if not unicodedata.combining(letter)).strip()


def usual_key_of(heading: object) -> str | None:
    """Do as `key_of` does, for just the usual names."""
    return next((key for key, pattern in _KEYS.items() if re.fullmatch(pattern, plain(heading))), None)


def key_of(heading: object) -> str | None:
    """Return "year", "age" or "length" if the heading names one of them, and otherwise None."""
    if key := usual_key_of(heading):
        return key
    text = re.sub(rf" ?(?:\([^()]*\)|{FOOTNOTE_MARK})$", "", plain(heading))
    for key, name in _NAMES.items():
        if re.fullmatch(rf"(?:{name})(?:[ /|_.\u2013-]{{1,3}}(?:{name}))?", text):
            return key
    return None


def _reported_year(label: object) -> re.Match[str] | None:
    """Match a year as reports write it: perhaps split, as in 2013/14, and perhaps marked, as in 2020*."""
    match = _REPORTED_YEAR.fullmatch(plain(label))
    return match if match and str(int(match["first"]) + 1).endswith(match["second"] or "") else None


def is_year(label: object) -> bool:
    return bool(_reported_year(label))


def label_of(label: object) -> float:
    """Return the number in the label of a year, an age or a length, or NaN if it is no such label."""
    if match := _LABEL.fullmatch(unmarked(plain(label))):
        return float(match["number"].replace(",", "."))
    return float(year["first"]) if (year := _reported_year(label)) else np.nan


def named_ages(headings: Iterable[str]) -> dict[str, dict[str, str]]:
    """Find the sets of headings such as NAge1, NAge2. Each is listed under its stem, with their ages."""
    sets: dict[str, dict[str, str]] = {}
    for heading in headings:
        if (match := _NAMED_AGE.fullmatch(unmarked(heading))) and not is_year(match["number"]):
            age = re.sub(r" ?\(.*", "", match[0][match.start("number") :])
            sets.setdefault(match["stem"], {})[heading] = age
    return {stem: ages for stem, ages in sets.items() if len(ages) > 1}


def spread_over(headings: Iterable[str], key: str) -> list[str]:
    """Return the headings that are themselves years, ages or lengths (as `key` says), as in a wide table."""
    headings = list(headings)
    labels = [heading for heading in headings if not np.isnan(label_of(heading))]
    if key == "length":
        return labels
    labels = [label for label in labels if not label.startswith("l") and is_year(label) == (key == "year")]
    if key == "age" and not labels:
        return [heading for ages in named_ages(headings).values() for heading in ages]
    return labels


def notes_on_years(labels: Iterable[object]) -> list[str]:
    """Say how the years that are split or marked were read."""
    years = [year for year in map(_reported_year, labels) if year]
    notes = [
        f"a year such as {year[0]} is read as the first of its two, {year['first']}"
        for year in years
        if year["second"]
    ][:1]
    if marked := {int(year["first"]) for year in years if year["mark"]}:
        notes.append(
            f"the mark on {format_ranges(marked)} is passed over, and the values count like any others"
        )
    return notes


def is_plus(label: object) -> bool:
    """Say whether an age is marked as a plus group. A final full stop counts: R turns `10+` into `X10.`."""
    return bool(re.search(r"\+$|plus$|^x\d+\.$", unmarked(plain(label))))


def plus_age(labels: Iterable[object], source: str) -> dict[str, int]:
    """Return the `attrs` entry that records a last age marked as a plus group, or nothing if none is."""
    labels = list(labels)
    marked = list(filter(is_plus, labels))
    last = max(map(label_of, labels), default=0)
    if early := [label for label in marked if label_of(label) < last]:
        raise InputError(
            f"{source}: the age '{early[0]}' includes older ones, but there is an age {last:g} too; "
            "use one plus group throughout"
        )
    return {"plus_age": int(last)} if marked else {}


def is_corner(heading: str) -> bool:
    """Say whether a heading names both axes, as "Year/Age" does in the corner of a wide table."""
    return set(map(key_of, re.split(r"[/\\|]", heading))) == {"year", "age"}
