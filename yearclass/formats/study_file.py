"""Reading and checking study files: operating models, procedures and metrics. docs/mse.md has the format."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Generic, NamedTuple, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from yearclass.assessment.conditioning.from_fit import check_names
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_kinds import design
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.formats import grids, points_file
from yearclass.formats.assessment_file import Assessment
from yearclass.formats.data_sources import Column, Folder, Sum
from yearclass.formats.inputs import read_assessment
from yearclass.formats.text import in_any_case
from yearclass.formats.toml_files import Toml, TomlTable, digest, is_study, merged, read_toml, with_likenesses
from yearclass.mse.conditioning import Conditioning
from yearclass.mse.performance.areas import Sum as AreaSum
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.running.runner import RESERVED, Plan
from yearclass.mse.tuning.grid_search import GridRequest
from yearclass.mse.tuning.search import Request
from yearclass.om.building import assembly
from yearclass.om.building.life_history import LifeHistory
from yearclass.runtime.errors import InputError, noted_in, within
from yearclass.runtime.results import Location
from yearclass.runtime.settings import Settings
from yearclass.storage.loading import load


class FitName(NamedTuple):
    """A file, and the changes to it as JSON. Operating models with the same one share a fit."""

    file: str
    changes: str = "{}"


class OperatingModelTable(Conditioning):
    fit: str | None = None
    """An assessment file, a SAM folder, a saved fit, or a posterior.nc."""
    changes: TomlTable = Field(default_factory=dict)
    """Tables to lay over that assessment's own."""
    sample: Annotated[
        Sampler | None, BeforeValidator(lambda given: {} if given is True else given or None)
    ] = None
    """With true, or the sampler's options, the operating model is conditioned on the fit's posterior."""
    life_history: LifeHistory | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.fit is None and self.life_history is None:
            raise ValueError("'fit' is missing; add it, or a life_history")
        if self.life_history and (self.fit or self.changes or self.sample):
            raise ValueError("a life_history takes the place of a fit; remove fit, changes and sample")
        return self

    @property
    def fit_name(self) -> FitName:
        return FitName(self.fit or "", json.dumps(self.changes, sort_keys=True, default=str))


class StudyFile(Plan):
    extends: str | None = None
    operating_models: Annotated[dict[str, OperatingModelTable], Field(min_length=1)]
    tuning: Request | None = None
    search: GridRequest | None = None


class AreasFile(AreaSum):
    extends: str | None = None
    areas: Annotated[dict[str, str], Field(min_length=2)]
    """The study file of each area."""


_File = TypeVar("_File", StudyFile, AreasFile)


class Contents(NamedTuple, Generic[_File]):
    """A study file, and all that it names."""

    file: _File
    fits: dict[FitName, Assessment | Fit | Posterior]
    levels: dict[str, dict[str, str]]
    """The level of each factor, for each operating model that comes from a grid."""
    inputs: dict[str, str]


class _FromFile(Settings):
    history: Sum | None = None
    intercept: Column | None = None
    slope: Column | None = None
    catch: Sum | None = None
    observed: Column | None = None


def _with_data(oms: Toml, folder: Folder, beside: Path) -> Toml:
    """Return the operating models' tables, with values read from the files that they name.

    Saved reference points, like a saved fit, are looked for `beside` the study file.
    """
    problems: list[str] = []

    def read(node: Toml, place: tuple[str, ...]) -> Toml:
        key, names_file = place[-1], isinstance(node, str) or (isinstance(node, Mapping) and "file" in node)
        is_history = len(place) == 5 and (place[2], key) == ("implementation", "history")
        is_trend = place[2:-1] == ("biology", "weight_trend") and key in ("intercept", "slope")
        is_index = len(place) == 6 and (place[2:4], key) == (("life_history", "surveys"), "observed")
        if is_history or (names_file and (is_trend or is_index or place[2:] == ("life_history", "catch"))):
            with noted_in(problems), within(".".join(place[:-1])):
                source = getattr(_FromFile.parse({key: node}, ".".join(place[:-1])), key)
                if is_index:
                    return (source.times * folder.series(source).dropna()).to_dict()
                return (
                    list(folder.scaled(source, ("age",), f"the {key}")) if is_trend else folder.total(source)
                )
            return None
        if place[2:] == ("points",) and isinstance(node, str):
            with noted_in(problems), within(".".join(place)):
                return points_file.read(beside / node)
            return None
        if not isinstance(node, Mapping) or place[2:] == ("changes",):
            return node
        return {name: read(value, (*place, name)) for name, value in node.items()}

    tables = read(oms, ("operating_models",))
    if problems:
        raise InputError(*problems)
    return tables


def refitted(procedure: Procedure) -> FitName | None:
    """Return the assessment that a procedure refits in the loop, if it names one by its file."""
    name = getattr(procedure.estimator, "fit", None)
    return FitName(name) if isinstance(name, str) else None


