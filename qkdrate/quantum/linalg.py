"""Linear algebra that keeps exact zeros exact and real matrices real.

The solver finds a problem's structure from its zeros, so rounding must not fill them in.
"""

from collections.abc import Callable, Iterable

import numpy as np

from qkdrate.problem import Array, real_if_exact
from qkdrate.problem.sparsity import connected_blocks

EPSILON = float(np.finfo(float).eps)
# How far typed input may be from normalised, Hermitian or positive.
TOLERANCE = 1e-12

_DUST = 8 * EPSILON
_DEGENERATE = 1e-11
_PIVOT_RATIO = 0.618


def strict_arithmetic() -> np.errstate:
    """A context in which overflow raises an error instead of giving infinity or NaN."""
    return np.errstate(over="raise", invalid="raise", divide="raise")


def dagger(matrix: Array) -> Array:
    return matrix.conj().swapaxes(-1, -2)


def without_dust(total: Array, magnitude: Array | float) -> Array:
    """Zero, in place, what rounding leaves where terms of this total `magnitude` cancel."""
    threshold = _DUST * magnitude
    for part in (total.real, total.imag) if total.dtype.kind == "c" else (total,):
        part[np.abs(part) <= threshold] = 0
    return real_if_exact(total)


def add(left: Array, right: Array) -> Array:
    return without_dust(left + right, np.abs(left) + np.abs(right))


def product(left: Array, right: Array) -> Array:
    return without_dust(np.atleast_1d(left @ right), np.abs(left) @ np.abs(right))


def sandwich(outer: Array, inner: Array) -> Array:
    """outer · inner · outer†. Either may be a stack of matrices."""
    return product(product(outer, inner), dagger(outer))


def pull_back(embedding: Array, hermitian: Array) -> Array:
    """embedding† · hermitian · embedding, exactly Hermitian even where its terms cancel."""
    pulled = sandwich(dagger(embedding), hermitian)
    return (pulled + dagger(pulled)) / 2


def kron(factors: Iterable[Array]) -> Array:
    """The tensor product of matrices; several times faster than numpy.kron on small ones."""
    total = np.ones((1, 1))
    for factor in factors:
        shape = (total.shape[0] * factor.shape[0], total.shape[1] * factor.shape[1])
        total = (total[:, None, :, None] * factor[None, :, None, :]).reshape(shape)
    return total


def outer(left: Array, right: Array) -> Array:
    """|left⟩⟨right|."""
    total = left[:, None] * right.conj()
    return without_dust(total, np.abs(total)) if total.dtype.kind == "c" else total


def projector(ket: Array) -> Array:
    return outer(ket, ket)


def direct_sum(matrices: list[Array]) -> Array:
    shape = np.sum([matrix.shape for matrix in matrices], axis=0)
    total = np.zeros(shape, np.result_type(*{matrix.dtype for matrix in matrices}))
    row = column = 0
    for matrix in matrices:
        total[row : row + matrix.shape[0], column : column + matrix.shape[1]] = matrix
        row, column = row + matrix.shape[0], column + matrix.shape[1]
    return total


def largest(array: Array) -> float:
    return float(np.abs(array).max(initial=0))


def is_diagonal(matrix: Array) -> bool:
    return np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def is_hermitian(matrix: Array) -> bool:
    return largest(matrix - dagger(matrix)) <= TOLERANCE * largest(matrix)


def eigenvalues(hermitian: Array) -> Array:
    """In no particular order."""
    if is_diagonal(hermitian):
        return hermitian.diagonal().real
    return np.linalg.eigvalsh(hermitian)


def hermitian_function(hermitian: Array, function: Callable[[Array], Array]) -> Array:
    """Apply `function` to the eigenvalues, block by block. Those that are only rounding are 0."""
    if is_diagonal(hermitian):
        return np.diag(function(hermitian.diagonal().real))
    total = np.zeros(hermitian.shape, complex)
    for block in connected_blocks(hermitian != 0):
        values, vectors = np.linalg.eigh(hermitian[np.ix_(block, block)])
        values = function(without_dust(values, largest(values)))
        part = (vectors * values) @ dagger(vectors)
        total[np.ix_(block, block)] = without_dust(part, largest(values))
    return real_if_exact(total)


