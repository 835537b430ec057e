"""The dual bound of docs/method.md, on the problem as given, less an allowance for rounding.

This is the only source of a reported number. Each allowance stays in the block, or along the
eigenvector, where its error arises, so that it is small beside the rate even at high loss.
"""

from math import fsum, log, log2

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.solver.linear import EPSILON
from qkdrate.solver.objectives.entropy import DELTA, Spectra
from qkdrate.solver.reduced import supporting_limits
from qkdrate.solver.reductions.pattern import Pattern

#: The relative error allowed for in an entry of the data, and in a short sum of products.
ROUNDING = 2 * EPSILON
# The same for a singular value decomposition with the products around it.
_SPECTRAL_ROUNDING = 16 * EPSILON
#: Constraints are refuted only by this relative margin, which spares rounded data on the boundary.
REFUTATION_MARGIN = 1e-9


def dual_bound(problem: Problem, pattern: Pattern, factor: Array, multipliers: Array) -> float:
    """Σ y_i·limit_i + λ_min(W − Σ y_i Γ_i) in bits, for a stack F and multipliers in bits."""
    return _lagrangian_minimum(problem, pattern, _slope(pattern, factor), multipliers)


def refutes(problem: Problem, pattern: Pattern, factor: Array, multipliers: Array) -> bool:
    """Whether the multipliers prove that no state meets the constraints.

    They do if they bound 0 from below by more than 0, or the entropy by more than its maximum.
    """
    limits = supporting_limits(multipliers, problem.lower, problem.upper)
    margin = REFUTATION_MARGIN * np.abs(multipliers * limits).sum()
    nothing = np.zeros(pattern.reduced.layout.shape)
    if _lagrangian_minimum(problem, pattern, nothing, multipliers) > margin:
        return True
    return dual_bound(problem, pattern, factor, multipliers) > most_entropy(problem) + margin


def most_entropy(problem: Problem) -> float:
    """A value in bits that no state's entropy exceeds. Σ K†K may be larger than 1."""
    return float(np.vdot(problem.kraus, problem.kraus).real) * log2(len(set(problem.key.tolist())))


def _slope(pattern: Pattern, factor: Array) -> Array:
    """A matrix just below W, in bits."""
    below = np.zeros(pattern.reduced.layout.shape)
    for terms in pattern.reduced.terms:
        below = below + _gradient_from_below(Spectra.at(terms, factor), factor) / log(2)
    return below


def _gradient_from_below(spectra: Spectra, factor: Array) -> Array:
    """These terms' part of W in nats, lowered by its possible error."""
    terms = spectra.terms
    entries = np.abs(terms.adjoint)
    # An error e in K F moves log X_t by at most about e/σ_i along the i-th singular vector.
    reach = np.sqrt((terms.pulled_back(np.abs(factor), entries) ** 2).sum(axis=(1, 2)))
    error = _SPECTRAL_ROUNDING * reach[:, None] / np.sqrt(spectra.eigenvalues)
    sign = np.sign(terms.weight)[:, None]
    below = spectra.lifted(spectra.logarithms - sign * np.minimum(error, -2 * log(DELTA)))
    largest = 1 + np.abs(spectra.logarithms).max(axis=1, keepdims=True)
    products = terms.collect((entries**2).sum(axis=(3, 4)) * (sign * largest)[:, :, None])
    np.einsum("bii->bi", below)[...] -= _SPECTRAL_ROUNDING * products
    return below


def _lagrangian_minimum(problem: Problem, pattern: Pattern, below: Array, y: Array) -> float:
    operators, block, place = problem.operators, pattern.block, pattern.place
    row, column = operators.row, operators.column
    weighted = y[operators.index] * operators.value
    inside = block[row] == block[column]
    stack = below.astype(np.result_type(below, weighted))
    where = (block[row[inside]], place[row[inside]], place[column[inside]])
    np.subtract.at(stack, where, weighted[inside])
    # A Hermitian matrix lies below the diagonal of its absolute row sums. That covers rounding,
    # and the dust outside the blocks.
    doubt = np.abs(weighted) * np.where(inside, ROUNDING, 1 + ROUNDING)
    stack[block, place, place] -= np.bincount(row, doubt, problem.dimension)
    least, norm = pattern.reduced.layout.least_eigenvalues(stack)
    spectral = ROUNDING * np.sqrt(pattern.reduced.layout.sizes) * norm
    parts = np.append(
        y * supporting_limits(y, problem.lower, problem.upper), (least - spectral).min()
    )
    return fsum(parts) - ROUNDING * float(np.abs(parts).sum())
