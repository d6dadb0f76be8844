"""Opening the diagnostics that lie beside a fit, from their CSV files and the record of their columns."""

import json
from pathlib import Path

import pandas as pd

from yearclass.assessment.diagnostics.suite import Diagnostics
from yearclass.assessment.fit import Fit
from yearclass.runtime.errors import InputError
from yearclass.storage import fit_folder

RECORD = "diagnostics.json"


def record(diagnostics: Diagnostics) -> dict[str, object]:
    """Give what the CSV files do not say: which of them are of this run, and the types of their columns."""
    types = {name: table.dtypes.astype(str).to_dict() for name, table in diagnostics.named_tables().items()}
    return {"seed": diagnostics.seed, "peel_by": diagnostics.peel_by, "tables": types}


def _table(path: Path, types: dict[str, str]) -> pd.DataFrame:
    if not types:
        return pd.DataFrame()
    words = [name for name, kind in types.items() if kind in ("object", "str", "string")]
    missing = {name: [""] for name in types if name not in words}
    table = pd.read_csv(
        path, dtype=types | dict.fromkeys(words, str), keep_default_na=False, na_values=missing
    )
    guarded = r"^'(?=[=+\-@])"
    return table[list(types)].assign(
        **{name: table[name].str.replace(guarded, "", regex=True) for name in words}
    )


def read(folder: Path, fit: Fit) -> Diagnostics:
    try:
        saved = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        names = [name for name in saved["tables"] if name in fit_folder.TABLES]
        tables = {name: _table(folder / f"{name}.csv", saved["tables"][name]) for name in names}
        return Diagnostics(fit, tables.pop("checks"), tables, saved["seed"], saved["peel_by"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder / RECORD}: it or one of its tables is missing or was changed ({error}); run yearclass "
            "diagnose again"
        ) from None
