"""Writing a table, or a whole stock, as Lowestoft files."""

import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from yearclass.assessment.model_options import Model
from yearclass.assessment.stock import marks, tables
from yearclass.assessment.stock.fleet import BY_YEAR, Fleet
from yearclass.assessment.stock.observation_errors import SIZES
from yearclass.assessment.stock.stock import SCHEDULES, Stock
from yearclass.assessment.stock.survey import Survey
from yearclass.formats import toml_writing
from yearclass.formats.sam.files import SCHEDULE_FILES, SPLIT_FILES
from yearclass.formats.toml_files import TomlTable
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location
from yearclass.runtime.settings import format_ranges
from yearclass.storage import outputs

_FILES_BEYOND_SAM = {
    "weight_january": "sw0.dat",
    "fecundity": "fec.dat",
    "female_share": "fem.dat",
    "length": "len.dat",
    "combined_catch": "cn_sum.dat",
}


def _one_line(text: str) -> str:
    return " ".join(re.sub(r"[#;,\0]", " ", text).split())


def _rows(rows: Iterable[Iterable[float]]) -> str:
    """Write rows of numbers with every digit, so that they read back exactly."""
    words = ((repr(float(number)).removesuffix(".0").replace("nan", "NA") for number in row) for row in rows)
    return "".join("\t".join(row) + "\n" for row in words)


def _ends(labels: pd.Index | Sequence[int]) -> list[int]:
    return [labels[0], labels[-1]]


def _table(given: pd.DataFrame | pd.Series, title: str, ages: pd.Index | Sequence[int] = (0, 0)) -> str:
    """Return the text of one file. A series is written with format code 5 and the `ages` of its stock."""
    given = tables.indexed(given, title)
    table = tables.tidy(given, title, by_age := np.ndim(given) == 2)
    table = table.reindex(range(table.index[0], table.index[-1] + 1))
    if by_age and table.columns[-1] - table.columns[0] >= table.shape[1]:
        raise InputError(f"{title}: the ages are {format_ranges(table.columns)}; give consecutive ages")
    header = [[1, 2], _ends(table.index), _ends(table.columns if by_age else ages), [1 if by_age else 5]]
    return f"{_one_line(title)}\n{_rows([*header, *table.to_numpy()])}"


