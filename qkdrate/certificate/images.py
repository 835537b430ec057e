"""The blocks of G(F F†), split only along entries that are exactly zero."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import bmat, csr_array
from scipy.sparse.csgraph import connected_components

from qkdrate.problem.entries import Array, Entries

_MAX_SIDE = 4096
_MAX_ENTRIES = 5e7


class TooLargeError(Exception):
    """The proof would take too much time or memory."""


@dataclass(frozen=True)
class Image:
    """Some rows of [K_1 F, K_2 F, ...], which is `kraus` times `factor`.

    `kraus` is the K_k side by side, and `factor` is F repeated along the diagonal, both without
    the lines that meet only zeros. Column c of `kraus` is column `levels[c]` of `K_owners[c]`.
    """

    kraus: Array
    factor: Array
    owners: Array
    levels: Array

    @property
    def magnitude(self) -> int:
        """An exponent of 2 above the largest eigenvalue of this block."""
        largest = sum(math.frexp(np.abs(part).max())[1] for part in (self.kraus, self.factor))
        return 2 * largest + self.factor.size.bit_length()


class Images:
    def __init__(self, kraus: Entries, factor: Entries) -> None:
        _, height, size = kraus.shape
        inputs, column = np.unique(kraus.index * size + kraus.column, return_inverse=True)
        self._owners, self._levels = np.divmod(inputs, size)
        self._kraus = csr_array((kraus.value, (kraus.row, column)), (height, len(inputs)))
        filled = np.bincount(factor.row, minlength=size)[self._levels]
        if filled.sum() > _MAX_ENTRIES:
            raise TooLargeError("it has too many Kraus operators")
        taken = csr_array((factor.value, (factor.row, factor.column)), (size, size))
        taken = taken[self._levels].tocoo()
        used, column = np.unique(self._owners[taken.row] * size + taken.col, return_inverse=True)
        self._factor = csr_array((taken.data, (taken.row, column)), (len(inputs), len(used)))

    def blocks(self, rows: Array) -> Iterator[Array]:
        """The rows of each block among these, less any that are zero."""
        kraus, factor = self._kraus[rows] != 0, self._factor != 0
        # An input whose row of F is zero joins nothing.
        inputs = np.flatnonzero((kraus.sum(axis=0) > 0) & (np.diff(factor.indptr) > 0))
        kraus, factor = kraus[:, inputs], factor[inputs]
        if not kraus.nnz:
            return
        # Rows and columns of F both meet the inputs, so a bipartite graph joins them.
        edges = bmat([[kraus], [factor.T]], format="csr")
        graph = bmat([[None, edges], [edges.T, None]])
        label = connected_components(graph, directed=False)[1][: len(rows)]
        filled = np.diff(kraus.indptr) > 0
        yield from grouped(rows[filled], label[filled])

    def at(self, rows: Array) -> Image:
        kraus = self._kraus[rows]
        inputs = np.unique(kraus.indices)
        factor = self._factor[inputs]
        columns = np.unique(factor.indices)
        if max(len(inputs), len(columns)) > _MAX_SIDE or len(rows) * len(inputs) > _MAX_ENTRIES:
            raise TooLargeError("too many Kraus operators act on the same rows")
        return Image(
            _dense(kraus, inputs),
            _dense(factor, columns),
            self._owners[inputs],
            self._levels[inputs],
        )


def grouped(items: Array, label: Array) -> list[Array]:
    """The items of each label."""
    order = np.argsort(label, kind="stable")
    return np.split(items[order], np.flatnonzero(np.diff(label[order])) + 1) if len(items) else []


def _dense(matrix: csr_array, columns: Array) -> Array:
    dense = np.zeros((matrix.shape[0], len(columns)), matrix.dtype)
    row = np.repeat(np.arange(len(dense)), np.diff(matrix.indptr))
    dense[row, columns.searchsorted(matrix.indices)] = matrix.data
    return dense
