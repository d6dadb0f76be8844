"""Rebuilding the data of a refit in the closed loop as a stock, so that they can be fitted alone."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

import yearclass as yc
from yearclass.assessment.stock.stock import SCHEDULES


def with_simulated_years(
    om: yc.OperatingModel, run: xr.Dataset, bounds: tuple[float, float] | None = None
) -> yc.Stock:
    """The stock as the last assessment of one replicate's `run` saw it.

    `bounds` are the estimator's multiples of the catch, if it has any.
    """
    stock, years, mean = om.fit.stock, run.year.values[1:-1], om.environment.mean

    def longer(real: pd.DataFrame | pd.Series, later: xr.DataArray | ArrayLike) -> pd.DataFrame | pd.Series:
        """`later` holds either the simulated years, or one row for all of them."""
        rows = (
            later.sel(year=years).values
            if isinstance(later, xr.DataArray)
            else np.tile(later, (len(years), 1))
        )
        added = pd.Series(rows, years) if real.ndim == 1 else pd.DataFrame(rows, years, real.columns)
        return pd.concat([real, added])

    fleets = {}
    for (name, fleet), weight in zip(stock.fleets.items(), mean.catch_weight, strict=True):
        multiples = dict(zip(("lower", "upper"), bounds, strict=True)) if bounds else {"total": 1.0}
        catch = {
            field: longer(getattr(fleet, field), multiple * run.fleet_catch.sel(fleet=name))
            for field, multiple in multiples.items()
        }
        numbers = longer(fleet.numbers, run.catch_at_age.sel(fleet=name))
        fleets[name] = fleet.update(numbers=numbers, weight=longer(fleet.weight, weight), **catch)
    surveys = {
        name: survey.update(
            index=longer(survey.index["all"], run["index"].sel(survey=name)),
            sd=None if survey.sd is None else survey.sd.reindex([*stock.years, *years]).ffill(),
        )
        for name, survey in stock.surveys.items()
    }
    assumed = ("natural_mortality", "f_before_spawning", "m_before_spawning")
    schedules = {
        name: longer(schedule, schedule.iloc[-1] if name in assumed else getattr(mean, name))
        for name in SCHEDULES
        if (schedule := getattr(stock, name)) is not None
    }
    return stock.update(fleets=fleets, surveys=surveys, **schedules)
