"""A study that has been read: running it, tuning its procedures, and taking advice from one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from yearclass.api import advice, evaluation, tuning
from yearclass.assessment.fit import Fit
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.formats import study_file
from yearclass.formats.assessment_file import Assessment, Location
from yearclass.formats.study_file import AreasFile, Contents, FitName
from yearclass.mse.conditioning import conditioned
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.running.runner import Execution, Plan
from yearclass.mse.tuning import trials
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import parallel
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.errors import InputError, suggest, within

Names = Sequence[str] | str | None


def _chosen(names: Names, known: Mapping[str, Any], kind: str) -> list[str]:
    names = [names] if isinstance(names, str) else names
    for name in names or ():
        if name not in known:
            raise InputError(f"there is no {kind} '{name}'; {suggest(name, known)}")
    return [name for name in known if not names or name in names]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study file that has been read and checked. Its assessments are fitted when first needed."""

    path: Path
    _contents: Contents

    @property
    def procedures(self) -> dict[str, Any]:
        """Any assessment that one of them refits is fitted to the real data first."""
        return {name: self._with_fit(own, None) for name, own in self._contents.file.procedures.items()}

    @property
    def metrics(self) -> dict[str, Any]:
        return dict(self._contents.file.metrics)

    def _fit_all(self, names: list[FitName], progress: bool | None) -> None:
        """The first compiles what the others are likely to share."""
        fits: Any = self._contents.fits
        waiting = [name for name in dict.fromkeys(names) if isinstance(fits[name], Assessment)]
        if waiting:
            with progress_bars.counter(f"Fitting {waiting[0].file}", progress) as count:
                fits[waiting[0]] = Fit.of(fits[waiting[0]].stock, fits[waiting[0]].model, count)
        if others := waiting[1:]:
            with progress_bars.bar("Fitting the others", progress) as report:
                fits |= zip(
                    others, parallel.each(lambda name: Fit.of(*fits[name]), others, report), strict=True
                )

    def _fitted(self, name: FitName, progress: bool | None, sampler: Sampler | None = None) -> Any:
        self._fit_all([name], progress)
        fits: Any = self._contents.fits
        if sampler is None or isinstance(fits[name], Posterior) or not fits[name].converged:
            return fits[name]
        if (name, sampler) not in fits:
            with progress_bars.bar(f"Sampling {name.file}", progress) as report:
                fits[name, sampler] = Posterior.of(fits[name], sampler, report)
        return fits[name, sampler]

    def _with_fit(self, procedure: Procedure, progress: bool | None) -> Procedure:
        if (name := study_file.refitted(procedure)) is None:
            return procedure
        fit = self._fitted(name, progress)
        return procedure.update(estimator=procedure.estimator.update(fit=getattr(fit, "fit", fit)))  # type: ignore[union-attr]

    def operating_models(
        self, names: Names = None, progress: bool | None = None
    ) -> dict[str, OperatingModel]:
        """Fit and condition the operating models, or those named."""
        oms, (file, _, levels, inputs) = {}, self._contents
        with within(self.path):
            tables = {
                name: file.operating_models[name]
                for name in _chosen(names, file.operating_models, "operating model")
            }
        self._fit_all([table.fit_name for table in tables.values() if table.fit], progress)
        for name, table in tables.items():
            source = table.life_history or self._fitted(table.fit_name, progress, table.sample)
            if table.fit and not table.allow_unconverged:
                source.require_convergence(f"condition operating model {name} on {table.fit}")
            with within(self.path), within(f"operating_models.{name}"):
                om = conditioned(source, table)
            description = {"Fit": table.fit} if table.fit else {}
            description |= {"Levels": ", ".join(map(" ".join, levels[name].items()))} if levels[name] else {}
            oms[name] = replace(
                om, description={**description, **om.description}, inputs={**om.inputs, **inputs}
            )
        return oms

    def _set_up(self, om: Names, procedure: Names, progress: bool | None, changes: Any) -> tuple[Any, Plan]:
        plan = Plan.parse(
            {key: x for key, x in self._contents.file if key in Plan.model_fields}, str(self.path)
        )
        with within(self.path):
            chosen = _chosen(procedure, plan.procedures, "procedure")
        plan = Plan.parse(
            dict(plan) | {"procedures": {x: plan.procedures[x] for x in chosen}} | changes, "run"
        )
        oms = self.operating_models(om, progress)
        plan = plan.update(
            procedures={name: self._with_fit(own, progress) for name, own in plan.procedures.items()}
        )
        # A procedure is the same whichever models it is run on.
        if any(getattr(own.estimator, "as_biomass", None) for own in plan.procedures.values()):
            every = self.operating_models(None, progress) if om else oms
            with within(self.path):
                plan = plan.calibrated(every)
        return oms, plan

    def run(
        self, om: Names = None, procedure: Names = None, progress: bool | None = None, **changes: Any
    ) -> Evaluation:
        """Run the study, or the operating models and procedures named, with `changes` such as `seed=2`.

        It takes the options of `yearclass.evaluate`, such as `workers`.
        """
        how = Execution.taken_from(changes, "run")
        oms, plan = self._set_up(om, procedure, progress, changes)
        with within(self.path):
            return evaluation.evaluated(oms, plan, how, progress)

    def tune(
        self, om: Names = None, procedure: Names = None, progress: bool | None = None, **changes: Any
    ) -> tuning.Tuning:
        """Tune as the study's `[tuning]` says. The arguments are those of `run`."""
        if (request := self._contents.file.tuning) is None:
            raise InputError(f"{self.path}: there is no [tuning] table; add one, with parameters and targets")
        with within(self.path):
            chosen = _chosen(procedure, self._contents.file.procedures, "procedure")
        if not (parameters := {name: own for name, own in request.parameters.items() if name in chosen}):
            raise InputError(
                f"{self.path}: none of those procedures is tuned; {suggest('', request.parameters)}"
            )
        oms, plan = self._set_up(om, procedure, progress, changes)
        with within(self.path):
            return tuning.tuned(oms, plan, request.update(parameters=parameters), progress)

    def advise(
        self,
        procedure: str,
        index: Any = None,
        changes: Mapping[str, Any] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> advice.Advice:
        """The TAC that a procedure sets, as `yearclass.advise` gives it.

        `changes` are by path: {"rule.rate": 0.03}.
        """
        oms, plan = self._set_up(next(iter(self._contents.file.operating_models)), [procedure], progress, {})
        with within("changes"):
            for path in changes or ():
                trials.value_of(plan.procedures[procedure], path)
            own = trials.changed(plan.procedures[procedure], changes or {})
        return advice.advised(procedure, own, *oms.values(), index, options)  # type: ignore[call-arg]

    def __repr__(self) -> str:
        file = self._contents.file
        parts = {
            "Operating models": file.operating_models,
            "Procedures": file.procedures,
            "Metrics": file.metrics,
        }
        parts |= {"Tuned": file.tuning.parameters, "Targets": file.tuning.targets} if file.tuning else {}
        lines = [f"{file.name}: {file.years} years, {file.replicates:,} replicates"]
        return "\n".join(lines + [f"  {title}: {', '.join(names)}" for title, names in parts.items()])


@dataclass(frozen=True, eq=False, repr=False)
class AreaStudy:
    """Several areas' studies, to be run apart and then added up."""

    path: Path
    _file: AreasFile
    areas: dict[str, Study]

    def run(
        self, om: Names = None, procedure: Names = None, progress: bool | None = None, **changes: Any
    ) -> Evaluation:
        """As `Study.run`, for each area."""
        parts, folder = {}, changes.pop("checkpoints", None)
        if changes.get("keep") == "metrics":
            raise InputError(
                f"{self.path}: areas are added up by replicate, so all must be kept; remove keep"
            )
        for number, (name, own) in enumerate(self.areas.items(), 1):
            apart = {"area": name, "checkpoints": folder and Path(folder, f"area-{number}")}
            parts[name] = own.run(om, procedure, progress, **changes | apart)
        with within(self.path):
            return evaluation.sum_areas(parts, self._file.metrics, area=self._file.area, name=self._file.name)

    def tune(self, *arguments: Any, **options: Any) -> Any:
        files = ", ".join(self._file.areas.values())
        raise InputError(f"{self.path}: each area has procedures of its own; name one of {files}")

    advise = tune

    def __repr__(self) -> str:
        return "\n".join(
            [f"{self._file.name}: the sum of {', '.join(self.areas)}", *map(repr, self.areas.values())]
        )


def read_study(path: Location, data: Location | None = None) -> Any:
    """Read a study file and all that it names. `data` is the data's folder, if not each file's own."""
    contents = study_file.read(path := Path(path), data)
    if not isinstance(contents.file, AreasFile):
        return Study(path, contents)
    areas = {}
    for name, file in contents.file.areas.items():
        with within(path), within(f"areas.{name}"):
            own = study_file.read(path.parent / file, data)
            if isinstance(own.file, AreasFile):
                raise InputError(f"{file} is a sum of areas itself; name the study of one area")
        areas[name] = Study(path.parent / file, own._replace(inputs=own.inputs | contents.inputs))
    return AreaStudy(path, contents.file, areas)
