"""Giving each role to one of a folder's tables, and naming those in the tables of an assessment file."""

import re

from yearclass.formats.folders import contents
from yearclass.formats.folders.layout import NO_SURVEY, Layout
from yearclass.formats.folders.roles import CATCH, DISCARDS, LANDINGS, PARTS, Candidate, Part, Role, words
from yearclass.formats.toml_files import Toml, TomlTable
from yearclass.formats.toml_writing import Open

LACKING_SURVEYS = {"survey": {"file": Open(["survey.csv"], NO_SURVEY), "time": Open([0.5])}}
_NEEDED = {
    "natural_mortality": (Role.MORTALITY, "natmort.csv"),
    "maturity": (Role.MATURITY, "maturity.csv"),
    "weight": (Role.WEIGHT, "weight.csv"),
}
_SHARES = {"f_before_spawning": Role.F_BEFORE, "m_before_spawning": Role.M_BEFORE}
_VERSION = r" (full|old|new|orig|original|raw|backup|bak|copy|copie)( \d+)?$"
"""It matches the end of the name of another version of a table."""


class _Casting:
    """The candidates for each role. Taking one records its role, and any doubts, in the layout."""

    def __init__(self, layout: Layout, candidates: list[Candidate]) -> None:
        self.layout, self.candidates = layout, candidates

    def best(self, role: Role) -> list[Candidate]:
        rivals = [candidate for candidate in self.candidates if candidate.role == role]
        return [rival for rival in rivals if rival.rank == min(other.rank for other in rivals)]

    def _record(self, candidate: Candidate, role: str) -> None:
        roles = self.layout.roles
        roles[candidate.label] = f"{roles[candidate.label]}; {role}" if candidate.label in roles else role
        self.layout.doubts += candidate.doubts
        if unlike := contents.misfit(candidate.role, candidate.values):
            self.layout.doubts.append(
                f"{candidate.label} is taken for the {candidate.role}, but {unlike}; check that it is the "
                "right table"
            )

    def take(self, role: Role) -> Toml:
        """Return the entry of the one table for a role, an open choice among several, or None."""
        best = self.best(role)
        for candidate in best:
            self._record(candidate, f"{role}?" if best[1:] else role)
        if best[1:]:
            return Open(
                [candidate.entry for candidate in best],
                f"{' and '.join(candidate.label for candidate in best)} could each be the {role}; keep one, "
                "or choose in the assessment file that yearclass init writes"
                + ", where a list of them adds them up"
                * any(role == part.numbers for part in PARTS),
            )
        for rival in self.candidates:
            if rival.role == role and rival not in best:
                self.layout.unused[rival.label] = f"the {role} is in {best[0].label}"
                self.layout.notes.append(f"the {role} is taken from {best[0].label}, not from {rival.label}")
        if best and best[0].constant is not None:
            return best[0].constant
        return best[0].entry if best else None

    def lack(self, role: Role, file: str, example: Toml = None) -> Open:
        return Open(
            [example or file],
            f"no table was found for the {role}; add one with a name such as {file}, or complete the "
            "assessment file that yearclass init writes",
        )

    def stock(self) -> TomlTable:
        stock: TomlTable = {}
        for key, (role, file) in _NEEDED.items():
            stock[key] = self.take(role) or self.lack(role, file, 0.2 if role == Role.MORTALITY else None)
        stock["fecundity"] = self.take(Role.FECUNDITY)
        for key, role in _SHARES.items():
            stock[key] = self.take(role) or 0
            self.layout.notes += [f"no table gives the {role}, so it is 0"] * (not self.best(role))
        return stock | {"plus_group": True, "units": {"biomass": "t", "numbers": "thousands", "weight": "kg"}}

    def parts(self) -> list[Part]:
        """Return the whole catch if it is there, and else the landings and any discards."""
        parts = [part for part in (LANDINGS, DISCARDS) if self.best(part.numbers)]
        if LANDINGS not in parts:
            return [CATCH]
        has_weights = not self.best(CATCH.weight) and all(self.best(part.weight) for part in parts)
        return [CATCH] if self.best(CATCH.numbers) and not (parts[1:] and has_weights) else parts

    def _each(self, roles: list[Role]) -> Toml:
        entries = [self.take(role) for role in roles]
        undecided = [entry for entry in entries if isinstance(entry, Open)]
        if entries[1:] and undecided:
            choices = [entry.examples if isinstance(entry, Open) else [entry] for entry in entries]
            return Open([[one, other] for one in choices[0] for other in choices[1]], undecided[0].problem)
        return entries if entries[1:] else entries[0]

    def weight(self, parts: list[Part]) -> Toml:
        """Return the weights of these parts, or else those that come nearest."""
        if all(self.best(part.weight) for part in parts):
            return self._each([part.weight for part in parts])
        for role in (CATCH.weight, LANDINGS.weight):
            if self.best(role):
                if role == LANDINGS.weight:
                    has_discards = any(self.best(other) for other in DISCARDS)
                    (self.layout.doubts if has_discards else self.layout.notes).append(
                        f"{self.best(role)[0].label}: the weights of the landings stand for those of the "
                        "whole catch, which has none; add the catch's weights if much of it is discarded"
                    )
                return self.take(role)
        self.layout.notes.append("no table gives the catch weight, so it is the stock weight")
        return None

    def totals(self, parts: list[Part]) -> TomlTable:
        """Return the bounds of the catch or its total, if that is known for all that the numbers cover."""
        if bounds := {
            key: self.take(role)
            for key, role in (("lower", Role.LOWER), ("upper", Role.UPPER))
            if self.best(role)
        }:
            return bounds
        split = [part for part in (LANDINGS, DISCARDS) if self.best(part.total)]
        for some in (parts, [CATCH], split if parts == [CATCH] and LANDINGS in split else parts):
            if all(len(self.best(part.total)) == 1 for part in some):
                return {"total": self._each([part.total for part in some])}
        return {}

    def compare_totals(self) -> None:
        """Check each total that has no other role against its numbers x weights."""
        for part in PARTS:
            trio = [self.best(role) for role in part]
            if all(len(best) == 1 for best in trio) and trio[2][0].label not in self.layout.roles:
                notes, doubts = contents.against_tonnes(*(best[0] for best in trio))
                self.layout.roles[trio[2][0].label] = f"{part.total}, only to check numbers x weights"
                self.layout.notes += notes
                self.layout.doubts += doubts

    def split(self, parts: list[Part]) -> TomlTable:
        """Return the keys that split the catch into landings and discards, if the tables hold those apart.

        A fit can do without the split, so tables that can't give it are only warned of.
        """
        rivals = [self.best(part.numbers) for part in (LANDINGS, *parts)]
        if parts == [LANDINGS] or any(len(best) != 1 for best in rivals):
            return {}
        landings, *whole = (best[0] for best in rivals)
        weights = {
            key: best[0]
            for key, part in (("landing_weight", LANDINGS), ("discard_weight", DISCARDS))
            if len(best := self.best(part.weight)) == 1
        }
        if reason := contents.against_a_split(landings, whole, list(weights.values())):
            self.layout.doubts.append(f"the catch is not split into landings and discards, because {reason}")
            return {}
        if not weights:
            self.layout.notes.append("no table gives the landings weight, so it is the catch weight")
        for table in (landings, *weights.values()):
            self.layout.roles.setdefault(table.label, f"{table.role}, to split the catch")
        fraction = landings.entry | {"over": [part.entry for part in whole]}
        return {"landed_fraction": fraction} | {key: table.entry for key, table in weights.items()}

    def fleet(self, fits_totals: bool) -> TomlTable:
        parts = self.parts()
        numbers = self._each([part.numbers for part in parts]) or self.lack(Role.CATCH, "catch_at_age.csv")
        fleet = {"numbers": numbers, "weight": self.weight(parts)} | (
            self.totals(parts) if fits_totals else {}
        )
        fleet |= self.split(parts)
        self.compare_totals()
        if parts == [CATCH] and self.best(Role.CATCH) and not self.best(Role.LANDINGS):
            self.layout.doubts += [
                f"{discards.label} was not added to {self.best(Role.CATCH)[0].label}, which is taken for the "
                "whole catch; if that holds only the landings, say so in its name"
                for discards in self.best(Role.DISCARDS)
            ]
        if all(len(self.best(part.numbers)) == 1 for part in PARTS):
            self.layout.doubts += contents.against_parts(*(self.best(part.numbers)[0] for part in PARTS))
        if parts == [LANDINGS]:
            self.layout.notes.append("no table gives discards at age, so the catch is the landings")
        return fleet

    def surveys(self) -> TomlTable:
        surveys, candidates = dict[str, Candidate](), self.best(Role.SURVEY)
        names = {words(candidate.name) for candidate in candidates}
        for candidate in candidates:
            name = candidate.name + f", {candidate.label}" * (candidate.name in surveys)
            base = re.sub(_VERSION, "", words(name))
            if "name" not in candidate.entry and base != words(name) and base in names:
                self.layout.unused[candidate.label] = "another version of a survey"
                self.layout.notes.append(f"{candidate.label} is left out, as another version of a survey")
                continue
            role = "survey" if words(name) in words(candidate.label) else f"survey {name}"
            time = candidate.entry.get("time")
            self._record(candidate, f"{role}, at {time:g} of the year" if isinstance(time, float) else role)
            surveys[name] = candidate
        return {name: candidate.entry for name, candidate in surveys.items()} or LACKING_SURVEYS


def cast(layout: Layout, candidates: list[Candidate], name: str, fits_totals: bool) -> Layout:
    """Fill in the layout's tables and roles from the `candidates`, for a stock of this `name`.

    With `fits_totals`, a catch in weight is data for the fit. Otherwise it only checks numbers x weights.
    """
    casting = _Casting(layout, candidates)
    fleet, stock, surveys = casting.fleet(fits_totals), casting.stock(), casting.surveys()
    layout.tables = {"stock": {"name": name} | stock, "fleets": {"fishery": fleet}, "surveys": surveys}
    for candidate in candidates:
        if candidate.label not in layout.roles:
            layout.unused.setdefault(candidate.label, "other tables give the catch")
    return layout
