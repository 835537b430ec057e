"""Linear algebra that NumPy lacks. SciPy's is slower on batches, and slow to import."""

from collections.abc import Callable

import numpy as np

from qkdrate.problem import Array

_SMALL = 32
# Of a unit row, a squared remainder below this is lost in the rounding of the Gram matrix.
_DEPENDENT = 1e-13
_CLEARLY_INDEPENDENT = 1e-3


def probes(size: int) -> Array:
    """Two vectors in general position, with entries from 1 to 2. numpy.random is slow to import."""
    return 1 + np.sqrt(np.outer([2, 3], np.arange(size) + np.pi)) * 1e3 % 1


def inverse_lower(lower: Array) -> Array:
    """The inverses of lower triangular matrices."""
    size = lower.shape[-1]
    if size <= _SMALL:
        # Transposed, so that LU finds nothing to pivot and is plain substitution.
        return np.linalg.inv(lower.mT).mT
    half = size // 2
    inverse = np.zeros(lower.shape)
    inverse[..., :half, :half] = top = inverse_lower(lower[..., :half, :half])
    inverse[..., half:, half:] = bottom = inverse_lower(lower[..., half:, half:])
    inverse[..., half:, :half] = -bottom @ (lower[..., half:, :half] @ top)
    return inverse


def solve_upper(upper: Array, values: Array) -> Array:
    """Back substitution, with one upper triangular matrix or a batch of them."""
    size = upper.shape[-1]
    if size <= 2 * _SMALL:
        return np.linalg.solve(upper, values[..., None])[..., 0]
    half = size // 2
    bottom = solve_upper(upper[..., half:, half:], values[..., half:])
    known = (upper[..., :half, half:] @ bottom[..., None])[..., 0]
    return np.concatenate(
        [solve_upper(upper[..., :half, :half], values[..., :half] - known), bottom], -1
    )


def solve_transposed(upper: Array, values: Array) -> Array:
    """The same with the transposes."""
    return solve_upper(upper.mT[..., ::-1, ::-1], values[..., ::-1])[..., ::-1]


def independent_rows(
    gram: Array, preference: Array, dependent: float = _DEPENDENT
) -> tuple[Array, Array]:
    """Choose a basis among rows of norm at most 1, by pivoted Cholesky on their Gram matrix.

    Returns the chosen rows' numbers and every row's components along the orthonormal basis made
    from them, in that order; `components[chosen]` is lower triangular. A row counts as
    `dependent` if no more than that is left of its squared norm.
    """
    try:
        components = np.linalg.cholesky(gram)
        if components.diagonal().min(initial=1) > _CLEARLY_INDEPENDENT:
            return np.arange(len(gram)), components
    except np.linalg.LinAlgError:
        pass
    return _pivoted(gram.diagonal(), gram.__getitem__, len(gram), preference, dependent)


def independent_among(rows: Array, preference: Array) -> tuple[Array, Array]:
    """The same from the rows themselves, for so many short ones that their Gram matrix is waste."""
    squares = (rows * rows).sum(axis=1)
    return _pivoted(squares, lambda n: rows @ rows[n], rows.shape[1], preference, _DEPENDENT)


def _pivoted(
    squares: Array, overlaps: Callable[[int], Array], most: int, preference: Array, dependent: float
) -> tuple[Array, Array]:
    remainder = squares - dependent
    columns = np.zeros((most, len(squares)))
    chosen: list[int] = []
    for rank in range(most):
        pivot = int((remainder * preference).argmax())
        if remainder[pivot] <= 0:
            break
        column = overlaps(pivot) - columns[:rank, pivot] @ columns[:rank]
        column /= (remainder[pivot] + dependent) ** 0.5
        columns[rank] = column
        remainder -= column * column
        chosen.append(pivot)
    components = columns[: len(chosen)].T
    components[chosen] = np.tril(components[chosen])
    return np.array(chosen, np.intp), components
