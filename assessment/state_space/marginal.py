"""The marginal likelihood of a state-space model, from a tape or from a compiled program."""

from collections.abc import Callable
from functools import lru_cache, partial

import jax
import numpy as np

from yearclass.assessment.state_space import laplace, likelihood, taped_laplace
from yearclass.assessment.state_space.laplace import Laplace, States, Theta
from yearclass.assessment.state_space.likelihood import Year
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.taped_laplace import TermTape
from yearclass.runtime import devices
from yearclass.runtime.compilation import program
from yearclass.runtime.tapes.rowwise import KEPT, Form, as_lines
from yearclass.runtime.tapes.translation import Untranslatable

Marginal = Callable[[Theta, States], Laplace]
"""Gives the approximation at some parameters, as NumPy arrays. It seeks the mode from the states given."""


def _marginal(structure: Structure, theta: Theta, states: States, data: Year) -> Laplace:
    return laplace.laplace(partial(likelihood.term, structure), structure.lag, theta, states, data)


_program = program(_marginal, "structure", kind="small matrices")


@lru_cache(KEPT)
def _tape(structure: Structure, year: Form) -> TermTape | None:
    term, parameters = partial(likelihood.term, structure), max(structure.positions) + 1
    try:
        return taped_laplace.recorded(term, structure.lag, parameters, structure.width, year.example())
    except Untranslatable:
        return None


def marginal(structure: Structure, data: Year, compiled: bool = False) -> Marginal:
    """The marginal likelihood of these `data`. A `compiled` one is slow to make, but can run on all cores."""
    structure = structure._replace(fbar=())  # they play no part, so all share one tape or program
    if devices.choices().tapes and not compiled and (tape := _tape(structure, Form.of_a_row(data))):
        return partial(taped_laplace.laplace, tape, as_lines(data))
    on_device = jax.device_put(data)
    return lambda theta, states: jax.tree.map(np.asarray, _program(structure, theta, states, on_device))
