"""Block-diagonal Hermitian matrices, stored as one zero-padded stack or as real coordinates."""

from functools import lru_cache
from math import sqrt

import numpy as np

from qkdrate.problem import Array

# Padding this many entries costs about as much as the NumPy calls for one more class of sizes.
_PADDING_ALLOWED = 1000


def dagger(stack: Array) -> Array:
    return stack.conj().swapaxes(-1, -2)


def square_factor(wide: Array) -> Array:
    """Lower triangular matrices L with L L† = `wide`·`wide`†."""
    return dagger(np.asarray(np.linalg.qr(dagger(wide), mode="r")))


@lru_cache(maxsize=64)
def hermitian_basis(width: int, is_complex: bool) -> tuple[Array, Array, Array]:
    """(a, b, α) such that the matrices α|a⟩⟨b| + ᾱ|b⟩⟨a| are an orthonormal basis, with a ≤ b."""
    row, column = np.triu_indices(width)
    above = row < column
    factor = np.where(above, sqrt(0.5), 0.5)
    if not is_complex:
        return row, column, factor
    return (
        np.concatenate([row, row[above]]),
        np.concatenate([column, column[above]]),
        np.concatenate([factor, 1j * factor[above]]),
    )


def _size_classes(sizes: Array) -> list[tuple[Array | slice, slice, slice]]:
    widths = [int(sizes.max())]
    for size in sorted(set(sizes.tolist()), reverse=True)[1:]:
        if (sizes <= size).sum() * (widths[-1] ** 2 - size**2) > _PADDING_ALLOWED:
            widths.append(size)
    if len(widths) == 1:
        return [(slice(None), slice(None), slice(None))]
    return [
        (np.flatnonzero((sizes <= width) & (sizes > narrower)), slice(width), slice(width))
        for width, narrower in zip(widths, [*widths[1:], 0], strict=True)
    ]


class Layout:
    """The sizes of a state's blocks, and the isometry between stacks and coordinates.

    A stack has shape (blocks, width, width), each block in its top left corner. One stack for all
    sizes keeps the number of NumPy calls, which is what small problems cost, independent of them.
    """

    def __init__(self, sizes: Array, is_complex: bool) -> None:
        self.sizes = sizes
        self.is_complex = is_complex
        self.dtype = np.dtype(complex if is_complex else float)
        self.width = width = int(sizes.max())
        self.shape = (len(sizes), width, width)
        self.occupied = np.arange(width) < sizes[:, None]
        self.identity = self.occupied[:, :, None] * np.eye(width)
        #: Indices that cut a stack into parts of similar size, for work that padding would slow.
        self.classes = _size_classes(sizes)

        row, column, factor = hermitian_basis(width, is_complex)
        block, element = np.nonzero(self.occupied[:, column])
        self.dimension = len(block)
        #: The coordinate of each block's basis elements; `dimension` where they are padding.
        self.coordinate = np.full((len(sizes), len(row)), self.dimension)
        self.coordinate[block, element] = numbers = np.arange(self.dimension)

        row, column, imaginary = row[element], column[element], factor[element].imag != 0
        parts = 2 if is_complex else 1
        self._upper = ((block * width + row) * width + column) * parts + imaginary
        lower = ((block * width + column) * width + row) * parts + imaginary
        self._weight = np.where(row == column, 1, sqrt(2))
        self._source = np.zeros(len(sizes) * width * width * parts, np.intp)
        self._source[self._upper] = self._source[lower] = numbers
        self._share = np.zeros(len(self._source))
        self._share[lower] = np.where(imaginary, -1, 1) / self._weight
        self._share[self._upper] = 1 / self._weight

    def pack(self, stack: Array) -> Array:
        """Coordinates of Hermitian stacks, of shape (..., blocks, width, width)."""
        stack = np.ascontiguousarray(stack if self.is_complex else stack.real, self.dtype)
        flat = stack.view(float).reshape(*stack.shape[:-3], len(self._source))
        return flat.take(self._upper, axis=-1) * self._weight

    def unpack(self, coordinates: Array) -> Array:
        flat = coordinates.take(self._source, axis=-1) * self._share
        return flat.view(self.dtype).reshape(coordinates.shape[:-1] + self.shape)

    def least_eigenvalues(self, stack: Array) -> tuple[Array, Array]:
        """Each block's least eigenvalue, and its norm."""
        # Padding takes the block's first diagonal entry, which lies within its spectrum.
        padding = (np.eye(self.width) - self.identity) * stack[:, :1, :1].real
        padded = stack + padding
        least, greatest = np.empty((2, len(stack)))
        for part in self.classes:
            spectrum = np.linalg.eigvalsh(padded[part])
            least[part[0]], greatest[part[0]] = spectrum[:, 0], spectrum[:, -1]
        return least, np.maximum(-least, greatest)

    def coordinates_of(self, blocks: Array | slice) -> Array:
        coordinates = self.coordinate[blocks]
        return coordinates[coordinates < self.dimension]

    def entrywise(self, stack: Array) -> Array:
        """The entry of a real stack at which each coordinate sits."""
        return stack.ravel()[self._upper // (2 if self.is_complex else 1)]

    def spread(self, rows: Array) -> Array:
        """A matrix with one row for each level, as a padded stack of each block's rows."""
        stack = np.zeros((*self.occupied.shape, rows.shape[1]), rows.dtype)
        stack[self.occupied] = rows
        return stack

    def dense(self, stacks: Array) -> Array:
        """Stacks as block-diagonal matrices."""
        size = self.sizes.sum()
        matrices = np.zeros((len(stacks), size, size), stacks.dtype)
        for block, end in enumerate(self.sizes.cumsum()):
            width = self.sizes[block]
            matrices[:, end - width : end, end - width : end] = stacks[:, block, :width, :width]
        return matrices

    def pack_entries(self, count: int, matrix: Array, position: Array, value: Array) -> Array:
        """Coordinates of `count` sparse Hermitian stacks, with positions in a flattened stack."""
        if self.is_complex:
            matrix = np.repeat(matrix, 2)
            position = (2 * position[:, None] + np.arange(2)).ravel()
            value = value.astype(complex).view(float)
        target = matrix * self.dimension + self._source[position]
        total = np.bincount(target, value.real * self._share[position], count * self.dimension)
        return total.astype(float, copy=False).reshape(count, self.dimension)
