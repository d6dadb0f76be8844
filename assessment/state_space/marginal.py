"""The marginal likelihood of a state-space model, from a tape or from a compiled program."""

from collections.abc import Callable
from functools import lru_cache, partial

import jax
import numpy as np

from yearclass.assessment.state_space import likelihood, taped_laplace
from yearclass.assessment.state_space.laplace import Laplace, States, Theta
from yearclass.assessment.state_space.structure import Structure
from yearclass.assessment.state_space.taped_laplace import TermTape
from yearclass.assessment.state_space.year_data import Year
from yearclass.runtime import devices
from yearclass.runtime.compilation import program
from yearclass.runtime.tapes.rowwise import KEPT, Form, as_lines
from yearclass.runtime.tapes.translation import Untranslatable

Marginal = Callable[[Theta, States], Laplace]
"""Gives the approximation at some parameters, as NumPy arrays. It seeks the mode from the states given."""

_program = program(likelihood.approximation, "structure", kind="small matrices").with_batches()
_extended = program(likelihood.extended, "structure", kind="small matrices")


@lru_cache(KEPT)
def _tape(structure: Structure, year: Form) -> TermTape | None:
    term, count = partial(likelihood.term, structure), likelihood.extended_size(structure)
    try:
        return taped_laplace.recorded(term, structure.lag, count, structure.width, year.example())
    except Untranslatable:
        return None


def _from_tape(structure: Structure, tape: TermTape, data: Year) -> Marginal:
    lines = as_lines(data)
    if not structure.fields:
        return partial(taped_laplace.laplace, tape, lines)

    def with_fields(theta: Theta, states: States) -> Laplace:
        longer, slopes = map(np.asarray, _extended(structure, theta, data.measured))
        return taped_laplace.laplace(tape, lines, longer, states, slopes)

    return with_fields


def marginal(structure: Structure, data: Year, compiled: bool = False) -> Marginal:
    """The marginal likelihood of these `data`. A `compiled` one is slow to make, but can run on all cores."""
    structure = structure._replace(fbar=())  # they play no part, so all share one tape or program
    if devices.choices().tapes and not compiled and (tape := _tape(structure, Form.of_a_row(data))):
        return _from_tape(structure, tape, data)
    on_device = jax.device_put(data)
    return lambda theta, states: jax.tree.map(np.asarray, _program(structure, theta, states, on_device))
