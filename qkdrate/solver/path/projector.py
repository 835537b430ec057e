"""The QR factorisation of Z, which has a column for each constraint: its row, then its softness.

A row of the marginal touches only the few blocks of one part of the source. Parts that the same
other rows touch form a *front*, whose own factorisation removes its marginal and leaves only a
small triangle for the *top*. So the work is linear in the number of parts.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import (
    anchors,
    components,
    distinct,
    fingerprints,
    positions,
    ranks,
    renumbered,
)
from qkdrate.solver.batching import batches, padded
from qkdrate.solver.linear import solve_transposed, solve_upper
from qkdrate.solver.memory import require_memory
from qkdrate.solver.path.coupling import Sets
from qkdrate.solver.path.orthogonal import Factoriser
from qkdrate.solver.reduced import BlockProblem

# Fronts pay from this many rows of the marginal, and each takes about the second number.
_WORTH_FRONTS, _ROWS_PER_FRONT = 64, 12
# Padding this many operations costs about as much as the NumPy calls for one more batch.
_PADDING_ALLOWED = 40_000
# A batch of fronts must remove this many rows.
_WORTH_A_BATCH = 16
_LARGE = 3e6


@dataclass(frozen=True, eq=False)
class _Fronts:
    """A batch. Each front has a row of `places` in a vector, of `pivots` and of `shared` rows.

    All are padded with −1, and shared rows are numbered as the top's.
    """

    places: Array
    pivots: Array
    shared: Array
    storage: slice

    @property
    def passed(self) -> int:
        """How many rows each front's triangle gives to the top."""
        return min(self.places.shape[1] - self.pivots.shape[1], self.shared.shape[1])


class Elimination:
    """Where the numbers of Z go. A vector has the coordinates, each row's softness, and a spare."""

    def __init__(self, problem: BlockProblem, sets: list[Sets]) -> None:
        self.dimension, count = problem.layout.dimension, len(problem.rows)
        self.length, self.factoriser = self.dimension + count + 1, Factoriser()
        front = _fronts(problem, sets)
        soft = front[self.dimension : -1]
        pairs = distinct(
            np.concatenate(
                [front[s.coordinates[:, :1]] * (count + 1) + s.rows % (count + 1) for s in sets],
                axis=None,
            )
        )
        touched, row = np.divmod(pairs[pairs >= 0], count + 1)
        kept = np.append(soft, 0)[row] < 0
        touched, row = touched[kept], row[kept]
        shapes = np.array(
            [np.bincount(of[of >= 0], minlength=front.max() + 1) for of in (front, soft, touched)]
        ).T
        groups = batches(
            shapes,
            lambda places, pivots, shared: (places + pivots) * (pivots + shared) ** 2,
            _PADDING_ALLOWED,
        )
        common = int(np.count_nonzero(soft < 0))
        groups = [batch for batch in groups if _is_worth_a_batch(shapes[batch[0]], common)]
        front[~np.isin(front, np.concatenate([[-2], *(members for members, _ in groups)]))] = -1

        #: The top's own places and rows.
        self.places, self.rows = np.flatnonzero(front[:-1] < 0), np.flatnonzero(soft < 0)
        in_top = positions(self.rows, count + 1)
        self.fronts, self.size = [], 0
        # For each place, where its line of Z starts in storage and the step between its columns.
        start, step = np.zeros((2, self.length), int)
        codes, columns = [], []
        for members, _ in groups:
            index = positions(members, len(shapes) + 1)
            coordinates, pivots, shared = (
                padded(index[of][index[of] >= 0], item[index[of] >= 0], len(members), -1)
                for of, item in (
                    (front[: self.dimension], np.arange(self.dimension)),
                    (soft, np.arange(count)),
                    (touched, row),
                )
            )
            places = np.hstack([np.where(pivots < 0, -1, self.dimension + pivots), coordinates])
            rows = np.hstack([pivots, shared])
            height, size = places.shape[1], places.size * rows.shape[1]
            start[places] = (
                self.size
                + np.arange(len(members))[:, None] * size // len(members)
                + np.arange(height)
            )
            step[places] = height
            codes.append((members[:, None] * count + rows)[rows >= 0])
            columns.append(np.nonzero(rows >= 0)[1])
            self.fronts.append(
                _Fronts(places, pivots, in_top[shared], slice(self.size, self.size + size))
            )
            self.size += size
        if not len(self.places):  # The spare place keeps the top from having no height.
            self.places = np.array([self.length - 1])
        self.height = len(self.places) + sum(len(f.pivots) * f.passed for f in self.fronts)
        start[self.places], step[self.places] = self.size + np.arange(len(self.places)), self.height
        self.top = slice(self.size, self.size + self.height * len(self.rows))
        self.size = self.top.stop + self.height
        require_memory(5 * self.size)
        codes.append(self.rows - count)
        columns.append(np.arange(len(self.rows)))
        order = np.argsort(code := np.concatenate(codes))
        code, column = code[order], np.concatenate(columns)[order]

        def stored_at(place: Array, owner: Array, row: Array) -> Array:
            at = column[np.minimum(code.searchsorted(front[owner] * count + row), len(code) - 1)]
            return np.where((place < 0) | (row < 0), self.size - 1, start[place] + step[place] * at)

        self.targets = [
            stored_at(s.coordinates[:, None], s.coordinates[:, :1, None], s.rows[..., None])
            for s in sets
        ]
        softness = self.dimension + np.arange(count)
        self.softness = stored_at(softness, softness, np.arange(count))


