"""Functions of Hermitian matrices in ball arithmetic, at flint's current precision."""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb, ctx

from qkdrate.problem import Array


@dataclass(frozen=True)
class Spectrum:
    """For the A it was made from, some unitary Q in `vectors` has ‖A − Q·diag(values)·Q†‖ ≤ error.

    The norm is Frobenius's. The values and the error are exact numbers.
    """

    values: list[arb]
    vectors: acb_mat
    error: arb


def exact(matrix: Array) -> acb_mat:
    """Doubles convert without rounding."""
    return acb_mat(matrix.astype(complex).tolist())


def rounded(matrix: acb_mat) -> tuple[arb, Array]:
    """A scale, and doubles near the matrix over it. Only guesses are made from them."""
    if not ((scale := norm_bound(matrix)).is_finite() and scale > 0):
        return arb(0), np.zeros((matrix.nrows(), matrix.ncols()))
    entries = [complex(entry) for entry in (matrix.mid() / scale).entries()]
    return scale, np.reshape(entries, (matrix.nrows(), -1))


def adjoint(matrix: acb_mat) -> acb_mat:
    return matrix.conjugate().transpose()


def norm_bound(matrix: acb_mat) -> arb:
    """An exact number no smaller than the Frobenius norm of any matrix in the ball."""
    sizes = (entry.abs_upper() for entry in matrix.entries())
    return sum((size * size for size in sizes), arb(0)).upper().sqrt().upper()


def least(values: Iterable[arb]) -> arb:
    """An exact number no greater than any of the balls: −∞ if one of them is not finite."""
    return min(value.lower() if value.is_finite() else arb("-inf") for value in values)


def round_down(ball: arb) -> float:
    value = least([ball])
    nearest = float(value)
    return nearest if arb(nearest) <= value else math.nextafter(nearest, -math.inf)


def spectrum(matrix: acb_mat, *, positive: bool = False) -> Spectrum:
    """Diagonalise approximately, then measure the error. `positive` keeps the values ≥ 0."""
    values, vectors = _guess_spectrum(matrix)
    if positive:
        values = [value if value > 0 else arb(0) for value in values]
    vectors = _orthonormal(vectors)
    error = norm_bound(matrix - vectors * diagonal(values) * adjoint(vectors))
    return Spectrum(values, vectors, error)


def polished(columns: Array) -> acb_mat:
    """A narrow ball that holds orthonormal columns, from doubles that nearly are such."""
    vectors, three = exact(columns), diagonal([arb(3)] * columns.shape[1])
    # Each of Newton's steps towards the polar factor doubles the digits.
    for _ in range(2):
        vectors = (vectors * (three - adjoint(vectors) * vectors) / 2).mid()
    return _orthonormal(vectors)


def _orthonormal(vectors: acb_mat) -> acb_mat:
    """A ball about these columns that holds exactly orthonormal ones."""
    # V's polar factor Q has them, and ‖V − Q‖ ≤ ‖V†V − 1‖, as |s − 1| ≤ |s² − 1| for s ≥ 0.
    defect = norm_bound(adjoint(vectors) * vectors - diagonal([arb(1)] * vectors.ncols()))
    return _widened(vectors, defect)


def least_eigenvalue(matrix: acb_mat) -> arb:
    """An exact lower bound for every Hermitian matrix in the ball, by Weyl's inequality."""
    found = spectrum(matrix)
    return least(value - found.error for value in found.values)


def quick_least_eigenvalue(matrix: acb_mat) -> arb:
    """The same to double precision, by Gershgorin's circles in a guessed eigenbasis.

    Any positive weights on the rows will do. These leave the lowest circles nearly no radius.
    """
    values, guessed = np.linalg.eigh(rounded(matrix)[1])
    vectors, weights = polished(guessed), ((values - values[0] + 1e-14) ** -0.5).tolist()
    ends = []
    for i, row in enumerate((adjoint(vectors) * matrix * vectors).tolist()):
        others = (entry.abs_upper() * weights[j] for j, entry in enumerate(row) if j != i)
        ends.append(row[i].real - sum(others, arb(0)) / weights[i])
    return least(ends)


def apply_function(matrix: acb_mat, function: Callable[[arb], arb], slope: arb) -> acb_mat:
    """Enclose function(A) for A ⪰ 0, given that |function'| ≤ `slope` on [0, ∞).

    For Hermitian matrices, ‖f(A) − f(B)‖ ≤ slope·‖A − B‖ in the Frobenius norm.
    """
    found = spectrum(matrix, positive=True)
    images = diagonal([function(value) for value in found.values])
    return _widened(found.vectors * images * adjoint(found.vectors), slope * found.error)


def _guess_spectrum(matrix: acb_mat) -> tuple[list[arb], acb_mat]:
    """Exact numbers good to about half the working precision. The proof does not trust them."""
    size = matrix.nrows()
    if size == 1:
        return [matrix[0, 0].real.mid()], acb_mat([[1]])
    # flint's solver is for general matrices, and its vectors for a repeated eigenvalue are not
    # orthogonal. Splitting such eigenvalues a little makes them so.
    generator = random.Random(0)
    noise = acb_mat(size, size, [generator.random() for _ in range(size * size)])
    scale = norm_bound(matrix)
    if not (scale.is_finite() and scale > 0):
        return [arb(0)] * size, diagonal([arb(1)] * size)
    split = matrix.mid() / scale + noise * arb(2) ** -(ctx.prec // 2)
    values, vectors = ((split + adjoint(split)) / 2).mid().eig(right=True, algorithm="approx")
    vectors = vectors.mid()
    overlaps = adjoint(vectors) * vectors
    vectors *= diagonal([overlaps[j, j].real.rsqrt() for j in range(size)])
    return [(value.real * scale).mid() for value in values], vectors.mid()


def diagonal(values: list[arb]) -> acb_mat:
    matrix = acb_mat(len(values), len(values))
    for position, value in enumerate(values):
        matrix[position, position] = value
    return matrix


def _widened(matrix: acb_mat, radius: arb) -> acb_mat:
    """Include every matrix within `radius` of this one."""
    margin = radius * arb(0, 1)
    rows, columns = matrix.nrows(), matrix.ncols()
    return matrix + acb_mat(rows, columns, [acb(margin, margin)] * (rows * columns))
