"""An independent set of equality constraints, and what the dependent ones say of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.problem.entries import Entries
from qkdrate.solver.linear import independent_among, independent_rows, inverse_lower, probes
from qkdrate.solver.memory import require_memory
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.scaling import rescaled_rows
from qkdrate.solver.rows import Rows

# Rows whose values disagree by less than this may differ by rounding alone.
_DISAGREEMENT = 1e-13
# A unit row that is nearly dependent still constrains the state, if this much of it is its own.
_FAINT = 2e-11
# A narrower interval gains nothing, and its barrier would drive dependent multipliers apart.
_NARROW = 1e-12


@dataclass(frozen=True, eq=False)
class Presolved:
    """`problem` has the rows `chosen`: the marginal, independent equalities, then the rest.

    Those are the intervals, and the *faint* equalities, which are nearly but not quite dependent.
    """

    problem: BlockProblem
    chosen: Array
    #: The components of the other independent equalities along the marginal's rows.
    overlaps: Array
    #: The lower triangular L for which L⁻¹·(what the marginal leaves of them) is orthonormal.
    triangle: Array
    #: Multipliers on all the original rows that may prove them contradictory.
    conflict: Array | None

    @cached_property
    def orthonormaliser(self) -> Array:
        return inverse_lower(self.triangle)

    @property
    def equality_count(self) -> int:
        return self.problem.marginal + len(self.triangle)


def is_equality(lower: Array, upper: Array) -> Array:
    """Which intervals the path treats as their middle. The bound still uses their ends."""
    return upper - lower <= _NARROW * np.minimum(np.abs(lower), np.abs(upper)) + 1e-100


def middles(lower: Array, upper: Array) -> Array:
    return lower + (upper - lower) / 2


def presolve(problem: BlockProblem) -> Presolved:
    """With ranks judged at the size of the problem's states."""
    if problem.known_size is None:
        return _presolved(problem)
    scaled, factors = rescaled_rows(
        problem, problem.size.amplitude * problem.layout.sizes.sum() ** 0.5
    )
    presolved = _presolved(scaled)
    conflict = None if presolved.conflict is None else presolved.conflict * factors
    return replace(presolved, problem=problem.with_rows(presolved.chosen), conflict=conflict)


def _presolved(problem: BlockProblem) -> Presolved:
    narrow, fixed = is_equality(problem.lower, problem.upper), problem.marginal
    equalities = np.flatnonzero(narrow)[fixed:]
    dimension, marginal = problem.layout.dimension, problem.rows.chosen(np.arange(fixed))
    require_memory(3 * len(equalities) * (min(len(equalities), 2 * dimension) + fixed))
    rows = problem.rows.chosen(equalities)
    overlaps = rows.along(marginal)
    # A small value is not to be left implied by a difference of large ones: it would lose digits.
    preference = (np.abs(problem.lower[equalities]) + 1e-12) ** (-1 / 3)
    if len(rows) > 2 * dimension:
        basis, components = independent_among(
            rows.dense() - marginal.combined(overlaps), preference
        )
    else:
        gram = rows.gram() - Rows.cheapest(overlaps).gram()
        basis, components = independent_rows(gram, preference)
    triangle = components[basis]

    conflict, later = None, ~narrow
    if len(basis) < len(equalities):
        inverse = inverse_lower(triangle)
        later[equalities[_faint(marginal, rows, overlaps, basis, inverse, preference)]] = True
        values = middles(problem.lower[equalities], problem.upper[equalities])
        values -= overlaps @ problem.lower[:fixed]
        mismatch = values - components @ (inverse @ values[basis])
        mismatch[later[equalities]] = 0
        worst = int(np.abs(mismatch).argmax())
        if abs(mismatch[worst]) > _DISAGREEMENT:
            conflict = np.zeros(len(narrow))
            conflict[equalities[basis]] = -components[worst] @ inverse
            conflict[equalities[worst]] += 1
            conflict[:fixed] = -conflict[equalities] @ overlaps
            conflict *= np.sign(mismatch[worst])
    chosen = np.concatenate([np.arange(fixed), equalities[basis], np.flatnonzero(later)])
    return Presolved(problem.with_rows(chosen), chosen, overlaps[basis], triangle, conflict)


def _faint(
    marginal: Rows, rows: Rows, overlaps: Array, basis: Array, inverse: Array, preference: Array
) -> Array:
    """Further rows that are independent of the marginal, the basis and each other.

    A Gram matrix resolves only the root of the rounding error, so this works on what is left of
    the rows themselves. Two probes show which have anything left.
    """
    spanning, overlaps = rows.chosen(basis), overlaps[basis]

    def left_of(vectors: Array, spanning: Rows) -> Array:
        vectors = vectors - marginal.combined(marginal.overlaps(vectors))
        for _ in range(3):
            weights = spanning.overlaps(vectors) @ inverse.T @ inverse
            vectors -= spanning.combined(weights) - marginal.combined(weights @ overlaps)
        return vectors

    sizes = np.abs(rows.overlaps(left_of(4 * probes(rows.shape[1]) - 6, spanning))).max(axis=0)
    sizes[basis] = 0
    if not len(candidates := np.flatnonzero(sizes > _FAINT / 10)):
        return candidates
    left = left_of(rows.chosen(candidates).dense(), Rows.of(spanning.dense()))
    gram = left @ left.T
    return candidates[independent_rows(gram, preference[candidates], _FAINT**2)[0]]


def dependent_rows(problem: Problem) -> Array:
    """Which constraints are linear combinations of the others and the identity.

    Their multipliers can be traded against each other, so their slopes are ambiguous.
    """
    operators = problem.operators.entries
    fixed = problem.marginal.count if problem.marginal else 0
    # The marginal implies the trace.
    if not fixed:
        operators = Entries.joined([operators, Entries.identity(problem.dimension)])
    row, position, value = operators.coordinates()
    used, column = np.unique(position, return_inverse=True)
    count, norms = operators.shape[0], np.sqrt(np.bincount(row, value**2))
    every = Rows((count, len(used)), (row, column, value / norms[row]))
    rows = every.chosen(np.arange(count - fixed))
    overlaps = rows.along(every.chosen(np.arange(count - fixed, count)))
    basis, components = independent_rows(rows.gram() - overlaps @ overlaps.T, np.ones(len(rows)))
    dependent = np.ones(len(rows), bool)
    dependent[basis] = False
    combinations = components[dependent] @ inverse_lower(components[basis])
    with_marginal = overlaps[dependent] - combinations @ overlaps[basis]
    dependent[basis] = (np.abs(combinations) > 1e-7).any(axis=0)
    return np.append(dependent, (np.abs(with_marginal) > 1e-7).any(axis=0))[: len(problem.lower)]
