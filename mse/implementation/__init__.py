"""Implementation error: what is removed beyond the TAC, and how the fleets take it."""

from yearclass.mse.implementation.parts import Foreign, Outside, Overage, Unreported
from yearclass.mse.implementation.parts import Part as Part
from yearclass.mse.implementation.parts import Situation as Situation
from yearclass.mse.implementation.parts import fit_autoregression as fit_autoregression

__all__ = ["Foreign", "Outside", "Overage", "Unreported"]
