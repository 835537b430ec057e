"""What the minimum of a slightly different problem is, to first order, with no further solve.

At the optimum, the minimum changes as the Lagrangian does with the state and multipliers held.
"""

from dataclasses import replace
from math import fsum, log

import numpy as np

from qkdrate.problem import Problem
from qkdrate.problem.charged import tilted
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries, stored
from qkdrate.problem.graph import square_at
from qkdrate.solver.finite import Planned
from qkdrate.solver.objectives.likelihood import Frequencies
from qkdrate.solver.objectives.sandwiched import Sandwiched
from qkdrate.solver.reduced import supporting_limits
from qkdrate.solver.reductions.pattern import find_pattern
from qkdrate.solver.reductions.soft_rows import REST, THETA, SoftRows
from qkdrate.solver.solution import Solution
from qkdrate.solver.terms import Spectra

# A matrix that changes by more than this share has jumped, say to another basis.
_SMALL_CHANGE = 1e-2


def is_near(problem: Problem, other: Problem) -> bool:
    """Whether the same state and multipliers mean the same in both."""
    if problem.kraus_entries.shape != other.kraus_entries.shape or problem.names != other.names:
        return False
    pairs = (
        (problem.kraus_entries, other.kraus_entries),
        (problem.operators.entries, other.operators.entries),
    )
    return np.array_equal(problem.key, other.key) and all(_is_small_change(*p) for p in pairs)


def _is_small_change(first: Entries, second: Entries) -> bool:
    count, every = first.shape[0], np.arange(2 * first.shape[0])
    places = ((own.index, own.row, own.column) for own in (first, second))
    if all(map(np.array_equal, *places)):
        change = replace(first, value=first.value - second.value)
    else:
        both = Entries.joined([first, second.scaled(-1)])
        change = both.sums(count, every % max(count, 1), every)
    sizes = [np.bincount(part.index, np.abs(part.value) ** 2, count) for part in (first, change)]
    return bool((sizes[1] <= _SMALL_CHANGE**2 * sizes[0] + 1e-12 * sizes[0].max(initial=0)).all())


def entropy_lagrangian(problem: Problem, solution: Solution) -> float | None:
    """f(ρ) − Σ y_i (Tr Γ_i ρ − limit_i) in bits, or None if ρ does not fit the problem's blocks."""
    assert solution.multipliers is not None
    pattern, y = find_pattern(problem, for_bound=True), solution.multipliers
    if (factor := pattern.flat_matrix(stored(solution, "factor"))) is None:
        return None
    spectra = (Spectra.at(terms, factor) for terms in pattern.reduced.terms)
    nats = fsum(s.terms.weight @ (s.eigenvalues * s.logarithms).sum(axis=1) for s in spectra)
    misses = solution.averages(problem) - supporting_limits(y, problem.lower, problem.upper)
    return _finite(nats / log(2) - float(y @ misses))


def plan_lagrangian(classes: Classes, rounds: float, planned: Planned) -> float | None:
    """The same for the Rényi objective, at the plan's order."""
    classes, offset = tilted(classes, planned.price)[:2] if classes.memory.charges else (classes, 0)
    soft = SoftRows.for_classes(classes.pooled(planned.pooled), rounds)
    weights, y = planned.weights, planned.multipliers
    problem, pattern, order = soft.problem, soft.pattern, weights.order
    if len(y) != len(problem.lower) or (factor := pattern.flat_matrix(weights.factor)) is None:
        return None
    count, operators = len(soft.kind), problem.operators
    thetas = 1 - order + order * np.bincount(soft.of, y[:count] * (soft.kind == THETA))
    parts: list[Array] = [
        thetas[terms.owner] * terms.weight * Sandwiched(Spectra.at(terms, factor), order).value
        for terms in pattern.reduced.terms
    ]
    row = np.flatnonzero(np.isfinite(problem.lower[:count]))
    rows = Frequencies(row, problem.lower[row], soft.kind[row] == REST, soft.softness(order)[row])
    state = square_at(weights.factor, operators.column, operators.row)
    averages = np.bincount(operators.index, (operators.value * state).real, len(y))
    parts += [rows.dual(y), y[count:] * problem.lower[count:], -y * averages]
    return _finite((float(np.concatenate(parts).sum()) - offset / order) / log(2))


def _finite(value: float) -> float | None:
    return value if np.isfinite(value) else None
