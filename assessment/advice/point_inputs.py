"""What reference points by simulation take from an assessment. All of it is point estimates, but two SEs."""

from typing import NamedTuple, Self

import jax
import numpy as np
import pandas as pd

from yearclass.assessment.advice.point_options import Request
from yearclass.assessment.conditioning import from_fit
from yearclass.assessment.estimation.stock_recruit import Pairs
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.om.population.dynamics import Biology
from yearclass.om.population.projection import SERIES
from yearclass.om.references.stochastic import Frame, Schedules
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

FEWEST_PAIRS, RECENT_YEARS = 5, 5
_WEIGHTS = ("weight", "weight_january", "catch_weight", "landing_weight")


def _chosen(option: str, given: tuple[int, ...] | None, usual: pd.Index, years: pd.Index) -> pd.Index:
    if outside := set(given or ()) - set(years):
        raise InputError(
            f"{option}: {format_ranges(outside)} was not assessed; choose from {format_ranges(years)}"
        )
    return usual if given is None else pd.Index(given)


def _pairs(fit: Fit, series: pd.DataFrame, lag: int, given: tuple[int, ...] | None) -> tuple[Pairs, Pairs]:
    """The chosen pairs, and all that there are. By default their recruits end with the last catch."""
    years, traits = series.index, from_fit.traits_of(fit)
    estimated = years[np.asarray(traits.recruited)] if fit.model.kind == "catch_at_age" else years
    available = years[(years + lag).isin(estimated)]
    if len(available) < FEWEST_PAIRS:
        raise InputError(
            f"this fit estimates the recruits of only {len(available)} of its spawnings, and a curve needs "
            f"{FEWEST_PAIRS}; estimate recruitment, or use the fit's own equilibrium points"
        )
    if lacking := set(given or ()) - set(available):
        raise InputError(
            f"pair_years: there is no pair for {format_ranges(lacking)}, as a pair needs that year's SSB and "
            f"the estimated recruits of {lag} year{'s' * (lag != 1)} later; choose from "
            f"{format_ranges(available)}"
        )
    last_catch = max(year for fleet in fit.stock.fleets.values() for year in fleet.years)
    chosen = available[available + lag <= last_catch] if given is None else pd.Index(given)
    if len(chosen) < FEWEST_PAIRS:
        raise InputError(
            f"pair_years: {format_ranges(chosen)} gives only {len(chosen)} pairs; choose {FEWEST_PAIRS} or "
            f"more from {format_ranges(available)}"
        )
    ssb, recruits = series[fit.basis.options.measure], series.recruitment
    used, every = (
        Pairs(at.to_numpy(), ssb[at].to_numpy(), recruits[at + lag].to_numpy()) for at in (chosen, available)
    )
    return used, every


def _biology(past: Biology, rows: np.ndarray, mean: bool) -> Biology:
    """The schedules of some years. A weight of 0 takes its age's mean, and the times of spawning theirs."""
    biology = jax.tree.map(lambda table: np.asarray(table)[rows], past)
    changed = {
        name: np.broadcast_to(table.mean(axis=0), table.shape)
        for name, table in biology._asdict().items()
        if name.endswith("before_spawning")
    }
    for name in _WEIGHTS:
        if (table := getattr(biology, name)) is not None:
            changed[name] = np.where(
                table > 0, table, table.sum(axis=0) / np.maximum((table > 0).sum(axis=0), 1)
            )
    biology = biology._replace(**changed)
    return jax.tree.map(lambda table: table.mean(axis=0, keepdims=True), biology) if mean else biology


def _fishery(
    fit: Fit, fished: np.ndarray, rows: np.ndarray, mean: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each fleet's F at age over the mean F, and its landed fraction, in some years.

    A year without fishing has the pattern that the fishery would have had. The mean of the landed fraction
    is the mean landings over the mean catch, in numbers.
    """
    cohorts = fit.described.cohorts
    f = np.where(fished[:, None, None], cohorts.f, fit.described.potential)[rows]
    total = f.sum(axis=1, keepdims=True)
    selectivity = f / total[..., list(fit.basis.fbar)].mean(axis=2, keepdims=True)
    if (landed := cohorts.biology.landed_fraction) is not None:
        landed = np.asarray(landed)[rows]
    if not mean:
        return selectivity, landed
    if landed is not None:
        numbers = fit.at_age().catch.to_numpy().reshape(len(fished), 1, -1)[rows]
        caught = numbers * f / np.where(total > 0, total, 1.0) + 1e-300
        landed = np.average(landed, axis=0, weights=caught)[None]
    return selectivity.mean(axis=0, keepdims=True), landed


def _last_se(source: Fit | Posterior, quantity: str, year: int) -> float:
    if isinstance(source, Posterior):
        return float(np.log(source.groups["posterior"][quantity].sel(year=year)).std(ddof=1))
    rows = source.timeseries()
    return rows.se_log[(rows.quantity == quantity) & (rows.group == "") & (rows.year == year)].item()


class Inputs(NamedTuple):
    ssb: pd.Series
    """By year, at the time of year that the fit's own reference points use."""
    fbar: pd.Series
    """In the years up to the last with a catch."""
    pairs: Pairs
    all_pairs: Pairs
    biology_years: tuple[int, ...]
    selectivity_years: tuple[int, ...]
    frame: Frame
    schedules: Schedules
    ssb_se: float
    """The SE of the last year's log SSB."""
    f_se: float
    """The SE of log F in the last year that was fished."""

    @classmethod
    def of(cls, source: Fit | Posterior, request: Request) -> Self:
        """A posterior enters as the population at its mean, with the SDs of its draws."""
        fit = source.centre if isinstance(source, Posterior) else source
        basis, years = fit.basis, fit.stock.years
        columns = zip(fit.engine.columns()[: len(SERIES)], fit.described.logs.T, strict=False)
        series = pd.DataFrame(
            {column.quantity: np.exp(logs) * column.present for column, logs in columns}, years
        )
        has_catch = years <= max(year for fleet in fit.stock.fleets.values() for year in fleet.years)
        fished, lag = (series.fbar > 0).to_numpy(), basis.first_age + request.lag_shift
        pairs, all_pairs = _pairs(fit, series, lag, request.pair_years)
        if request.autocorrelation == "residuals" and len(pairs.successive) < 3:
            raise InputError(
                f"pair_years: too few of {format_ranges(pairs.years)} follow one another to give an "
                "autocorrelation; choose a run of years, or give autocorrelation as a number"
            )
        of_biology = _chosen("biology_years", request.biology_years, years[has_catch][-RECENT_YEARS:], years)
        recent_fishing = years[has_catch & fished][-RECENT_YEARS:]
        of_fishery = _chosen("selectivity_years", request.selectivity_years, recent_fishing, years)
        schedules = Schedules(
            _biology(fit.described.cohorts.biology, years.isin(of_biology), request.mean_biology),
            *_fishery(fit, fished, years.isin(of_fishery), request.mean_selectivity),
            pairs.recruits.mean(),
        )
        measure = basis.options.measure
        return cls(
            series[measure],
            series.fbar[has_catch],
            pairs,
            all_pairs,
            tuple(map(int, of_biology)),
            tuple(map(int, of_fishery)),
            Frame(basis.plus_group, lag, measure, request.kept_years),
            schedules,
            _last_se(source, measure, years[-1]),
            _last_se(source, "fbar", recent_fishing[-1]),
        )