def _is_worth_a_batch(shapes: Array, common: int) -> bool:
    """A large front with most of the `common` rows is quicker as a part of the top."""
    (places, pivots, shared), removed = shapes.max(axis=0), shapes[:, 1].sum()
    is_large = places * (pivots + shared) ** 2 > _LARGE
    return removed >= _WORTH_A_BATCH and not (is_large and 2 * (pivots + shared) > common + removed)


def _fronts(problem: BlockProblem, sets: list[Sets]) -> Array:
    """The front of each place of a vector, or −1 for the top."""
    dimension, count = problem.layout.dimension, len(problem.rows)
    front = np.full(dimension + count + 1, -1)
    if problem.marginal < _WORTH_FRONTS:
        return front
    # A set is known by its first coordinate.
    first, row = (
        np.concatenate(side, axis=None)
        for side in zip(
            *(np.broadcast_arrays(s.coordinates[:, :1], s.rows) for s in sets), strict=True
        )
    )
    marginal, shared = (row >= 0) & (row < problem.marginal), row >= problem.marginal
    part = components(dimension, first[marginal], anchors(row[marginal], first[marginal]))
    part_of_row = np.zeros(problem.marginal, int)
    part_of_row[row[marginal]] = part[first[marginal]]
    parts, rows = np.unique(part_of_row, return_counts=True)
    if len(parts) == 1:
        return front
    touching, row = np.divmod(distinct(part[first[shared]] * count + row[shared]), count)
    fingerprint = fingerprints(touching, row, dimension)[parts]
    kind = np.unique(fingerprint, return_inverse=True)[1]
    mean_rows = np.bincount(kind, rows / np.bincount(kind)[kind]).round().astype(int)
    chunk = ranks(kind, parts) // np.maximum(_ROWS_PER_FRONT // mean_rows, 1)[kind]
    front_of_part = np.full(dimension, -1)
    front_of_part[parts] = renumbered(kind * (chunk.max() + 1) + chunk)
    for batch in sets:
        front[batch.coordinates] = front_of_part[part[batch.coordinates[:, :1]]]
    front[dimension : dimension + problem.marginal] = front_of_part[part_of_row]
    front[-1] = -1
    return front