def _extended(path: Path, seen: dict[Path, str]) -> TomlTable:
    """Return the file's tables, laid over those of the study that it `extends`, which must lie beside it."""
    table, seen[path.resolve()] = read_toml(path), path.name
    if not isinstance(name := table.get("extends"), str):
        return table
    if not (parent := path.parent / name).is_file() or parent.resolve().parent != path.resolve().parent:
        raise InputError(f"{path}: extends: there is no file {name} in its own folder; check its name")
    if parent.resolve() in seen:
        raise InputError(f"{path}: extends: {name} leads back to this file; break the circle")
    return merged(_extended(parent, seen), table)


def _source(
    source: Path, data: Location | None, changes: TomlTable, is_own_folder: bool
) -> Assessment | Fit | Posterior:
    """Read what a `fit` key names: an assessment that is still to be fitted, or a saved fit or posterior.

    The study's own folder, ".", stands for that of the `data`, if they lie elsewhere.
    """
    if not source.exists():
        raise InputError(f"there is no file {source}; check its name")
    if data is not None and is_own_folder:
        source, data = Path(data), None
    iscam = source.suffix.lower() == ".dat"
    if (
        iscam
        or source.suffix.lower() == ".toml"
        or (in_any_case(source / "cn.dat").exists() and not any(source.glob("*.nc")))
    ):
        assessment = read_assessment(source, None if iscam else data, changes=changes)
        with within(source):
            design(*assessment)
        return assessment
    if not isinstance(saved := load(source), Fit | Posterior):
        raise InputError(f"{source} holds no fit; name one that does")
    if changes:
        raise InputError(f"{source} is fitted already, so it takes no changes; name its assessment file")
    return saved


def _written_out(table: TomlTable, section: str, folder: Folder, beside: Path) -> dict[str, dict[str, str]]:
    """Resolve each `like`, `grid` and data file of a section in place, and return its members' levels."""
    if section == "tuning":
        if isinstance(tuning := table[section], dict) and "targets" in tuning:
            metrics = table["metrics"] if isinstance(table.get("metrics"), Mapping) else {}
            tuning["targets"] = with_likenesses(tuning["targets"], "tuning.targets", metrics)
        return {}
    table[section], levels = grids.expanded(with_likenesses(table[section], section), section)
    if section == "operating_models":
        table[section] = _with_data(table[section], folder, beside)
    return levels


def _parsed(
    table: TomlTable, path: Path, folder: Folder
) -> tuple[StudyFile | AreasFile, dict[str, dict[str, str]]]:
    """Check a study's tables, and return them with the operating models' levels."""
    problems, levels = list[str](), {}
    sections = [name for name in ("operating_models", "procedures", "metrics", "tuning") if name in table]
    for section in sections:
        with noted_in(problems), within(path):
            levels[section] = _written_out(table, section, folder, path.parent)
    try:
        file = (AreasFile if "areas" in table else StudyFile).parse(table, str(path))
    except InputError as error:  # a section that could not be written out would only give further errors
        unwritten = tuple(f"{path}: {section}" for section in sections if section not in levels)
        problems += [problem for problem in error.args if not problem.startswith(unwritten)]
    if problems:
        raise InputError(*problems)
    return file, levels.get("operating_models", {})


def read(path: Path, data: Location | None) -> Contents[StudyFile] | Contents[AreasFile]:
    """Read and check a study file, and every file that it names. Nothing is fitted."""
    if not is_study(path) and {"stock", "extends", "iscam"} & set(read_toml(path)):
        raise InputError(f"{path}: this is an assessment file, not a study; run it with yearclass fit")
    seen: dict[Path, str] = {}
    table = _extended(path, seen)
    folder = Folder(Path(data or path.parent), chosen=data is not None)
    file, levels = _parsed(table, path, folder)
    inputs = {name: digest(toml) for toml, name in seen.items()} | folder.hashes
    if isinstance(file, AreasFile):
        return Contents(file, {}, {}, inputs)
    named = {
        f"operating_models.{name}.fit": om.fit_name for name, om in file.operating_models.items() if om.fit
    }
    named |= {
        f"procedures.{name}.estimator.fit": fit
        for name, procedure in file.procedures.items()
        if (fit := refitted(procedure))
    }
    fits: dict[FitName, Assessment | Fit | Posterior] = {}
    problems, tried = list[str](), set[FitName]()
    for place, fit in named.items():
        if fit not in tried:
            tried.add(fit)
            with noted_in(problems), within(path), within(place):
                fits[fit] = _source(path.parent / fit.file, data, json.loads(fit.changes), fit.file == ".")
    for name, om in file.operating_models.items():
        if name in RESERVED:
            problems.append(f"{path}: operating_models.{name}: this name is reserved; choose another")
        with noted_in(problems), within(path), within(f"operating_models.{name}"):
            if life_history := om.life_history:
                assembly.check_names(
                    life_history.fleets,
                    {key: survey.measures for key, survey in life_history.surveys.items()},
                    om,
                )
            elif (source := fits.get(om.fit_name)) is not None:
                check_names((source.fit if isinstance(source, Posterior) else source).stock, om)
    if file.tuning:
        with noted_in(problems), within(path), within("tuning"):
            file.tuning.check(file)
    if file.search:
        with noted_in(problems), within(path), within("search"):
            file.search.check(file)
    if problems:
        raise InputError(*problems)
    return Contents(file, fits, levels, inputs)
