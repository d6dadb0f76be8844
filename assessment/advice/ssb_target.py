"""The Fs that put SSB on a target in each of several years.

If some fishing comes before spawning, next year's SSB depends on next year's F as well as on this year's. The
years must then be solved together.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

NextSsb = Callable[[np.ndarray], np.ndarray]
"""From the F of each year of advice and of the year after, to the SSB that follows each year of advice."""
MET = 1e-6
"""An SSB within this share of the target is on it."""
_STEP = 1e-5


def _in_turn(next_ssb: NextSsb, target: float, years: int, max_f: float) -> np.ndarray:
    """Solve for each year's F in turn, assuming that the same F goes on in the following year."""
    f = np.zeros(years + 1)

    def excess(level: float, year: int) -> float:
        f[year:] = level
        return float(next_ssb(f)[year] - target)

    for year in range(years):
        # Each call leaves its level in `f`, so a year that is out of reach keeps the nearest bound.
        if excess(0.0, year) >= 0 and excess(max_f, year) <= 0:
            f[year:] = brentq(excess, 0.0, max_f, (year,), xtol=1e-9)
    return f


def f_by_year(next_ssb: NextSsb, target: float, years: int, max_f: float) -> np.ndarray:
    """The Fs of the `years` of advice and of the year after. For a target out of reach, F is at a bound.

    Newton's method corrects the Fs that were found in turn. The F of the year after stays equal to the last
    one, unless it has the greater effect on SSB: the tie would then make the earlier Fs swing ever wider, and
    the smallest correction is taken without it.
    """
    f = _in_turn(next_ssb, target, years, max_f)
    for _ in range(30 + years):
        ssb = next_ssb(f)
        excess = ssb - target
        at_bound = ((f[:-1] == 0) & (excess < 0)) | ((f[:-1] == max_f) & (excess > 0))
        if (at_bound | (np.abs(excess) <= 1e-2 * MET * target)).all() or not np.isfinite(ssb).all():
            break
        slopes = np.transpose([next_ssb(f + _STEP * change) - ssb for change in np.eye(years + 1)]) / _STEP
        directions = np.eye(years + 1)
        if abs(slopes[-1, -1]) < abs(slopes[-1, -2]) or at_bound[-1]:
            directions[-1] = directions[-2]
        directions = directions[:, np.append(~at_bound, True)]
        change = np.linalg.lstsq((slopes @ directions)[~at_bound], -excess[~at_bound])[0]
        f = np.clip(f + directions @ change, 0.0, max_f)
    return f
