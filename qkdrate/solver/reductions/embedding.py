"""An algebra ⊕ 1 ⊗ M_b within a layout, and the maps between the two."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import positions
from qkdrate.solver.batching import padded
from qkdrate.solver.layout import Layout, sparse_sandwiches, square_factor
from qkdrate.solver.reductions.algebra import compressed, side_by_side
from qkdrate.solver.rows import Rows

_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Embedding:
    """`blocks` has a basis (level, copy, size) of `large` for each block of `small`."""

    large: Layout
    small: Layout
    blocks: list[Array]

    @cached_property
    def basis(self) -> list[Array]:
        return self.large.spread(side_by_side(self.blocks))

    @cached_property
    def copies(self) -> Array:
        return np.array([block.shape[1] for block in self.blocks])

    def flat(self, pieces: list[Array]) -> Array:
        """Matrices of `small`, from their blocks."""
        small = self.small
        flat = np.zeros((*pieces[0].shape[:-2], small.entries), np.result_type(*pieces))
        flat[..., small.places[0]] = np.concatenate(
            [p.reshape(*p.shape[:-2], -1) for p in pieces], -1
        )
        return flat

    def compress(self, flat: Array) -> Array:
        """The M_b of the nearest matrices in the algebra."""
        return self.flat(compressed(self.blocks, self.large.applied(flat, self.basis)))

    def diagonalising(self, flat: Array) -> "Embedding":
        """The same algebra, on axes in which this member of it is diagonal."""
        pieces = compressed(self.blocks, self.large.applied(flat, self.basis))
        pieces = [piece if self.small.is_complex else piece.real for piece in pieces]
        turns = (np.linalg.eigh(piece).eigenvectors for piece in pieces)
        blocks = [block @ turn for block, turn in zip(self.blocks, turns, strict=True)]
        return Embedding(self.large, self.small, blocks)

    def embed(self, flat: Array) -> Array:
        """V·(⊕ 1 ⊗ M_b), with a row for each level."""
        columns = []
        for basis, start, width in zip(
            self.blocks, self.small.start, self.small.width, strict=True
        ):
            size = basis.shape[2]
            columns.append(
                basis @ flat[start : start + width**2].reshape(width, width)[:size, :size]
            )
        return side_by_side(columns)

    def large_factor(self, factor: Array) -> Array:
        """A factor of the state whose blocks, with their copies together, are `factor`'s square."""
        wide = self.embed(factor / np.sqrt(np.repeat(self.copies, self.small.width**2)))
        if wide.dtype.kind == "c" and not self.large.is_complex:
            wide = np.concatenate([wide.real, wide.imag], axis=-1)
        return self.large.join([square_factor(stack) for stack in self.large.spread(wide)])

    def compress_rows(self, rows: Rows) -> Array:
        """The coordinates in `small` of each row. Those with few entries take a shortcut."""
        large, (row, coordinate, value) = self.large, rows.entries
        counts = np.bincount(row, minlength=len(rows))
        few = counts * self.small.sizes.max() < large.entries / 4
        small_rows = np.zeros((len(rows), self.small.dimension))
        dense = np.flatnonzero(~few)
        step = max(1, _ENTRIES_AT_ONCE // int(len(large.occupied) * large.sizes.sum()))
        for chosen in (dense[at : at + step] for at in range(0, len(dense), step)):
            small_rows[chosen] = self.small.pack(
                self.compress(large.unpack(rows.chosen(chosen).dense()))
            )

        level = large.occupied.cumsum() - 1
        halved = value * np.where(large.weight[coordinate] > 1, 1 / large.weight[coordinate], 0.5)
        if large.is_complex:
            halved = halved * np.where(large.imaginary[coordinate], 1j, 1)
        items = (level[large.upper_row[coordinate]], level[large.upper_column[coordinate]], halved)
        # Rows go in order of length, so that little is padded.
        order = np.flatnonzero(few)[np.argsort(-counts[few], kind="stable")]
        while len(order):
            each = int(counts[order[0]] * large.sizes.sum()) + self.small.entries
            alike = int(np.count_nonzero(2 * counts[order] >= counts[order[0]]))
            chosen, order = np.split(order, [max(1, min(_ENTRIES_AT_ONCE // each, alike))])
            number = positions(chosen, len(rows))
            mine = np.flatnonzero(number[row] >= 0)
            if len(mine):
                tables = [padded(number[row[mine]], item[mine], len(chosen), 0) for item in items]
                pieces = [
                    sparse_sandwiches(block, *tables) / block.shape[1] for block in self.blocks
                ]
                small_rows[chosen] = self.small.pack(self.flat(pieces))
        return small_rows
