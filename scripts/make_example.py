"""Simulate the example stock: python scripts/make_example.py data

The stock is invented. It is like a mackerel: fast-growing, fished ever harder, with a catch known only
between bounds, and an egg survey. The data come from yearclass's own simulator.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import yearclass as yc
from yearclass.assessment.state_space.design import design
from yearclass.assessment.state_space.simulation import Simulated, simulate
from yearclass.storage import outputs

SEED = 1
YEARS, AGES = np.arange(1985, 2025), np.arange(1, 9)
M, SPAWNING_TIME = 0.3, 0.45
TRUTH = {
    "q": 1.0,
    "sd_F": 0.2,
    "sd_recruit": 0.6,
    "sd_survival": 0.15,
    "sd_crl_youngest": 0.6,
    "sd_crl_older": 0.3,
    "sd_index": 0.3,
    "alpha": 6.0,
    "beta": 1 / 35_000,
    "sel_1": 0.1,
    "sel_2": 0.4,
    "sel_3": 0.75,
}


def template() -> yc.Stock:
    """A stock with the example's biology, its years of observations and the width of its catch bounds."""
    condition = 1 + 0.06 * np.sin((YEARS - YEARS[0]) / 4)
    weight = pd.DataFrame(np.outer(condition, 0.72 * (1 - np.exp(-0.38 * (AGES + 0.9))) ** 3), YEARS, AGES)
    index = pd.Series(1.0, YEARS).drop([*YEARS[:3], 1995, 2006, 2020]).reindex(YEARS[3:])
    width = pd.Series(np.where(YEARS < 2010, 1.4, 1.25), YEARS)
    return yc.Stock(
        fleets={"fishery": yc.Fleet(weight * 0 + 1000, (1.05 * weight).round(4), width / width, width)},
        surveys={"eggs": yc.Survey(index, SPAWNING_TIME, "eggs", scale=1e9)},
        natural_mortality=M,
        maturity=(1 / (1 + np.exp(-2.4 * (AGES - 1.8)))).round(3),
        weight=weight.round(4),
        fecundity=(1.1e6 * weight).round(-2),
        f_before_spawning=SPAWNING_TIME,
        m_before_spawning=SPAWNING_TIME,
    )


def simulated() -> Simulated:
    """Simulate the stock from the true parameters, with an F that rises over the years."""
    laid_out = design(template(), yc.StateSpace(selectivity_plateau=4, fbar_ages="4-8"))
    theta = np.array(
        [parameter.from_natural(TRUTH[parameter.natural_name]) for parameter in laid_out.parameters]
    )
    wobble = 0.15 * np.random.default_rng(SEED).standard_normal(len(YEARS))
    log_f = np.log(np.interp(YEARS, [1985, 2000, 2016, 2024], [0.1, 0.2, 0.6, 0.55])) + wobble
    first = np.log(190_000) - 0.38 * (AGES - 1) + (AGES[-1] == AGES)
    states = np.column_stack([np.tile(first, (len(YEARS), 1)), log_f])
    return simulate(laid_out, theta, states, 1, SEED, renew=["numbers"])[0]


def _rows(table: pd.DataFrame) -> str:
    return table.to_csv(
        sep="\t", header=False, index=False, na_rep="NA", float_format="%.6g", lineterminator="\n"
    )


def _by_age(title: str, table: pd.DataFrame, code: int = 1) -> str:
    """The text of a Lowestoft file. `code` is the format's code for the layout of the table."""
    return f"Simulated {title}\n1 1\n{YEARS[0]} {YEARS[-1]}\n{AGES[0]} {AGES[-1]}\n{code}\n{_rows(table)}"


def files() -> dict[str, str]:
    """The text of each Lowestoft file of the example, and of the true series behind them, by file name."""
    stock, _, truth = simulated()
    fleet, index = stock.fleets["fishery"], stock.surveys["eggs"].index.loc[YEARS[3] :]
    series = pd.DataFrame(np.exp(truth.logs[:, :5]), pd.Index(YEARS, name="year"))
    series.columns = pd.Index(["ssb", "ssb_january", "recruitment", "fbar", "catch"])
    return {
        "cn.dat": _by_age("catch at age (thousands)", fleet.numbers.round(1)),
        "ct.dat": _by_age(
            "bounds on total catch (t)", pd.concat([fleet.lower, fleet.upper], axis=1).round(), 6
        ),
        "cw.dat": _by_age("weight in the catch (kg)", fleet.weight),
        "sw.dat": _by_age("weight at spawning (kg)", stock.weight),
        "mo.dat": _by_age("maturity", stock.maturity[:1], 2),
        "fec.dat": _by_age("eggs per female", stock.fecundity),
        "survey.dat": f"Simulated survey\n101\nEggs (trillions)\n{index.index[0]} {YEARS[-1]}\n"
        f"1 1 {SPAWNING_TIME} {SPAWNING_TIME}\n-1 -1\n{_rows(index.assign(effort=1).iloc[:, ::-1].round(2))}",
        "simulated_truth.csv": series.to_csv(float_format="%.5g", lineterminator="\n"),
    }


def spreadsheets() -> dict[str, str]:
    """The same stock in CSV files, as a user might keep it, with one total catch and a survey at age."""
    (stock, _, truth), rng = simulated(), np.random.default_rng(SEED)
    cohorts = truth.cohorts
    seen = np.exp(cohorts.log_numbers - 0.5 * (cohorts.f[:, 0] + cohorts.biology.natural_mortality)) / 1000
    index = pd.DataFrame(seen * rng.lognormal(0, 0.3, seen.shape), stock.years, stock.ages).loc[1995:, :5]
    tables = {
        "catch_at_age": stock.fleets["fishery"].numbers.round(1).rename(columns={8: "8+"}),
        "landings": pd.Series(np.exp(truth.logs[:, 4]).round(), stock.years, name="tonnes"),
        "weight": stock.weight.round(3),
        "maturity": stock.maturity.iloc[0].round(2).rename("mature"),
        "survey": index.stack().round(2).to_frame("index").assign(survey="summer"),
    }
    return {
        f"{name}.csv": f"Simulated {name.replace('_', ' ')}\n"
        + table.to_csv(float_format="%g", lineterminator="\n")
        for name, table in tables.items()
    }


FOLDERS = {"example": files, "studies/spreadsheets": spreadsheets}

if __name__ == "__main__":
    for folder, make_files in FOLDERS.items():
        contents = {name: outputs.text(text) for name, text in make_files().items()}
        outputs.write(Path(sys.argv[1], folder), contents)
