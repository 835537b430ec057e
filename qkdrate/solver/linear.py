"""Linear algebra that NumPy lacks. SciPy has it, but takes longer to import than most runs do."""

import numpy as np

from qkdrate.problem import Array

EPSILON = float(np.finfo(float).eps)

_SMALL = 32
# Of a unit row, a squared remainder below this is lost in the rounding of the Gram matrix.
_DEPENDENT = 1e-13
_CLEARLY_INDEPENDENT = 1e-3


def inverse_lower(lower: Array) -> Array:
    """The inverse of a lower triangular matrix."""
    size = len(lower)
    if size <= _SMALL:
        # Transposed, so that LU finds nothing to pivot and is plain substitution.
        return np.linalg.inv(lower.T).T
    half = size // 2
    inverse = np.zeros_like(lower)
    inverse[:half, :half] = top = inverse_lower(lower[:half, :half])
    inverse[half:, half:] = bottom = inverse_lower(lower[half:, half:])
    inverse[half:, :half] = -bottom @ (lower[half:, :half] @ top)
    return inverse


def solve_lower(lower: Array, values: Array) -> Array:
    """L⁻¹·values by substitution, which unlike the inverse stays accurate for any condition."""
    return solve_upper(lower[::-1, ::-1], values[::-1])[::-1]


def solve_upper(upper: Array, values: Array) -> Array:
    size = len(upper)
    if size <= _SMALL:
        return np.linalg.solve(upper, values)
    half = size // 2
    bottom = solve_upper(upper[half:, half:], values[half:])
    top = solve_upper(upper[:half, :half], values[:half] - upper[:half, half:] @ bottom)
    return np.concatenate([top, bottom])


def independent_rows(rows: Array, preference: Array) -> tuple[Array, Array]:
    """Choose a basis among rows of norm at most 1, by a pivoted Cholesky factorisation.

    Returns the chosen rows' numbers and every row's components along the orthonormal basis made
    from them, in that order; `components[chosen]` is lower triangular.
    """
    used = rows[:, rows.any(axis=0)]
    gram = used @ used.T
    count = len(gram)
    try:
        components = np.linalg.cholesky(gram)
        if components.diagonal().min(initial=1) > _CLEARLY_INDEPENDENT:
            return np.arange(count), components
    except np.linalg.LinAlgError:
        pass
    remainder = gram.diagonal() - _DEPENDENT
    found = np.zeros((min(used.shape), count))
    chosen: list[int] = []
    for rank in range(len(found)):
        pivot = int((remainder * preference).argmax())
        if remainder[pivot] <= 0:
            break
        column = gram[pivot] - found[:rank, pivot] @ found[:rank]
        column /= (remainder[pivot] + _DEPENDENT) ** 0.5
        found[rank] = column
        remainder -= column * column
        chosen.append(pivot)
    components = found[: len(chosen)].T
    components[chosen] = np.tril(components[chosen])
    return np.array(chosen, np.intp), components
