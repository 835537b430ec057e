"""Operators that are written on the senders' registers, as ones on an assembly of exact devices.

A register has the marginal L L†, where row j of L is the amplitude of its state j. The states with
that marginal are exactly (L ⊗ 1) J (L† ⊗ 1), for the J of device.py.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qkdrate.model.assembly import Assembly
from qkdrate.model.mixture import Mixture
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import blocks_by_size
from qkdrate.problem.size import check_size
from qkdrate.quantum import linalg


class Registers:
    """`mixtures` has one for each source, which is at its first intensity, and otherwise None."""

    def __init__(self, assembly: Assembly, mixtures: Sequence[Mixture | None]) -> None:
        self._assembly, self._mixtures = assembly, mixtures

    def operator(self, matrix: Array) -> Entries:
        """Only its diagonal blocks count, since Eve knows the block."""
        blocks = self._assembly.blocks
        if not any(self._mixtures):
            entries = Entries.of(matrix[None])
            return entries.where(blocks[entries.row] == blocks[entries.column])
        used = matrix.any(axis=0)
        embedding, matrix, places = self._embedding[0][used], matrix[used][:, used], []
        for states in blocks_by_size(blocks):
            width, height = states.shape[1], len(embedding)
            work = states.size * height * (height + width)
            check_size("the operators", states.size * max(width, height) / 4, work)
            pulled = linalg.pull_back(embedding[:, states].swapaxes(0, 1), matrix)
            block, row, column = filled = np.nonzero(pulled)
            places.append((0 * block, states[block, row], states[block, column], pulled[filled]))
        shape = (1, len(blocks), len(blocks))
        return Entries(shape, *map(np.concatenate, zip(*places, strict=True)))

    def kraus(self, rows: Array) -> Entries:
        """A stack of Kraus operators, on the basis states that give key."""
        if not any(self._mixtures):
            return Entries.of(rows)
        size, (embedding, gives_key) = self._assembly.size, self._embedding
        check_size("the key map", rows.size // rows.shape[-1] * size, rows.size * size)
        return Entries.of(linalg.product(rows, embedding) * gives_key)

    def state(self, assembled: Array) -> Array:
        """A state of the assembly, as one of the registers and the other systems."""
        return linalg.sandwich(self._embedding[0], assembled)

    @cached_property
    def _embedding(self) -> tuple[Array, Array]:
        """L for all systems, and whether each basis state gives key."""
        pairs = list(zip(self._assembly.devices, self._mixtures, strict=True))
        heights = [d.size if m is None else int(m.register.max()) + 1 for d, m in pairs]
        check_size("operators on all systems", entries=math.prod(heights) * self._assembly.size)
        factors: list[Array] = []
        gives_key: list[Array] = []
        for (device, mixture), height in zip(pairs, heights, strict=True):
            if mixture is None or device.chances is None:
                factors.append(np.eye(height))
                gives_key.append(np.ones((1, height)))
                continue
            weights = device.size * device.chances[0, mixture.signal] * mixture.low[0]
            row, state = np.nonzero(amplitudes := np.sqrt(weights)[:, None] * mixture.kets[0])
            factors.append(np.zeros((height, device.size), amplitudes.dtype))
            columns = mixture.starts[mixture.component[row]] + state
            factors[-1][mixture.register[row], columns] = amplitudes[row, state]
            gives_key.append(np.bincount(mixture.component, mixture.keyed)[None, device.blocks] > 0)
        return linalg.kron(factors), linalg.kron(gives_key)
