"""Doubts about weights, maturity and natural mortality that no fish would have."""

from collections.abc import Iterator

import numpy as np

from yearclass.assessment.stock.doubts.panels import Doubt, Panel, Panels, age_words, median
from yearclass.runtime.formatting import digits

USUAL_WEIGHT_FALL = 1.5
"""The factor by which the usual weight of an age may lie below that of a younger one."""
WEIGHT_FALL = 4.0
"""The same in one year, when the oldest ages may rest on a single fish."""
USUAL_MATURITY_FALL = 0.15
"""How far the usual maturity of an age may lie below that of a younger one."""
MATURITY_FALL = 0.35
"""The same in one year."""
LOWEST_FULL_MATURITY = 0.2
"""The most mature age reaches at least this, even if only females count."""
LOWEST_M, HIGHEST_M = 0.01, 1.8
"""The range of M at most ages, from deep-water fish to anchovies."""
LIFETIME_M = 12.0
"""The most that M may add up to, from the second age to the oldest that is commonly caught."""
_MATURE = 0.01


def _is_reversed(panel: Panel, usual: np.ndarray) -> bool:
    steps = np.diff(usual)
    if panel.kind == "maturity":
        return bool(usual[0] - usual[-1] > 0.5 and (steps < 0.1).all())
    if panel.kind == "mortality":
        # M may rise in old age, but then the young have a higher M than adults too.
        return bool(usual[-1] > 2 * usual[0] and (steps > -0.02 * usual[1:]).all() and (steps > 0).sum() > 1)
    return bool(usual[0] > USUAL_WEIGHT_FALL * usual[-1] and (steps < 0).sum() > 2 * (steps > 0).sum())


def reversed_ages(panels: Panels) -> Iterator[Doubt]:
    """Find a schedule that runs the wrong way with age."""
    for panel in panels.of("weight", "size", "maturity", "mortality"):
        usual = median(panel.values if panel.kind == "maturity" else 10**panel.logs)
        ages, usual = panel.ages[~np.isnan(usual)], usual[~np.isnan(usual)]
        if len(usual) >= 3 and _is_reversed(panel, usual):
            other = "the share that is immature" if panel.kind == "maturity" else "another quantity"
            yield panel.doubt(
                "reversed ages",
                f"it {'rises' if usual[-1] > usual[0] else 'falls'} from {digits(usual[0])} at age {ages[0]} "
                f"to {digits(usual[-1])} at age {ages[-1]}; check whether the ages are in reverse, or the "
                f"table holds {other}",
            )


def zero_weights(panels: Panels) -> Iterator[Doubt]:
    """Find mature fish that weigh nothing, or have no eggs."""
    mature = panels.schedules["maturity"].values >= _MATURE
    for field, lost in (("weight", "SSB"), ("weight_january", "January's SSB"), ("fecundity", "the eggs")):
        if (panel := panels.schedules.get(field)) and (cells := mature & (panel.values == 0)).any():
            yield panel.doubt(
                "zero weight",
                f"it is 0 in {panel.place(cells)}, where fish are mature, which drops them from {lost}; if 0 "
                "stands for a missing value, fill in an estimate",
                cells,
            )


def _falls(values: np.ndarray) -> np.ndarray:
    """How far each value lies below the highest of the younger ages."""
    return np.asarray(np.fmax.accumulate(values, axis=-1) - values)


def falling(panels: Panels) -> Iterator[Doubt]:
    """Find weights or maturity that fall steeply with age."""
    for panel in panels.of("weight", "maturity"):
        if panel.kind == "weight":
            scaled, (usual_limit, limit) = panel.logs, np.log10([USUAL_WEIGHT_FALL, WEIGHT_FALL])
        else:
            scaled, usual_limit, limit = panel.values, USUAL_MATURITY_FALL, MATURITY_FALL
        falls = np.nan_to_num(_falls(scaled))
        cells = (falls > limit) | ((falls > usual_limit) & (median(falls) > usual_limit))
        if cells.any():
            row, column = np.unravel_index(np.argmax(falls * cells), falls.shape)
            peak = np.nanargmax(scaled[row, :column])
            more = f", and it is low in {panel.place(cells)}" * bool(cells.sum() > 1)
            yield panel.doubt(
                f"falling {panel.kind}",
                f"in {panel.years[row]} it falls from {panel.values[row, peak]:.3g} at age "
                f"{panel.ages[peak]} to {panel.values[row, column]:.3g} at age {panel.ages[column]}{more}; "
                "check for a mistyped value, swapped ages, or a filler where no fish were sampled",
                cells.any(axis=1, keepdims=True),
            )


def low_maturity(panels: Panels) -> Iterator[Doubt]:
    for panel in panels.of("maturity"):
        if (highest := np.nanmax(panel.values)) < LOWEST_FULL_MATURITY:
            text = f"it is at most {highest:.3g} at any age; give the share that is mature, from 0 to 1"
            yield panel.doubt("low maturity", text)


def implausible_m(panels: Panels) -> Iterator[Doubt]:
    """Find an M outside the range of fish, or one that would leave none of the old fish in the catch."""
    for panel in panels.of("mortality"):
        usual = median(panel.values)
        level = float(median(usual))
        remedy = "check its decimal mark, and that it is a rate per year and not a percentage"
        caught = np.nansum([catch.numbers.values for catch in panels.catches], axis=(0, 1))
        oldest = np.flatnonzero(caught > 1e-3 * caught.sum()).max(initial=0)
        if not LOWEST_M <= level <= HIGHEST_M:
            text = (
                f"it is about {level:.3g} a year, outside the usual {LOWEST_M:g} to {HIGHEST_M:g}; {remedy}"
            )
            yield panel.doubt("implausible M", text)
        elif (lifetime := np.nansum(usual[1:oldest])) > LIFETIME_M:
            yield panel.doubt(
                "implausible M",
                f"it adds up to {lifetime:.3g} over {age_words(panel.ages[1:oldest])}, so next to no fish "
                f"would reach age {panel.ages[oldest]}, yet they are caught; {remedy}",
            )
