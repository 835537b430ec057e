"""A large Hermitian matrix of balls, built up term by term, and its least eigenvalue."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from flint import acb, acb_mat, arb
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qkdrate.certificate import balls
from qkdrate.certificate.images import Image, TooLargeError, grouped
from qkdrate.problem import Operators
from qkdrate.problem.entries import Array

_MAX_EXACT_BLOCK = 160
_MAX_PLACES = 4e6
_CHUNK = 2**16


class Slack:
    """Will hold a term for each of the `images`, and the operators with about these `weights`.

    With `quick`, its eigenvalue is bounded only to double precision.
    """

    def __init__(
        self, operators: Operators, weights: Array, images: Sequence[Image], *, quick: bool = False
    ) -> None:
        self._operators, self._quick = operators, quick
        self._entries: dict[tuple[int, int], acb] = defaultdict(acb)
        self._blocks = _blocks(operators, weights, images)

    @property
    def work(self) -> float:
        """Counting n³ for a dense n × n eigenproblem."""
        cubes = sum(len(block) ** 3 + 10.0 for block in self._blocks)
        return len(self._operators.value) + cubes / (4 if self._quick else 1)

    def add(self, image: Image, pulled_back: acb_mat) -> None:
        """Add Σ_k K_k† A K_k, given as the product with all the K_k side by side."""
        levels = image.levels.tolist()
        for row, column in np.argwhere(image.owners[:, None] == image.owners).tolist():
            self._entries[levels[row], levels[column]] += pulled_back[row, column]

    def subtract_operators(self, weights: Sequence[arb]) -> None:
        operators = self._operators
        parts = (operators.index, operators.row, operators.column, operators.value)
        for start in range(0, len(operators.value), _CHUNK):
            chunk = (part[start : start + _CHUNK].tolist() for part in parts)
            for index, row, column, value in zip(*chunk, strict=True):
                self._entries[row, column] -= weights[index] * acb(value)

    def least_eigenvalue(self) -> arb:
        """Valid for any blocks: entries between them cost their largest absolute row sum."""
        places = {
            level: (number, position)
            for number, block in enumerate(self._blocks)
            for position, level in enumerate(block.tolist())
        }
        matrices = [acb_mat(len(block), len(block)) for block in self._blocks]
        row_sums = dict.fromkeys(places, arb(0))
        for (row, column), entry in self._entries.items():
            (number, i), (other, j) = places[row], places[column]
            if number == other:
                matrices[number][i, j] = entry
            else:
                row_sums[row] += entry.abs_upper()
        between = balls.least(-total for total in row_sums.values())
        bound = balls.quick_least_eigenvalue if self._quick else balls.least_eigenvalue
        return balls.least(map(bound, matrices)) + between


def _blocks(operators: Operators, weights: Array, images: Sequence[Image]) -> list[Array]:
    """If only rounding noise joins the blocks into a huge one, they stay apart."""
    size = operators.dimension
    if len(np.unique(operators.row * size + operators.column)) > _MAX_PLACES:
        raise TooLargeError("its operators are too large to be dense")
    levels = [image.levels for image in images]
    anchors = [image.levels[image.owners.searchsorted(image.owners)] for image in images]
    with np.errstate(over="ignore", invalid="ignore"):
        sizes = np.abs(weights[operators.index]) * np.abs(operators.value)
    for noise in (0, 1e-13 * sizes.max(initial=0)):
        first = np.concatenate([operators.row[sizes > noise], *levels])
        second = np.concatenate([operators.column[sizes > noise], *anchors])
        graph = coo_array((np.ones(len(first), bool), (first, second)), (size, size))
        label = connected_components(graph, directed=False)[1]
        if np.bincount(label).max() <= _MAX_EXACT_BLOCK:
            break
    return grouped(np.arange(size), label)
