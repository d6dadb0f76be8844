"""The approximation of `laplace`, from a tape of the yearly term, so that nothing has to be compiled.

It serves single fits on a CPU. The equations and the search for the mode are those of `laplace`, which
remains for use inside compiled programs and on accelerators. Here the Hessian is held as a band, for LAPACK.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from yearclass.assessment.state_space.block_tridiagonal import Factor
from yearclass.assessment.state_space.laplace import (
    GRADIENT_TOLERANCE,
    LARGEST_STEP,
    MAX_STEPS,
    STEP_TOLERANCE,
    DataT,
    Laplace,
    States,
    Term,
    Theta,
)
from yearclass.runtime.tapes import derivatives, tape
from yearclass.runtime.tapes.graph import Graph, Weights, add_to, weights_of
from yearclass.runtime.tapes.tape import Recorder, Stage
from yearclass.runtime.tapes.translation import translated


class TermTape(NamedTuple):
    """A year's term with its derivatives. Its states are the year's own, followed by those of `lag` years."""

    lag: int
    size: int
    expansion: Stage
    """From the parameters, states and data to the value, and its gradient and Hessian in the states."""
    correction: Stage
    """From the states' covariances to the gradient of f + g, and the mixed derivatives of f."""
    pairs: np.ndarray
    """The row and column of each entry of the Hessian's lower triangle that is not always zero."""
    mixed: np.ndarray
    """The state and the parameter of each mixed derivative."""


def recorded(term: Term[DataT], lag: int, count: int, width: int, year: DataT) -> TermTape:
    """Record a tape for `count` parameters, `width` states a year, and data shaped like `year`.

    It serves any number of years. `Untranslatable` is raised if the term can't be recorded.
    """
    graph, examples = Graph(), (np.zeros(count), np.zeros(width), np.zeros((lag, width)), year)
    (parameters, now, later, given), result = translated(graph, term, *examples)
    value, local = weights_of(result.item()), now + later
    gradient, second = derivatives.hessian(graph, value, local, parameters)
    pairs = [pair for pair in second if pair[1] >= local[0]]
    mixed = [pair for pair in second if pair[1] < local[0]]
    covariances, corrected = graph.inputs(len(pairs)), Weights(value)
    for (row, column), covariance in zip(pairs, covariances, strict=True):
        entry, factor = graph.factored(second[row, column])
        add_to(corrected, [(graph.product(entry, covariance), factor / (1 + (row == column)))])
    slopes, recorder = derivatives.gradient(graph, corrected, parameters + local), Recorder(graph)
    expansion = recorder.stage(
        parameters + local + given, [value], gradient, [second[pair] for pair in pairs]
    )
    correction = recorder.stage(covariances, slopes[:count], slopes[count:], [second[pair] for pair in mixed])
    return TermTape(
        lag,
        recorder.size,
        expansion,
        correction,
        np.array(pairs, int).reshape(-1, 2).T - local[0],
        np.array(mixed, int).reshape(-1, 2).T - [[local[0]], [local[0] - count]],
    )


class _Blocks(NamedTuple):
    """Where the cells of each block on and under the diagonal lie in a band. Cells outside it are masked."""

    cells: np.ndarray
    inside: np.ndarray


@lru_cache(16)
def _blocks(count: int, size: int, bandwidth: int) -> _Blocks:
    block, row, column = np.ogrid[:count, : 2 * size, :size]
    inside = (row >= column) & (row - column < bandwidth) & (block * size + row < count * size)
    return _Blocks(np.where(inside, (block * size + column) * bandwidth + row - column, 0), inside)


class _Expansion(NamedTuple):
    value: float
    gradient: np.ndarray
    band: np.ndarray
    """Entry (i, j) of the Hessian's lower triangle is at [j, i - j]."""


