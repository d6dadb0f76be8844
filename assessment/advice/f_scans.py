"""Scans of F: the long-run yield, SSB and risk at each of many Fs, and the Fs that are read from them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtr

from yearclass.assessment.advice.point_inputs import Inputs
from yearclass.assessment.advice.point_options import Request
from yearclass.assessment.estimation import stock_recruit
from yearclass.assessment.estimation.stock_recruit import Curves
from yearclass.om.references import stochastic
from yearclass.om.references.reference_points import MAX_F
from yearclass.om.references.stochastic import Future
from yearclass.runtime import parallel, random_draws
from yearclass.runtime.errors import InputError

BATCH = 250
"""Replicates are projected so many at a time. One batch makes the pilot that finds a scan's end."""
PILOT = np.geomspace(0.004, MAX_F, 28)
QUANTITIES = ("landings", "catch", "ssb")
LEVELS = {"": 0.5, "_low": 0.05, "_high": 0.95}
RANGE_SHARE, SPAN = 0.95, 0.2
"""The share of MSY that the ends of its range give, and the share of a scan that smooths each point."""
_PURPOSES = ("pair", "recruitment", "advice", "ssb seen", "biology year", "fishery year")


def _autoregressive(z: np.ndarray, rho: np.ndarray | float) -> np.ndarray:
    """Stationary series with a variance of 1 and the autocorrelation `rho`, by replicate and year."""
    series = z.T.copy()
    for year in range(1, len(series)):
        series[year] = rho * series[year - 1] + np.sqrt(1 - rho**2) * series[year]
    return series.T


class Draws:
    """The random numbers of all scans."""

    def __init__(self, inputs: Inputs, request: Request) -> None:
        self.inputs, self.request, pairs = inputs, request, len(inputs.pairs.years)
        purposes = {f"equilibrium {purpose}": 1 for purpose in _PURPOSES}
        drawn = random_draws.normals(
            request.seed, range(request.replicates), range(max(request.years, pairs)), purposes
        )
        of_pairs, *by_year = (z[..., 0] for z in drawn.values())
        self.resamples = stock_recruit.resamples(ndtr(of_pairs[:, :pairs]))
        self._by_year = [z[:, : request.years] for z in by_year]

    def futures(self, curves: Curves, advice_error: bool) -> Future:
        """The future of each replicate, on its one of the `curves`."""
        request, schedules = self.request, self.inputs.schedules
        of_recruits, of_advice, of_ssb, of_biology, of_fishery = self._by_year
        rho = request.autocorrelation
        recruitment = _autoregressive(
            of_recruits,
            stock_recruit.autocorrelations(self.inputs.pairs, curves) if isinstance(rho, str) else rho,
        )
        advice_sd = advice_error * request.f_cv / np.sqrt(1 - request.f_phi**2)

        def one_of(z: np.ndarray, count: int) -> np.ndarray:
            return np.minimum(ndtr(z) * count, count - 1).astype(np.int32)

        return Future(
            curves.curve,
            curves.shape,
            curves.sigma[:, None] * np.clip(recruitment, -request.trim, request.trim),
            advice_sd * _autoregressive(of_advice, request.f_phi),
            advice_error * request.ssb_cv * of_ssb,
            one_of(of_biology, len(schedules.biology.weight)),
            one_of(of_fishery, len(schedules.selectivity)),
        )


