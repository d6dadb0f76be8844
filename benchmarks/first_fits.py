"""How often a stock converges at the first try, with no model given."""

from pathlib import Path

import numpy as np
import pandas as pd
from pages import gap, table
from varied_stocks import simulated_stock

import yearclass as yc
from yearclass.assessment.estimation.estimates import Start

STOCKS = ("CCGOMyt", "GBwinter", "GOMhaddock", "NScod", "Pollock", "USAtlHerring")
SIMULATED = 200


def _ssb(fit: yc.Fit) -> np.ndarray:
    return fit.timeseries().query("quantity == 'ssb'").estimate.to_numpy()


def _changes(fit: yc.Fit) -> list[str]:
    """What the fit changed in the default model, and what it held on an edge."""
    on_edge = np.array(fit.design.parameters, object)[fit.engine.on_edge(fit.estimate), 0]
    options = fit.design.given.model_dump(exclude_unset=True)
    return [f"`{name}`" for name in options] + [f"`{name.partition('_')[2]}` on its edge" for name in on_edge]


def published_ssb(folder: Path) -> np.ndarray:
    return pd.read_csv(folder / "published" / "tab1.csv", sep=r",\s*", engine="python").SSB.to_numpy()


def with_published_settings(folder: Path) -> yc.Fit:
    """Fit the group's model. For GOMhaddock it changed the zeros at ages 8 and 9 to 1, and so do we."""
    stock, model = yc.read_assessment(folder / "published" / "model.cfg", folder)
    if folder.name == "GOMhaddock":
        numbers = stock.fleets["catch"].numbers.copy()
        numbers[[8, 9]] = numbers[[8, 9]].replace(0, 1)
        stock = stock.update(fleets={"catch": stock.fleets["catch"].update(numbers=numbers)})
    return yc.fit(stock, model)


def with_published_outliers(herring: yc.Fit) -> yc.Fit:
    """USAtlHerring's optimum that takes the catches of 1967 at ages 7 and 8 for outliers, as SAM's does."""
    fleet = herring.stock.fleets["catch"]
    numbers = fleet.numbers.copy()
    numbers.loc[1967, [7, 8]] = numbers.loc[2010, 1] = np.nan
    stock = herring.stock.update(fleets={"catch": fleet.update(numbers=numbers)})
    without = herring.update(stock, catch_errors={}).estimate
    return yc.Fit.of_design(herring.design, Start(without.theta, without.mode.states, direct=True))


def _against_published(folder: Path) -> str:
    fit = with_published_settings(folder)
    words = f"{gap(_ssb(fit), published_ssb(folder)):.2%}" if fit.converged else "not converged"
    if folder.name == "USAtlHerring":
        other = with_published_outliers(fit)
        words += f" at an objective of {fit.objective:.2f}; "
        words += f"{gap(_ssb(other), published_ssb(folder)):.2%} at {other.objective:.2f}"
    return words


def real(shared: Path) -> None:
    """Fit six real stocks with the default model, and with their published settings."""
    rows = []
    for name in STOCKS:
        fit = yc.fit(yc.read_assessment(folder := shared / "stocks" / name).stock)
        verdict = "converged" if fit.converged else "not converged"
        changes = ", ".join(_changes(fit)) or "nothing"
        rows.append([f"`{name}`", verdict, changes, fit.basis.recruitment, _against_published(folder)])
    table("Stock | With no model | Changed | Recruitment | Published settings: largest gap in SSB", rows)


def simulated(shared: Path) -> None:
    """Fit simulated stocks that vary widely, and list those that fail."""
    ratios, changed, failures = [], 0, []
    for number in range(SIMULATED):
        stock, true_ssb = simulated_stock(number)
        if (fit := yc.fit(stock, progress=False)).converged:
            ratios.append(np.median(_ssb(fit) / true_ssb[-len(stock.years) :]))
            changed += bool(fit.fallbacks)
        else:
            failures.append(f"- Stock {number}: {fit.verdict.message}.")
    errors = np.abs(np.log(ratios))
    print(
        f"{len(ratios)} of {SIMULATED} converge, {changed} of them after a change to the default. A stock's "
        f"median SSB is within 25% of the truth for {np.mean(errors < np.log(1.25)):.0%} of them, and "
        f"within a factor of 2 for {np.mean(errors < np.log(2)):.0%}.\n"
    )
    print(*failures, sep="\n")
