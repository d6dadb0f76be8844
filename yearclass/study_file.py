"""Study files: operating models, procedures and metrics, in TOML. docs/mse.md describes the format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from yearclass import progress as progress_bars
from yearclass import verbs
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.state_space.design import design
from yearclass.assessment_file import Assessment, Location, read_assessment
from yearclass.loading import load
from yearclass.mse.runner import RESERVED, Plan
from yearclass.om.errors import InputError, suggest, within
from yearclass.om.operating_model import OperatingModel
from yearclass.om.settings import Settings
from yearclass.results import Evaluation, Fit
from yearclass.sources import Folder, Sum
from yearclass.toml_files import digest, read_toml, with_likenesses


class _OperatingModelTable(verbs.Conditioning):
    fit: str
    """An assessment file, a SAM folder, a saved fit, or a posterior.nc."""


class _File(Plan):
    operating_models: Annotated[dict[str, _OperatingModelTable], Field(min_length=1)]


class _History(Settings):
    history: Sum


def _with_histories(oms: Any, folder: Folder) -> Any:
    """The operating models' tables, with each `history` of an implementation part read from its files."""

    def read(node: Any, place: tuple[str, ...]) -> Any:
        if not isinstance(node, Mapping):
            return node
        if len(place) == 4 and place[2] == "implementation" and "history" in node:
            terms = _History.parse({"history": node["history"]}, ".".join(place)).history
            return {**node, "history": folder.total(terms)}
        return {key: read(value, (*place, key)) for key, value in node.items()}

    return read(oms, ("operating_models",))


def _chosen(names: Sequence[str] | str | None, known: Mapping[str, Any], kind: str) -> list[str]:
    names = [names] if isinstance(names, str) else names
    for name in names or ():
        if name not in known:
            raise InputError(f"there is no {kind} '{name}'; {suggest(name, known)}")
    return [name for name in known if not names or name in names]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study file that has been read and checked. Its assessments are fitted when first needed."""

    path: Path
    _file: _File
    _fits: dict[str, Assessment | Fit | Posterior]
    _inputs: Mapping[str, str]

    @property
    def procedures(self) -> dict[str, Any]:
        return dict(self._file.procedures)

    @property
    def metrics(self) -> dict[str, Any]:
        return dict(self._file.metrics)

    def operating_models(
        self, names: Sequence[str] | None = None, progress: bool | None = None
    ) -> dict[str, OperatingModel]:
        """Fit and condition the operating models, or those named."""
        oms = {}
        with within(self.path):
            chosen = _chosen(names, self._file.operating_models, "operating model")
        for name in chosen:
            table = self._file.operating_models[name]
            fit = self._fits[table.fit]
            if isinstance(fit, Assessment):
                with progress_bars.counter(f"Fitting {table.fit}", progress) as report:
                    fit = self._fits[table.fit] = Fit.of(*fit, report)
            fit.require_convergence(f"condition operating model {name} on {table.fit}")
            with within(self.path), within(f"operating_models.{name}"):
                om = verbs.conditioned(fit, table)
            description = {"Fit": table.fit, **om.description}
            oms[name] = replace(om, description=description, inputs={**om.inputs, **self._inputs})
        return oms

    def run(
        self,
        om: Sequence[str] | None = None,
        procedure: Sequence[str] | None = None,
        progress: bool | None = None,
        **changes: Any,
    ) -> Evaluation:
        """Run the study, or the operating models and procedures named, with `changes` such as `seed=2`."""
        plan = Plan.parse(
            {key: value for key, value in self._file if key != "operating_models"}, str(self.path)
        )
        with within(self.path):
            chosen = _chosen(procedure, plan.procedures, "procedure")
        plan = Plan.parse(
            dict(plan) | {"procedures": {name: plan.procedures[name] for name in chosen}} | changes, "run"
        )
        oms = self.operating_models(om, progress)
        with within(self.path):
            return verbs.evaluated(oms, plan, progress)

    def __repr__(self) -> str:
        file = self._file
        parts: dict[str, Mapping[str, Any]] = {
            "Operating models": file.operating_models,
            "Procedures": file.procedures,
            "Metrics": file.metrics,
        }
        lines = [f"{file.name}: {file.years} years, {file.replicates:,} replicates"]
        return "\n".join(lines + [f"  {title}: {', '.join(names)}" for title, names in parts.items()])


def read_study(path: Location, data: Location | None = None) -> Study:
    """Read a study file and all that it names. `data` is the data's folder, if not each file's own."""
    path = Path(path)
    table = read_toml(path)
    if "operating_models" not in table and ("stock" in table or "extends" in table):
        raise InputError(f"{path}: this is an assessment file, not a study; run it with yearclass fit")
    folder = Folder(Path(data or path.parent), chosen=data is not None)
    with within(path):
        for section in ("operating_models", "procedures", "metrics"):
            if section in table:
                table[section] = with_likenesses(table[section], section)
        if "operating_models" in table:
            table["operating_models"] = _with_histories(table["operating_models"], folder)
    file = _File.parse(table, str(path))
    fits: dict[str, Assessment | Fit | Posterior] = {}
    for name, om in file.operating_models.items():
        source = path.parent / om.fit
        if name in RESERVED:
            raise InputError(f"{path}: operating_models.{name}: this name is reserved; choose another")
        if not source.exists():
            raise InputError(
                f"{path}: operating_models.{name}.fit: there is no file {source}; check its name"
            )
        if om.fit in fits:
            continue
        if source.suffix.lower() == ".toml" or (
            (source / "cn.dat").exists() and not any(source.glob("*.nc"))
        ):
            fits[om.fit] = assessment = read_assessment(source, data)
            with within(source):
                design(*assessment)
        elif isinstance(saved := load(source), Fit | Posterior):
            fits[om.fit] = saved
        else:
            raise InputError(
                f"{path}: operating_models.{name}.fit: {source} holds no fit; name one that does"
            )
    return Study(path, file, fits, {path.name: digest(path)} | folder.hashes)
