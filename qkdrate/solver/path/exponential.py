"""States exp(H + Σ y_i Γ_i), and Newton's method for the y at which they meet equalities.

At a constant H, that is the state of greatest entropy. It is seldom far from the worst one, and a
step towards it costs a fraction of one along the central path.
"""

from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.objectives.objective import Objective
from qkdrate.solver.path.iterate import PathPoint
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.presolve import is_equality

# Beyond this many entries in all rows, a try at a start costs about as much as it can save.
_MOST_ENTRIES = 3e5
_MOST_STEPS = 13
# A start fits to this decrement, and has this share of the uniform state.
_FITS, _UNIFORM = 3e-4, 3e-4
# Its gap, for each round that can give key. Beyond the second, the path would crawl from there.
_LEAST_GAP, _MOST_GAP = 1e-3, 0.15
# The exponent of levels that are padding.
_EMPTY = -200


def is_plain(problem: BlockProblem, most_entries: float) -> bool:
    """Whether all rows are equalities, and all blocks are in one stack of modest size."""
    layout = problem.layout
    is_small = len(layout.stacks) == 1 and len(problem.rows) * layout.entries < most_entries
    return is_small and bool(is_equality(problem.lower, problem.upper).all())


def stacked_operators(problem: BlockProblem, axes: Array) -> Array:
    """The rows of a plain problem on these axes: (row, block, level, level)."""
    flat = problem.layout.unpack(problem.rows.dense())
    return dagger(axes) @ flat.reshape(-1, *axes.shape) @ axes


class Exponential:
    """ρ = exp(`exponent`), with the `operators` in its eigenbasis, and what it misses."""

    def __init__(self, exponent: Array, operators: Array, values: Array) -> None:
        self.logarithms, self.vectors = np.linalg.eigh(exponent)
        self.weights = np.exp(self.logarithms)
        self.operators = dagger(self.vectors) @ operators @ self.vectors
        self.residual = values - np.einsum("mbii,bi->m", self.operators, self.weights).real

    def factor(self, floor: float = 0) -> Array:
        """That of ρ + `floor`."""
        return self.vectors * np.sqrt(self.weights + floor)[:, None]

    @cached_property
    def means(self) -> Array:
        return logarithmic_means(self.logarithms)

    @cached_property
    def responses(self) -> Array:
        """∂ρ/∂y_i."""
        return self.operators * self.means

    @cached_property
    def slopes(self) -> Array:
        """∂(Tr Γ_i ρ)/∂y_j."""
        count = len(self.residual)
        left, right = (
            stack.reshape(count, -1).view(float) for stack in (self.responses, self.operators)
        )
        return left @ right.T

    def step(self) -> tuple[Array, float]:
        """Newton's change in y, and its decrement."""
        shift = np.linalg.solve(self.slopes, self.residual)
        return shift, float(shift @ self.residual)

    def spread(self, matrix: Array) -> float:
        """The standard deviation of what the operators leave of a matrix in this basis."""
        along = (self.responses.reshape(len(self.residual), -1) @ matrix.ravel().conj()).real
        left = matrix - combined(self.operators, np.linalg.solve(self.slopes, along))
        return float(np.vdot(left, left * self.means).real ** 0.5)


def combined(operators: Array, y: Array) -> Array:
    return (y @ operators.reshape(len(y), -1)).reshape(operators.shape[1:])


def logarithmic_means(logarithms: Array) -> Array:
    """(p_i − p_j)/(log p_i − log p_j): the derivative of exp multiplies by these."""
    rows, columns = logarithms[..., :, None], logarithms[..., None, :]
    apart = -1e-30 - np.abs(rows - columns)
    return np.exp(np.maximum(rows, columns)) * np.expm1(apart) / apart


def safe_share(change: Array) -> float:
    """How much of this change in log ρ to take, so that ρ grows about as the linear model says."""
    if np.vdot(change, change).real <= 1 or (top := np.linalg.eigvalsh(change).max()) <= 1:
        return 1
    return float((1 + np.log(top)) / top)


def fitted_start(objective: Objective) -> PathPoint | None:
    """A point well along the path, if the state of greatest entropy is easily found and near it."""
    problem, layout = objective.problem, objective.problem.layout
    if not is_plain(problem, _MOST_ENTRIES):
        return None
    levels, y = layout.sizes.sum(), np.zeros(len(problem.rows))
    (size,) = layout.split(problem.size.factor * levels**0.5)
    uniform = layout.diagonal_matrix(np.where(layout.occupied, -np.log(levels), _EMPTY))
    try:
        state = _fitted(
            uniform.reshape(size.shape), stacked_operators(problem, size), problem.lower
        )
        factor = state.factor(_UNIFORM / levels)
        factor = (size @ np.linalg.cholesky(factor @ dagger(factor))).ravel()
        factor *= layout.occupied[layout.column_level]
        slope = layout.unpack(objective.near(factor, y).slope).reshape(size.shape)
        axes = size @ state.vectors
        gap = state.spread(dagger(axes) @ slope @ axes) / problem.entropy_unit
    except np.linalg.LinAlgError:
        return None
    barrier = max(gap, _LEAST_GAP) * problem.entropy_unit / levels
    return PathPoint.at(objective, factor, y, barrier) if gap < _MOST_GAP else None


def _fitted(exponent: Array, operators: Array, values: Array) -> Exponential:
    last = np.inf
    for _ in range(_MOST_STEPS):
        state = Exponential(exponent, operators, values)
        shift, decrement = state.step()
        if 0 <= decrement < _FITS:
            return state
        if not decrement < last:
            break
        change, last = combined(operators, shift), decrement
        exponent = exponent + safe_share(change) * change
    raise np.linalg.LinAlgError("no state of full rank was found to fit")
