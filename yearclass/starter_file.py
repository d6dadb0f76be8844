"""Writing a commented assessment file for a SAM folder, for a user to go on from."""

import json
import os
import re
from pathlib import Path
from typing import Any

from yearclass import outputs, sam_folder
from yearclass.assessment.engines import design
from yearclass.assessment_file import moved, read_assessment
from yearclass.om.errors import InputError, within

_COMMENTS = {
    "plus_group": "the oldest age includes all older fish",
    "f_before_spawning": "share of the year's F before spawning",
    "fill_weight": "a missing weight is that of the year before",
    "first_age": "a survey starts younger than the catch",
    "measures": "ssb, eggs, biomass or numbers",
    "recruitment": "random_walk, constant, ricker or beverton_holt",
    "numbers_sd": "ages that share the SD of process error in numbers",
    "fbar_ages": "ages behind the mean F",
    "fishing": "F is a random walk at each age; or separable",
    "f_states": "ages that share an F; an age in no group is not fished",
    "f_sd": "ages that share the SD of that walk",
    "f_correlation": "none, equal or ar1",
    "catch": "lognormal at age; or total, with compositions",
    "catch_sd": "ages that share an observation SD",
    "catch_scaling": "true catch = reported catch x an estimated factor",
    "catchability": "ages that share a q",
    "power": "ages whose index is q N^power",
    "correlation": "errors are AR between ages; a group shares the step from each of its ages to the next",
}
_IDEAS = """
# To let M vary in time:
# [model.natural_mortality]
# kind = "random_walk"

# To fix or bound a parameter, or give it a prior (yearclass check lists the names):
# [model.parameters.sd_survival]
# prior = { median = 0.1, sd = 0.5 }
"""


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(own)}" for key, own in value.items()) + " }"
    if isinstance(value, list) and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {_value(own)},\n" for own in value) + "]"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _section(path: tuple[str, ...], table: dict[str, Any]) -> list[str]:
    """Fleets and surveys get headings of their own. Other tables fit on a line."""
    named = path[-1:] in ((), ("fleets",), ("surveys",)) and len(path) < 3
    nested = [key for key in table if named or (path == ("model",) and key in ("surveys", "parameters"))]
    lines = []
    for key, value in table.items():
        if key not in nested:
            lines += [f"# {_COMMENTS[key]}"] if key in _COMMENTS else []
            lines.append(f"{_key(key)} = {_value(value)}")
    lines = ["", f"[{'.'.join(map(_key, path))}]", *lines] if lines else []
    return lines + [line for key in nested for line in _section((*path, key), table[key])]


def write(folder: Path, file: Path) -> None:
    """Write the assessment that `folder` stands for to `file`, which must be new."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; give the one that holds cn.dat, survey.dat and the rest")
    if file.exists():
        raise InputError(f"{file}: this exists, and would be lost; name a new file with --out")
    stock, model = read_assessment(folder)
    with within(folder):
        chosen: Any = design(stock, model).model
    cfg = sam_folder.configuration(folder)
    tables = sam_folder.translate(folder, cfg)
    tables["model"].setdefault("fbar_ages", sam_folder.ranges(chosen.fbar_ages or ()))
    if file.parent.resolve() != folder.resolve():
        same_drive = folder.resolve().drive == file.resolve().drive
        tables = moved(
            tables,
            Path(os.path.relpath(folder.resolve(), file.resolve().parent))
            if same_drive
            else folder.resolve(),
        )
    lines = [f"# An assessment with {'the settings of model.cfg' if cfg else 'the default settings of SAM'}."]
    if unused := sorted(path.name for path in folder.glob("*.dat") if path.name not in stock.inputs):
        lines.append(f"# Not used: {_value(unused)[1:-1]}.")
    outputs.write(file.parent, {file.name: outputs.text("\n".join([*lines, *_section((), tables), _IDEAS]))})
