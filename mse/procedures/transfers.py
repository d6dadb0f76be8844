"""Banking and borrowing: part of a year's TAC is moved to the next year, or taken from it."""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from yearclass.mse.procedures.outlook import Outlook
from yearclass.om.building.operating_model import OperatingModel
from yearclass.om.references import named_points
from yearclass.runtime.arrays import Array, Integer, Scalar
from yearclass.runtime.settings import Settings, Share


class Transfers(NamedTuple):
    """The terms of a `Banking`."""

    shares: Float[Array, "advice_year"]
    """The share of each TAC that is borrowed, or banked if it is negative."""
    lowest_ssb: Scalar
    f_pa: Scalar | None
    """If it is given, an SSB under `lowest_ssb` stops a transfer only if F or the next SSB is unsafe too."""

    def transfer(self, step: Integer, tac: Scalar, ssb: Scalar, outlook: Outlook) -> Array:
        """One replicate's transfer, given its forecast `ssb`. There is none in a year without a forecast."""
        allowed = ssb >= self.lowest_ssb
        if self.f_pa is not None:
            f = outlook.f_taking(tac)
            allowed |= jnp.isfinite(ssb) & (f <= self.f_pa) & (outlook.next_ssb(f) >= self.lowest_ssb)
        return jnp.where(allowed, jnp.asarray(self.shares)[step] * tac, 0.0)


class Banking(Settings):
    """A `share` of the TAC is banked and borrowed in turn, which is the least stable use of that freedom.

    The catch that is allowed is the TAC, plus this year's transfer, less last year's.
    """

    share: Share = 0.1
    first: Literal["bank", "borrow"] = "bank"
    suspended: Literal["never", "below_trigger", "unsafe"] = "never"
    """With "unsafe", there is no transfer if SSB is under Bpa, and F over Fpa or the next SSB under Bpa."""

    def terms(self, om: OperatingModel, years: int, trigger: float) -> Transfers:
        shares = self.share * (-1.0) ** (np.arange(years) + (self.first == "bank"))
        if self.suspended == "unsafe":
            return Transfers(shares, *(named_points.value(om.references, name) for name in ("b_pa", "f_pa")))
        return Transfers(shares, trigger * (self.suspended == "below_trigger"), None)

    def describe(self) -> str:
        unless = {
            "never": "",
            "below_trigger": ", unless SSB is below the trigger",
            "unsafe": ", unless the stock is outside safe limits",
        }
        return f"{self.share:.0%} is banked and borrowed in turn{unless[self.suspended]}"
