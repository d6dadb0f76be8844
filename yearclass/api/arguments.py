"""The types of the arguments that several verbs share."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from yearclass import formats
from yearclass.mse.performance.metrics import Metric
from yearclass.mse.procedures.procedure import Procedure
from yearclass.om.building.operating_model import OperatingModel

Table = Mapping[str, object]
"""Options by name, as in a table of a study file."""
OperatingModels = OperatingModel | Mapping[str, OperatingModel]
Procedures = Mapping[str, Procedure | Table]
Metrics = Mapping[str, Metric | Table]
IndexByYear: TypeAlias = pd.Series | Mapping[int, float]
Index: TypeAlias = IndexByYear | Mapping[str, IndexByYear]
"""The values of a survey index by year, or a dict of those by survey."""


def by_name(operating_models: OperatingModels) -> Mapping[str, OperatingModel]:
    """Give the operating models as a dict. One that stands alone is named "base"."""
    return {"base": operating_models} if isinstance(operating_models, OperatingModel) else operating_models


def with_points_read(options: Table) -> dict[str, object]:
    """If the option `points` names a file or a folder of results, put its numbers in place of the name."""
    if isinstance(path := options.get("points"), str | PathLike):
        return {**options, "points": formats.points_file.read(Path(path))}
    return dict(options)
