"""Saving one year's advice."""

from pathlib import Path

from yearclass.api.presenters.tables import csv_files
from yearclass.mse.tac_advice import Advice
from yearclass.storage import netcdf, outputs


def save(advice: Advice, folder: Path) -> Path:
    record = {key: value for key, value in vars(advice).items() if key not in ("data", "inputs")}
    record["provenance"] = netcdf.provenance(advice.inputs, 1)
    outputs.check_folder(folder)
    outputs.write(folder, {"advice.json": outputs.as_json(record), **csv_files(advice)})
    return folder