class _Joint:
    """The joint density of all years. As in `laplace`, the first block is padded with standard normals."""

    def __init__(self, term: TermTape, theta: Theta, width: int, data: np.ndarray) -> None:
        years, self.size = data.shape[1], term.lag * width
        self.term, self.padding = term, -years % term.lag * width
        self.count = self.padding + years * width
        self.table = tape.table(term.size, years)
        self.inputs = np.concatenate([np.empty((len(theta) + width + self.size, years)), data])
        self.inputs[: len(theta)] = np.reshape(theta, (-1, 1))
        self.local = slice(len(theta), len(theta) + width + self.size)
        self.firsts = self.padding + width * np.arange(years)
        self.places = np.arange(width + self.size)[:, None] + self.firsts
        self.held = np.where(self.places < self.count, self.places, self.firsts[-1] + self.places % width)
        rows, columns = term.pairs
        self.bandwidth = int((rows - columns).max()) + 1
        cells = self.places[columns] * self.bandwidth + (rows - columns)[:, None]
        self.cells = np.where(self.places[rows] < self.count, cells, self.count * self.bandwidth)

    def summed(self, by_year: np.ndarray, places: np.ndarray, length: int) -> np.ndarray:
        """Add up the years' values at their `places`. Those beyond the last year are left out."""
        return np.bincount(places.ravel(), by_year.ravel(), length)[:length]

    def expansion(self, states: np.ndarray) -> _Expansion:
        self.inputs[self.local] = states[self.held]
        value, gradient, entries = self.term.expansion.run(self.table, self.inputs)
        band = self.summed(entries, self.cells, self.count * self.bandwidth).reshape(-1, self.bandwidth)
        band[: self.padding, 0] = 1.0
        return _Expansion(float(value.sum()), self.summed(gradient, self.places, self.count), band)

    def factor(self, root: np.ndarray) -> Factor:
        """The blocks of a Cholesky factor that is held as a band."""
        cells, inside = _blocks(self.count // self.size, self.size, self.bandwidth)
        blocks = np.where(inside, root.T.ravel()[cells], 0.0)
        inverses = [lapack.dtrtri(block[: self.size], lower=True)[0] for block in blocks]
        return Factor(np.array(inverses), blocks[:, self.size :].mT)

    def at_pairs(self, columns: np.ndarray) -> np.ndarray:
        """From a symmetric matrix's block columns, take each of the term's pairs in each year."""
        row, column = self.places[self.term.pairs]
        block = np.minimum(column // self.size, len(columns) - 1)
        return np.where(
            row < self.count,
            columns[block, (row - block * self.size) % (2 * self.size), column % self.size],
            0.0,
        )


def _damped_root(band: np.ndarray, first_try: float) -> tuple[np.ndarray, float]:
    """Factor H + d I. The damping d is 0 if possible, and else the first of `first_try` x 4^k that works."""
    damping = 0.0
    while damping < 1e12 and np.isfinite(band).all():
        damped = band.copy()
        damped[:, 0] += damping
        root, failed = lapack.dpbtrf(damped.T, lower=True, overwrite_ab=True)
        if not failed:
            return root, damping
        damping = max(4 * damping, first_try)
    return np.full_like(band.T, np.nan), np.inf


def _mode(joint: _Joint, states: np.ndarray) -> tuple[np.ndarray, float, np.ndarray, bool, int]:
    """Return the mode, the value and the Hessian's factor there, whether it is one, and the steps taken."""
    here, damping, is_near, setbacks = joint.expansion(states), 0.0, False, 0
    for steps in range(1, MAX_STEPS + 1):
        root, damping = _damped_root(here.band, max(damping / 4, 1e-2))
        direction = -lapack.dpbtrs(root, here.gradient, lower=True)[0]
        size, slope = np.abs(direction).max(), here.gradient @ direction
        was_near, is_near = is_near, size < STEP_TOLERANCE and not damping
        if is_near and (was_near or np.abs(here.gradient).max() < GRADIENT_TOLERANCE):
            return states, here.value, root, True, steps
        # Close to the minimum the decrease is lost in rounding, and the full step is safe.
        close, length = -slope < 1e-7 and not damping, np.minimum(1.0, LARGEST_STEP / size)
        while length > 1e-10 and setbacks < MAX_STEPS:
            there = joint.expansion(states + length * direction)
            if close or there.value <= here.value + 1e-4 * length * slope:
                break
            length, setbacks = 0.4 * length, setbacks + 1
        else:
            break
        states, here = states + length * direction, there
    return states, here.value, root, False, steps


def _inverse_columns(factor: Factor) -> np.ndarray:
    """Each diagonal block of H^-1 on top of the block under it, by Takahashi's recursion."""
    gains, roots = factor.inverse_root.mT @ factor.coupling, factor.inverse_root
    size = roots.shape[1]
    columns, later = np.concatenate([roots.mT @ roots, -gains.mT], axis=1), np.zeros((size, size))
    for gain, column in zip(gains[::-1], columns[::-1], strict=True):
        column[size:] = later @ column[size:]
        column[:size] -= gain @ column[size:]
        later = column[:size]
    return columns


def laplace(
    term: TermTape, data: np.ndarray, theta: Theta, states: States, slopes: np.ndarray | None = None
) -> Laplace:
    """Integrate the states out, seeking their mode from `states`. `data` come from `as_lines`.

    If `theta` is a function of other parameters, with these `slopes`, the derivatives are in those.
    """
    (years, width), lag = states.shape, term.lag
    joint = _Joint(term, theta, width, data)
    with np.errstate(all="ignore"):
        mode, value, root, solved, steps = _mode(joint, np.append(np.zeros(joint.padding), states))
        factor = joint.factor(root)
        columns = _inverse_columns(factor)
        direct, through_states, entries = term.correction.run(joint.table, joint.at_pairs(columns))
        cells = joint.places[term.mixed[0]] * len(theta) + term.mixed[1][:, None]
        mixed = joint.summed(entries, cells, joint.count * len(theta)).reshape(joint.count, -1)
        direct = direct.sum(axis=1)
        if slopes is not None:
            direct, mixed = direct @ slopes, mixed @ sparse.csr_array(slopes)
        sensitivity = -lapack.dpbtrs(root, mixed, lower=True)[0]
        within = columns[:, : joint.size].reshape(-1, lag, width, lag, width)
        return Laplace(
            objective=value + np.log(root[0]).sum() - 0.5 * states.size * np.log(2 * np.pi),
            gradient=direct + joint.summed(through_states, joint.places, joint.count) @ sensitivity,
            states=mode[joint.padding :].reshape(years, width),
            sensitivity=sensitivity[joint.padding :].reshape(years, width, -1),
            covariance=np.einsum("bisit->bist", within).reshape(-1, width, width)[-years:],
            final_covariance=columns[-1, : joint.size],
            solved=np.array(solved),
            steps=np.array(steps),
            factor=factor,
        )