class _Folder:
    """Collects the text of a stock's files, by file name. No name comes from text that the user chose."""

    def __init__(self, stock: Stock, model: Model | None) -> None:
        self.stock, self.files = stock, dict[str, str]()
        self.processes: Collection[str] = getattr(model, "biology", ())
        self.has_latent: bool = getattr(model, "latent_missing", False)

    def put(self, name: str, table: pd.DataFrame | pd.Series | None, what: str) -> str | None:
        """Add a file and return its name, or return None if the table has no values."""
        if table is None or table.isna().to_numpy().all():
            return None
        if table.ndim == 2 and list(table.columns) == ["all"]:
            table = table["all"]
        if table.index.name != "year":
            name = name.replace(".dat", ".csv")
            self.files[name] = table.to_csv(lineterminator="\n", index=False)
        elif table.ndim == 2 and table.columns.name == "length":
            name = name.replace(".dat", ".csv")
            self.files[name] = table.to_csv(lineterminator="\n")
        else:
            self.files[name] = _table(table, f"{self.stock.name}: {what}", self.stock.ages)
        return name

    def observed(self, key: str, table: pd.DataFrame | None) -> pd.DataFrame | None:
        """Return a table in its own years and with its gaps, where those matter to the model."""
        if table is None or table.ndim == 1:
            return table
        if key in self.processes:
            return table.mask(marks.gaps(table))[marks.listed_years(table)]
        is_cut = self.has_latent and key in ("numbers", "combined_catch") and table.notna().any(axis=None)
        return table[marks.listed_years(table)] if is_cut else table

    def errors(self, source: Fleet | Survey, stem: str, name: str) -> TomlTable:
        return {
            key: self.put(f"{stem}_{key}.dat", getattr(source, key), f"{key}, {name}")
            for key in (*SIZES, "correlations")
        }

    def fleet(self, name: str, number: int) -> TomlTable:
        """Add a fleet's files, and return its table for the assessment file."""
        fleet, suffix = self.stock.fleets[name], f"{number}" * (number > 1)
        files = {"numbers": "cn", "weight": "cw", "lengths": "cl"} | {key: f"ct_{key}" for key in BY_YEAR}
        words = {"numbers": "catch at age", "weight": "catch weight", "lengths": "lengths"} | BY_YEAR
        files |= {key: stem for stem, key in SPLIT_FILES.items()}
        tables = {key: getattr(fleet, key) for key in files}
        tables |= {
            "numbers": self.observed("numbers", fleet.numbers),
            "weight": self.observed("catch_weight", fleet.weight),
        }
        table = {
            key: self.put(f"{stem}{suffix}.dat", tables[key], f"{words.get(key, key)}, {name}")
            for key, stem in files.items()
        }
        table |= self.errors(fleet, f"cn{suffix}", name)
        return table | {"share": fleet.share, "equilibrium_catch": fleet.equilibrium_catch or None}

    def survey(self, name: str, number: int) -> TomlTable:
        """Add a survey to survey.dat, add its other files, and return its table for the assessment file."""
        survey = self.stock.surveys[name]
        index = survey.index[marks.listed_years(survey.index)]
        ages = [-1, -1] if index.columns[0] == "all" else _ends(index.columns)
        usable = name == _one_line(name) and re.search(r"[^\W\d]{3}", name)
        title = name if usable else _one_line(f"Survey {number} {name}")
        header: list[Sequence[float]] = [_ends(index.index), [1, 1, survey.time, survey.time], ages]
        text = self.files.get(
            "survey.dat", f"{_one_line(self.stock.name)}: surveys\n{100 + len(self.stock.surveys)}\n"
        )
        self.files["survey.dat"] = (
            f"{text}{title}\n{_rows([*header, *([1, *row] for row in index.to_numpy())])}"
        )
        table = {"file": "survey.dat", "name": title}
        table |= {key: getattr(survey, key) for key in ("measures", "scale", "plus_group", "unit")}
        table |= {"ages": format_ranges(pd.Index(survey.ages))} if survey.ages else {}
        return (
            table
            | self.errors(survey, f"survey{number}", name)
            | {
                key: self.put(f"survey{number}_{key}.dat", getattr(survey, key), f"{key}, {name}")
                for key in ("numbers", "lengths")
            }
        )

    def assessment(self) -> dict[str, TomlTable]:
        """Add all of the stock's files, and return the tables of the assessment file."""
        stock, names = self.stock, SCHEDULE_FILES | _FILES_BEYOND_SAM
        about = {"name": stock.name, "units": stock.units.model_dump(), "plus_group": stock.plus_group}
        about |= {
            "ages": format_ranges(stock.ages),
            "first_year": stock.first_year,
            "last_year": stock.last_year,
        }
        about |= {
            key: self.put(names[key], self.observed(key, getattr(stock, key)), key)
            for key in (*SCHEDULES, "combined_catch")
        }
        about |= {"tags": self.put("tags.csv", stock.tags, "tags"), "fill_gaps": list(self.processes) or None}
        return {
            "stock": about,
            "fleets": {name: self.fleet(name, number) for number, name in enumerate(stock.fleets, 1)},
            "surveys": {name: self.survey(name, number) for number, name in enumerate(stock.surveys, 1)},
            "covariates": {
                name: self.put(f"covariate{number}.dat", series, name)
                for number, (name, series) in enumerate(stock.covariates.items(), 1)
            },
        }


def write_lowestoft(
    data: Stock | pd.DataFrame | pd.Series, path: Location, model: Model | None = None
) -> Path:
    """Write a table by year to the file `path`, or a `Stock` to that folder. Nothing is overwritten.

    A stock's folder also gets an assessment.toml, with what the format can't hold and any `model`.
    """
    path = Path(path)
    if isinstance(data, Stock):
        contents = _Folder(data, model)
        described = contents.assessment()
        if model is not None:
            described["model"] = {"kind": model.kind} | model.model_dump(exclude_unset=True)
        text = "\n".join(toml_writing.lines(described, {})).lstrip()
        folder, files = path, contents.files | {"assessment.toml": f"{text}\n"}
    else:
        folder, files = path.parent, {path.name: _table(data, path.stem)}
    outputs.write_new(folder, files)
    return path
