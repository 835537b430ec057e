"""A `Problem` in the form that QICS solves fastest."""

from collections.abc import Callable
from math import log
from time import perf_counter

import numpy as np
import qics
from qics.vectorize import mat_to_vec
from scipy import linalg, sparse

from qkdrate.problem import Problem


def prepare(problem: Problem) -> Callable[[], tuple[float, float, float]]:
    """A function that solves the problem and returns (seconds, dual value, gap), in bits.

    Only QICS's solver is timed: neither this translation nor the building of its model counts.
    """
    size = problem.dimension
    operators = [np.eye(size), *(problem.operators[row] for row in range(len(problem.operators)))]
    lower, upper = np.append(1, problem.lower), np.append(1, problem.upper)

    def is_real(matrix: np.ndarray) -> bool:
        return bool(np.abs(matrix.imag).max() <= 1e-14 * np.abs(matrix).max())

    # An imaginary operator whose average may be 0 says nothing about real states.
    idle = [is_real(1j * op) and lower[i] <= 0 <= upper[i] for i, op in enumerate(operators)]
    real = is_real(problem.kraus) and all(idle[i] or is_real(op) for i, op in enumerate(operators))

    def cast(matrix: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(matrix.real if real else matrix, float if real else complex)

    used = [row for row in range(len(operators)) if not (real and idle[row])]
    rows = sparse.vstack([sparse.csr_array(mat_to_vec(cast(operators[i])).T) for i in used])
    matrix, values, slacks = _standard_form(sparse.csr_array(rows), lower[used], upper[used])
    cost = np.eye(matrix.shape[1], 1)
    identity = problem.kraus.shape == (1, size, size) and np.array_equal(
        problem.kraus[0], np.eye(size)
    )
    channel = size if identity else [cast(kraus) for kraus in problem.kraus]
    pinching = [np.diag(1.0 * (problem.key == symbol)) for symbol in np.unique(problem.key)]

    def solve() -> tuple[float, float, float]:
        cones = [qics.cones.QuantKeyDist(channel, pinching, iscomplex=not real)]
        cones += [qics.cones.NonNegOrthant(slacks)] if slacks else []
        model = qics.Model(c=cost, A=matrix.copy(), b=values.copy(), cones=cones)
        start = perf_counter()
        found = qics.Solver(model, verbose=0).solve()
        gap = abs(found["p_obj"] - found["d_obj"])
        return perf_counter() - start, found["d_obj"] / log(2), gap / log(2)

    return solve


def _standard_form(
    rows: sparse.csr_array, lower: np.ndarray, upper: np.ndarray
) -> tuple[sparse.csr_matrix, np.ndarray, int]:
    """A and b over (t, ρ, slacks), without dependent equalities, and the number of slacks."""
    equal = np.flatnonzero(lower == upper)
    gram = (rows[equal] @ rows[equal].T).toarray()
    _, order, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-12 * gram.max())
    equal = np.sort(equal[order[:rank] - 1])
    above = np.flatnonzero((lower < upper) & np.isfinite(lower))
    below = np.flatnonzero((lower < upper) & np.isfinite(upper))
    signs = np.concatenate([-np.ones(len(above)), np.ones(len(below))])
    chosen = np.concatenate([equal, above, below])
    slack = np.vstack([np.zeros((rank, len(signs))), np.diag(signs)])
    matrix = sparse.hstack([np.zeros((len(chosen), 1)), rows[chosen], slack])
    values = np.concatenate([lower[equal], lower[above], upper[below]])
    return sparse.csr_matrix(matrix), values[:, None], len(signs)
