"""How hard a simulated past must be fished to leave the stock in a given state.

This module is loaded on first use, because `scipy.interpolate` is slow to import.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator

from yearclass.om.building.life_history import LifeHistory, Uncertain
from yearclass.runtime.errors import InputError

TRIED = np.append(0.0, np.geomspace(1e-4, 10, 127))
"""The levels that are tried. A level is the highest yearly F of a past."""


class FishingLevels:
    """It turns standard normals into lognormal draws of SSB, and those into the levels of F that give them.

    `tried_ssb` is the SSB by level and year of the pasts that were `TRIED`. Other levels are interpolated.
    """

    def __init__(self, life: LifeHistory, tried_ssb: np.ndarray) -> None:
        name, unit = ("depletion", life.ssb_unfished) if life.ssb is None else ("ssb", 1.0)
        state, year = getattr(life, name), life.status_year or life.years[-1]
        self.median: float
        self.median, self.sd = (state.median, state.log_sd) if isinstance(state, Uncertain) else (state, 0.0)
        ssb = tried_ssb[:, year - life.years[0]]
        falling = np.append(True, np.cumprod(np.diff(ssb) < 0) > 0) & (ssb > 0)
        self.low, self.high = ssb[falling][-1], min(ssb[0], life.max_depletion * life.ssb_unfished)
        if not self.low * (1 - 1e-9) <= self.median * unit <= self.high * (1 + 1e-9):
            raise InputError(
                f"{name}: {self.median:g} can't be reached in {year} with this effort and catch; give a "
                f"value from {self.low / unit:.3g} to {self.high / unit:.3g}"
            )
        self.median *= unit
        self.at = PchipInterpolator(-np.log(ssb[falling]), TRIED[falling]) if falling[1] else np.zeros_like
        spread = f", lognormal with SD {self.sd:.2f}" if self.sd > 0 else ""
        self.description = f"SSB in {year} of {self.median:.4g}{spread}"

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.at(-np.log(np.clip(self.median * np.exp(self.sd * z), self.low, self.high))).clip(0)