class Scanner:
    """Projects one set of futures at any F. `trigger` is the SSB below which the rule lowers F, or 0."""

    def __init__(
        self, inputs: Inputs, request: Request, futures: Future, b_lim: float, trigger: float = 0.0
    ) -> None:
        self.inputs, self.request, self.b_lim, self.trigger = inputs, request, b_lim, trigger
        self.count = len(futures.curve)
        batches = np.resize(np.arange(self.count), (-(-self.count // BATCH), BATCH))
        self._batches = [jax.device_put(Future(*(table[rows] for table in futures))) for rows in batches]
        self._schedules = jax.device_put(inputs.schedules)

    def at(self, targets: Iterable[float], batches: int | None = None) -> pd.DataFrame:
        """A row for each target F: medians and 90% ranges over the kept years of all replicates, and risk."""

        def row(target: float) -> dict[str, float]:
            runs = [
                stochastic.project(
                    self.inputs.frame, self._schedules, float(target), float(self.trigger), futures
                )
                for futures in self._batches[:batches]
            ]
            pooled = {name: np.concatenate([run[name] for run in runs])[: self.count] for name in QUANTITIES}
            summary = {"f": target}
            for name, values in pooled.items():
                quantiles = np.quantile(np.sort(values, axis=None), list(LEVELS.values()))
                summary |= {name + suffix: value for suffix, value in zip(LEVELS, quantiles, strict=True)}
            return summary | {"risk": (pooled["ssb"] <= self.b_lim).mean() if self.b_lim > 0 else np.nan}

        return pd.DataFrame(parallel.each(row, targets))

    def _scan(
        self, end_from: Callable[[pd.DataFrame], float], is_complete: Callable[[pd.DataFrame], bool]
    ) -> pd.DataFrame:
        """Scan in even steps to the end that a pilot suggests, and on in longer steps if that falls short."""
        end = self.request.max_f or min(float(f"{end_from(self.at(PILOT, 1)):.2g}"), MAX_F)
        scan = self.at(np.linspace(0.0, end, self.request.f_steps + 1))
        while not self.request.max_f and end < MAX_F and not is_complete(scan):
            further = np.unique(np.minimum(end * 1.06 ** np.arange(1, 5), MAX_F))
            scan, end = pd.concat([scan, self.at(further)], ignore_index=True), further[-1]
        return scan

    def of_risk(self, risk: float) -> pd.DataFrame:
        """A scan that reaches beyond the F with this `risk` of an SSB at or below Blim."""

        def end_from(pilot: pd.DataFrame) -> float:
            return 1.2 * min(pilot.f[pilot.risk >= risk], default=MAX_F)

        return self._scan(end_from, lambda scan: scan.risk.max() >= risk)

    def of_yield(self) -> pd.DataFrame:
        """A scan that reaches well beyond the peak of median yield.

        Its even steps end by four times the F of the peak, since the smoothing widens with them.
        """
        name = self.request.maximise

        def end_from(pilot: pd.DataFrame) -> float:
            peak = pilot[name].idxmax()
            halved = pilot.f[peak:][pilot[name][peak:] < pilot[name][peak] / 2]
            return min([4 * pilot.f[peak], *halved])

        scan = self._scan(end_from, lambda scan: scan[name].iloc[-1] < 0.9 * scan[name].max())
        if scan.ssb[0] < 1e-3 * self.inputs.pairs.ssb.min():
            raise InputError(
                "on these curves the stock dies out even without fishing, so it has no MSY; check that "
                "pair_years and biology_years belong together"
            )
        if not scan[name].max() > 0:
            raise InputError(
                f'maximise: there are no {name} in the selectivity_years; choose others, or "catch"'
            )
        return scan


def f_at_risk(scan: pd.DataFrame, risk: float) -> float:
    """The F with this `risk`, between the last F of the scan that is below it and the next.

    It is NaN if even F = 0 is not below it, and infinite if the whole scan is.
    """
    if not len(below := np.flatnonzero(scan.risk < risk)):
        return np.nan
    around = scan.iloc[below[-1] : below[-1] + 2]
    return float(np.interp(risk, around.risk, around.f)) if len(around) == 2 else np.inf


def smoothed(f: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Local quadratic regression, with tricube weights over the nearest `SPAN` of the points."""
    offsets = f - at[:, None]
    offsets /= np.sort(np.abs(offsets), axis=1)[:, [int(SPAN * len(f) + 1e-9) - 1]]
    powers = offsets[..., None] ** np.arange(3)
    weighted = (np.clip(1 - np.abs(offsets) ** 3, 0, None)[..., None] ** 3 * powers).mT
    return np.linalg.solve(weighted @ powers, weighted @ values[:, None])[:, 0, 0]


class YieldCurve(NamedTuple):
    """Median yield against F, smoothed. An F that lies beyond the end of the scan is infinite."""

    f: np.ndarray
    yields: np.ndarray
    highest_median: float

    @classmethod
    def of(cls, f: np.ndarray, medians: np.ndarray) -> "YieldCurve":
        fine = np.interp(np.linspace(0, len(f) - 1, 1000), np.arange(len(f)), f)
        return cls(fine, smoothed(f, medians, fine), float(medians.max()))

    @property
    def f_msy(self) -> float:
        return self._within_scan(int(self.yields.argmax()))

    def at(self, f: float) -> float:
        return float(np.interp(f, self.f, self.yields, right=np.nan))

    def range_for(self, full_yield: float) -> tuple[float, float]:
        """The lowest and the highest F that give `RANGE_SHARE` of a `full_yield`."""
        if np.isnan(full_yield):
            return np.nan, np.nan
        enough = np.flatnonzero(self.yields >= min(RANGE_SHARE * full_yield, self.yields.max()))
        return float(self.f[enough[0]]), self._within_scan(enough[-1])

    def _within_scan(self, at: int) -> float:
        return np.inf if at == len(self.f) - 1 else float(self.f[at])
