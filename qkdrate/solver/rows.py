"""The constraints' operators as rows of coordinates, kept dense or sparse, whichever is cheaper."""

from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import fingerprints, positions, renumbered
from qkdrate.solver.memory import require_memory

# A sparse product takes about this many times as long for each entry, after a fixed cost.
_SPARSE_COST, _FIXED_COST = 15, 30_000
# A sparse Gram matrix takes at least so many coordinates at once, and at most so many turns.
_TILE, _MOST_TILES = 256, 64


class Rows:
    """`matrix` is dense, or the row, coordinate and value of each non-zero entry."""

    def __init__(self, shape: tuple[int, ...], matrix: Array | tuple[Array, Array, Array]) -> None:
        self.shape = shape
        self._matrix = matrix
        if (
            isinstance(matrix, tuple)
            and shape[0] * shape[1] < _SPARSE_COST * len(matrix[0]) + _FIXED_COST
        ):
            self.entries = matrix
            self._matrix = self.dense()

    @classmethod
    def of(cls, dense: Array) -> "Rows":
        return cls(dense.shape, dense)

    @classmethod
    def cheapest(cls, dense: Array) -> "Rows":
        """For a matrix that may be mostly zeros."""
        rows = cls.of(dense)
        return rows if dense.size < _FIXED_COST else cls(dense.shape, rows.entries)

    def __len__(self) -> int:
        return self.shape[0]

    @cached_property
    def entries(self) -> tuple[Array, Array, Array]:
        if isinstance(self._matrix, tuple):
            return self._matrix
        row, coordinate = np.divmod(np.flatnonzero(self._matrix != 0), self.shape[1])
        return row, coordinate, self._matrix[row, coordinate]

    @cached_property
    def magnitudes(self) -> "Rows":
        if isinstance(self._matrix, tuple):
            return Rows(self.shape, (*self._matrix[:2], np.abs(self._matrix[2])))
        return Rows.of(np.abs(self._matrix))

    def dense(self) -> Array:
        if not isinstance(self._matrix, tuple):
            return self._matrix
        require_memory(2 * self.shape[0] * self.shape[1])
        dense = np.zeros(self.shape)
        dense[self._matrix[:2]] = self._matrix[2]
        return dense

    def averages(self, state: Array) -> Array:
        """Tr Γ_i ρ, from the state's coordinates."""
        if not isinstance(self._matrix, tuple):
            return self._matrix @ state
        row, coordinate, value = self._matrix
        return np.bincount(row, value * state[coordinate], self.shape[0])

    def combined(self, weights: Array) -> Array:
        """The coordinates of Σ weights[i]·Γ_i, or of such a sum for each row of `weights`."""
        if not isinstance(self._matrix, tuple):
            return weights @ self._matrix
        if weights.ndim > 1:
            return np.array([self.combined(each) for each in weights])
        row, coordinate, value = self._matrix
        return np.bincount(coordinate, value * weights[row], self.shape[1])

    def chosen(self, rows: Array) -> "Rows":
        """Some rows, each at most once, in the order given."""
        if np.array_equal(rows, np.arange(len(self))):
            return self
        if not isinstance(self._matrix, tuple):
            return Rows.of(self._matrix[rows])
        number = positions(rows, self.shape[0])
        row, coordinate, value = self._matrix
        kept = np.flatnonzero(number[row] >= 0)
        return Rows((len(rows), self.shape[1]), (number[row[kept]], coordinate[kept], value[kept]))

    def overlaps(self, dense: Array) -> Array:
        """The inner product of each row of `dense` with each of these."""
        if not isinstance(self._matrix, tuple):
            return dense @ self._matrix.T
        return np.array([self.averages(row) for row in dense]).reshape(len(dense), len(self))

    def along(self, apart: "Rows") -> Array:
        """The inner product of each of these with each of some rows that share no coordinate."""
        if not len(apart) or not isinstance(self._matrix, tuple):
            return apart.overlaps(self.dense()) if len(apart) else np.zeros((len(self), 0))
        (row, coordinate, value), (other, at, other_value) = self._matrix, apart.entries
        owner, entry = np.zeros(self.shape[1], int), np.zeros(self.shape[1])
        owner[at], entry[at] = other, other_value
        place, size = row * len(apart) + owner[coordinate], len(self) * len(apart)
        return np.bincount(place, value * entry[coordinate], size).reshape(len(self), len(apart))

    def gram(self) -> Array:
        """The rows' inner products. Coordinates in like rows go together, as a dense tile."""
        if not isinstance(self._matrix, tuple):
            return self._matrix @ self._matrix.T
        row, coordinate, value = self._matrix
        fingerprint = fingerprints(coordinate, row)
        used, rank = np.flatnonzero(fingerprint), np.zeros(len(fingerprint), int)
        rank[used[np.argsort(fingerprint[used], kind="stable")]] = np.arange(len(used))
        width = max(_TILE, len(used) // _MOST_TILES + 1)
        tile, column = np.divmod(rank[coordinate], width)
        order, gram = np.argsort(tile.astype(np.int8), kind="stable"), np.zeros(len(self) ** 2)
        for in_tile in np.split(order, np.bincount(tile).cumsum()[:-1]):
            rows = np.flatnonzero(np.bincount(row[in_tile]))
            dense = np.zeros((len(rows), width))
            dense[renumbered(row[in_tile]), column[in_tile]] = value[in_tile]
            np.add.at(gram, (rows[:, None] * len(self) + rows).ravel(), (dense @ dense.T).ravel())
        return gram.reshape(len(self), len(self))
