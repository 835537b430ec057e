"""Linear algebra that NumPy lacks. SciPy has it, but takes longer to import than most runs do."""

from collections.abc import Callable

import numpy as np

from qkdrate.problem import Array

_SMALL = 32
_PANEL = 128
_WELL_CONDITIONED, _FAIRLY_CONDITIONED = 1e3, 1e8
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


class Whitener:
    """Applies L⁻¹ and L⁻ᵀ to rows, for a batch of lower triangular L.

    Only diagonal blocks are inverted: a whole inverse would cost more than the factorisation did.
    """

    def __init__(self, lower: Array) -> None:
        self._lower = lower
        self._parts = [slice(at, at + _PANEL) for at in range(0, lower.shape[-1], _PANEL)]
        self._inverses = [inverse_lower(lower[:, part, part]) for part in self._parts]

    def forward(self, rows: Array) -> Array:
        if len(self._parts) == 1:
            return rows @ self._inverses[0].mT
        solved = np.empty(rows.shape)
        for part, inverse in zip(self._parts, self._inverses, strict=True):
            known = solved[..., : part.start] @ self._lower[:, part, : part.start].mT
            solved[..., part] = (rows[..., part] - known) @ inverse.mT
        return solved

    def backward(self, rows: Array) -> Array:
        if len(self._parts) == 1:
            return rows @ self._inverses[0]
        solved = np.empty(rows.shape)
        for part, inverse in zip(self._parts[::-1], self._inverses[::-1], strict=True):
            known = solved[..., part.stop :] @ self._lower[:, part.stop :, part]
            solved[..., part] = (rows[..., part] - known) @ inverse
        return solved


class Triangle:
    """Solves with upper triangular R, or a batch of them, and with the transpose.

    One inverse is quicker than several substitutions. It is as accurate at a good condition, or
    after one refinement at a fair one.
    """

    def __init__(self, upper: Array) -> None:
        self._upper = upper
        inverse = inverse_lower(upper.mT)
        condition = np.abs(inverse * np.abs(upper).max(axis=-2, initial=0)[..., None, :]).max(
            initial=0
        )
        self._inverse = inverse if condition < _FAIRLY_CONDITIONED else None
        self._refines = not condition < _WELL_CONDITIONED

    def solve(self, values: Array) -> Array:
        if self._inverse is None:
            return _substitute(self._upper, values)
        return self._by_inverse(values, self._upper.mT, self._inverse)

    def solve_transposed(self, values: Array) -> Array:
        if self._inverse is None:
            return _substitute(self._upper.mT[..., ::-1, ::-1], values[..., ::-1])[..., ::-1]
        return self._by_inverse(values, self._upper, self._inverse.mT)

    def _by_inverse(self, values: Array, matrix: Array, inverse: Array) -> Array:
        """The row x with x·matrix = values."""
        row = values[..., None, :]
        solved = row @ inverse
        if self._refines:
            solved += (row - solved @ matrix) @ inverse
        return solved[..., 0, :]


def _substitute(upper: Array, values: Array) -> Array:
    size = upper.shape[-1]
    if size <= 2 * _SMALL:
        return np.linalg.solve(upper, values[..., None])[..., 0]
    half = size // 2
    bottom = _substitute(upper[..., half:, half:], values[..., half:])
    known = (upper[..., :half, half:] @ bottom[..., None])[..., 0]
    return np.concatenate(
        [_substitute(upper[..., :half, :half], values[..., :half] - known), bottom], -1
    )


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
