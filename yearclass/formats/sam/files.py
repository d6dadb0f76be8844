"""The data files of a SAM folder: its fleets as SAM numbers them, and the tables that name those files."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, NamedTuple

import pandas as pd

from yearclass.assessment.stock.records import Records
from yearclass.assessment.stock.tables import tidy, years_with_data
from yearclass.formats.data_sources import Folder, Source
from yearclass.formats.lowestoft import IgnoredCodeWarning, read_lowestoft, read_surveys
from yearclass.formats.toml_files import Toml, TomlTable
from yearclass.runtime.errors import InputError
from yearclass.runtime.settings import format_ranges

SCHEDULE_FILES = {
    "natural_mortality": "nm.dat",
    "maturity": "mo.dat",
    "weight": "sw.dat",
    "f_before_spawning": "pf.dat",
    "m_before_spawning": "pm.dat",
}
SPLIT_FILES = {"lf": "landed_fraction", "lw": "landing_weight", "dw": "discard_weight"}
FLEET_FILE = re.compile(r"(cn|cw|lf|lw|dw|pf)_(?!(?:sum|all)\.dat)(.+)\.dat", re.IGNORECASE)
"""It matches the name of one fleet's file, and gives its kind and the fleet's label."""


class Series(NamedTuple):
    """What SAM calls a fleet: one fleet's catch, a survey, the sum of the catches, or the tags."""

    kind: Literal["catch", "survey", "component", "sum", "tags"]
    name: str
    table: pd.DataFrame
    """Its values by year and age. The tags have none."""

    @property
    def is_total(self) -> bool:
        return self.kind == "survey" and self.table.columns[0] == "all"

    @property
    def ages(self) -> list[int]:
        """Its ages as SAM's tables of observations give them, where a total has -1."""
        return [-1] if self.is_total else [int(age) for age in self.table.columns]