def choose_pivot(sizes: Array, live: Array | bool = True) -> int:
    """The first of the `live` candidates that is large enough.

    Symmetric problems have tied pivots. A ratio that they do not produce makes the choice the same
    on every machine.
    """
    return int(np.argmax(live & (sizes >= _PIVOT_RATIO * sizes.max(where=live, initial=0))))


def root(positive: Array) -> Array:
    """R with R†R = `positive` and no more rows than its rank, by pivoted Cholesky.

    Unlike eigenvectors, the rows are unique, and each lies within one block of the matrix. A
    remainder is dropped only if it is rounding error of its own diagonal entry, so small weights
    survive beside large ones.
    """
    size = len(positive)
    remainder = positive.diagonal().real.copy()
    floor = _DUST * np.sqrt(size) * np.abs(remainder)
    if is_diagonal(positive):
        return np.diag(np.sqrt(np.maximum(remainder, 0)))[remainder > 0]
    rows = np.zeros((size, size), positive.dtype)
    rank = 0
    while (live := remainder > floor).any():
        pivot = choose_pivot(remainder, live)
        above = rows[:rank, pivot].conj()
        row = positive[pivot] - above @ rows[:rank]
        row = without_dust(row, np.abs(positive[pivot]) + np.abs(above) @ np.abs(rows[:rank]))
        # Positivity bounds each entry by its remainder; only rounding can exceed that.
        limit = np.sqrt(np.maximum(remainder, 0) + floor)
        row = row / np.sqrt(remainder[pivot])
        excess = np.abs(row) > limit
        row[excess] *= limit[excess] / np.abs(row[excess])
        row[pivot] = np.sqrt(remainder[pivot])
        rows[rank] = row
        remainder -= np.abs(row) ** 2
        remainder[pivot] = 0
        rank += 1
    return real_if_exact(rows[:rank])


def in_principal_axes(kets: Array) -> Array:
    """The rows of `kets` in the eigenbasis of their frame operator.

    Every symmetry of the kets commutes with that operator, however small its eigenvalues are. The
    basis changes smoothly with the kets.
    """
    if kets.shape[1] < 2:
        return kets
    axes, singular, _ = np.linalg.svd(kets, full_matrices=False)
    columns = []
    drops = 1 + np.flatnonzero(singular[1:] < (1 - _DEGENERATE) * singular[:-1])
    for alike in np.split(np.arange(len(singular)), drops):
        rest = axes[:, alike] * singular[alike]
        for _ in alike:
            pivot = rest[choose_pivot(np.linalg.norm(rest, axis=1))]
            direction = pivot / np.linalg.norm(pivot)
            columns.append(rest @ direction.conj())
            rest = rest - columns[-1][:, None] * direction
    return without_dust(np.stack(columns, axis=1), singular / 8)


def in_own_span(kets: Array) -> Array:
    """The rows of `kets`, with the same inner products, in no more dimensions than they span.

    Working on amplitudes, not on the Gram matrix, keeps directions of weight down to 1e-30.
    """
    kets = kets[:, kets.any(axis=0)]
    if kets.shape[1] == 1:
        return kets
    rest = kets.copy()
    floor = _DUST * np.linalg.norm(kets, axis=1)
    columns: list[Array] = []
    while len(columns) < min(kets.shape):
        norms = np.linalg.norm(rest, axis=1)
        live = norms > floor
        if not live.any():
            break
        pivot = choose_pivot(norms, live)
        direction = rest[pivot] / norms[pivot]
        columns.append(product(rest, direction.conj()))
        rest -= columns[-1][:, None] * direction
        rest[pivot] = 0
    return kets if len(columns) == kets.shape[1] else np.stack(columns, axis=1)
