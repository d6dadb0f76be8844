"""The simulated example with an invented split of its catch, and a last year that has only a survey."""

import numpy as np
import pandas as pd


def split_stock(stock):
    fleet, years, ages = stock.fleets["fishery"], stock.years, stock.ages
    fraction = 1 / (1 + np.exp(2 - ages.to_numpy() + 0.5 * np.sin(years.to_numpy())[:, None]))
    fraction = pd.DataFrame(fraction, years, ages)
    tables = {name: getattr(fleet, name).iloc[:-1] for name in ("numbers", "weight", "lower", "upper")}
    split = {"landed_fraction": fraction, "landing_weight": fleet.weight * (1.2 - 0.2 * fraction)}
    fleet = fleet.update(**tables, **{name: table.iloc[:-1] for name, table in split.items()})
    return stock.update(fleets={"fishery": fleet})
