"""Every compiled program can be lowered for CUDA, which needs neither a GPU nor a compiler.

The programs' arguments are caught as small workflows run, on shapes that other tests compile anyway.
"""

from contextlib import contextmanager
from importlib import import_module
from threading import RLock

import jax
import numpy as np
import pytest
from small_study import ABOVE, METRICS, RANGES, SIZE, STICK, om_of

import yearclass as yc
from yearclass.assessment.penalised.estimation import evaluate
from yearclass.assessment.sampling import nuts, penalised_target, state_space_target
from yearclass.assessment.sampling.problem import _derived_program
from yearclass.assessment.state_space import fields, marginal, series
from yearclass.assessment.state_space.design import design
from yearclass.assessment.state_space.estimation import first_guess
from yearclass.mse.procedures import outlook
from yearclass.mse.running import labels, scenarios
from yearclass.mse.tuning import gradient_ascent
from yearclass.om.references import stochastic
from yearclass.runtime import compilation, devices, program_cache
from yearclass.runtime.compilation import Program

REFITTED = {"estimator": {"kind": "assessment"}, "rule": {"kind": "escapement", "rate": 0.1, "cutoff": 0}}
SWITCHING = RLock()
"""The device's choices hold for all threads, so only one may change them at a time."""


def all_programs():
    for name, path in program_cache.source_files().items():
        if "compilation" in path.read_text("utf-8"):
            import_module(f"yearclass.{name.removesuffix('.py').replace('/', '.')}")
    registered = compilation._BY_MODULE.items()
    return {program for module, listed in registered if module.startswith("yearclass.") for program in listed}


def lowered_for_cuda(program, arguments):
    """The shapes of its results, and its code."""
    moving = [None if at in program._static else x for at, x in enumerate(arguments)]
    (leaves, tree), structure = jax.tree.flatten(moving), []

    def flat(*values):
        given = enumerate(jax.tree.unflatten(tree, values))
        results = program.__wrapped__(*(arguments[at] if at in program._static else x for at, x in given))
        structure.append(jax.tree.structure(results))
        return jax.tree.leaves(results)

    with SWITCHING, devices.code_for(devices.ACCELERATOR):
        exported = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves)
    shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=x.weak_type) for x in exported.out_avals]
    return jax.tree.unflatten(structure[0], shapes), exported.mlir_module()


class Reached(Exception):
    pass


class Lowering:
    """Lowers each program as it is first called, and then runs it as usual."""

    def __init__(self, monkeypatch):
        self.code, self.last, self.results, run = {}, None, None, Program.__call__

        def call(program, *arguments):
            if program is self.last or program not in self.code:
                self.results, code = lowered_for_cuda(program, arguments)
                self.code.setdefault(program, []).append(code)
            if program is self.last:
                raise Reached
            return run(program, *arguments)

        monkeypatch.setattr(Program, "__call__", call)

    @contextmanager
    def until(self, program):
        """The workflow ends at this program, which is lowered again but never compiled."""
        self.last = program
        with pytest.raises(Reached):
            yield
        self.last = None


def sample(lowering, kind, fit):
    problem = kind.problem(fit, True)
    with lowering.until(nuts._first_program):
        nuts.Chains(problem.potential, problem.size, nuts.Sampler())
    with lowering.until(nuts._block_program):
        nuts._block_program(problem.potential, lowering.results, 500, 0.85)
    with lowering.until(_derived_program):
        problem.derive(np.zeros((2, problem.size)))


def test_every_program_lowers_for_cuda(example_fit, penalised_fit, monkeypatch):
    """If this names a new program, add a call that reaches it."""
    lowering = Lowering(monkeypatch)
    for kind, fitted in ((state_space_target, example_fit), (penalised_target, penalised_fit)):
        fit = yc.fit(fitted.stock, fitted.model)
        fit.timeseries(), fit.at_age(), fit.engine.components(fit.estimate), fit.plot("yield")
        om = yc.condition(fit)
        om.unfished()
        sample(lowering, kind, fit)
        with lowering.until(scenarios._closed_loop):
            yc.evaluate(om, {"refitted": REFITTED}, years=4, replicates=2)
    example_fit.simulate(process=True)
    with_field = design(example_fit.stock, example_fit.model.update(biology={"weight": {}}))
    (structure, data), (theta, states, *_) = (with_field.structure, with_field.data), first_guess(with_field)
    marginal.marginal(structure, data)(theta, states), fields.chain_of(np.ones(3), data.measured[0])
    for program in (marginal._program, series._describe_program):
        with lowering.until(program):
            program(structure, theta, states, data)
    penalised = penalised_fit.design
    for program, (static, *arguments) in (
        (marginal._program, (structure, theta, states, data)),
        (evaluate, (penalised.structure, penalised_fit.estimate.theta, penalised.data, penalised.controls)),
    ):
        with lowering.until(program._batched):
            program._batched(static, *jax.tree.map(lambda leaf: np.stack([leaf] * 2), arguments))
    example_fit.engine.drawn_states(example_fit.estimate, 2, 1)
    yc.diagnose(example_fit, only=["residuals"])
    with lowering.until(stochastic.project):
        yc.reference_points(example_fit, replicates=20)
    yc.forecast(example_fit, recruitment={"curve": "resampled", "last_year": "replaced"})
    yc.condition(example_fit, reference_points="own", surveys={"eggs": {"measures": "ssb"}})
    own_past = {"recruitment": {"curve": "segmented"}, "last_year_numbers": "survivors"}
    om = yc.condition(example_fit, biology={"resampled": True}, last_year_biology="resampled", **own_past)
    f_rule = {"estimator": {"kind": "perfect"}, "rule": {"kind": "target_f", "f": 0.2}, "data_lag": 2}
    labels._last_outlook(outlook.life_of(om.frame), om.start(None, np.arange(1)))
    with lowering.until(scenarios._closed_loop):
        yc.evaluate(om, {"f_rule": f_rule}, years=4, replicates=2)
    with lowering.until(scenarios._closed_loop):
        yc.evaluate(om_of(), {"stick": STICK}, METRICS, precision="single", **SIZE)
    yc.evaluate(om_of(), {"stick": STICK}, METRICS, **SIZE)
    tuned = {"parameters": {"stick": RANGES}, "targets": {"target": ABOVE | {"at_least": 0.6}}}
    with lowering.until(gradient_ascent._best_step_program):
        yc.tune(om_of(), {"stick": STICK}, METRICS, maximise="catch", limits="safe", **tuned, **SIZE)

    missed = all_programs() ^ set(lowering.code)
    assert sorted(f"{program._name[0]}.{program.__wrapped__.__name__}" for program in missed) == []
    code = "".join(text for texts in lowering.code.values() for text in texts)
    assert "cusolver" in code and "lapack" not in code
