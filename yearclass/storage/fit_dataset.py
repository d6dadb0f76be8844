"""A fit as an xarray Dataset, and back: the data, the model, the estimates and the derived series."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from yearclass.assessment.estimation.estimates import Estimate
from yearclass.assessment.estimation.verdict import Verdict
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_kinds import Design, design
from yearclass.assessment.model_options import parse_model
from yearclass.assessment.state_space.laplace import Laplace
from yearclass.assessment.stock import marks
from yearclass.assessment.stock.landings import SPLIT
from yearclass.assessment.stock.observation_errors import SIZES
from yearclass.assessment.stock.stock import SCHEDULES, Fleet, Stock
from yearclass.assessment.stock.survey import Survey
from yearclass.assessment.stock.tables import GivenTable, short_source

_MODE = {
    "objective": (),
    "gradient": ("parameter",),
    "states": ("year", "state"),
    "sensitivity": ("year", "state", "parameter"),
    "covariance": ("year", "state", "other_state"),
    "final_covariance": ("final_state", "other_final_state"),
    "solved": (),
    "steps": (),
}
_ESTIMATE = {
    "theta": ("parameter",),
    "objective": (),
    "gradient": ("parameter",),
    "free": ("parameter",),
    "hessian": ("free_parameter", "other_free_parameter"),
    "evaluations": (),
}
_SITES = {"sites": ("year", "fleet", "site_moment"), "settled": ()}
_STARTS = ("start_objectives", "start_converged")
"""Only a fit from several starts has these fields."""
_FLEET = ("numbers", "weight", "lower", "upper", "total", "total_sd", *SPLIT, *SIZES)
_TABLES = (*SCHEDULES, "combined_catch")
_SURVEY = ("time", "measures", "scale", "plus_group", "unit", "ages")


def _variable(table: pd.DataFrame | pd.Series, columns: str = "age") -> xr.Variable:
    """Convert a table by year, keeping its remarks and the name of its file, but not the file's folder."""
    about = {"source": short_source(table, ""), "notes": table.attrs.get("notes", [])}
    about |= {key: table.attrs[key] for key in ("doubts", "plus_age", *marks.KEYS) if table.attrs.get(key)}
    text = json.dumps(about, default=np.generic.item)
    return xr.Variable(("year", columns)[: table.ndim], table.to_numpy(float), {"about": text})


def _records(table: pd.DataFrame | None, name: str) -> dict[str, xr.Variable]:
    """Convert a table that has a row for each record, if there is one."""
    if table is None:
        return {}
    axes = (f"{name}_row", f"{name}_column")
    return {
        name: xr.Variable(axes, table.to_numpy(float), _variable(table).attrs),
        axes[1]: xr.Variable(axes[1], list(table.columns)),
    }


def _table(variable: xr.DataArray | None) -> GivenTable:
    if variable is None:
        return None
    table = variable.to_pandas()
    table.attrs = json.loads(variable.attrs["about"])
    return table


def _stock_variables(stock: Stock) -> tuple[dict[str, xr.Variable], dict[str, object]]:
    """Return the stock's tables as variables, and the rest of it as a description to be saved as JSON.

    Fleets, surveys and covariates are numbered, because their names may be any text.
    """
    variables = {
        name: _variable(getattr(stock, name)) for name in _TABLES if getattr(stock, name) is not None
    } | _records(stock.tags, "tags")
    for number, fleet in enumerate(stock.fleets.values(), 1):
        parts = {part: table for part in _FLEET if (table := getattr(fleet, part)) is not None}
        variables |= {f"fleet_{number}_{part}": _variable(table) for part, table in parts.items()}
    for number, survey in enumerate(stock.surveys.values(), 1):
        variables[f"survey_{number}"] = _variable(survey.index, f"survey_{number}_age")
        variables[f"survey_{number}_age"] = xr.Variable(f"survey_{number}_age", list(survey.index.columns))
        for key in (key for key in SIZES if getattr(survey, key) is not None):
            variables[f"survey_{number}_{key}"] = _variable(getattr(survey, key), f"survey_{number}_age")
        if survey.numbers is not None:
            variables[f"survey_{number}_numbers"] = _variable(survey.numbers)
    groups: dict[str, Mapping[str, Fleet | Survey]] = {"fleet": stock.fleets, "survey": stock.surveys}
    for kind, group in groups.items():
        for number, member in enumerate(group.values(), 1):
            variables |= _records(member.correlations, f"{kind}_{number}_correlations")
            if (lengths := member.lengths) is not None:
                axis = f"{kind}_{number}_length"
                variables |= {
                    f"{axis}s": _variable(lengths, axis),
                    axis: xr.Variable(axis, list(lengths.columns)),
                }
    for number, values in enumerate(stock.covariates.values(), 1):
        variables[f"covariate_{number}"] = _variable(values)
    about: dict[str, object] = {
        "covariates": list(stock.covariates),
        "name": stock.name,
        "units": stock.units.model_dump(),
        "plus_group": stock.plus_group,
        "first_year": stock.first_year,
        "last_year": stock.last_year,
        "inputs": dict(stock.inputs),
        "fleets": list(stock.fleets),
        "shares": [fleet.share for fleet in stock.fleets.values()],
        "equilibrium_catches": [fleet.equilibrium_catch for fleet in stock.fleets.values()],
        "surveys": {
            name: {key: getattr(survey, key) for key in _SURVEY} for name, survey in stock.surveys.items()
        },
    }
    return variables, about


