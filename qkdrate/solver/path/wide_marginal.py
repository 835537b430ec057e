"""The marginal of a source with many basis states, whose scaled rows are never written out.

A source of dimension n has n² such rows, with n² coordinates each, and their QR factorisation would
take some 100 times the work of all else. But their Gram matrix has a closed form, and is well
conditioned, since the marginal is the identity. So they are projected out by its Cholesky factor.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import anchors, components, distinct, positions
from qkdrate.quantum.linalg import EPSILON, dagger
from qkdrate.solver.layout import Layout, hermitian_basis, sparse_sandwiches
from qkdrate.solver.memory import require_memory
from qkdrate.solver.path.projector import Elimination, Projector
from qkdrate.solver.reduced import BlockProblem

# A block is wide if the marginal has so many rows on it, and this many for each coordinate.
_MANY_ROWS, _LEAST_SHARE = 150, 0.2
_ENTRIES_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class _Alike:
    """Blocks on which the marginal has the same entries, as the outcomes of a relay do."""

    #: That of one block.
    layout: Layout
    #: For each block, its entries in a flat matrix, and its places among the wide coordinates.
    entries: Array
    places: Array
    #: The component, its rows that touch these blocks, and those as a sparse matrix.
    component: int
    rows: Array
    matrix: Any

    def gram(self, scalings: Array, is_curved: Array) -> Array:
        """That of the scaled rows, without the coordinates between two curved levels."""
        curved, flat = (
            scalings * side[:, None] @ dagger(scalings) for side in (is_curved, ~is_curved)
        )
        # E ↦ (curved + flat) E (curved + flat) − curved E curved, without the cancellation.
        left = np.concatenate([curved + flat / 2, flat]).swapaxes(0, 1).conj()
        right = np.concatenate([flat, curved + flat / 2]).swapaxes(0, 1)
        row, column, factor = hermitian_basis(len(left), self.layout.is_complex)
        table, step = np.empty((len(row), len(row))), 1 + _ENTRIES_AT_ONCE // len(left) ** 2
        for part in (slice(at, at + step) for at in range(0, len(row), step)):
            a, b, alpha = row[part], column[part], factor[part, None, None]
            images = np.hstack([left[a], left[b]]).mT @ np.hstack(
                [alpha * right[b], alpha.conj() * right[a]]
            )
            table[part] = self.layout.pack(images.reshape(len(a), -1))
        return np.asarray(self.matrix @ (self.matrix @ table).T)

    def corner(self, scaling: Array) -> Array:
        """The scaled rows on one block, between the levels that are the columns of `scaling`."""
        is_complex = self.layout.is_complex
        basis = (item[:, None] for item in hermitian_basis(len(scaling), is_complex))
        images = sparse_sandwiches(scaling, *basis).reshape(self.layout.dimension, -1)
        return np.asarray(
            self.matrix @ Layout(np.array(scaling.shape[1:]), is_complex).pack(images)
        )


class WideMarginal:
    """The `rows` of each component that has a wide block, and the `coordinates` that they touch."""

    def __init__(self, problem: BlockProblem, component: Array) -> None:
        from scipy.sparse import csr_array

        layout, (row, coordinate, value) = problem.layout, problem.rows.entries
        block = layout.owner[coordinate]
        mine = np.flatnonzero((row < problem.marginal) & (component[block] >= 0))
        mine = mine[np.lexsort((coordinate[mine], row[mine], block[mine]))]
        of_row = np.full(problem.marginal, -1)
        of_row[row[mine]] = component[block[mine]]
        self.rows = np.argsort(of_row, kind="stable")[np.count_nonzero(of_row < 0) :]
        self.coordinates = np.flatnonzero(component[layout.owner] >= 0)
        ends = np.bincount(of_row[self.rows]).cumsum().tolist()
        self.parts = [slice(*limits) for limits in zip([0, *ends], ends, strict=False)]
        widest = np.bincount(layout.owner[self.coordinates]).max()
        require_memory(3 * widest**2 + 2 * (np.bincount(of_row[self.rows]) ** 2).sum())

        number, first = positions(self.rows, problem.marginal), np.unique(layout.owner, True)[1]
        kinds: dict[tuple[int, bytes, bytes], list[Array]] = {}
        for own in np.split(mine, np.flatnonzero(np.diff(block[mine])) + 1):
            places = np.array([row[own], coordinate[own] - first[block[own]]])
            size = layout.sizes[block[own[0]]]
            kinds.setdefault((size, places.tobytes(), value[own].tobytes()), []).append(own)
        self.alike = []
        for (size, *_), members in kinds.items():
            own, blocks = members[0], block[[own[0] for own in members]]
            one, rows = Layout(np.array([size]), layout.is_complex), distinct(number[row[own]])
            where = rows.searchsorted(number[row[own]]), coordinate[own] - first[blocks[0]]
            self.alike.append(
                _Alike(
                    one,
                    layout.position(blocks[:, None, None], *np.indices((size, size))),
                    self.coordinates.searchsorted(first[blocks, None]) + np.arange(one.dimension),
                    component[blocks[0]],
                    rows,
                    csr_array((value[own], where), (len(rows), one.dimension)),
                )
            )

    @classmethod
    def of(cls, problem: BlockProblem, coupled: Array) -> "WideMarginal | None":
        """Blocks with one label in `coupled` are in one component, as are those of one row."""
        if problem.marginal < _MANY_ROWS:
            return None
        layout, (row, coordinate, _) = problem.layout, problem.rows.entries
        count, pairs = len(layout.sizes), layout.owner[coordinate] * len(problem.rows) + row
        block, row = np.divmod(distinct(pairs[row < problem.marginal]), len(problem.rows))
        enough = np.maximum(_MANY_ROWS, _LEAST_SHARE * np.bincount(layout.owner))
        if not (is_wide := np.bincount(block, minlength=count) >= enough).any():
            return None
        every = np.arange(count)
        label = components(
            count, np.append(block, every), np.append(anchors(row, block), anchors(coupled, every))
        )
        return cls(problem, positions(distinct(label[is_wide]), count)[label])


class Deflated:
    """A projector for all rows. The others are `factored` once the wide ones are taken off."""

    def __init__(
        self,
        wide: WideMarginal,
        scaling: Array,
        whiteners: list[tuple[Array, Array]],
        plan: Elimination,
        factored: Callable[..., Projector],
    ) -> None:
        from scipy.linalg import cho_factor, cho_solve

        self._wide, self._scalings = wide, [scaling[alike.entries] for alike in wide.alike]
        curved = np.concatenate([np.zeros(0, int), *(own for own, _ in whiteners)], axis=None)
        is_mine = np.isin(curved, wide.coordinates)
        self._curved = wide.coordinates.searchsorted(curved[is_mine])
        column = np.full(len(wide.coordinates), -1)
        column[self._curved] = np.flatnonzero(is_mine)
        corner = np.zeros((len(wide.rows), len(curved)))
        # The Hessian whitens only the corner between curved levels, which is written out.
        grams = [np.zeros((part.stop - part.start,) * 2) for part in wide.parts]
        for alike, scalings in zip(wide.alike, self._scalings, strict=True):
            columns, gram = column[alike.places], grams[alike.component]
            is_curved = columns[:, alike.layout.upper == alike.layout.lower] >= 0
            rows = alike.rows - wide.parts[alike.component].start
            where = np.ix_(rows, rows) if len(rows) < len(gram) else ...
            gram[where] += alike.gram(scalings, is_curved)
            for own, levels, places in zip(scalings, is_curved, columns, strict=True):
                if levels.any():
                    corner[np.ix_(alike.rows, places[places >= 0])] = alike.corner(own[:, levels])
        ends = np.cumsum([own.size for own, _ in whiteners], dtype=int)
        for (own, whitener), columns in zip(whiteners, np.split(corner, ends, 1), strict=False):
            by_set = columns.reshape(len(corner), len(own), -1).swapaxes(0, 1)
            by_set[...] = by_set @ whitener.mT
        self._corner, self._solves = corner[:, is_mine], []
        for gram, part in zip(grams, wide.parts, strict=True):
            gram += self._corner[part] @ self._corner[part].T
            np.einsum("ii->i", gram)[...] *= 1 + 16 * EPSILON
            root = cho_factor(gram.T, lower=True, overwrite_a=True, check_finite=False)
            self._solves.append(partial(cho_solve, root, check_finite=False))
        self._others = factored(partial(self._deflate, plan))

    def _deflate(self, plan: Elimination, top: Array) -> None:
        places = plan.places.searchsorted(self._wide.coordinates)
        touching = np.flatnonzero(top[:, places].any(axis=1))
        rows = top[np.ix_(touching, places)]
        # The second pass makes up for the digits that the Gram matrix lost.
        self._touching, self._taken = plan.rows[touching], self._fit(rows) + self._fit(rows)
        top[np.ix_(touching, places)] = rows

    def project(self, vector: Array, values: Array) -> Array:
        """As `Projector.project` does."""
        wide, multipliers = self._wide, np.zeros(len(values))

        def fit() -> None:
            part = vector[None, wide.coordinates]
            multipliers[wide.rows] += self._fit(part, values[wide.rows])[0]
            vector[wide.coordinates] = part[0]

        fit()
        others = np.delete(np.arange(len(values)), wide.rows)
        rest = values[others]
        rest[self._touching] += self._taken @ values[wide.rows]
        multipliers[others] = self._others.project(vector, rest)
        multipliers[wide.rows] += multipliers[others[self._touching]] @ self._taken
        fit()
        return multipliers

    def _fit(self, vectors: Array, values: Array | float = 0) -> Array:
        """Add to each vector the wide rows that give it these values. Gives their weights."""
        weights = values - self._averages(vectors)
        for solve, part in zip(self._solves, self._wide.parts, strict=True):
            weights[:, part] = solve(weights[:, part].T).T
        vectors += self._combined(weights)
        return weights

    def _averages(self, vectors: Array) -> Array:
        averages, flat = vectors[:, self._curved] @ self._corner.T, vectors.copy()
        flat[:, self._curved] = 0
        for alike, scalings in zip(self._wide.alike, self._scalings, strict=True):
            matrices = alike.layout.unpack(flat[:, alike.places]).reshape(-1, *scalings.shape)
            states = (scalings @ matrices @ dagger(scalings)).sum(axis=1)
            averages[:, alike.rows] += (
                alike.layout.pack(states.reshape(len(flat), -1)) @ alike.matrix.T
            )
        return averages

    def _combined(self, weights: Array) -> Array:
        vectors = np.zeros((len(weights), len(self._wide.coordinates)))
        for alike, scalings in zip(self._wide.alike, self._scalings, strict=True):
            matrices = alike.layout.unpack(weights[:, alike.rows] @ alike.matrix)
            images = dagger(scalings) @ matrices.reshape(-1, 1, *scalings.shape[1:]) @ scalings
            vectors[:, alike.places] = alike.layout.pack(images.reshape(*images.shape[:2], -1))
        vectors[:, self._curved] = weights @ self._corner
        return vectors
