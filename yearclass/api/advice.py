"""One year's TAC from a management procedure and real data."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from yearclass.api.arguments import Index, OperatingModels, Table, by_name
from yearclass.mse import tac_advice
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.tac_advice import Advice
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import InputError


def advised(
    name: str, procedure: Procedure, om: OperatingModel, index: Index | None, options: Table
) -> Advice:
    """Give the advice of a procedure that has been calibrated. `name` is what the messages call it."""
    of_one_survey = isinstance(index, pd.Series) or (
        isinstance(index, Mapping) and not any(isinstance(key, str) for key in index)
    )
    if index is not None and not of_one_survey and not isinstance(index, Mapping):
        raise InputError(
            f"index: expected values by year, or a dict of those by survey, not {type(index).__name__}"
        )
    by_survey: dict[str | None, object] = {}
    if index is not None and len(index):
        only = getattr(procedure.estimator, "only_survey", None)
        by_survey = {only: index} if of_one_survey else {str(key): values for key, values in index.items()}
    return tac_advice.advise(name, procedure, om, by_survey, tac_advice.Request.parse(options, "advise"))


def advise(
    operating_models: OperatingModels,
    procedure: Procedure | Table,
    index: Index | None = None,
    **options: Any,
) -> Advice:
    """Give the TAC that a procedure sets from the first operating model's real data and a newer `index`.

    `index` holds values by year, or a dict of those by survey. The options are `year` and `last_tac`.
    """
    oms = by_name(operating_models)
    if (
        not isinstance(oms, Mapping)
        or not oms
        or not all(isinstance(om, OperatingModel) for om in oms.values())
    ):
        raise InputError("operating_models: expected an operating model, or a dict of them")
    calibrated = Procedure.parse(procedure, "procedure").calibrated(oms)
    return advised("the procedure", calibrated, next(iter(oms.values())), index, options)
