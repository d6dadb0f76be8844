"""Study files: operating models, procedures and metrics, in TOML. docs/mse.md describes the format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from yearclass import progress as progress_bars
from yearclass import verbs
from yearclass.assessment.conditioning import check_names
from yearclass.assessment.engines import design
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment_file import Assessment, Location, read_assessment
from yearclass.loading import load
from yearclass.mse.procedure import Procedure
from yearclass.mse.runner import RESERVED, Plan
from yearclass.om.errors import InputError, suggest, within
from yearclass.om.operating_model import OperatingModel
from yearclass.om.settings import Settings
from yearclass.results import Evaluation, Fit
from yearclass.sources import Folder, Sum
from yearclass.toml_files import digest, is_study, merged, read_toml, with_likenesses


class _OperatingModelTable(verbs.Conditioning):
    fit: str
    """An assessment file, a SAM folder, a saved fit, or a posterior.nc."""
    sample: Annotated[Sampler | None, BeforeValidator(lambda own: {} if own is True else own or None)] = None
    """True, or the sampler's options: condition on the fit's posterior."""


class _File(Plan):
    extends: str | None = None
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


def _fit_name(procedure: Procedure) -> str | None:
    name = getattr(procedure.estimator, "fit", None)
    return name if isinstance(name, str) else None


def _extended(path: Path, seen: dict[Path, str]) -> dict[str, Any]:
    """The file's tables, laid over those of the study that it `extends`, which must lie beside it."""
    table, seen[path.resolve()] = read_toml(path), path.name
    if not isinstance(name := table.get("extends"), str):
        return table
    if not (parent := path.parent / name).is_file() or parent.resolve().parent != path.resolve().parent:
        raise InputError(f"{path}: extends: there is no file {name} in its own folder; check its name")
    if parent.resolve() in seen:
        raise InputError(f"{path}: extends: {name} leads back to this file; break the circle")
    return merged(_extended(parent, seen), table)


def _source(source: Path, data: Location | None) -> Assessment | Fit | Posterior:
    if not source.exists():
        raise InputError(f"there is no file {source}; check its name")
    iscam = source.suffix.lower() == ".dat"
    if (
        iscam
        or source.suffix.lower() == ".toml"
        or ((source / "cn.dat").exists() and not any(source.glob("*.nc")))
    ):
        assessment = read_assessment(source, None if iscam else data)
        with within(source):
            design(*assessment)
        return assessment
    if not isinstance(saved := load(source), Fit | Posterior):
        raise InputError(f"{source} holds no fit; name one that does")
    return saved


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
    _fits: dict[Any, Assessment | Fit | Posterior]
    """By name, and for a posterior sampled here by name and sampler."""
    _inputs: Mapping[str, str]

    @property
    def procedures(self) -> dict[str, Any]:
        """Any assessment that one of them refits is fitted to the real data first."""
        return {name: self._with_fit(own, None) for name, own in self._file.procedures.items()}

    @property
    def metrics(self) -> dict[str, Any]:
        return dict(self._file.metrics)

    def _fitted(self, name: str, progress: bool | None, sampler: Sampler | None = None) -> Fit | Posterior:
        if isinstance(fit := self._fits[name], Assessment):
            with progress_bars.counter(f"Fitting {name}", progress) as count:
                fit = self._fits[name] = Fit.of(*fit, count)
        if sampler is None or isinstance(fit, Posterior) or not fit.converged:
            return fit
        if (name, sampler) not in self._fits:
            with progress_bars.bar(f"Sampling {name}", progress) as report:
                self._fits[name, sampler] = Posterior.of(fit, sampler, report)
        return self._fits[name, sampler]  # type: ignore[return-value]

    def _with_fit(self, procedure: Procedure, progress: bool | None) -> Procedure:
        if (name := _fit_name(procedure)) is None:
            return procedure
        fit = self._fitted(name, progress)
        return procedure.update(estimator=procedure.estimator.update(fit=getattr(fit, "fit", fit)))  # type: ignore[union-attr]

    def operating_models(
        self, names: Sequence[str] | None = None, progress: bool | None = None
    ) -> dict[str, OperatingModel]:
        """Fit and condition the operating models, or those named."""
        oms = {}
        with within(self.path):
            chosen = _chosen(names, self._file.operating_models, "operating model")
        for name in chosen:
            table = self._file.operating_models[name]
            fit = self._fitted(table.fit, progress, table.sample)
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
            {key: value for key, value in self._file if key in Plan.model_fields}, str(self.path)
        )
        with within(self.path):
            chosen = _chosen(procedure, plan.procedures, "procedure")
        plan = Plan.parse(
            dict(plan) | {"procedures": {name: plan.procedures[name] for name in chosen}} | changes, "run"
        )
        oms = self.operating_models(om, progress)
        plan = plan.update(
            procedures={name: self._with_fit(own, progress) for name, own in plan.procedures.items()}
        )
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
    if not is_study(path) and {"stock", "extends", "iscam"} & set(read_toml(path)):
        raise InputError(f"{path}: this is an assessment file, not a study; run it with yearclass fit")
    seen: dict[Path, str] = {}
    table = _extended(path, seen)
    folder = Folder(Path(data or path.parent), chosen=data is not None)
    with within(path):
        for section in ("operating_models", "procedures", "metrics"):
            if section in table:
                table[section] = with_likenesses(table[section], section)
        if "operating_models" in table:
            table["operating_models"] = _with_histories(table["operating_models"], folder)
    file = _File.parse(table, str(path))
    named = {f"operating_models.{name}.fit": om.fit for name, om in file.operating_models.items()}
    named |= {
        f"procedures.{name}.estimator.fit": fit
        for name, own in file.procedures.items()
        if (fit := _fit_name(own))
    }
    fits: dict[Any, Assessment | Fit | Posterior] = {}
    for place, name in named.items():
        with within(path), within(place):
            fits[name] = fits.get(name) or _source(path.parent / name, data)
    for name, om in file.operating_models.items():
        if name in RESERVED:
            raise InputError(f"{path}: operating_models.{name}: this name is reserved; choose another")
        with within(path), within(f"operating_models.{name}"):
            check_names(getattr(fits[om.fit], "fit", fits[om.fit]).stock, om)  # type: ignore[union-attr]
    return Study(path, file, fits, {name: digest(own) for own, name in seen.items()} | folder.hashes)