class SamFiles:
    """A folder's data. `names` gives the name of each file by SAM's own, such as cn.dat or cn_A.dat."""

    def __init__(self, folder: Path, names: Mapping[str, str]) -> None:
        self.folder, self.names = folder, names
        matches = filter(None, map(FLEET_FILE.fullmatch, names))
        self.labels = sorted((match[2] for match in matches if match[1] == "cn"), key=str.casefold)
        with warnings.catch_warnings(
            action="ignore", category=IgnoredCodeWarning
        ):  # the stock reads them again
            catches = {label: self._table(f"cn_{label}.dat") for label in self.labels}
            self.series = [
                Series("catch", *pair) for pair in (catches or {"catch": self._table("cn.dat")}).items()
            ]
            surveys = read_surveys(folder / names["survey.dat"])
            self.series += [Series("survey", name, survey.index) for name, survey in surveys.items()]
            self.series += self._sum() + [Series("tags", "tags", pd.DataFrame())] * ("tag.dat" in names)
        self._mark_components()
        aged = [age for series in self.of_kind("catch", "survey", "sum") for age in series.ages if age >= 0]
        self.ages = list(
            range(min(aged), max(series.ages[-1] for series in self.of_kind("catch", "sum")) + 1)
        )
        self.oldest_surveyed = max(aged)
        observed = [year for series in self.series for year in years_with_data(series.table > 0)]
        self.years = range(min(observed, default=0), max(observed, default=0) + 1)

    def _table(self, name: str) -> pd.DataFrame:
        return tidy(read_lowestoft(self.folder / self.names[name]), "catch at age")

    def of_kind(self, *kinds: str) -> list[Series]:
        return [series for series in self.series if series.kind in kinds]

    def records(self, name: str, columns: tuple[str, ...], whole: tuple[str, ...]) -> Records:
        table = Folder(self.folder, True).records(Source(file=self.names[name]), columns)
        return Records(table, name.removesuffix(".csv"), columns, whole)

    @property
    def sum_file(self) -> str | None:
        return next((name for name in ("cn_sum.dat", "cn.dat") if name in self.names and self.labels), None)

    def _sum(self) -> list[Series]:
        if self.sum_file is None:
            return []
        table = self._table(self.sum_file)
        covered = table.index.isin([year for series in self.of_kind("catch") for year in series.table.index])
        if covered.any() and self.sum_file == "cn_sum.dat":
            raise InputError(
                f"{self.folder / self.names[self.sum_file]}: a fleet has its own catch in "
                f"{format_ranges(table.index[covered])}, and a sum of only some fleets is not implemented; "
                "remove those years from one or the other"
            )
        return [] if covered.all() else [Series("sum", "sum", table[~covered])]

    def _mark_components(self) -> None:
        if "components.csv" not in self.names:
            return
        rows = self.records("components.csv", ("fleet",), ("fleet",))
        surveys = [number for number, series in enumerate(self.series, 1) if series.kind == "survey"]
        remedy = f"that is no survey; choose from {format_ranges(surveys)}, as the catch counts first"
        rows.refuse(~rows.table.fleet.isin(surveys), "fleet", remedy)
        for number in rows.table.fleet:
            self.series[number - 1] = self.series[number - 1]._replace(kind="component")

    def _of_fleet(self, stem: str, label: str) -> Toml:
        """A fleet's file of some kind. The stock's serves for the years that the fleet's own lacks."""
        special, general = self.names.get(f"{stem}_{label}.dat"), self.names.get(f"{stem}.dat")
        return {"file": special, "otherwise": general} if special and general else special or general

    def _fleet(self, series: Series) -> TomlTable:
        table = {
            key: self._of_fleet(stem, series.name) for stem, key in {"cw": "weight", **SPLIT_FILES}.items()
        }
        if table["weight"] is None:
            raise InputError(
                f"{self.folder}: fleet {series.name} has no weights; add cw_{series.name}.dat, or cw.dat"
            )
        table = {"numbers": self.names[f"cn_{series.name}.dat" if self.labels else "cn.dat"]} | table
        table |= {"fill_weight": True} | (
            {"first_age": self.ages[0]} if series.ages[0] > self.ages[0] else {}
        )
        table |= {"last_age": self.ages[-1]} if series.ages[-1] < self.ages[-1] else {}
        return {key: value for key, value in table.items() if value is not None}

    def _f_before_spawning(self) -> TomlTable:
        """The fleets' own files must all say the same, as the model has one share for all of them."""
        chosen = {self.names.get(f"pf_{label}.dat", self.names.get("pf.dat")) for label in self.labels}
        if chosen <= {self.names.get("pf.dat")}:
            return {}
        tables = [
            read_lowestoft(self.folder / name) for name in filter(None, {*chosen, self.names.get("pf.dat")})
        ]
        if None in chosen or (pd.concat(tables).groupby(level=0).nunique() > 1).any(axis=None):
            raise InputError(
                f"{self.folder}: the fleets' pf files differ, and a share of F before spawning for each "
                "fleet is not implemented; give one pf.dat, with their mean by F"
            )
        return {} if "pf.dat" in self.names else {"f_before_spawning": min(filter(None, chosen))}

    def tables(self) -> dict[str, TomlTable]:
        """Return the tables of an assessment file that has these data, and no model."""
        stock: TomlTable = {"name": self.folder.resolve().name, "plus_group": True}
        stock |= {key: self.names[name] for key, name in SCHEDULE_FILES.items() if name in self.names}
        stock |= self._f_before_spawning()
        stock |= {"combined_catch": self.names[str(self.sum_file)]} if self.of_kind("sum") else {}
        stock |= {"tags": self.names["tag.dat"]} if self.of_kind("tags") else {}
        return {
            "stock": stock,
            "fleets": {series.name: self._fleet(series) for series in self.of_kind("catch")},
            "surveys": {
                series.name: {"file": self.names["survey.dat"], "name": series.name}
                | ({"measures": "component_ssb"} if series.kind == "component" else {})
                for series in self.of_kind("survey", "component")
            },
        }
