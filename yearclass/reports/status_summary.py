"""The first page of the report of a fit or a posterior: the stock's status, for a reader who stops there."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from yearclass.assessment.fit import Fit
from yearclass.plots import labels, overview, series
from yearclass.reports.page import Cell, Page, Tone
from yearclass.runtime.formatting import digits, percent, with_interval

TREND_YEARS = 5
MOST_WARNINGS = 3
ZONES: dict[str, Tone] = {"Critical": "bad", "Cautious": "doubtful", "Healthy": "good"}


def zone(over_limit: float, over_upper: float) -> str:
    """Name the zone of an SSB, from its ratios to the references. It is empty if they can't tell."""
    if over_limit <= 1:
        return "Critical"
    return "" if np.isnan(over_limit + over_upper) else "Cautious" if over_upper <= 1 else "Healthy"


def ratio(value: float) -> str:
    """Write a ratio with two decimals, or with more if it would then look like exactly 1."""
    return digits(value) if not 0.1 <= value < 10 else f"{value:.{3 if 0 < abs(value - 1) < 0.005 else 2}f}"


def ratio_cell(value: float, low: float, high: float) -> Cell:
    return Cell(ratio(value), f"{ratio(low)} to {ratio(high)}" if high > low else "")


def warnings(page: Page, sentences: Sequence[str]) -> None:
    """Show the first few warnings, and say how many more the section of notes has."""
    for sentence in sentences[:MOST_WARNINGS]:
        page.notice(f"Warning: {sentence.rstrip('.')}.", "doubtful")
    if len(sentences) > MOST_WARNINGS:
        page.notice(f"Further warnings, in the notes: {len(sentences) - MOST_WARNINGS}.", "doubtful")


def _zones(page: Page, status: pd.DataFrame, year: int) -> None:
    if "limit" not in status.index or np.isnan(status.ratio["limit"]):
        page.notice("The limit reference point does not exist for this fit, so there is no stock status.")
        return
    limit, upper = (status.reindex(["limit", "upper"]).loc[name] for name in ("limit", "upper"))
    name, low, high = zone(limit.ratio, upper.ratio), ratio(limit.low), ratio(limit.high)
    verdicts = {
        "Critical": f"In {year}, the stock is estimated to be in the critical zone.",
        "Cautious": f"In {year}, the stock is estimated to be in the cautious zone.",
        "Healthy": f"In {year}, the stock is estimated to be in the healthy zone.",
        "": f"In {year}, the stock is estimated to be above its limit. It has no upper reference.",
    }
    page.notice(verdicts[name], ZONES.get(name, ""))
    page.text(
        f"Its spawning stock biomass (SSB) was {ratio(limit.ratio)} times the limit reference point (LRP), "
        f"with a 95% interval of {low} to {high}."
        + f" It was {ratio(upper.ratio)} times the upper stock reference (USR)."
        * bool(upper.ratio >= 0)
    )
    healthy = min(upper.p_above, limit.p_above)
    chances = {
        "Critical zone\nSSB at or below the LRP": 1 - limit.p_above,
        "Cautious zone\nSSB between the LRP and the USR": limit.p_above - healthy,
        "Healthy zone\nSSB above the USR": healthy,
    }
    cells = [
        Cell(percent(chance), tone=tone if zone_name == name else "")
        for chance, (zone_name, tone) in zip(chances.values(), ZONES.items(), strict=True)
    ]
    page.table(pd.DataFrame([cells], columns=list(chances)), f"The probability of each zone in {year}.")


def _course(ssb: pd.Series, status: pd.DataFrame, spr: float, rebuilding: str) -> str:
    sentences = []
    if len(ssb) > TREND_YEARS:
        change, since = ssb.iloc[-1] / ssb.iloc[-1 - TREND_YEARS] - 1, ssb.index[-1 - TREND_YEARS]
        rose, fell = (
            f"SSB has risen by {change:.0%} since {since}.",
            f"SSB has fallen by {-change:.0%} since {since}.",
        )
        sentences.append(
            f"SSB is as it was in {since}." if abs(change) < 0.005 else rose if change > 0 else fell
        )
    if "f_spr" in status.index:
        row = status.loc["f_spr"]
        sentences.append(
            f"Fishing mortality (F) was {ratio(row.ratio)} times the rate that leaves {100 * spr:g}% of the "
            "unfished SSB per recruit (Fspr), and the probability that it was above that rate is "
            f"{percent(row.p_above)}."
        )
    return " ".join([*sentences, rebuilding]).strip()


def rebuilding_time(fit: Fit, points: pd.Series) -> str:
    """Say how long the stock needs to rebuild, if it has to and if that was worked out."""
    years, chance = (
        points.get("years_to_rebuild", 0),
        f"{fit.model.reference_points.rebuilding_probability:.0%}",
    )
    if years == 0 or np.isnan(points["limit"]):
        return ""
    if np.isnan(years):
        return f"Even without fishing, 50 years do not take SSB above the LRP with a probability of {chance}."
    return (
        f"Without fishing, it takes {years:.0f} year{'s' * int(years > 1)} until SSB is above the LRP with a "
        f"probability of {chance}."
    )


def add(
    page: Page,
    fit: Fit,
    table: pd.DataFrame,
    points: pd.DataFrame,
    status: pd.DataFrame,
    rebuilding: str = "",
) -> None:
    """Add the status, from the series, the reference intervals and the status of a fit or a posterior."""
    year, options, unit = fit.stock.years[-1], fit.model.reference_points, fit.stock.units.biomass
    status, ssb = status.set_index("reference"), series.whole_stock(table, options.measure)
    _zones(page, status, year)
    page.text(_course(ssb.estimate, status, options.spr, rebuilding))
    draw = partial(overview.spawning_stock, fit=fit, table=table, points=points)
    page.figure(draw, "The spawning stock against its reference points, and the catch.")
    ends = points.set_index("reference")
    rows = {f"SSB ({unit})": ssb.loc[year]}
    rows |= {f"{labels.point(name)} ({unit})": ends.loc[name] for name in ("limit", "upper")}
    rows |= {f"Catch ({unit})": series.whole_stock(table, "catch").loc[year]}
    rows |= {"F": series.whole_stock(table, "fbar").loc[year], "Fspr": ends.loc["f_spr"]}
    cells = {name: [Cell(*with_interval(row.estimate, row.low, row.high))] for name, row in rows.items()}
    page.table(pd.DataFrame(cells), f"In {year}, with 95% intervals. {labels.capital(definition(fit))}.")


def definition(fit: Fit) -> str:
    return labels.without_keys(fit.model.reference_points.definition)
