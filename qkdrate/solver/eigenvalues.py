"""The least eigenvalue of each block of a slack matrix, less an allowance for its own rounding.

A constraint with the value 1e-12 has a multiplier of 1e12 gaps, on the few levels that it
touches. An eigensolver spreads that size's rounding over the whole block. Cholesky's does not.
"""

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import EPSILON, dagger
from qkdrate.solver.layout import Layout

#: The relative error allowed for in an entry of the data, and in a short sum of products.
ROUNDING = 2 * EPSILON
# Cholesky's route could overflow for allowances below this, or above its inverse.
_TINY = 1e-150


def extreme_eigenvalues(stack: Array) -> tuple[Array, Array]:
    """The least and the greatest of each matrix. LAPACK's overhead would dominate for tiny ones."""
    if stack.shape[-1] > 2 or (stack.shape[-1] == 2 and stack.size < 64):
        spectrum = np.linalg.eigvalsh(stack)
        return spectrum[..., 0], spectrum[..., -1]
    first, second = stack[..., 0, 0].real, stack[..., -1, -1].real
    if stack.shape[-1] == 1:
        return first, first
    mean, spread = (first + second) / 2, np.hypot((first - second) / 2, np.abs(stack[..., 1, 0]))
    return mean - spread, mean + spread


def diagonal_above(row: Array, column: Array, size: Array, count: int, usual: float) -> Array:
    """A diagonal above every Hermitian matrix whose entries have at most these sizes.

    Its absolute row sums would do, with any positive weights. These spare the levels whose own
    entries are of `usual` size from those of much larger ones. A level with nothing on the diagonal
    still gets a weight from its other entries, or its neighbours would pay without limit.
    """
    share = np.where(row == column, 1, size / (np.bincount(row, size, count) + 1e-300)[column])
    weight = np.sqrt(np.bincount(row, size * share, count) + usual + 1e-300)
    return weight * np.bincount(row, size / weight[column], count)


def least_eigenvalues(
    layout: Layout, flat: Array, negligible: float, rounding: float = ROUNDING
) -> tuple[Array, Array]:
    """Each block's from below, and the allowance that was taken on each padded level.

    Where the allowance for a whole block is not `negligible`, each level gets its own.
    """
    below, taken = np.empty(len(layout.sizes)), np.empty(len(layout.occupied))
    for stack, matrices in zip(layout.stacks, layout.split(flat), strict=True):
        if stack.padding is not None:
            # Padding takes the block's first diagonal entry, which lies within its spectrum.
            matrices = matrices + stack.padding * matrices[:, :1, :1].real
        least, greatest = extreme_eigenvalues(matrices)
        sizes, by_level = layout.sizes[stack.blocks], taken[stack.levels].reshape(len(least), -1)
        # On random matrices of 2 to 100 rows, LAPACK errs by up to a third of this.
        growth = np.where(sizes > 1, 8 + 2 * np.sqrt(sizes), 1)
        allowance = rounding * growth * np.maximum(-least, greatest)
        least, by_level[...] = least - allowance, allowance[:, None]
        matters = (allowance > max(negligible, _TINY)) & (sizes > 1)
        if len(graded := np.flatnonzero(matters & (allowance < 1 / _TINY))):
            shift = (4 * np.sqrt(sizes) * allowance - least)[graded]
            finer, own = _by_cholesky(matrices[graded], shift, rounding * sizes[graded])
            better = finer > least[graded]
            least[graded[better]], by_level[graded[better]] = finer[better], own[better]
        below[stack.blocks] = least
    return below, taken


def _by_cholesky(matrices: Array, shift: Array, rounding: Array) -> tuple[Array, Array]:
    """As 1/‖L⁻¹‖² − shift, for a `shift` that makes the matrices L L† safely positive.

    The factorisation errs in each entry by a share of the root of the two diagonal entries.
    """
    shifted = matrices.copy()
    diagonal = np.einsum("bii->bi", shifted)
    diagonal += shift[:, None]
    allowance = rounding[:, None] * diagonal.real
    diagonal -= allowance
    # Transposed, so that LU finds nothing to pivot and is plain substitution.
    inverse = np.linalg.inv(dagger(np.linalg.cholesky(shifted)))
    gram = inverse @ dagger(inverse)
    condition = np.sqrt(np.einsum("bii,bi->b", gram, diagonal).real)
    least = (1 - 4 * rounding * condition) / extreme_eigenvalues(gram)[1]
    return least - shift - ROUNDING * np.abs(shift), allowance
