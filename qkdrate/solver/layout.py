"""Block-diagonal Hermitian matrices, stored flat or as real coordinates.

Blocks of like size are zero-padded into a *stack*, and a matrix is one flat array of all its
stacks. So the number of NumPy calls follows the number of stacks, and the work follows the blocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from math import sqrt

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.batching import batches

# Padding this many entries costs about as much as the NumPy calls for one more stack.
_PADDING_ALLOWED = 400


def square_factor(wide: Array) -> Array:
    """Lower triangular matrices L with L L† = `wide`·`wide`†."""
    return dagger(np.asarray(np.linalg.qr(dagger(wide), mode="r")))


def sparse_sandwiches(outer: Array, left: Array, right: Array, value: Array) -> Array:
    """outer† Γ outer for each Γ = Σ_e value[e]·|left[e]⟩⟨right[e]| + its adjoint.

    `outer` has a row for each level, which may have several copies: (level, [copy,] column).
    """
    shape = (*left.shape[:-1], -1, outer.shape[-1])
    weighted = outer[right] * value.reshape(value.shape + (1,) * (outer.ndim - 1))
    half = dagger(outer[left].reshape(shape)) @ weighted.reshape(shape)
    return half + dagger(half)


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


def arranged(sizes: Array, together: Array) -> tuple[Array, list[int]]:
    """An order of the blocks, and how many of them each stack takes.

    Blocks with the same label in `together` share a stack. A label is the number of one of them.
    """
    if len(sizes) * int(sizes.max()) ** 2 - sizes @ sizes < _PADDING_ALLOWED:
        return np.arange(len(sizes)), [len(sizes)]
    widest = np.zeros(len(sizes), int)
    np.maximum.at(widest, together, sizes)
    stacks = batches(widest[together, None], lambda width: width**2, _PADDING_ALLOWED)
    members = [np.sort(blocks) for blocks, _ in stacks]
    return np.concatenate(members), [len(blocks) for blocks in members]


@dataclass(frozen=True, eq=False)
class Stack:
    """Where some blocks lie among all blocks, entries and padded levels."""

    shape: tuple[int, int, int]
    blocks: slice
    entries: slice
    levels: slice
    #: Which levels of each block are no padding.
    occupied: Array
    #: The coordinate of each block's basis elements, or −1 where they are padding.
    coordinate: Array

    @cached_property
    def padding(self) -> Array | None:
        return None if self.occupied.all() else ~self.occupied[:, None] * np.eye(self.shape[1])


class Layout:
    """The sizes of a state's blocks, and the isometry between flat matrices and coordinates."""

    def __init__(self, sizes: Array, is_complex: bool, counts: Sequence[int] = ()) -> None:
        self.sizes = sizes
        self.is_complex = is_complex
        self.dtype = np.dtype(complex if is_complex else float)
        self.stacks: list[Stack] = []
        first = self.entries = levels = self.dimension = 0
        places = []
        for count in counts or [len(sizes)]:
            block_sizes = sizes[first : first + count]
            width = int(block_sizes.max())
            occupied = np.arange(width) < block_sizes[:, None]
            row, column, factor = hermitian_basis(width, is_complex)
            block, element = np.nonzero(occupied[:, column])
            coordinate = np.full((count, len(row)), -1)
            coordinate[block, element] = self.dimension + np.arange(len(block))
            start = self.entries + block * width**2
            row, column = row[element], column[element]
            places.append(
                (
                    start + row * width + column,
                    start + column * width + row,
                    factor[element].imag != 0,
                    first + block,
                )
            )
            self.stacks.append(
                Stack(
                    (count, width, width),
                    slice(first, first := first + count),
                    slice(self.entries, self.entries + count * width**2),
                    slice(levels, levels := levels + count * width),
                    occupied,
                    coordinate,
                )
            )
            self.entries += count * width**2
            self.dimension += len(block)
        #: Each coordinate's entry above and below the diagonal, its part of them, and its block.
        self.upper, self.lower, self.imaginary, self.owner = map(
            np.concatenate, zip(*places, strict=True)
        )
        self.weight = np.where(self.upper == self.lower, 1, sqrt(2))

        counts, widths = np.array([stack.shape[:2] for stack in self.stacks]).T
        self.stack_of = np.repeat(np.arange(len(counts)), counts)
        #: Each block's padded width, its first entry and its first padded level.
        self.width = widths[self.stack_of]
        self.start = (self.width**2).cumsum() - self.width**2
        self.first_level = self.width.cumsum() - self.width
        self.occupied = np.concatenate([stack.occupied.ravel() for stack in self.stacks])
        #: The padded level of each entry's row and column.
        self.row_level = np.repeat(np.arange(levels), np.repeat(self.width, self.width))
        self._mirror = self.join([stack.mT for stack in self.split(np.arange(self.entries))])
        self.column_level = self.dagger(self.row_level)
        self.upper_row, self.upper_column = self.row_level[self.upper], self.row_level[self.lower]
        self.diagonal = np.flatnonzero(self.row_level == self.column_level)
        self.identity = self.diagonal_matrix(self.occupied)

        parts = 1 + is_complex
        self._upper, lower = (side * parts + self.imaginary for side in (self.upper, self.lower))
        self._source = np.zeros(self.entries * parts, np.intp)
        self._source[self._upper] = self._source[lower] = np.arange(self.dimension)
        self._share = np.zeros(len(self._source))
        self._share[lower] = np.where(self.imaginary, -1, 1) / self.weight
        self._share[self._upper] = 1 / self.weight

    def split(self, flat: Array) -> list[Array]:
        if len(self.stacks) == 1:
            return [flat.reshape(flat.shape[:-1] + self.stacks[0].shape)]
        return [flat[..., s.entries].reshape(flat.shape[:-1] + s.shape) for s in self.stacks]

    def join(self, stacks: Sequence[Array]) -> Array:
        shape = (*stacks[0].shape[:-3], -1)
        if len(stacks) == 1:
            return stacks[0].reshape(shape)
        return np.concatenate([stack.reshape(shape) for stack in stacks], axis=-1)

    def dagger(self, flat: Array) -> Array:
        mirrored = flat.take(self._mirror, axis=-1)
        return mirrored.conj() if mirrored.dtype.kind == "c" else mirrored

    def product(self, left: Array, right: Array) -> Array:
        if len(self.stacks) == 1 and left.ndim == right.ndim == 1:
            shape = self.stacks[0].shape
            return (left.reshape(shape) @ right.reshape(shape)).ravel()
        return self.join(list(map(np.matmul, self.split(left), self.split(right))))

    def square(self, factor: Array) -> Array:
        """F F†."""
        return self.join([stack @ dagger(stack) for stack in self.split(factor)])

    def sandwich(self, outer: Array, inner: Array) -> Array:
        """outer† · inner · outer."""
        pairs = zip(self.split(outer), self.split(inner), strict=True)
        return self.join([dagger(side) @ middle @ side for side, middle in pairs])

    def diagonal_matrix(self, levels: Array) -> Array:
        flat = np.zeros(self.entries)
        flat[self.diagonal] = levels
        return flat

    def position(self, block: Array, row: Array, column: Array) -> Array:
        return self.start[block] + row * self.width[block] + column

    def pack(self, flat: Array) -> Array:
        """The coordinates of Hermitian matrices."""
        flat = np.ascontiguousarray(flat, complex).view(float) if self.is_complex else flat.real
        return flat.take(self._upper, axis=-1) * self.weight

    def unpack(self, coordinates: Array) -> Array:
        return (coordinates.take(self._source, axis=-1) * self._share).view(self.dtype)

    def pack_entries(self, position: Array, value: Array) -> tuple[Array, Array, Array]:
        """For entries on or above the diagonal: which entry, coordinate and value each gives."""
        parts = np.array([value.real, value.imag]) if self.is_complex else value.real[None]
        part, entry = np.nonzero(parts)
        coordinate = self._source[position[entry] * len(parts) + part]
        return entry, coordinate, parts[part, entry] * self.weight[coordinate]

    @cached_property
    def places(self) -> tuple[Array, Array, Array]:
        """The entries that are no padding, with their row and column among the true levels."""
        true = np.flatnonzero(self.occupied[self.row_level] & self.occupied[self.column_level])
        level = self.occupied.cumsum() - 1
        return true, level[self.row_level[true]], level[self.column_level[true]]

    def dense(self, flat: Array) -> Array:
        true, row, column = self.places
        matrices = np.zeros((*flat.shape[:-1], *[int(self.sizes.sum())] * 2), flat.dtype)
        matrices[..., row, column] = flat[..., true]
        return matrices

    def spread(self, rows: Array) -> list[Array]:
        """A matrix with one row for each level, as padded stacks of each block's rows."""
        wide = np.zeros((len(self.occupied), rows.shape[1]), rows.dtype)
        wide[self.occupied] = rows
        return [wide[stack.levels].reshape(*stack.shape[:2], -1) for stack in self.stacks]

    def applied(self, flat: Array, spread: Sequence[Array]) -> Array:
        """Each matrix times the one that was `spread`, with a row for each level."""
        parts = [
            (stack @ rows).reshape(*flat.shape[:-1], -1, rows.shape[2])
            for stack, rows in zip(self.split(flat), spread, strict=True)
        ]
        whole = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-2)
        return whole if self.occupied.all() else whole[..., self.occupied, :]
