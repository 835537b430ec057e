"""The dual bound of docs/method.md, on the problem as given, less an allowance for rounding.

This is the only source of a reported number. Each allowance stays in the block, or along the
eigenvector, where its error arises, so that it is small beside the rate even at high loss.
"""

from math import fsum, log, log2

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.quantum.linalg import EPSILON
from qkdrate.solver.eigenvalues import ROUNDING, diagonal_above, least_eigenvalues
from qkdrate.solver.reduced import supporting_limits
from qkdrate.solver.reductions.pattern import Pattern
from qkdrate.solver.terms import DELTA, Spectra, summed

#: The relative error allowed for in a singular value decomposition with the products around it.
SPECTRAL_ROUNDING = 16 * EPSILON
#: Constraints are refuted only by this relative margin, which spares rounded data on the boundary.
REFUTATION_MARGIN = 1e-9


def dual_bound(
    problem: Problem, pattern: Pattern, factor: Array, multipliers: Array
) -> tuple[float, Array]:
    """Σ y_i·limit_i + λ_min(W − Σ y_i Γ_i) in bits, for a flat F, and the y that it holds for.

    Those are the given multipliers, in bits, but for the marginal's.
    """
    below = _slope(pattern, factor)
    multipliers = levelled(problem, pattern, below, multipliers)
    return lagrangian_minimum(problem, pattern, below, multipliers), multipliers


def refutes(problem: Problem, pattern: Pattern, factor: Array, multipliers: Array) -> bool:
    """Whether the multipliers prove that no state meets the constraints.

    They do if they bound 0 from below by more than 0, or the entropy by more than its maximum.
    """
    limits = supporting_limits(multipliers, problem.lower, problem.upper)
    margin = REFUTATION_MARGIN * np.abs(multipliers * limits).sum()
    nothing = np.zeros(pattern.reduced.layout.entries)
    if lagrangian_minimum(problem, pattern, nothing, multipliers) > margin:
        return True
    return dual_bound(problem, pattern, factor, multipliers)[0] > most_entropy(problem) + margin


def most_entropy(problem: Problem) -> float:
    """A value in bits that no state's entropy exceeds. Σ K†K may be larger than 1."""
    entries = problem.kraus_entries.value
    return float(np.vdot(entries, entries).real) * log2(len(set(problem.key.tolist())))


def _slope(pattern: Pattern, factor: Array) -> Array:
    """A matrix just below W, in bits."""
    parts = [
        (t, _gradient_from_below(Spectra.at(t, factor), factor)) for t in pattern.reduced.terms
    ]
    return summed(pattern.reduced.layout, parts) / log(2)


def _gradient_from_below(spectra: Spectra, factor: Array) -> Array:
    """These terms' part of W in nats, lowered by its possible error."""
    terms = spectra.terms
    entries = np.abs(terms.adjoint)
    # An error e in K F moves log X_t by at most about e/σ_i along the i-th singular vector.
    reach = np.sqrt((terms.pulled_back(np.abs(factor), entries) ** 2).sum(axis=(1, 2)))
    error = SPECTRAL_ROUNDING * reach[:, None] / np.sqrt(spectra.eigenvalues)
    sign = np.sign(terms.weight)[:, None]
    below = spectra.lifted(spectra.logarithms - sign * np.minimum(error, -2 * log(DELTA)))
    largest = 1 + np.abs(spectra.logarithms).max(axis=1, keepdims=True)
    products = terms.collect((entries**2).sum(axis=(3, 4)) * largest[:, :, None])
    np.einsum("bii->bi", below.reshape(terms.stack.shape))[...] -= (
        SPECTRAL_ROUNDING * products.reshape(terms.stack.shape[:2])
    )
    return below


def lagrangian_minimum(problem: Problem, pattern: Pattern, below: Array, y: Array) -> float:
    """Σ y_i·limit_i + λ_min(`below` − Σ y_i Γ_i), from below."""
    parts = np.append(
        y * supporting_limits(y, problem.lower, problem.upper),
        least_slack(problem, pattern, below, y),
    )
    return fsum(parts) - ROUNDING * float(np.abs(parts).sum())


def levelled(problem: Problem, pattern: Pattern, below: Array, y: Array) -> Array:
    """y with the marginal's multipliers moved to bring each set of blocks to an eigenvalue of 0."""
    if (traces := pattern.reduced.traces) is None:
        return y
    shift = np.zeros(len(pattern.reduced.rows))
    shift[traces.row] = traces.least(_block_slacks(problem, pattern, below, y, 4)) / traces.entry
    # Rounding must not leave a block with large multipliers below all the others.
    shift = pattern.full_multipliers(shift)
    return y + shift - 8 * ROUNDING * (np.abs(y) + np.abs(shift)) * (shift != 0)


def least_slack(problem: Problem, pattern: Pattern, below: Array, y: Array) -> float:
    """λ_min(`below` − Σ y_i Γ_i), from below."""
    return float(_block_slacks(problem, pattern, below, y).min())


def _block_slacks(
    problem: Problem, pattern: Pattern, below: Array, y: Array, caution: float = 1
) -> Array:
    operators, block, place = problem.operators, pattern.block, pattern.place
    layout, row, column = pattern.reduced.layout, operators.row, operators.column
    weighted = y[operators.index] * operators.value
    inside = block[row] == block[column]
    slack = below.astype(np.result_type(below, weighted))
    np.subtract.at(
        slack,
        layout.position(block[row[inside]], place[row[inside]], place[column[inside]]),
        weighted[inside],
    )
    turnover = float(
        np.abs(y)
        @ np.nan_to_num(np.minimum(np.abs(problem.lower), np.abs(problem.upper)), posinf=0)
    )
    doubt = ROUNDING * diagonal_above(row, column, np.abs(weighted), problem.dimension, turnover)
    # Something may be left outside the blocks once the constraints have cancelled there.
    if len(outside := np.flatnonzero(~inside & (weighted != 0))):
        doubt += _absolute_row_sums(row[outside], column[outside], weighted[outside], len(doubt))
    slack[layout.position(block, place, place)] -= doubt
    rounding = caution * ROUNDING
    return least_eigenvalues(layout, slack, rounding * turnover, rounding)[0]


def _absolute_row_sums(row: Array, column: Array, value: Array, size: int) -> Array:
    """From above, for a matrix whose entries are the sums of these values."""
    places, which = np.unique(row * size + column, return_inverse=True)
    sums = np.hypot(np.bincount(which, value.real), np.bincount(which, value.imag))
    error = EPSILON * np.bincount(which) * np.bincount(which, np.abs(value))
    return np.bincount(places // size, sums + error, size)
