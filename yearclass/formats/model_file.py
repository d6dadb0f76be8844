"""A model alone as a TOML file: the one that a fit used, written out for its user to edit and fit again."""

import json
import textwrap
from collections.abc import Sequence
from hashlib import sha256
from itertools import count
from pathlib import Path

from yearclass.assessment.model_options import Model, parse_model
from yearclass.formats import toml_writing
from yearclass.formats.toml_files import read_toml
from yearclass.runtime.errors import InputError
from yearclass.runtime.results import Location

NAME = "fitted-model.toml"
CHECKSUM_KEY = "model_file_sha256"
"""Under this key, summary.json holds the checksum of the file as it was written."""
_HEADING = (
    "The model that was fitted, with every choice spelled out. To fit another, edit it and run",
    f"    yearclass fit INPUT --model {NAME} --out DIR",
    "or give it to yc.read_model. These tables may also be pasted into an assessment file.",
)


def text(model: Model, fallbacks: Sequence[str] = ()) -> str:
    """Write `model` out. Defaults are left out, but for the kind of model and of recruitment."""
    shown = model.model_dump(include={"kind", "recruitment"}) | model.model_dump(exclude_defaults=True)
    remarks = [
        line for step in fallbacks for line in ["", *textwrap.wrap(f"{step[0].upper()}{step[1:]}.", 105)]
    ]
    comments = [f"# {line}".rstrip() for line in (*_HEADING, *remarks)]
    return "\n".join([*comments, *toml_writing.lines({"model": shown}, {}), ""])


def checksum(content: str) -> str:
    return sha256(content.encode()).hexdigest()


def edited_copy(folder: Path) -> dict[str, bytes]:
    """If the user has changed the folder's model file, return a new name for it, with its content."""
    if not (path := folder / NAME).is_file():
        return {}
    content = path.read_bytes()
    try:
        written = json.loads((folder / "summary.json").read_text(encoding="utf-8"))[CHECKSUM_KEY]
    except (OSError, ValueError, KeyError, TypeError):
        written = None
    if sha256(content).hexdigest() == written:
        return {}
    names = (f"edited-model-{number}.toml" for number in count(1))
    return {next(name for name in names if not (folder / name).exists()): content}


def read_model(path: Location) -> Model:
    """Read a file that holds only `[model]` and the tables under it, such as a fit's fitted-model.toml."""
    tables = read_toml(Path(path))
    if list(tables) != ["model"]:
        others = ", ".join(key for key in tables if key != "model")
        raise InputError(
            f"{path}: it holds {others or 'nothing'}, but a model file holds only [model] and the tables "
            "under it; start from the fitted-model.toml among a fit's results"
        )
    return parse_model(tables["model"], f"{path}: model")
