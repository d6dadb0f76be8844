"""A study that has been read: running it, tuning its procedures, and taking advice from one."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

from yearclass.api import advice, evaluation, tuning
from yearclass.api.arguments import Index, Table
from yearclass.assessment.fit import Fit
from yearclass.assessment.model_options import Model
from yearclass.assessment.sampling.nuts import Sampler
from yearclass.assessment.sampling.posterior import Posterior
from yearclass.assessment.stock.stock import Stock
from yearclass.formats import study_file
from yearclass.formats.assessment_file import Assessment
from yearclass.formats.study_file import AreasFile, Contents, FitName, StudyFile
from yearclass.mse.conditioning import conditioned
from yearclass.mse.performance.evaluation import Evaluation
from yearclass.mse.performance.metrics import Metric
from yearclass.mse.procedures import refitted_assessment
from yearclass.mse.procedures.procedure import Procedure
from yearclass.mse.running.runner import Execution, Plan
from yearclass.mse.tac_advice import Advice
from yearclass.mse.tuning import trials
from yearclass.mse.tuning.grid_result import GridSearch
from yearclass.mse.tuning.grid_search import GridRequest
from yearclass.mse.tuning.result import Tuning
from yearclass.om.building.operating_model import OperatingModel
from yearclass.runtime import parallel
from yearclass.runtime import progress as progress_bars
from yearclass.runtime.errors import InputError, suggest, within
from yearclass.runtime.results import Location
from yearclass.runtime.workers import Workers
from yearclass.storage import interim_fits
from yearclass.storage.interim_fits import Kept

Names = Sequence[str] | str | None


def _chosen(names: Names, known: Mapping[str, object], kind: str) -> list[str]:
    """Check the names, and give them in the study's order. Without any names, give all that are known."""
    names = [names] if isinstance(names, str) else names
    for name in names or ():
        if name not in known:
            raise InputError(f"there is no {kind} '{name}'; {suggest(name, known)}")
    return [name for name in known if not names or name in names]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A study file that has been read and checked. Its assessments are fitted when first needed."""

    path: Path
    _contents: Contents[StudyFile]
    _fits: dict[FitName, Fit] = field(default_factory=dict)
    _posteriors: dict[tuple[FitName, Sampler], Posterior] = field(default_factory=dict)
    _checkpoints: Path | None = None
    """During a run that can be resumed, the folder in which its fits and posteriors are kept."""

    @property
    def procedures(self) -> dict[str, Procedure]:
        """The procedures by name. Any assessment that one of them refits is fitted to the real data first."""
        return {
            name: self._with_fit(procedure, None)
            for name, procedure in self._contents.file.procedures.items()
        }

    @property
    def metrics(self) -> dict[str, Metric]:
        """The metrics by name."""
        return dict(self._contents.file.metrics)

    def _made_once(self, make: Callable[[], Kept], stock: Stock, model: Model, *more: object) -> Kept:
        if self._checkpoints is None:
            return make()
        return interim_fits.kept(self._checkpoints / interim_fits.file_name(stock, model, *more), make)

    def _fit(self, assessment: Assessment, progress: Callable[[int, float], None] | None = None) -> Fit:
        return self._made_once(lambda: Fit.of(*assessment, progress), *assessment)

    def _fit_all(self, names: list[FitName], progress: bool | None) -> None:
        """Fit those of the named assessments that have no fit yet.

        The first is fitted alone, because it compiles programs that the others are likely to share.
        """
        waiting = {
            name: source
            for name in names
            if name not in self._fits and isinstance(source := self._contents.fits[name], Assessment)
        }
        if not waiting:
            return
        first, *others = waiting
        label = "Fitting" if first.file == "." else f"Fitting {first.file}"
        with progress_bars.counter(label, progress) as count:
            self._fits[first] = self._fit(waiting[first], count)
        if others:
            with progress_bars.bar("Fitting the others", progress) as report:
                fits = parallel.each(lambda name: self._fit(waiting[name]), others, report)
            self._fits.update(zip(others, fits, strict=True))
        for name in waiting:
            for step in self._fits[name].fallbacks:
                warnings.warn(f"{name.file}: {step}", stacklevel=2)

    def _fitted(
        self, name: FitName, progress: bool | None, sampler: Sampler | None = None
    ) -> Fit | Posterior:
        """Give the named fit or saved posterior. With a `sampler`, a fit that converged is sampled once."""
        self._fit_all([name], progress)
        source = self._contents.fits[name]
        fit = self._fits[name] if isinstance(source, Assessment) else source
        if sampler is None or isinstance(fit, Posterior) or not fit.converged:
            return fit
        if (name, sampler) not in self._posteriors:
            with progress_bars.bar(f"Sampling {name.file}", progress) as report:
                self._posteriors[name, sampler] = self._made_once(
                    lambda: Posterior.of(fit, sampler, report), fit.stock, fit.model, fit.objective, sampler
                )
        return self._posteriors[name, sampler]

    def _with_fit(self, procedure: Procedure, progress: bool | None) -> Procedure:
        """If the procedure names an assessment to refit, put that assessment's fit in place of the name."""
        name, estimator = study_file.refitted(procedure), procedure.estimator
        if name is None or not isinstance(estimator, refitted_assessment.Assessment):
            return procedure
        source = self._fitted(name, progress)
        fit = source.fit if isinstance(source, Posterior) else source
        return procedure.update(estimator=estimator.update(fit=fit))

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
            if isinstance(source, Fit | Posterior) and not table.allow_unconverged:
                source.require_convergence(f"condition operating model {name} on {table.fit}")
            with within(self.path), within(f"operating_models.{name}"):
                om = conditioned(source, table)
            description = {"Fit": table.fit} if table.fit else {}
            description |= {"Levels": ", ".join(map(" ".join, levels[name].items()))} if levels[name] else {}
            oms[name] = replace(
                om, description={**description, **om.description}, inputs={**om.inputs, **inputs}
            )
        return oms

    def _set_up(
        self, om: Names, procedure: Names, progress: bool | None, changes: Table
    ) -> tuple[dict[str, OperatingModel], Plan]:
        """Give the chosen operating models, and the plan for the chosen procedures with `changes` made."""
        options = {key: value for key, value in self._contents.file if key in Plan.model_fields}
        plan = Plan.parse(options, str(self.path))
        with within(self.path):
            chosen = {
                name: plan.procedures[name] for name in _chosen(procedure, plan.procedures, "procedure")
            }
        plan = Plan.parse({**dict(plan), "procedures": chosen, **changes}, "run")
        oms = self.operating_models(om, progress)
        plan = plan.update(
            procedures={name: self._with_fit(listed, progress) for name, listed in plan.procedures.items()}
        )
        # What comes from the reference set comes from all of it, whichever operating models are run.
        tuning = self._contents.file.tuning
        targets = list(tuning.targets.values()) if tuning else []
        scales = any(getattr(listed.estimator, "as_biomass", None) for listed in plan.procedures.values())
        if scales or (om and plan.lacking_terms(targets)):
            all_oms = self.operating_models(None, progress) if om else oms
            with within(self.path):
                plan = plan.calibrated(all_oms)
                plan = plan.with_terms(all_oms, targets) if om else plan
        return oms, plan

    def run(
        self, om: Names = None, procedure: Names = None, progress: bool | None = None, **changes: Any
    ) -> Evaluation:
        """Run the study, or the operating models and procedures named, with `changes` such as `seed=2`.

        It takes the options of `yearclass.evaluate`, such as `workers`.
        """
        execution = Execution.taken_from(changes, "run")
        resumable = replace(self, _checkpoints=execution.checkpoints)
        oms, plan = resumable._set_up(om, procedure, progress, changes)
        with within(self.path):
            return evaluation.evaluated(oms, plan, execution, progress)

    def tune(
        self, om: Names = None, procedure: Names = None, progress: bool | None = None, **changes: Any
    ) -> Tuning:
        """Tune the procedures as the study's `[tuning]` table says. The arguments are those of `run`."""
        if (request := self._contents.file.tuning) is None:
            raise InputError(f"{self.path}: there is no [tuning] table; add one, with parameters and targets")
        with within(self.path):
            chosen = _chosen(procedure, self._contents.file.procedures, "procedure")
        if not (
            parameters := {name: ranges for name, ranges in request.parameters.items() if name in chosen}
        ):
            raise InputError(
                f"{self.path}: none of those procedures is tuned; {suggest('', request.parameters)}"
            )
        where = Workers.taken_from(changes, "tune")
        oms, plan = self._set_up(om, procedure, progress, changes)
        with within(self.path):
            return tuning.tuned(oms, plan, request.update(parameters=parameters), where, progress)

    def search(self, om: Names = None, progress: bool | None = None, **changes: Any) -> GridSearch:
        """Search a grid of rules, as the study's `[search]` table says.

        `changes` are those of `run`, and any of that table's keys, such as `most_refitted=0`.
        """
        if (request := self._contents.file.search) is None:
            raise InputError(f"{self.path}: there is no [search] table; add one, with a procedure and a grid")
        execution = Execution.taken_from(changes, "search")
        of_grid = {key: changes.pop(key) for key in GridRequest.model_fields if key in changes}
        request = GridRequest.parse({**dict(request), **of_grid}, "search")
        resumable = replace(self, _checkpoints=execution.checkpoints)
        oms, plan = resumable._set_up(om, request.procedure, progress, changes)
        with within(self.path):
            return tuning.searched(oms, plan, request, execution, progress)

    def advise(
        self,
        procedure: str,
        index: Index | None = None,
        changes: Mapping[str, float] | None = None,
        progress: bool | None = None,
        **options: Any,
    ) -> Advice:
        """Give the TAC that one of the study's procedures sets, as `yearclass.advise` does.

        `changes` gives new values for the procedure's options by their paths, as in `{"rule.rate": 0.03}`.
        """
        first_om = next(iter(self._contents.file.operating_models))
        oms, plan = self._set_up(first_om, [procedure], progress, {})
        with within("changes"):
            for path in changes or ():
                trials.value_of(plan.procedures[procedure], path)
            changed = trials.changed(plan.procedures[procedure], changes or {})
        return advice.advised(procedure, changed, oms[first_om], index, options)

    def __repr__(self) -> str:
        file = self._contents.file
        parts: dict[str, Mapping[str, object]] = {
            "Operating models": file.operating_models,
            "Procedures": file.procedures,
            "Metrics": file.metrics,
        }
        parts |= {"Tuned": file.tuning.parameters, "Targets": file.tuning.targets} if file.tuning else {}
        lines = [f"{file.name}: {file.years} years, {file.replicates:,} replicates"]
        return "\n".join(lines + [f"  {title}: {', '.join(names)}" for title, names in parts.items()])


