"""Effects that are linear in their parameters: blocks, a spline or a covariate in M, and catch scaling.

Each is a table of columns by year, which the likelihood takes as data.
"""

import numpy as np
import pandas as pd

from yearclass.assessment import estimation
from yearclass.assessment.state_space.options import FleetModel, Mortality
from yearclass.assessment.stock.stock import Stock
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges


def blocks(years: pd.Index, changes: tuple[int, ...] | None) -> pd.DataFrame:
    """A column for each block, named after its first year, with 1 in the block's years and 0 elsewhere."""
    firsts = np.array([years[0], *(changes or ())])
    return pd.DataFrame(np.eye(len(firsts))[np.searchsorted(firsts, years, "right") - 1], years, firsts)


def mortality_basis(
    options: Mortality, stock: Stock, last_year: int | None = None, ahead: int = 0
) -> pd.DataFrame:
    """A column for each coefficient of ln(M / input M): "level", "slope", or the year of a block or knot.

    A spline spans the years up to `last_year`, and is level after it. The rows go `ahead` years past
    the data.
    """
    years = pd.RangeIndex(stock.years[0], stock.years[-1] + ahead + 1, name="year")
    if options.kind == "blocks":
        return blocks(years, options.years)
    if options.knots:
        knots = np.linspace(years[0], last_year or years[-1], options.knots).round().astype(int)
        basis = estimation.splines.basis(knots, np.minimum(years, knots[-1]), "natural")
        return pd.DataFrame(basis, years, knots)
    if options.covariate is not None:
        values = stock.covariates[options.covariate]
        if values.isna().any() or values.nunique() < 2:
            problem = (
                f"is missing in {format_ranges(years[values.isna()])}"
                if values.isna().any()
                else "is constant"
            )
            raise InputError(f"covariate {options.covariate}: it {problem}; give its value in every year")
        return pd.DataFrame({"level": 1.0, "slope": (values - values.mean()) / values.std()})
    return pd.DataFrame({"level": 1.0} if options.kind == "constant" or options.estimate_level else {}, years)


def catch_scalings(model: FleetModel, stock: Stock) -> dict[str, np.ndarray]:
    """For each factor of misreporting, by its label, a mask of the years and ages where it acts."""
    masks: dict[str, np.ndarray] = {}
    taken = np.zeros((len(stock.years), len(stock.ages)), bool)
    for scaling in model.catch_scaling or ():
        if scaling.ages and model.catch == "total":
            raise InputError(
                'model.catch_scaling: ages can only be scaled with catch = "at_age"; remove them'
            )
        for years in [(year,) for year in scaling.years] if scaling.each_year else [scaling.years]:
            label = format_ranges(years) + (f"_age_{format_ranges(scaling.ages)}" if scaling.ages else "")
            mask = np.outer(stock.years.isin(years), stock.ages.isin(scaling.ages or stock.ages))
            if (mask & taken).any():
                twice = format_ranges(stock.years[(mask & taken).any(axis=1)])
                raise InputError(f"model.catch_scaling: {twice} is scaled twice; keep one entry for it")
            masks[label.replace(", ", "+")], taken = mask, taken | mask
    return masks
