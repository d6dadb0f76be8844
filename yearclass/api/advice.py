"""Advice, as users ask for it and hold it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from yearclass import outputs, storage
from yearclass.mse import advice as core
from yearclass.mse.procedure import Procedure
from yearclass.om.errors import InputError
from yearclass.om.operating_model import OperatingModel
from yearclass.results import Location


@dataclass(frozen=True, repr=False)
class Advice(core.Advice):
    """One year's TAC, and how it came about."""

    inputs: Mapping[str, str] = field(default_factory=dict)

    def save(self, folder: Location) -> Path:
        """Write advice.json, and the survey values in advice_data.csv."""
        record = {key: x for key, x in vars(self).items() if key not in ("data", "inputs")}
        record["provenance"] = storage.provenance(self.inputs, 1)
        outputs.check_folder(Path(folder))
        outputs.write(
            Path(folder),
            {"advice.json": outputs.as_json(record), "advice_data.csv": outputs.as_csv(self.data)},
        )
        return Path(folder)


def advised(name: str, procedure: Procedure, om: OperatingModel, index: Any, options: Any) -> Advice:
    single = isinstance(index, pd.Series) or (
        isinstance(index, Mapping) and not any(isinstance(x, str) for x in index)
    )
    if index is not None and not single and not isinstance(index, Mapping):
        raise InputError(
            f"index: expected values by year, or a dict of those by survey, not {type(index).__name__}"
        )
    if single and len(index):
        index = {getattr(procedure.estimator, "only_survey", None): index}
    found = core.advise(
        name,
        procedure,
        om,
        index if index is not None and len(index) else {},
        core.Request.parse(options, "advise"),
    )
    return Advice(**vars(found), inputs=om.inputs)


def advise(
    operating_models: OperatingModel | Mapping[str, OperatingModel],
    procedure: Any,
    index: Any = None,
    **options: Any,
) -> Advice:
    """The TAC that a procedure sets, from the real data behind the first operating model and a newer `index`.

    `index` is values by year, or a dict of those by survey. The options are `year` and `last_tac`.
    """
    oms = {"base": operating_models} if isinstance(operating_models, OperatingModel) else operating_models
    if (
        not isinstance(oms, Mapping)
        or not oms
        or not all(isinstance(om, OperatingModel) for om in oms.values())
    ):
        raise InputError("operating_models: expected an operating model, or a dict of them")
    own = Procedure.parse(procedure, "procedure").calibrated(oms)
    return advised("the procedure", own, next(iter(oms.values())), index, options)
