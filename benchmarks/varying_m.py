"""Measure how well the state-space model recovers a trend in M from simulated stocks.

Each stock has 40 years and 8 ages. M doubles from 0.2 to 0.4 at a steady rate, the catch lies somewhere
between bounds a factor of 1.5 apart, and a survey sees every age with an SD of 0.2 and an unknown q.
The fits are given an M of 0.2.
"""

from pathlib import Path

import numpy as np
import pages
import pandas as pd

import yearclass as yc
from yearclass.assessment.state_space.design import design
from yearclass.assessment.state_space.simulation import Simulated, simulate
from yearclass.om.population.projection import SERIES
from yearclass.runtime import parallel

YEARS, AGES = np.arange(1985, 2025), np.arange(1, 9)
M = np.geomspace(0.2, 0.4, len(YEARS))
MODEL = yc.StateSpace(
    recruitment="constant",
    selectivity_plateau=4,
    fbar_ages="4-8",
    surveys={"trawl": {"catchability": [1, 2, "3-8"]}},
)
TRUTH = {"q_1": 0.2, "q_2": 0.5, "q_3": 1.0, "sd_index": 0.2, "sd_recruit": 0.5, "sd_survival": 0.1}
TRUTH |= {"mean_recruitment": 1e5, "sd_F": 0.2, "sel_1": 0.1, "sel_2": 0.4, "sel_3": 0.75}
TRUTH |= {"sd_crl_youngest": 0.4, "sd_crl_older": 0.25}
FITS = {
    "Random walk": MODEL.update(natural_mortality={"kind": "random_walk"}),
    "With a prior on its SD": MODEL.update(
        natural_mortality={"kind": "random_walk"}, parameters={"sd_M": {"prior": {"median": 0.05, "sd": 1}}}
    ),
    "Constant, at 0.2": MODEL,
    "Constant, estimated": MODEL.update(natural_mortality={"kind": "constant"}),
}


def stocks(count: int, seed: int = 1) -> list[Simulated]:
    """Simulate `count` stocks from the true parameters."""
    ones = pd.DataFrame(1.0, YEARS, AGES)
    weight = 0.72 * (1 - np.exp(-0.38 * (AGES + 0.9))) ** 3
    template = yc.Stock(
        fleets={"fishery": yc.Fleet(1000 * ones, weight, ones[1], 1.5 * ones[1])},
        surveys={"trawl": yc.Survey(ones)},
        natural_mortality=ones.mul(M, axis=0),
        maturity=1 / (1 + np.exp(-2 * (AGES - 2.5))),
        weight=weight,
    )
    laid_out = design(template, MODEL)
    theta = np.array(
        [parameter.from_natural(TRUTH[parameter.natural_name]) for parameter in laid_out.parameters]
    )
    first_states = np.append(np.log(1e5) - 0.4 * (AGES - 1), np.log(0.3))
    return simulate(
        laid_out, theta, np.tile(first_states, (len(YEARS), 1)), count, seed, ["numbers", "fishing"]
    )


def errors(simulated: list[Simulated], name: str) -> pd.DataFrame:
    """Fit the model called `name` to each simulated stock, and compare the estimates with the truth.

    Each row has the relative error for one stock, quantity and year, and whether the 95% interval covers
    the true value.
    """
    fits = parallel.each(
        lambda drawn: yc.fit(drawn.stock.update(natural_mortality=M[0]), FITS[name]), simulated
    )
    tables = []
    for number, (fit, (_, _, truth)) in enumerate(zip(fits, simulated, strict=True)):
        table, true = fit.timeseries(), np.exp(truth.logs[:, : len(SERIES)]).T.ravel()
        covered = (table.low <= true) & (true <= table.high)
        tables.append(
            table.assign(
                stock=number, converged=fit.converged, error=table.estimate / true - 1, covered=covered
            )
        )
    return pd.concat(tables)


def summary(table: pd.DataFrame) -> dict[str, float]:
    """The bias (median error) and the coverage (share of intervals) over the fits that converged."""
    result = {"converged": table.converged.mean()}
    for quantity in ("ssb", "m"):
        rows = table[table.converged & (table.quantity == quantity)]
        for suffix, period in (("", rows), (", last year", rows[rows.year == YEARS[-1]])):
            result |= {
                f"{quantity} bias{suffix}": period.error.median(),
                f"{quantity} coverage{suffix}": period.covered.mean(),
            }
    return result


def recovery(shared: Path) -> None:
    """Tabulate bias and coverage for each model of M, over all years and in the last year."""
    drawn, rows = stocks(100), []
    for name in FITS:
        scores = summary(errors(drawn, name))
        keys = [
            (f"{quantity} {measure}", form)
            for quantity in ("ssb", "m")
            for measure, form in (("bias", ".1%"), ("coverage", ".2f"))
        ]
        cells = [f"{scores[key]:{form}} ({scores[f'{key}, last year']:{form}})" for key, form in keys]
        rows.append([name, f"{scores['converged']:.0%}", *cells])
    pages.table("Model of M | Converged | SSB bias | SSB coverage | M bias | M coverage", rows)
