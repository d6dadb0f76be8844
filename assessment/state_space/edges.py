"""The edges of the parameter space, where an SD is as good as 0, or a correlation as good as 1.

The likelihood is often highest there. On the scale of estimation an edge lies at infinity, so a search would
never arrive, and the Hessian would be singular. The search therefore stops just short, and holds the
parameter as it would on a bound. The sampler does not use these limits, as its priors keep it away from them.
"""

from typing import NamedTuple

import numpy as np

from yearclass.assessment.state_space.design import Design

LEAST_SD = 1e-3
GREATEST_CORRELATION = 0.9999
_NEAR_SD = 0.05
_NEAR_CORRELATION = 0.99
_SDS = ("sd", "sd_m")
_CORRELATIONS = ("correlation", "rho_m")


class Edges(NamedTuple):
    """The limits of a search, by parameter. They are the user's bounds, and the edges where there is none."""

    lower: np.ndarray
    upper: np.ndarray
    is_sd: np.ndarray
    is_correlation: np.ndarray
    """These two mark the parameters that have an edge: those that are estimated, without a prior."""

    def clip(self, theta: np.ndarray) -> np.ndarray:
        return np.clip(theta, self.lower, self.upper)

    def near(self, theta: np.ndarray) -> np.ndarray:
        """Which parameters are so near an edge that the likelihood has little slope left to follow."""
        return (self.is_sd & (theta < np.log(_NEAR_SD))) | (
            self.is_correlation & (np.abs(theta) > np.arctanh(_NEAR_CORRELATION))
        )

    def nearest(self, theta: np.ndarray) -> np.ndarray:
        """The limit towards which each parameter that is `near` one is heading."""
        return np.where(self.is_correlation & (theta > 0), self.upper, self.lower)

    def reached(self, theta: np.ndarray) -> np.ndarray:
        """Which parameters are on an edge, as opposed to a bound of the user's that keeps them from it."""
        return (self.is_sd & (theta <= np.log(LEAST_SD))) | (
            self.is_correlation & (np.abs(theta) >= np.arctanh(GREATEST_CORRELATION))
        )

    def released(self, theta: np.ndarray) -> np.ndarray:
        """Move parameters off their edges, to where a search of other data can tell which way to go."""
        inside = np.where(self.is_sd, np.log(_NEAR_SD), np.sign(theta) * np.arctanh(_NEAR_CORRELATION))
        return np.where(self.reached(theta), self.clip(inside), theta)


def edges(design: Design) -> Edges:
    """Find the limits of a search.

    A stock without a survey gets no edges. Its catches alone can always be fitted exactly, so an SD of zero
    would be no result.
    """
    controls, roles = design.controls, np.array([parameter.role for parameter in design.parameters])
    estimated = np.isnan(controls.fixed) & ~controls.has_prior & bool(design.stock.surveys)
    is_sd, is_correlation = estimated & np.isin(roles, _SDS), estimated & np.isin(roles, _CORRELATIONS)
    end = np.where(is_correlation, np.arctanh(GREATEST_CORRELATION), np.inf)
    lower = np.minimum(np.where(is_sd, np.log(LEAST_SD), -end), controls.upper)
    return Edges(
        np.where(np.isfinite(controls.lower), controls.lower, lower),
        np.where(np.isfinite(controls.upper), controls.upper, np.maximum(end, controls.lower)),
        is_sd,
        is_correlation,
    )
