"""Advice, as users ask for it and hold it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from yearclass.mse import tac_advice as core
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.tac_advice import Advice
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime.errors import InputError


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
    return core.advise(
        name,
        procedure,
        om,
        index if index is not None and len(index) else {},
        core.Request.parse(options, "advise"),
    )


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