@dataclass(frozen=True, eq=False, repr=False)
class AreaStudy:
    """The studies of several areas, which are run separately and then added up."""

    path: Path
    _file: AreasFile
    areas: dict[str, Study]

    def run(
        self, om: Names = None, procedure: Names = None, progress: bool | None = None, **changes: Any
    ) -> Evaluation:
        """Run each area's study, and add up the results. The arguments are those of `Study.run`."""
        parts, folder = {}, changes.pop("checkpoints", None)
        if changes.get("keep") == "metrics":
            raise InputError(
                f"{self.path}: areas are added up by replicate, so all must be kept; remove keep"
            )
        for number, (name, study) in enumerate(self.areas.items(), 1):
            for_area = {"area": name, "checkpoints": folder and Path(folder, f"area-{number}")}
            parts[name] = study.run(om, procedure, progress, **changes | for_area)
        with within(self.path):
            return evaluation.sum_areas(parts, self._file.metrics, area=self._file.area, name=self._file.name)

    def tune(self, *arguments: object, **options: object) -> NoReturn:
        files = ", ".join(self._file.areas.values())
        raise InputError(f"{self.path}: each area has procedures of its own; name one of {files}")

    advise = search = tune

    def __repr__(self) -> str:
        return "\n".join(
            [f"{self._file.name}: the sum of {', '.join(self.areas)}", *map(repr, self.areas.values())]
        )


def read_study(path: Location, data: Location | None = None) -> Study | AreaStudy:
    """Read a study file and the files that it names. `data` is the data's folder, if they lie elsewhere."""
    file, fits, levels, inputs = study_file.read(path := Path(path), data)
    if not isinstance(file, AreasFile):
        return Study(path, Contents(file, fits, levels, inputs))
    areas = {}
    for name, file_name in file.areas.items():
        with within(path), within(f"areas.{name}"):
            area = study_file.read(path.parent / file_name, data)
            if isinstance(area.file, AreasFile):
                raise InputError(f"{file_name} is a sum of areas itself; name the study of one area")
        contents = Contents(area.file, area.fits, area.levels, area.inputs | inputs)
        areas[name] = Study(path.parent / file_name, contents)
    return AreaStudy(path, file, areas)
