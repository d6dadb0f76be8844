"""Saving one year's advice."""

from pathlib import Path
from typing import TYPE_CHECKING

from yearclass.mse.tac_advice import Advice
from yearclass.storage import netcdf, outputs

if TYPE_CHECKING:
    pass


def save(advice: Advice, folder: Path) -> Path:
    record = {key: x for key, x in vars(advice).items() if key not in ("data", "inputs")}
    record["provenance"] = netcdf.provenance(advice.inputs, 1)
    outputs.check_folder(folder)
    outputs.write(
        folder,
        {"advice.json": outputs.as_json(record), "advice_data.csv": outputs.as_csv(advice.data)},
    )
    return folder
