"""The rules of advice, and the rows that go with each: ICES's MSY rule, and DFO's provisional one.

A rule sets one F for all replicates, from their median SSB. S is the SSB of the year of advice.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from yearclass.assessment.advice.forecast_request import USUAL_TAC_CHANGES, label
from yearclass.assessment.advice.option_runner import Runner, point, rising_root
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits

MSY_RULE, DFO_RULE, STATUS_QUO = "MSY rule", "DFO rule", "status quo"
_F_ROWS = {
    "f_msy": "F_MSY",
    "f_msy_lower": "F_MSY lower",
    "f_msy_upper": "F_MSY upper",
    "f_pa": "F_pa",
    "f_lim": "F_lim",
}
_SSB_ROWS = {"b_lim": "Blim", "b_pa": "Bpa", "msy_btrigger": "MSY Btrigger"}
_CATCH_MULTIPLES = (0.5, 0.75, 1, 1.25, 1.5, 2)
"""Of the last TAC or catch. They make the rows of a decision table that is given no catches."""


class _Years:
    """One option's levels of F, settled a year at a time. A level goes on until it is changed."""

    def __init__(self, runner: Runner) -> None:
        self.runner, self.levels = runner, np.zeros(runner.request.years + 1)

    def ssb(self, year: int, level: float) -> np.ndarray:
        """The median SSB of this `year` of advice and of the next, at a `level` of F."""
        self.levels[year:] = level
        return self.runner.ssb(self.levels)[year : year + 2]

    def follow(self, year: int, rule: Callable[[float], float]) -> float:
        """Set the F that a `rule` gives for S. If some F comes before spawning, S depends on that F."""
        highest = rule(self.ssb(year, 0.0)[0])
        level = rising_root(lambda level: level - rule(self.ssb(year, level)[0]), highest)
        self.levels[year:] = level
        return level

    def keep_above(self, year: int, level: float, floor: float) -> float:
        """Set F to `level`, or as much lower as it takes to leave the next SSB at the `floor`."""
        lowered = rising_root(lambda lower: floor - self.ssb(year, lower)[1], level)
        self.levels[year:] = lowered
        return lowered


def _msy_rule(runner: Runner) -> None:
    """F = F_MSY min(1, S / MSY Btrigger), or lower if the next SSB would be below Blim; and the range."""
    points, first_year = runner.om.references, runner.om.last_year + runner.first
    f_msy, trigger, b_lim = point(runner.om, "f_msy"), point(runner.om, "msy_btrigger"), points["b_lim"]
    if np.isnan(b_lim):
        runner.notes.append("this stock has no Blim, so the MSY rule has no floor on the next SSB")
        b_lim = 0.0
    rule, factors = _Years(runner), []
    for year in range(runner.request.years):
        wanted = rule.follow(year, lambda ssb: f_msy * (1.0 if ssb >= trigger else ssb / trigger))
        factors.append(wanted / f_msy if f_msy else 1.0)
        if (level := rule.keep_above(year, wanted, b_lim)) < wanted:
            after = first_year + year + 1
            runner.notes.append(
                f"the MSY rule's F is cut from {digits(wanted)} to {digits(level)}, for Blim in {after}"
                if level
                else f"SSB is below Blim in {after} even without fishing, so the MSY rule gives no catch"
            )
    runner.add_levels(MSY_RULE, rule.levels)
    for name, row in (("f_msy_lower", "range lower"), ("f_msy_upper", "range upper")):
        if not points.get(name, np.nan) >= 0:
            continue
        if name == "f_msy_upper" and factors[0] < 1:
            runner.notes.append(f"SSB in {first_year} is below MSY Btrigger, so {row} is not offered")
            continue
        end = _Years(runner)
        for year, factor in enumerate(factors):
            end.keep_above(year, factor * (points[name] if factor == 1 else min(points[name], f_msy)), b_lim)
        runner.add_levels(row, end.levels)


def add_tac_changes(runner: Runner) -> None:
    """Add a row for each change from the last TAC."""
    request = runner.request
    changes = request.tac_change
    if changes is None and request.rule == "ices" and request.last_tac:
        changes = USUAL_TAC_CHANGES
    for change in changes or ():
        name = f"TAC {'+' if change > 0 else '-'} {abs(change):g}%" if change else "same TAC"
        runner.add("catch", runner.number("last_tac") * (1 + change / 100), name)


def add_ices(runner: Runner) -> None:
    """Add the MSY rule and the standard rows. One that lacks its point is left out, with a note."""
    om = runner.om
    if lacking := [name for name in ("b_lim", "msy_btrigger") if name not in om.references]:
        raise InputError(
            f"forecast: the ICES rule needs {' and '.join(lacking)}; give the agreed numbers in points, "
            "or the results of reference-points"
        )
    _msy_rule(runner)
    if "f_msy" not in om.future.points:
        runner.notes.append("f_msy is not among the given points, so it is that of the fit's equilibrium")
    known = {
        name: value for name in (*_F_ROWS, *_SSB_ROWS) if (value := om.references.get(name, np.nan)) >= 0
    }
    runner.add("f", 0)
    for name in (name for name in _F_ROWS if name in known):
        runner.add("f", known[name], _F_ROWS[name])
    runner.add("f", "status_quo", STATUS_QUO)
    for target in dict.fromkeys(known[name] for name in _SSB_ROWS if name in known):
        names = [words for name, words in _SSB_ROWS.items() if known.get(name) == target]
        runner.add("ssb", target, " = ".join(["SSB", *names]))
    lacking = [name for name in (*_F_ROWS, *_SSB_ROWS) if name not in known]
    if lacking := lacking + ["last_tac"] * (runner.request.last_tac is None):
        runner.notes.append(f"there are no rows for {', '.join(lacking)}, as no value is given")


def _provisional_f(f_ref: float, lrp: float, usr: float, ssb: float) -> float:
    return f_ref * float(np.clip((ssb - lrp) / (usr - lrp), 0, 1))


def add_dfo(runner: Runner, lrp: float, usr: float, f_ref: float) -> dict[str, float]:
    """Add the rule F = Fref clip((S - LRP) / (USR - LRP), 0, 1), and the constant catches, which it returns.

    A catch of 0 is always among them, since only against it can a preventable decline be seen.
    """
    request, rule = runner.request, _Years(runner)
    for year in range(request.years):
        rule.follow(year, partial(_provisional_f, f_ref, lrp, usr))
    runner.add_levels(DFO_RULE, rule.levels)
    catches = [runner.number(value) for value in request.catch]
    if not catches:
        past = runner.om.history.catch.loc[: runner.om.last_catch_year]
        usual = request.last_tac or past[past > 0].iloc[-1:].sum()
        catches = [float(f"{usual * times:.3g}") for times in _CATCH_MULTIPLES]
    rows = {label("catch", catch): catch for catch in sorted({0.0, *catches})}
    for catch in rows.values():
        runner.add("catch", catch)
    # The table gives the share of the replicates that can't take each catch.
    runner.notes = [note for note in runner.notes if note.partition(" can't be taken")[0] not in rows]
    return rows