def _stock(data: xr.Dataset) -> Stock:
    about = json.loads(data.attrs["stock"])
    shares, catches = about.pop("shares"), about.pop("equilibrium_catches")
    about["fleets"] = {
        name: Fleet(
            **{
                part: _table(data.get(f"fleet_{number}_{part}"))
                for part in (*_FLEET, "lengths", "correlations")
            },
            share=shares[number - 1],
            equilibrium_catch=catches[number - 1],
        )
        for number, name in enumerate(about["fleets"], 1)
    }
    about["surveys"] = {
        name: Survey(
            _table(data[f"survey_{number}"]),
            **options,
            **{
                part: _table(data.get(f"survey_{number}_{part}"))
                for part in (*SIZES, "numbers", "lengths", "correlations")
            },
        )
        for number, (name, options) in enumerate(about["surveys"].items(), 1)
    }
    about["covariates"] = {
        name: _table(data[f"covariate_{number}"]) for number, name in enumerate(about["covariates"], 1)
    }
    return Stock(**about, **{name: _table(data[name]) for name in (*_TABLES, "tags") if name in data})


def to_dataset(fit: Fit, reference_points: pd.Series) -> xr.Dataset:
    """Return all that is saved of a fit."""
    variables, stock = _stock_variables(fit.stock)
    estimate = fit.estimate
    variables |= {name: xr.Variable(axes, getattr(estimate, name)) for name, axes in _ESTIMATE.items()}
    if estimate.mode is not None:
        variables |= {name: xr.Variable(axes, getattr(estimate, name)) for name, axes in _SITES.items()}
        variables |= {
            f"laplace_{name}": xr.Variable(axes, getattr(estimate.mode, name)) for name, axes in _MODE.items()
        }
    if estimate.start_objectives is not None:
        variables |= {name: xr.Variable("start", getattr(estimate, name)) for name in _STARTS}
    variables["vcov"] = xr.Variable(("parameter", "other_parameter"), fit.vcov().to_numpy())
    variables["reference_points"] = xr.Variable("reference", reference_points.to_numpy())
    series = fit.timeseries().set_index(["quantity", "group", "year"]).to_xarray()
    at_age = fit.at_age().set_index(["year", "age"]).add_prefix("fitted_").to_xarray()
    coordinates = {
        "year": fit.stock.years,
        "age": fit.stock.ages,
        "parameter": fit.design.names,
        "reference": list(reference_points.index),
    }
    attributes = {
        "stock": stock,
        "model": fit.model.model_dump(),
        "model_as_given": fit.design.given.model_dump(exclude_unset=True) | {"kind": fit.model.kind},
        "verdict": fit.verdict._asdict(),
        "notes": fit.design.notes,
        "fallbacks": fit.fallbacks,
    }
    text = {name: json.dumps(value, default=np.generic.item) for name, value in attributes.items()}
    parts = [xr.Dataset(variables, coordinates), series, at_age]
    return xr.merge(parts, join="exact", compat="equals").assign_attrs(text)


def from_dataset(data: xr.Dataset) -> tuple[Design, Estimate, Verdict, tuple[str, ...]]:
    """Return the arguments with which `Fit` makes the saved fit again."""
    model, given = (parse_model(json.loads(data.attrs[key]), key) for key in ("model", "model_as_given"))
    saved: dict[str, Any] = {"given": given, "notes": tuple(json.loads(data.attrs["notes"]))}
    laid_out = design(_stock(data), model)._replace(**saved)
    latent = model.kind == "state_space"
    mode = Laplace(**{name: data[f"laplace_{name}"].data for name in _MODE}) if latent else None
    fields: dict[str, Any] = {
        name: data[name].to_numpy() if axes else data[name].item()
        for name, axes in (_ESTIMATE | _SITES if latent else _ESTIMATE).items()
    }
    if latent:  # format 1 had one fleet, and no axis for it
        fields["sites"] = fields["sites"].reshape(len(fields["sites"]), -1, 2)
    fields |= {name: data[name].to_numpy() for name in _STARTS if name in data}
    verdict = json.loads(data.attrs["verdict"])
    verdict["warnings"] = tuple(verdict["warnings"])
    fallbacks = tuple(json.loads(data.attrs.get("fallbacks", "[]")))
    return laid_out, Estimate(mode=mode, **fields), Verdict(**verdict), fallbacks
