"""The simulated example as people would keep it: in tidy or wide tables, CSV files or a workbook."""

import numpy as np
import pandas as pd

from yearclass.assessment.stock.stock import SCHEDULES


def tidy(table, name):
    return table.rename_axis(index="year", columns="age").stack().rename(name).reset_index()


def plus(table):
    return table.rename(columns={table.columns[-1]: f"{table.columns[-1]}+"})


def tables(stock):
    """By the name of a file or a sheet."""
    (fleet,), (survey,) = stock.fleets.values(), stock.surveys.values()
    return {
        "Captures à l'âge": plus(fleet.numbers).rename_axis(index="Année", columns=None).reset_index(),
        "catch weight": plus(fleet.weight).T.rename_axis(index="Age", columns=None).reset_index(),
        "landings": pd.DataFrame({"Lower": fleet.lower, "Upper": fleet.upper}).reset_index(),
        "maturity": stock.maturity.iloc[0].rename("mature").reset_index(),
        "weight": tidy(stock.weight, "kg"),
        "fecundity": tidy(stock.fecundity, "eggs"),
        "survey": survey.index["all"].rename("index").reset_index().assign(survey="eggs"),
    }


def write_workbook(path, sheets):
    """Each under a title, and off the corner."""
    with pd.ExcelWriter(path) as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, startrow=3, startcol=1)
            book.sheets[name]["A1"] = "Simulated data"


def write_csv(folder, sheets):
    """As a French Windows would."""
    for name, table in sheets.items():
        options = {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n", "na_rep": "-"}
        table.to_csv(folder / f"{name}.csv", index=False, **options)


def assert_same_data(stock, expected):
    pairs = [(getattr(stock, name), getattr(expected, name)) for name in SCHEDULES]
    for (_, source), (_, expected_source) in zip(stock.sources, expected.sources, strict=True):
        pairs += zip(vars(source).values(), vars(expected_source).values(), strict=True)
    for value, expected_value in pairs:
        if hasattr(expected_value, "axes"):
            assert [list(axis) for axis in value.axes] == [list(axis) for axis in expected_value.axes]
            np.testing.assert_allclose(value, expected_value, rtol=1e-14)
        else:
            assert value == expected_value
