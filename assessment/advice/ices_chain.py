"""The steps by which ICES goes from stock-recruit pairs to its reference points. Each can be overridden.

They follow ICES (2021), https://doi.org/10.17895/ices.advice.7891, in outline.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from yearclass.assessment.advice import f_scans
from yearclass.assessment.advice.f_scans import Draws, Scanner, YieldCurve
from yearclass.assessment.advice.point_inputs import Inputs
from yearclass.assessment.advice.point_options import Request, SsbOfYear
from yearclass.assessment.estimation import stock_recruit
from yearclass.assessment.estimation.stock_recruit import Curves
from yearclass.om.references import named_points
from yearclass.runtime.errors import InputError
from yearclass.runtime.formatting import digits
from yearclass.runtime.parallel import Progress
from yearclass.runtime.settings import format_ranges

Z_95, USUAL_SD, YEARS_AT_F_MSY = 1.645, 0.2, 5
GIVEN = "given"
MOST_STRAIGHT = 1 / 3
"""If this share of the replicates would take a straight line, all take the segmented curve."""
FAR_BEYOND = 3.0
"""An SSB at MSY of more than so many times the highest of the pairs earns a note."""


class Step(NamedTuple):
    """A point, or a value on the way to one. `number` counts the steps of the chain from 1."""

    number: int
    value: float
    method: str


def b_lim_options(inputs: Inputs, request: Request) -> dict[str, tuple[float, str]]:
    """The values that the pairs offer for Blim, each with its method."""
    pairs = inputs.pairs
    large = np.flatnonzero(pairs.recruits >= np.quantile(pairs.recruits, request.large_quantile))
    lowest, lowest_large = pairs.ssb.argmin(), large[pairs.ssb[large].argmin()]
    return {
        "breakpoint": (
            float(stock_recruit.fitted(pairs, ["segmented"]).a_and_b[1][0]),
            f"the break of the segmented curve of {format_ranges(pairs.years)}",
        ),
        "lowest": (pairs.ssb[lowest], f"the lowest SSB of the pairs, that of {pairs.years[lowest]}"),
        "large_year_class": (
            pairs.ssb[lowest_large],
            f"the lowest SSB that gave one of the largest {1 - request.large_quantile:.0%} of year classes, "
            f"that of {pairs.years[lowest_large]}",
        ),
    }


class Chain:
    """Runs the steps. `steps` then holds every value, and `scans` the scans behind them."""

    def __init__(self, inputs: Inputs, request: Request, progress: Progress = None) -> None:
        self.inputs, self.request = inputs, request
        self.steps, self.scans, self.notes = dict[str, Step](), dict[str, pd.DataFrame](), list[str]()
        self._b_lim()
        self._b_pa()
        self._check_order()
        self._draws = Draws(inputs, request)
        self.break_at = self["b_lim"] if isinstance(request.breakpoint, str) else request.breakpoint
        self.curves = self._averaged_curves()
        self._with_error = self._draws.futures(self.curves, advice_error=True)
        later = (self._f_lim, self._f_msy, self._msy_btrigger, self._f_p05, self._f_pa, self._caps)
        for done, step in enumerate(later, 1):
            step()
            self._check_order()
            if progress:
                progress(done, len(later))
        if self["f_pa"] > self["f_lim"]:
            self.notes.append(
                "f_pa is above f_lim, as the rule lowers the F that is taken, or as their curves differ"
            )

    def __getitem__(self, name: str) -> float:
        return self.steps[name].value

    def _set(self, number: int, name: str, value: float, method: str) -> None:
        """Record a value, unless the request gives a number in its place."""
        if isinstance(given := getattr(self.request, name, None), float):
            value, method = given, GIVEN + f", in place of {digits(value)}" * bool(np.isfinite(value))
        self.steps[name] = Step(number, float(value) if np.isfinite(value) else np.nan, method)

    def _check_order(self) -> None:
        try:
            named_points.check_order({name: step.value for name, step in self.steps.items()})
        except ValueError as error:
            named = [name for name in self.steps if f"{name}," in str(error)]
            origins = "; ".join(f"{name} is {self.steps[name].method}" for name in named)
            raise InputError(f"{error} ({origins})") from None

    def _b_lim(self) -> None:
        choice, ssb = self.request.b_lim, self.inputs.ssb
        if isinstance(choice, SsbOfYear):
            if choice.year not in ssb.index:
                raise InputError(
                    f"b_lim.year: {choice.year} was not assessed; choose from {format_ranges(ssb.index)}"
                )
            self._set(1, "b_lim", ssb[choice.year], f"the SSB of {choice.year}")
        else:
            offered = b_lim_options(self.inputs, self.request)
            self._set(1, "b_lim", *offered.get(str(choice), (np.nan, "none was chosen")))
        if isinstance(choice, float) and not ssb.min() / 5 < choice < 2 * ssb.max():
            self.notes.append(
                f"b_lim, {digits(choice)}, is far from the assessed SSB of {digits(ssb.min())} to "
                f"{digits(ssb.max())}; check its unit"
            )
        if "b_lim" not in self.request.model_fields_set:
            self.notes.append(
                "Blim is the segmented curve's break, by default. Look at the pairs, and then choose b_lim"
            )
        if choice == "breakpoint":
            self._doubt_the_break()

    def _doubt_the_break(self) -> None:
        pairs = self.inputs.pairs
        for end, ssb, meaning in (
            ("lowest", pairs.ssb.min(), "no impaired recruitment is seen, and any lower break fits as well"),
            ("highest", pairs.ssb.max(), "recruitment never levels off, and any higher break fits as well"),
        ):
            if np.isclose(self["b_lim"], ssb, rtol=1e-9):
                self.notes.append(f"the segmented curve breaks at the {end} SSB of the pairs: {meaning}")
        if (
            pairs.ssb.max() < 2 * pairs.ssb.min()
            or np.corrcoef(pairs.ssb, np.log(pairs.recruits))[0, 1] < -0.3
        ):
            self.notes.append(
                'SSB has had a narrow range, or recruitment falls as it rises; consider b_lim = "none"'
            )

    @property
    def _ssb_sd(self) -> float:
        known = self.inputs.ssb_se if np.isfinite(self.inputs.ssb_se) else USUAL_SD
        return known if self.request.ssb_sd is None else self.request.ssb_sd

    def _b_pa(self) -> None:
        request, sd = self.request, self._ssb_sd
        if np.isnan(self["b_lim"]):
            self._set(2, "b_pa", *b_lim_options(self.inputs, request)["lowest"])
        elif request.b_pa_times:
            self._set(2, "b_pa", request.b_pa_times * self["b_lim"], f"{request.b_pa_times:g} x b_lim")
        else:
            origin = (
                f"the SE of log SSB in {self.inputs.ssb.index[-1]}" if request.ssb_sd is None else "as given"
            )
            self._set(
                2, "b_pa", self["b_lim"] * np.exp(Z_95 * sd), f"b_lim x exp({Z_95} x {sd:.3g}), {origin}"
            )
            if sd < USUAL_SD and request.ssb_sd is None and request.b_pa is None:
                self.notes.append(
                    f"Bpa rests on the assessment's SE of {sd:.2g}. If that is too low, set ssb_sd = "
                    f"{USUAL_SD}, which gives {digits(self['b_lim'] * np.exp(Z_95 * USUAL_SD))}"
                )

    def _averaged_curves(self) -> Curves:
        """Each replicate's curve. Straight lines lift the median yield, without bound as they near half."""
        pairs, names, resamples = self.inputs.pairs, self.request.curves, self._draws.resamples
        curves = stock_recruit.fitted(pairs, names, resamples, self.break_at)
        share = curves.is_straight.mean()
        text = f"in {share:.1%} of the replicates the best curve is a straight line, which bounds no stock"
        if share < (MOST_STRAIGHT if "segmented" in names else 0.5):
            effect = '. The medians stay finite, but are higher than with curves = "segmented"'
            self.notes += [text + effect] * bool(share)
            return curves
        if "segmented" not in names:
            raise InputError(
                f'curves: {text}, so there is no MSY; add "segmented", or choose other pair_years'
            )
        self.notes.append(
            f"{text}. So all take the segmented curve, and MSY rests on a plateau that the pairs barely show"
        )
        return stock_recruit.fitted(pairs, ["segmented"], resamples, self.break_at)

    def _at_risk(self, name: str, scanner: Scanner, risk: float) -> tuple[float, str]:
        """The F with a `risk`, and if there is none, the reason."""
        scan = self.scans[name] = scanner.of_risk(risk)
        if np.isfinite(f := f_scans.f_at_risk(scan, risk)):
            return f, ""
        if np.isnan(f):
            reason = f"P(SSB <= b_lim) is {scan.risk[0]:.2f} even without fishing"
        else:
            reason = f"P(SSB <= b_lim) stays under {risk:g} up to F = {scan.f.iloc[-1]:g}"
        if getattr(self.request, name) is None:
            self.notes.append(
                f"there is no {name}, as {reason}"
                + ". No F is precautionary, not even f_msy" * bool(np.isnan(f) and name == "f_p05")
            )
        return f, f"none, as {reason}"

    def _f_lim(self) -> None:
        if np.isnan(b_lim := self["b_lim"]):
            self._set(3, "f_lim", np.nan, "none, without b_lim")
            return
        curves = stock_recruit.fitted(self.inputs.pairs, ["segmented"], self._draws.resamples, b_lim)
        scanner = Scanner(self.inputs, self.request, self._draws.futures(curves, advice_error=False), b_lim)
        f, reason = self._at_risk("f_lim", scanner, 0.5)
        method = (
            "P(SSB <= b_lim) = 0.5 on the segmented curve broken at b_lim, without advice error or the rule"
        )
        self._set(3, "f_lim", f, reason or method)

    @property
    def _yield_name(self) -> str:
        return "catch" if self.inputs.schedules.landed_fraction is None else self.request.maximise

    def _f_msy(self) -> None:
        name = self._yield_name
        scan = self.scans["f_msy"] = Scanner(
            self.inputs, self.request, self._with_error, self["b_lim"]
        ).of_yield()
        curve = self.yield_curve = YieldCurve.of(scan.f.to_numpy(), scan[name].to_numpy())
        method, beyond = (
            f"the peak of median {name}, with advice error and without the rule",
            f"beyond the scan's end, F = {curve.f[-1]:g}",
        )
        lower, upper = curve.range_for(curve.highest_median)
        if np.isinf(curve.f_msy):
            method, lower = beyond, np.nan
            self.notes.append(f"median {name} has no peak up to F = {curve.f[-1]:g}, so there is no MSY")
        elif (times := np.interp(curve.f_msy, scan.f, scan.ssb) / self.inputs.pairs.ssb.max()) > FAR_BEYOND:
            self.notes.append(
                f"median SSB at MSY is {digits(times, 2)} times the highest of the pairs, so MSY rests on "
                "the curves far beyond their data"
            )
        self._set(4, "f_msy_uncapped", curve.f_msy, method)
        self._set(4, "f_msy_lower_uncapped", lower, "the lowest F with 95% of MSY")
        self._set(
            4, "f_msy_upper_uncapped", upper, beyond if np.isinf(upper) else "the highest F with 95% of MSY"
        )
        self._set(4, "msy", curve.at(curve.f_msy), f"median {name} at the peak, before any cap")

    def _msy_btrigger(self) -> None:
        f_msy, ssb = self.request.f_msy or self["f_msy_uncapped"], self.inputs.ssb
        value, method, at_f_msy = self["b_pa"], "b_pa", np.nan
        if np.isfinite(f_msy):
            futures = self._draws.futures(self.curves, advice_error=False)
            at_f_msy = Scanner(self.inputs, self.request, futures, self["b_lim"]).at([f_msy]).ssb_low[0]
        self._set(
            5,
            "ssb_p05_at_f_msy",
            at_f_msy,
            f"the 5th percentile of SSB at F = {digits(f_msy)}, without advice error or the rule",
        )
        now = ssb.iloc[-1] * np.exp(-Z_95 * self._ssb_sd)
        self._set(5, "ssb_p05_now", now, f"the 5th percentile of SSB in {ssb.index[-1]}")
        if self.request.msy_btrigger == "percentile":
            if not (self.inputs.fbar.iloc[-YEARS_AT_F_MSY:] <= f_msy).all():
                method = f"b_pa, as F has not been at or below f_msy for the last {YEARS_AT_F_MSY} years"
            elif min(at_f_msy, now) <= value:
                method = "b_pa, as it is above ssb_p05_at_f_msy or ssb_p05_now"
            else:
                value, method = min(at_f_msy, now), "the lower of ssb_p05_at_f_msy and ssb_p05_now"
        self._set(5, "msy_btrigger", value, method)

    def _f_p05(self) -> None:
        f, reason = np.nan, "none, without b_lim"
        if np.isfinite(self["b_lim"]):
            scanner = Scanner(
                self.inputs, self.request, self._with_error, self["b_lim"], self["msy_btrigger"]
            )
            f, reason = self._at_risk("f_p05", scanner, 0.05)
        self._set(
            6, "f_p05", f, reason or "P(SSB <= b_lim) = 0.05, with advice error and the rule at msy_btrigger"
        )

    def _f_pa(self) -> None:
        if self.request.f_pa == "f_lim":
            sd = self.inputs.f_se if self.request.f_sd is None else self.request.f_sd
            self._set(6, "f_pa", self["f_lim"] * np.exp(-Z_95 * sd), f"f_lim x exp(-{Z_95} x {sd:.3g})")
        else:
            self._set(6, "f_pa", self["f_p05"], "f_p05")

    def _caps(self) -> None:
        """The range of an F at MSY that is capped or given is that of 95% of the yield at that F."""
        request, curve, name = self.request, self.yield_curve, self._yield_name
        cap = self["f_p05"] if request.cap and np.isfinite(self["f_p05"]) else np.inf
        is_capped = curve.f_msy > cap
        capped = f"f_p05, which caps the peak of median {name}"
        self._set(
            7, "f_msy", min(curve.f_msy, cap), capped if is_capped else self.steps["f_msy_uncapped"].method
        )
        if is_capped or request.f_msy:
            (lower, upper), full = curve.range_for(curve.at(self["f_msy"])), f"the median {name} at f_msy"
            lower, upper = np.minimum(lower, self["f_msy"]), np.maximum(upper, self["f_msy"])
            self._set(7, "yield_at_f_msy", curve.at(self["f_msy"]), full)
        else:
            lower, upper, full = self["f_msy_lower_uncapped"], curve.range_for(curve.highest_median)[1], "MSY"
        self._set(7, "f_msy_lower", lower, f"the lowest F with 95% of {full}")
        if self["f_msy"] > cap:
            self.notes.append(f"the given f_msy is above f_p05, {digits(cap)}, so it is not precautionary")
            self._set(7, "f_msy_upper", self["f_msy"], "f_msy, which is above f_p05")
        elif upper > cap:
            self._set(7, "f_msy_upper", cap, f"f_p05, which caps the highest F with 95% of {full}")
        else:
            self._set(
                7,
                "f_msy_upper",
                upper,
                f"the highest F with 95% of {full}" if np.isfinite(upper) else "beyond the scan's end",
            )
