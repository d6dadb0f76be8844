"""The roles that a table may have in an assessment, and the one that its English or French name suggests."""

import re
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import pandas as pd

from yearclass.assessment.stock.layouts.headings import plain
from yearclass.formats.toml_files import TomlTable


class Role(StrEnum):
    CATCH = "catch at age"
    CATCH_WEIGHT = "catch weight"
    CATCH_TOTAL = "total catch"
    LANDINGS = "landings at age"
    LANDINGS_WEIGHT = "landings weight"
    LANDINGS_TOTAL = "total landings"
    DISCARDS = "discards at age"
    DISCARDS_WEIGHT = "discards weight"
    DISCARDS_TOTAL = "total discards"
    LOWER = "lower bound of the catch"
    UPPER = "upper bound of the catch"
    WEIGHT = "stock weight"
    MATURITY = "maturity"
    MORTALITY = "natural mortality"
    FECUNDITY = "fecundity"
    F_BEFORE = "share of F before spawning"
    M_BEFORE = "share of M before spawning"
    SURVEY = "survey"


class Part(NamedTuple):
    """The roles of the tables that describe the whole catch, or the landings, or the discards."""

    numbers: Role
    weight: Role
    total: Role


CATCH = Part(Role.CATCH, Role.CATCH_WEIGHT, Role.CATCH_TOTAL)
LANDINGS = Part(Role.LANDINGS, Role.LANDINGS_WEIGHT, Role.LANDINGS_TOTAL)
DISCARDS = Part(Role.DISCARDS, Role.DISCARDS_WEIGHT, Role.DISCARDS_TOTAL)
PARTS = (CATCH, LANDINGS, DISCARDS)


@dataclass(eq=False)
class Candidate:
    """A table that may play a role."""

    label: str
    """The file, and any sheet, column or rows, as the user is told of them."""
    role: Role
    entry: TomlTable
    """The keys with which an assessment file would name it."""
    values: pd.DataFrame | pd.Series | None = None
    """They are absent if they can't be read. Reading the assessment then says why."""
    name: str = ""
    """A survey's name."""
    rank: int = 1
    """Among those for one role, the lowest rank is taken."""
    doubts: tuple[str, ...] = ()
    """They apply if it is taken."""
    constant: float | None = None
    """The one value of a table that has no ages, which stands in its place."""


TAF_NAMES = {"catage", "latage", "datage", "wcatch", "wlandings", "wdiscards", "wstock", "natmort"}
TAF_NAMES |= {"maturity", "propf", "propm"}
RESULT = "a result, not data"
_DISCARDS = r"discard|rejet|datage|\bdis?(num|ton)\b"
_LANDINGS = r"landing|debarquement|latage|\bla(num|ton)\b"
_CATCH = r"catch|capture|prise|catage|canum|caton|weca|\bcaa\b"
_WEIGHT = r"weight(?!ed)|poids|masse|waa|weca|\bwts?\b|\bw ?(catch|landing|discard|stock)"
_SURVEY = r"survey|releve|index|indice|[cl]pue"
_BEFORE = r"\bprop(ortion)?s? ?{0}\b|\b{0} ?prop\b|\b{0} (before|avant|spa?wn)"
_LEFT_OUT = {
    r"\b(natage|fatage|fbar|stock n|residuals?|resid|retro|fit|fitted|pred|predicted|forecast|results?)\b"
    r"|^(ssb|rec|recruitment|summary|sag|harvest|[nf]( at age|aa)?|timeseries|at age|parameters|mohn)$"
    r"|(fishing|total) mortalit|mortalite (par|totale)": RESULT,
    r"\b(cv|sd|se|var|variance)\b": "a measure of uncertainty",
    r"length|longueur|taille": "lengths",
    rf"({_SURVEY}).*({_WEIGHT})|({_WEIGHT}).*({_SURVEY})": "weights in a survey",
    r"landfrac|\b(fractions?|frac|rates?|ratios?|lf)\b": "a ratio",
}
_BIOLOGY = {
    Role.F_BEFORE: _BEFORE.format("f") + r"|harvest spwn",
    Role.M_BEFORE: _BEFORE.format("m"),
    Role.MATURITY: r"matur|matprop|propmat|ogive",
    Role.MORTALITY: r"mortalit|nat ?mor",
    Role.FECUNDITY: r"fec[uo]ndit",
}
_SHORT = {
    Role.CATCH: r"\bcn\b|^tota(ls?|ux)$",
    Role.CATCH_WEIGHT: r"\bcw\b",
    Role.LANDINGS: r"\bln\b",
    Role.LANDINGS_WEIGHT: r"\blw\b",
    Role.DISCARDS: r"\bdn\b",
    Role.DISCARDS_WEIGHT: r"\bdw\b",
    Role.WEIGHT: r"\bsw\b|\bwest$",
    Role.MATURITY: r"\b(mo|mat)\b",
    Role.MORTALITY: r"\bnm\b|^m( at age|aa)?$",
    Role.F_BEFORE: r"\bpf\b",
    Role.M_BEFORE: r"\bpm\b",
    Role.SURVEY: r"\b(i?bts|bits|tun|tuning)\b|acousti",
}
"""Abbreviations, which count only in a name that says nothing else."""


def words(name: str) -> str:
    """Return a name as lower-case words and numbers, with a space between each."""
    return " ".join(re.findall(r"[a-z]+|\d+", plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name))))


def reason_to_leave(name: str) -> str | None:
    """Say why a table of this name is not an input of an assessment, if it is not."""
    reason = next((reason for pattern, reason in _LEFT_OUT.items() if re.search(pattern, words(name))), None)
    is_biology = any(re.search(pattern, words(name)) for pattern in _BIOLOGY.values())
    return None if reason == "a ratio" and is_biology else reason


def _part_in(text: str) -> Part | None:
    landed, discarded = re.search(_LANDINGS, text), re.search(_DISCARDS, text)
    if bool(landed) != bool(discarded):
        return LANDINGS if landed else DISCARDS
    return CATCH if landed or re.search(_CATCH, text) else None


def role_of(name: str) -> Role | None:
    """Return the role that a name suggests. A catch is taken to be at age, since only its table can tell."""
    if reason_to_leave(name):
        return None
    text = words(name)
    for role, pattern in _BIOLOGY.items():
        if re.search(pattern, text):
            return role
    if re.search(_SURVEY, text):
        return Role.SURVEY
    part = _part_in(text)
    if re.search(_WEIGHT, text):
        return part.weight if part else Role.WEIGHT
    if part:
        return part.numbers
    return next((role for role, pattern in _SHORT.items() if re.search(pattern, text)), None)


def role_within(table: str, label: str) -> Role | None:
    """Return the role of the column or the rows with this `label`, in a table that has a name of its own."""
    outer, inner = role_of(table), role_of(label)
    if reason_to_leave(label):
        return None
    if outer is None or (inner in _BIOLOGY and outer != Role.SURVEY):
        return inner
    context = words(table)
    if _part_in(words(label)):
        context = re.sub(f"{_DISCARDS}|{_LANDINGS}", "catch", context)
    return role_of(f"{context} {label}") or outer


def part_of(role: Role | None) -> Part | None:
    return next((part for part in PARTS if role in part), None)


def by_year_alone(role: Role) -> Role:
    """Return the role of a table that is named for `role`, but has no ages."""
    return part.total if (part := part_of(role)) else role
