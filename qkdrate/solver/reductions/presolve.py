"""An independent set of equality constraints, and what the dependent ones say of it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.solver.linear import EPSILON, independent_rows, inverse_lower
from qkdrate.solver.reduced import BlockProblem

# Rows whose values disagree by less than this may differ by rounding alone.
_DISAGREEMENT = 1e-13


@dataclass(frozen=True, eq=False)
class Presolved:
    """`problem` has the rows `chosen`: first independent equalities, then all inequalities."""

    problem: BlockProblem
    chosen: Array
    #: The lower triangular L for which L⁻¹·(the equality rows) is orthonormal.
    triangle: Array
    #: Multipliers on all the original rows that may prove them contradictory.
    conflict: Array | None

    @cached_property
    def orthonormaliser(self) -> Array:
        return inverse_lower(self.triangle)


def is_equality(lower: Array, upper: Array) -> Array:
    """Which intervals are too narrow to have an inside."""
    return upper - lower <= 16 * EPSILON * np.minimum(np.abs(lower), np.abs(upper)) + 1e-100


def presolve(problem: BlockProblem) -> Presolved:
    narrow = is_equality(problem.lower, problem.upper)
    equalities = np.flatnonzero(narrow)
    values = problem.lower[equalities]
    # A small value is not to be left implied by a difference of large ones: it would lose digits.
    preference = (np.abs(values) + 1e-12) ** (-1 / 3)
    basis, components = independent_rows(problem.rows[equalities], preference)
    triangle = components[basis]

    conflict = None
    if len(basis) < len(equalities):
        inverse = inverse_lower(triangle)
        mismatch = values - components @ (inverse @ values[basis])
        worst = int(np.abs(mismatch).argmax())
        if abs(mismatch[worst]) > _DISAGREEMENT:
            conflict = np.zeros(len(narrow))
            conflict[equalities[basis]] = -components[worst] @ inverse
            conflict[equalities[worst]] += 1
            conflict *= np.sign(mismatch[worst])
    chosen = np.concatenate([equalities[basis], np.flatnonzero(~narrow)])
    kept = replace(
        problem, rows=problem.rows[chosen], lower=problem.lower[chosen], upper=problem.upper[chosen]
    )
    return Presolved(kept, chosen, triangle, conflict)


def dependent_rows(problem: Problem) -> Array:
    """Which constraints are linear combinations of the others and the identity.

    Their multipliers can be traded against each other, so their slopes are ambiguous.
    """
    operators, size = problem.operators, problem.dimension
    position = np.concatenate(
        [operators.row * size + operators.column, np.arange(size) * (size + 1)]
    )
    matrix = np.concatenate([operators.index, np.full(size, len(operators))])
    used, column = np.unique(position, return_inverse=True)
    rows = np.zeros((len(operators) + 1, len(used)))
    # M ↦ Re M + Im M is an isometry on Hermitian matrices.
    rows[matrix, column] = np.concatenate(
        [operators.value.real + operators.value.imag, np.ones(size)]
    )
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
    basis, components = independent_rows(rows, np.ones(len(rows)))
    dependent = np.ones(len(rows), bool)
    dependent[basis] = False
    combinations = components[dependent] @ inverse_lower(components[basis])
    dependent[basis] = (np.abs(combinations) > 1e-7).any(axis=0)
    return dependent[:-1]
