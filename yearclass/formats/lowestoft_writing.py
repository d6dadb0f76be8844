"""Writing a table, or a whole stock, as Lowestoft files."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from yearclass.assessment.model_options import Model
from yearclass.assessment.stock import tables
from yearclass.assessment.stock.fleet import BY_YEAR
from yearclass.assessment.stock.stock import SCHEDULES, Stock
from yearclass.formats import sam_folder, toml_writing
from yearclass.formats.assessment_file import Location
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges
from yearclass.storage import outputs

_OWN_FILES = {
    "weight_january": "sw0.dat",
    "fecundity": "fec.dat",
    "female_share": "fem.dat",
    "length": "len.dat",
}


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[#;,\0]", " ", text).split())


def _rows(rows: Iterable[Iterable[Any]]) -> str:
    """With every digit, so that they read back as they were."""
    words = ((repr(float(x)).removesuffix(".0").replace("nan", "NA") for x in row) for row in rows)
    return "".join("\t".join(row) + "\n" for row in words)


def _ends(labels: pd.Index) -> list[int]:
    return [labels[0], labels[-1]]


def _table(given: Any, title: str, ages: Any = (0, 0)) -> str:
    """A series has format code 5, and the `ages` of its stock."""
    given = tables.indexed(given, title)
    table = tables.tidy(given, title, by_age := np.ndim(given) == 2)
    table = table.reindex(range(table.index[0], table.index[-1] + 1))
    if by_age and table.columns[-1] - table.columns[0] >= table.shape[1]:
        raise InputError(f"{title}: the ages are {format_ranges(table.columns)}; give consecutive ages")
    header = [[1, 2], _ends(table.index), _ends(table.columns if by_age else ages), [1 if by_age else 5]]
    return f"{_one_line(title)}\n{_rows([*header, *table.to_numpy()])}"


class _Folder:
    """A stock's files by name. No file is named after anything that the user chose."""

    def __init__(self, stock: Stock) -> None:
        self.stock, self.files = stock, dict[str, str]()

    def put(self, name: str, table: Any, what: str) -> str | None:
        if table is None or table.isna().to_numpy().all():
            return None
        if table.ndim == 2 and table.columns.name == "length":
            name = name.replace(".dat", ".csv")
            self.files[name] = table.to_csv(lineterminator="\n")
        else:
            self.files[name] = _table(table, f"{self.stock.name}: {what}", self.stock.ages)
        return name

    def fleet(self, name: str, number: int) -> dict[str, Any]:
        own, suffix = self.stock.fleets[name], f"{number}" * (number > 1)
        files = {"numbers": "cn", "weight": "cw", "lengths": "cl"} | {key: f"ct_{key}" for key in BY_YEAR}
        words = {"numbers": "catch at age", "weight": "catch weight", "lengths": "lengths"} | BY_YEAR
        table = {
            key: self.put(f"{x}{suffix}.dat", getattr(own, key), f"{words[key]}, {name}")
            for key, x in files.items()
        }
        return table | {"share": own.share, "equilibrium_catch": own.equilibrium_catch or None}

    def survey(self, name: str, number: int) -> dict[str, Any]:
        own = self.stock.surveys[name]
        index = own.index.loc[own.index.first_valid_index() : own.index.last_valid_index()]
        ages = [-1, -1] if index.columns[0] == "all" else _ends(index.columns)
        usable = name == _one_line(name) and re.search(r"[^\W\d]{3}", name)
        title = name if usable else _one_line(f"Survey {number} {name}")
        header: list[Any] = [_ends(index.index), [1, 1, own.time, own.time], ages]
        text = self.files.get(
            "survey.dat", f"{_one_line(self.stock.name)}: surveys\n{100 + len(self.stock.surveys)}\n"
        )
        self.files["survey.dat"] = (
            f"{text}{title}\n{_rows([*header, *([1, *row] for row in index.to_numpy())])}"
        )
        table = {"file": "survey.dat", "name": title}
        table |= {key: getattr(own, key) for key in ("measures", "scale", "plus_group", "unit")}
        return table | {
            key: self.put(f"survey{number}_{key}.dat", getattr(own, key), f"{key}, {name}")
            for key in ("sd", "numbers", "lengths")
        }

    def assessment(self) -> dict[str, Mapping[str, Any]]:
        stock, names = self.stock, sam_folder.FILES | _OWN_FILES
        about = {"name": stock.name, "units": stock.units.model_dump(), "plus_group": stock.plus_group}
        about |= {
            "ages": format_ranges(stock.ages),
            "first_year": stock.first_year,
            "last_year": stock.last_year,
        }
        about |= {key: self.put(names[key], getattr(stock, key), key) for key in SCHEDULES}
        return {
            "stock": about,
            "fleets": {name: self.fleet(name, at) for at, name in enumerate(stock.fleets, 1)},
            "surveys": {name: self.survey(name, at) for at, name in enumerate(stock.surveys, 1)},
            "covariates": {
                name: self.put(f"covariate{at}.dat", own, name)
                for at, (name, own) in enumerate(stock.covariates.items(), 1)
            },
        }


def write_lowestoft(data: Any, path: Location, model: Model | None = None) -> Path:
    """Write a table by year to the file `path`, or a `Stock` to that folder. Nothing is overwritten.

    A stock's folder also gets an assessment.toml, with what the format can't hold and any `model`.
    """
    path = Path(path)
    if isinstance(data, Stock):
        own = _Folder(data)
        described = own.assessment()
        if model is not None:
            described["model"] = {"kind": model.kind} | model.model_dump(exclude_unset=True)
        text = "\n".join(toml_writing.lines(described, {})).lstrip()
        folder, files = path, own.files | {"assessment.toml": f"{text}\n"}
    else:
        folder, files = path.parent, {path.name: _table(data, path.stem)}
    outputs.write_new(folder, files)
    return path
