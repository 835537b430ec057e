"""The fit of many blocks under one plan, where earlier ones spare most of them a solve.

The frequencies that states can have form a convex set. Its equalities, and the planes that earlier
solves touched it with, enclose it. The points that those solves found lie within it. If the counts
nearest to a block in the enclosure are a mixture of such points, they are the nearest in the set.
No key rests on this: a misfit can only lower a length.
"""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from qkdrate.data.blocks.block import Block
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array
from qkdrate.study.lengths.sizing import Misfit

_SOLVED_FIRST = 10
_MOST_POINTS, _MOST_PLANES, _MOST_STEPS = 300, 100, 40
# These are in standard deviations of the counts.
_SAME_POINT, _SETTLED, _CLEAR_PLANE = 3e-4, 1e-5, 0.05
_LEAST_VARIANCE = 1e-10
#: A solve that is this many bits from the best gives a plane that is true enough.
_WITHIN = 1e-7
# A block that needed a solve is followed by one this much further out, to widen what is known.
_REACH = 3
_PATIENCE = 200


class Fitter:
    def __init__(self, classes: Classes) -> None:
        self._classes = classes
        self._points = np.zeros((0, classes.count))
        self._last_used = np.zeros(0, int)
        self._planes: deque[Array] = deque(maxlen=_MOST_PLANES)
        self._normals: Array | None = None
        self.blocks = self.solved = 0

    def misfit(self, block: Block) -> Misfit | None:
        """As `Misfit.of` gives it."""
        counts = block.counts.astype(float)
        self.blocks += 1
        is_long = self.blocks > _SOLVED_FIRST
        if is_long and (nearest := self._known_nearest(counts)) is not None:
            return Misfit.between(counts, nearest)
        self.solved += 1
        if is_long and self.solved < _PATIENCE + self.blocks / 2:
            self._probe(block)
        return self._solve(block)

    def _solve(self, block: Block) -> Misfit | None:
        found = Misfit.nearest(self._classes, block, _WITHIN)
        if math.isfinite(found.bits):
            self._learn(block.counts, found.counts)
        return found.if_any()

    def _probe(self, block: Block) -> None:
        if len(self._points):
            typical = np.median(self._points, axis=0) * block.trials
            further = np.maximum(block.counts + _REACH * (block.counts - typical), block.counts / 4)
            try:
                self._solve(replace(block, counts=further * block.trials / further.sum()))
            except np.linalg.LinAlgError:
                return

    def _learn(self, counts: Array, nearest: Array) -> None:
        kept = np.argsort(-self._last_used, kind="stable")[: _MOST_POINTS - 1]
        self._points = np.vstack([self._points[kept], nearest / nearest.sum()])
        self._last_used = np.append(self._last_used[kept], self.blocks)
        if self.blocks > _SOLVED_FIRST:
            spread = np.sqrt(np.maximum(nearest, _LEAST_VARIANCE))
            off, equalities = (counts - nearest) / spread, (self._equalities * spread).T
            off -= equalities @ np.linalg.lstsq(equalities, off)[0]
            if (size := np.linalg.norm(off)) > _CLEAR_PLANE and not self._is_enclosed(
                counts, nearest
            ):
                self._planes.append(off / size / spread)
                self._normals = None

    def _is_enclosed(self, counts: Array, nearest: Array) -> bool:
        """Whether the planes that are known lead to this answer."""
        found = self._enclosed_nearest(counts.astype(float))
        spread = np.sqrt(np.maximum(nearest, 1))
        return found is not None and math.hypot(*(found - nearest) / spread) < _SAME_POINT

    def _known_nearest(self, counts: Array) -> Array | None:
        if (nearest := self._enclosed_nearest(counts)) is None:
            return None
        offsets = (self._points * nearest.sum() - nearest) / np.sqrt(np.maximum(nearest, 1))
        target = np.append(np.zeros(len(counts)), 1)
        shares, distance = _mixture(np.vstack([offsets.T, np.ones(len(offsets))]), target)
        if not distance < _SAME_POINT:
            return None
        self._last_used[shares > 0] = self.blocks
        return nearest

    def _enclosed_nearest(self, counts: Array) -> Array | None:
        if self._normals is None:
            equalities, axes = self._equalities, np.eye(len(counts))
            self._normals = np.vstack([equalities, -equalities, -axes, *self._planes]).T
        nearest, variance = counts, np.maximum(counts, 0.5)
        # Least squares, weighted by the last answer, settle on the most likely counts.
        for _ in range(_MOST_STEPS):
            spread = np.sqrt(variance)
            normals = self._normals * spread[:, None]
            normals /= np.sqrt((normals * normals).sum(axis=0))
            shares, left = _mixture(normals, counts / spread)
            if not math.isfinite(left):
                break
            last, nearest = nearest, counts - spread * (normals @ shares)
            if np.abs((nearest - last) / spread).max() < _SETTLED:
                return np.maximum(nearest, 0)
            variance = np.maximum(nearest, np.maximum(variance / 100, _LEAST_VARIANCE))
        return None

    @cached_property
    def _equalities(self) -> Array:
        """Rows whose product with the counts of any state is 0."""
        problem, listed = self._classes.problem, self._classes.count - 1
        rows, values = problem.operators.entries, problem.lower[listed:]
        index, cell, value = rows.index, rows.row * problem.dimension + rows.column, rows.value
        if problem.marginal is None:
            levels = np.arange(problem.dimension)
            index = np.append(index, 0 * levels + len(problem.operators))
            cell = np.append(cell, levels * (problem.dimension + 1))
            value, values = np.append(value, np.ones(len(levels))), np.append(values, 1)
        gram = _gram(index, cell, value, listed + len(values))
        norms = np.sqrt(gram.diagonal())
        norms[norms == 0] = 1
        gram /= np.outer(norms, norms)
        # What is left of the classes' operators beside those whose averages are fixed.
        fixed = np.linalg.lstsq(gram[listed:, listed:], gram[listed:, :listed])[0]
        sizes, ways = np.linalg.eigh(gram[:listed, :listed] - gram[:listed, listed:] @ fixed)
        ways = ways[:, sizes < 1e-13]
        totals = values / norms[listed:] @ fixed @ ways
        return np.asarray(np.vstack([ways / norms[:listed, None], 0 * totals]) - totals).T


def _mixture(columns: Array, target: Array) -> tuple[Array, float]:
    """The amounts of the columns, none negative, that come closest, and how close that is."""
    from scipy.optimize import nnls

    try:
        shares = nnls(columns, target)[0] if columns.size else np.zeros(0)
    except (RuntimeError, ValueError, np.linalg.LinAlgError):
        return np.zeros(columns.shape[1]), math.inf
    return shares, float(np.linalg.norm(columns @ shares - target))


def _gram(index: Array, cell: Array, value: Array, count: int) -> Array:
    from scipy.sparse import csr_array

    cells, column = np.unique(cell, return_inverse=True)
    matrix = csr_array((value, (index, column)), shape=(count, len(cells)))
    return np.array((matrix @ matrix.conj().T).toarray().real)
