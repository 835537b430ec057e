"""Sets of blocks that the Hessian couples, with the rows that touch them, in padded batches."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import components, positions, ranks, renumbered
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.batching import Collector, batches, padded
from qkdrate.solver.layout import Layout, Stack, hermitian_basis, sparse_sandwiches
from qkdrate.solver.memory import require_memory
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.terms import Terms

# A stack with this few coordinates is one set.
_WORTH_SPLITTING = 64
# Padding this many entries costs about as much as the NumPy calls for one more batch.
_PADDING_ALLOWED = 10_000
# From this width on, a row with few entries is scaled entry by entry.
_WIDE = 12
_MOST_DENSE_ENTRIES = 6e7


@dataclass(frozen=True, eq=False)
class Sets:
    """A batch of sets. Each has a row of `blocks` in its stack, of `rows` and of `coordinates`.

    The last two are padded with −1. The first `sparse` rows of each set have few entries. The
    Hessian lies on the first `levels` of each block, of which there may be none.
    """

    layout: Layout
    stack: Stack
    blocks: Array
    rows: Array
    coordinates: Array
    levels: int
    sparse: int
    #: The set, row, coordinate and value of each entry, as places in the tables above.
    entries: tuple[Array, Array, Array, Array]

    @cached_property
    def _places(self) -> tuple[Array, Array, Array]:
        """For each of the `coordinates`: its slot, and its entry above and below the diagonal."""
        layout, stack = self.layout, self.stack
        slot_of = np.zeros(stack.shape[0] + 1, int)
        slot_of[self.blocks] = np.arange(self.blocks.shape[1])
        true = self.coordinates >= 0
        owner = layout.owner[self.coordinates]
        upper, lower = (
            (side[self.coordinates] - layout.start[owner]) * true
            for side in (layout.upper, layout.lower)
        )
        return slot_of[(owner - stack.blocks.start) * true], upper, lower

    def _index(self, count: int) -> Array:
        """Where each row's coordinates lie in real arrays of the shape (set, slot, row, entry)."""
        slot, upper, _ = self._places
        sets, slots = self.blocks.shape
        size = self.stack.shape[1] ** 2
        start = (np.arange(sets)[:, None] * slots + slot) * count * size + upper
        index = start[:, None] + size * np.arange(count)[:, None]
        if self.layout.is_complex:
            index = 2 * index + self.layout.imaginary[self.coordinates][:, None]
        return index

    @cached_property
    def _operators(self) -> tuple[Array, tuple[Array, Array, Array] | None, list[Array], Array]:
        layout, (set_of, row, column, value), width = self.layout, self.entries, self.stack.shape[1]
        slot, upper, lower = (place[set_of, column] for place in self._places)
        coordinate = self.coordinates[set_of, column]
        value = value / layout.weight[coordinate]
        if layout.is_complex:
            value = value * np.where(layout.imaginary[coordinate], 1j, 1)
        sets, slots = self.blocks.shape
        count = self.rows.shape[1] - self.sparse
        dense = np.zeros((1 + layout.is_complex, sets, slots, count, width**2), layout.dtype)
        full = row >= self.sparse
        imaginary = layout.imaginary[coordinate][full].astype(int)
        where = (imaginary, set_of[full], slot[full], row[full] - self.sparse)
        dense[*where, lower[full]], dense[*where, upper[full]] = value[full].conj(), value[full]
        traces = None
        if self.sparse:
            group = ((set_of * slots + slot) * self.sparse + row)[~full]
            first = self.blocks[set_of, slot] * width
            halved = np.where(upper == lower, value / 2, value)
            left, right, value = (
                padded(group, item[~full], sets * slots * self.sparse, 0).reshape(
                    sets, slots, self.sparse, -1
                )
                for item in (first + upper // width, first + upper % width, halved)
            )
            traces = (left, right, value)
        weight = (layout.weight[self.coordinates] * (self.coordinates >= 0))[:, None]
        index = [self._index(count), *[self._index(self.sparse)] * bool(self.sparse)]
        return dense.sum(axis=0).reshape(sets, slots, -1, width), traces, index, weight

    def scaled(self, scaling: Array) -> Array:
        """The coordinates of each R†Γ_i R: (set, row, coordinate)."""
        dense, traces, index, weight = self._operators
        stack = scaling[self.stack.entries].reshape(self.stack.shape)
        by_slot, width = stack[self.blocks], stack.shape[1]
        half = (dense @ by_slot).reshape(*by_slot.shape[:2], -1, width, width)
        if width >= _WIDE:
            scaled = dagger(by_slot)[:, :, None] @ half
        else:  # One tall product is quicker than many tiny ones, though it needs a copy.
            scaled = dagger(half).reshape(dense.shape) @ by_slot
        rows = scaled.view(float).take(index[0])
        if traces is not None:
            marginal = sparse_sandwiches(stack.reshape(-1, width), *traces)
            rows = np.concatenate(
                [np.ascontiguousarray(marginal).view(float).take(index[1]), rows], axis=1
            )
        rows *= weight
        return rows

    @cached_property
    def _collectors(self) -> dict[Terms, Collector]:
        return {}

    @cached_property
    def _elements(self) -> Array:
        """The coordinate of each element of a set's padded Hessian, or −1."""
        _, column, _ = hermitian_basis(self.stack.shape[1], self.layout.is_complex)
        table = self.stack.coordinate[:, column < self.levels][self.blocks]
        return np.where(self.blocks[..., None] >= 0, table, -1).reshape(len(table), -1)

    @cached_property
    def _unpadded(self) -> Array:
        """Those elements that are no padding, and then as few others as will do."""
        is_padding = self._elements < 0
        return np.argsort(is_padding, axis=1, kind="stable")[:, : (~is_padding).sum(axis=1).max()]

    @cached_property
    def curved(self) -> Array:
        """The coordinates that the Hessian has."""
        return np.take_along_axis(self._elements, self._unpadded, axis=1)

    def whitened(self, rows: Array, whitener: Array) -> Array:
        """Scaled rows, with each set's `whitener` applied to their curved coordinates."""
        if self.levels == self.stack.shape[1]:
            return rows @ whitener.mT
        is_curved = np.isin(self.coordinates, self.curved[self.curved >= 0])
        part = np.zeros((*self.curved.shape, rows.shape[1]))
        part[self.curved >= 0] = rows.mT[is_curved]
        rows.mT[is_curved] = (whitener @ part)[self.curved >= 0]
        return rows

    @property
    def factorisation_cost(self) -> float:
        """In nanoseconds, roughly; ∞ if the Hessian is too large to keep."""
        (count, size), entries = self.curved.shape, self._elements.size * self._elements.shape[1]
        cost = 20 * entries + count * size**2 * (size / 60 + self.rows.shape[1] / 20)
        return cost if entries < _MOST_DENSE_ENTRIES else np.inf

    def hessian(self, parts: Iterable[tuple[Terms, Array]]) -> tuple[Array, Array]:
        """Each set's matrix, and its diagonal as it was before the terms cancelled."""
        sets, slots = self.blocks.shape
        elements = self._elements.shape[1] // slots
        total: Array | float = 0.0
        magnitude: Array = np.zeros(self.stack.shape[0] * elements)
        for terms, matrices in parts:
            if terms not in self._collectors:
                place = np.zeros(self.stack.shape[0] + 1, int)
                place[self.blocks] = np.arange(self.blocks.size).reshape(sets, slots)
                read = place[terms.block]
                targets = read[:, :, None] * slots + read[:, None, :] % slots
                self._collectors[terms] = Collector(targets, sets * slots**2)
            total = total + self._collectors[terms](matrices)
            magnitude += terms.collect(np.abs(np.einsum("tssee->tse", matrices)))
        whole: Array = np.reshape(total, (sets, slots, slots, elements, elements)).swapaxes(2, 3)
        whole = whole.reshape(sets, slots * elements, -1)
        magnitude = magnitude.reshape(-1, elements)[self.blocks].reshape(sets, -1)
        if (self._elements < 0).any():
            each, kept = np.arange(sets)[:, None], self._unpadded
            whole = whole[each[:, None], kept[:, :, None], kept[:, None]]
            magnitude = magnitude[each, kept]
        return whole, magnitude


def coupled_sets(problem: BlockProblem, coupled: Array) -> list[Sets]:
    layout = problem.layout
    label, has_terms = _labels(problem, coupled)
    count = label.max() + 1
    row, coordinate, value = problem.rows.entries
    set_of = label[layout.owner[coordinate]]
    column = ranks(label[layout.owner], np.arange(layout.dimension))
    stack_of = np.zeros(count, int)
    stack_of[label] = layout.stack_of
    sparse = (width := layout.width[layout.owner[coordinate]]) >= _WIDE
    if sparse.any():
        pair = renumbered(set_of * len(problem.rows) + row)
        sparse &= 2 * np.bincount(pair)[pair] <= width * np.bincount(label)[set_of]
    place = ranks(2 * set_of + sparse, row)
    shapes = np.zeros((count, 3), int)
    shapes[:, 0] = np.bincount(label)
    np.maximum.at(shapes.ravel(), 3 * set_of + 2 - sparse, place + 1)

    sets = []
    for number, stack in enumerate(layout.stacks):
        curved = has_terms & (stack_of == number)
        flat = np.flatnonzero(~has_terms & (stack_of == number))
        size = stack.shape[1] ** 2
        groups = [
            flat[members]
            for members, _ in batches(
                shapes[flat], lambda *s, size=size: s[0] * (s[1] + s[2]) * size, _PADDING_ALLOWED
            )
        ]
        for members in [np.flatnonzero(curved)] * bool(curved.any()) + groups:
            index = positions(members, count)
            slots, traces, others = shapes[members].max(axis=0).tolist()
            require_memory(
                (6 + 6 * layout.is_complex) * len(members) * slots * (traces + others) * size
            )
            blocks, coordinates = (
                np.flatnonzero(index[of] >= 0) for of in (label, label[layout.owner])
            )
            mine = np.flatnonzero(index[set_of] >= 0)
            where = (index[set_of[mine]], place[mine] + traces * ~sparse[mine])
            rows = np.full((len(members), traces + others), -1)
            rows[where] = row[mine]
            sets.append(
                Sets(
                    layout,
                    stack,
                    padded(index[label[blocks]], blocks - stack.blocks.start, len(members), -1),
                    rows,
                    padded(index[label[layout.owner[coordinates]]], coordinates, len(members), -1),
                    problem.curved_levels(stack) * bool(has_terms[members[0]]),
                    traces,
                    (*where, column[coordinate[mine]], value[mine]),
                )
            )
    return sets


def coupled_blocks(problem: BlockProblem) -> Array:
    """A label for each block, shared by those that one term reads."""
    read = _read(problem)
    first = np.concatenate([np.repeat(blocks[:, 0], blocks.shape[1]) for blocks in read])
    return renumbered(components(len(problem.layout.sizes), first, np.concatenate(read, axis=None)))


def _read(problem: BlockProblem) -> list[Array]:
    return [np.zeros((0, 1), int), *(t.block + t.stack.blocks.start for t in problem.terms)]


def _labels(problem: BlockProblem, coupled: Array) -> tuple[Array, Array]:
    """Each block's set, and whether each set has terms."""
    layout, label = problem.layout, coupled.copy()
    for stack in layout.stacks:
        if stack.coordinate.size <= _WORTH_SPLITTING and layout.dimension <= 2 * _WORTH_SPLITTING:
            label[stack.blocks] = label[stack.blocks.start]
    label = renumbered(label)
    has_terms = np.zeros(label.max() + 1, bool)
    has_terms[label[np.concatenate(_read(problem), axis=None)]] = True
    return label, has_terms
