"""How often a stock converges at the first try, with no model given."""

from pathlib import Path

import numpy as np
import pandas as pd
from pages import gap, table
from varied_stocks import simulated_stock

import yearclass as yc

STOCKS = ("CCGOMyt", "GBwinter", "GOMhaddock", "NScod", "Pollock", "USAtlHerring")
SIMULATED = 200


def _ssb(fit: yc.Fit) -> np.ndarray:
    return fit.timeseries().query("quantity == 'ssb'").estimate.to_numpy()


def _changes(fit: yc.Fit) -> list[str]:
    """What the fit changed in the default model, and what it held on an edge."""
    on_edge = np.array(fit.design.parameters, object)[fit.engine.on_edge(fit.estimate), 0]
    options = fit.design.given.model_dump(exclude_unset=True)
    return [f"`{name}`" for name in options] + [f"`{name.partition('_')[2]}` on its edge" for name in on_edge]


def _against_published(folder: Path) -> str:
    published = yc.fit(*yc.read_assessment(folder / "published" / "model.cfg", folder))
    if not published.converged:
        return "not converged"
    return f"{gap(_ssb(published), pd.read_csv(folder / 'published' / 'tab1.csv').SSB):.2%}"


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
