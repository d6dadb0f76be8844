"""Compare our results with the published ones and SAM's, and write the figures into docs/validation.md.

All parts together take about an hour and a half on two cores.
"""

from functools import partial

import agreement
import catch_options
import cod_mse
import first_fits
import fundy
import herring
import herring_procedures
import pages
import refit_optima
import sam_stocks
import sampling
import simulated_points
import varying_m
import yelloweye

PARTS: dict[str, pages.Part] = {
    "fits": agreement.fits,
    "sam-stocks": sam_stocks.agreement,
    "first-fits": first_fits.real,
    "varied-stocks": first_fits.simulated,
    "mackerel-mse": agreement.mackerel_mse,
    "diagnostics": agreement.diagnostics,
    "simulated-points": simulated_points.against_eqsim,
    "catch-options": catch_options.compared,
    "cod-unfished": cod_mse.unfished,
    "cod-cells": cod_mse.cells,
    "cod-search": cod_mse.search,
    "refit-optima": refit_optima.refit_optima,
    "sampling": sampling.compared,
    "varying-m": varying_m.recovery,
    "herring-fits": herring.fits,
    "herring-posteriors": herring.posteriors,
    "herring-wcvi": partial(herring.grid, "WCVI"),
    "herring-sog": partial(herring.grid, "SoG"),
    "herring-unfished": herring.unfished,
    "herring-slow-up": herring_procedures.slow_up,
    "herring-upper": herring_procedures.upper,
    "herring-upper-index": herring_procedures.upper_with_spawning_index,
    "herring-text": herring.text,
    "yelloweye": yelloweye.outside,
    "yelloweye-inside": yelloweye.inside,
    "yelloweye-observed": yelloweye.observed,
    "gradients": yelloweye.gradients,
    "fundy-fits": fundy.fits,
    "fundy-thresholds": fundy.thresholds,
}

if __name__ == "__main__":
    pages.run("validation.md", PARTS, __doc__)