class Projector:
    """Z = QR. Components along Q are those of each batch of fronts in turn, then the top's."""

    def __init__(
        self,
        plan: Elimination,
        rows: list[Array],
        softness: Array,
        deflate: Callable[[Array], None] | None = None,
    ) -> None:
        """`deflate` may change the top's rows before they are factored."""
        self._plan = plan
        storage = np.zeros(plan.size)
        for target, values in zip(plan.targets, rows, strict=True):
            storage[target] = values
        storage[plan.softness] = softness
        # The spare column after the top takes what padding leaves.
        top = storage[plan.top.start :].reshape(-1, plan.height)
        self._fronts = []
        at, count = len(plan.places), 0
        for fronts in plan.fronts:
            (batch, pivots), passed = fronts.pivots.shape, fronts.passed
            matrices = storage[fronts.storage].reshape(batch, -1, fronts.places.shape[1])
            np.einsum("fii->fi", matrices[:, :pivots, :pivots])[fronts.pivots < 0] = 1
            basis, triangle = np.linalg.qr(matrices.mT)
            lines = slice(at, at := at + batch * passed)
            line = np.arange(lines.start, lines.stop).reshape(batch, passed, 1)
            top[fronts.shared[:, None], line] = triangle[:, pivots:, pivots:]
            self._fronts.append(
                (
                    fronts,
                    basis,
                    (triangle[:, :pivots, :pivots], triangle[:, :pivots, pivots:]),
                    lines,
                    slice(count, count := count + batch * pivots),
                )
            )
        if deflate:
            deflate(top[:-1])
        self._factored = plan.factoriser(top[:-1])
        self._top = slice(count, None)

    def project(self, vector: Array, values: Array) -> Array:
        """Add Zy to the vector, so that Zᵀ·vector has these values. Gives y."""
        missing = self.components(values) - self.inward(vector)
        vector += self.outward(missing)
        return self.multipliers(missing)

    def inward(self, vector: Array) -> Array:
        """Qᵀ·vector."""
        eliminated, passed = [], [vector[self._plan.places]]
        for fronts, basis, *_ in self._fronts:
            along = (vector[fronts.places][:, None] @ basis)[:, 0]
            eliminated.append(along[:, : fronts.pivots.shape[1]])
            passed.append(along[:, fronts.pivots.shape[1] :])
        top = self._factored.inward(np.concatenate(passed, axis=None))
        return np.concatenate([*eliminated, top], axis=None)

    def outward(self, components: Array) -> Array:
        """Q·components."""
        vector, top = np.zeros(self._plan.length), self._factored.outward(components[self._top])
        vector[self._plan.places] = top[: len(self._plan.places)]
        for fronts, basis, _, lines, eliminated in self._fronts:
            along = np.hstack(
                [
                    components[eliminated].reshape(fronts.pivots.shape),
                    top[lines].reshape(len(basis), fronts.passed),
                ]
            )
            vector[fronts.places] = (basis @ along[..., None])[..., 0]
        vector[-1] = 0
        return vector

    def components(self, values: Array) -> Array:
        """Where along Q a vector v must lie for Zᵀv to have these values."""
        eliminated, values = [], np.append(values, 0)
        rest = np.append(values[self._plan.rows], 0)
        for fronts, _, (triangle, coupling), *_ in self._fronts:
            eliminated.append(solve_transposed(triangle, values[fronts.pivots]))
            np.subtract.at(rest, fronts.shared, (eliminated[-1][:, None] @ coupling)[:, 0])
        return np.concatenate([*eliminated, self._factored.solve_transposed(rest[:-1])], axis=None)

    def multipliers(self, components: Array) -> Array:
        """The y for which Zy has these components."""
        top = self._factored.solve(components[self._top])
        multipliers, shared = np.zeros(len(self._plan.softness) + 1), np.append(top, 0)
        multipliers[self._plan.rows] = top
        for fronts, _, (triangle, coupling), _, eliminated in self._fronts:
            known = (coupling @ shared[fronts.shared][..., None])[..., 0]
            rest = components[eliminated].reshape(known.shape) - known
            multipliers[fronts.pivots] = solve_upper(triangle, rest)
        return multipliers[:-1]
