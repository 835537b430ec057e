"""The joint space of the systems, and the smaller or larger one that the solver works in.

A file sees a source as one level per signal, with the marginal L L†, where row j of L is √p_j
times signal j. The states with that marginal are exactly (L ⊗ 1) J (L† ⊗ 1), for J ⪰ 0 whose own
marginal is the identity: J is Eve's channel. The solver's state is J, scaled to unit trace.
That needs no inverse and no decision about small eigenvalues, and leaves the problem an interior.

A source that is a mixture has one L, and one block of J, for each part. A public register has one
block for each outcome. Eve knows the block.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.builtins.kets import level_ket
from qkdrate.language.lifted import Lifted, widen
from qkdrate.language.limits import PASS_PRODUCTS, check_dimension, spend
from qkdrate.language.values import (
    NUMBER,
    Value,
    as_array,
    as_matrix,
    as_projector_or_matrix,
    describe,
    is_array,
    is_row,
    needed,
)
from qkdrate.problem import Array
from qkdrate.protocol.devices.systems import System
from qkdrate.quantum import linalg

Operator = Lifted | Array

MAX_SYSTEMS = 12


@dataclass(frozen=True, eq=False)
class Factor:
    """One system as the solver sees it: each level's block, and a source's L by intensity."""

    blocks: Array
    embeddings: Array | None = None

    @classmethod
    def of(cls, system: System) -> "Factor":
        if (source := system.source) is None:
            return cls(np.arange(system.dimension) * system.public)
        sizes = [part.shape[2] for part in source.parts]
        scale = np.sqrt(sum(sizes) * source.probabilities)[:, None]
        blocks = np.repeat(np.arange(len(sizes)), sizes)
        return cls(blocks, scale * np.concatenate(source.parts, axis=2))

    def embedding(self, intensity: int) -> Array:
        if self.embeddings is None:
            return np.eye(len(self.blocks))
        return np.asarray(self.embeddings[intensity if len(self.embeddings) > 1 else 0])

    def pull_back(self, operators: Array, intensity: int) -> Array:
        """A stack of this system's operators, as operators on the solver's levels."""
        if self.embeddings is None:
            return operators
        size = len(self.blocks)
        spend(entries=len(operators) * size**2, products=4 * operators.size * size)
        pulled = linalg.pull_back(self.embedding(intensity), operators)
        return pulled * (self.blocks[:, None] == self.blocks)


class Space:
    def __init__(self, systems: list[System]) -> None:
        if len(systems) > MAX_SYSTEMS:
            raise InputError(f"there are more than {MAX_SYSTEMS} systems, the limit.")
        self.systems = systems
        self.dimensions = tuple(system.dimension for system in systems)
        self.dimension = math.prod(self.dimensions)
        self.factors = [Factor.of(system) for system in systems]
        self.sizes = [len(factor.blocks) for factor in self.factors]
        self.size = check_dimension(math.prod(self.sizes), "the dimension of the problem")
        self.sources = [system.source for system in systems if system.source]
        self.labelled = [system for system in systems if system.labels]
        self.intensities = next((s.intensities for s in self.sources if s.intensities), {})
        self.name = "⊗".join(system.name for system in systems)

    def lift(self, position: int, x: Value) -> Operator:
        """What a system's name does: x on that system, and the identity on the others."""
        system = self.systems[position]
        if isinstance(x, str):
            if x not in system.labels:
                raise InputError(system.unknown_label(x))
            factor = system.effects[system.labels.index(x)]
        elif isinstance(x, NUMBER):
            factor = as_projector_or_matrix(level_ket(x, system.dimension))
        elif is_array(x):
            factor = as_projector_or_matrix(x, weighted=False) if is_row(x) else as_matrix(x)
        else:
            raise needed("a matrix, ket, level or label", x)
        if factor.shape[1] != system.dimension:
            levels = " (one for each signal)" if system.source else ""
            raise InputError(
                f"{describe(as_array(x))}, but {system.name} has {system.dimension} levels{levels}."
            )
        if len(factor) == system.dimension:
            return Lifted.local(self.dimensions, {position: factor})
        spend(entries=self.dimension**2 // system.dimension * len(factor))
        before, after = self.dimensions[:position], self.dimensions[position + 1 :]
        return linalg.kron([np.eye(math.prod(before)), factor, np.eye(math.prod(after))])

    def operator(self, value: Value) -> Operator:
        """A square operator on all systems. A number or a ket may stand for one."""
        if isinstance(value, NUMBER):
            return Lifted.identity(self.dimensions, value)
        if isinstance(value, Lifted):
            return value
        matrix = as_projector_or_matrix(value) if is_row(value) else as_matrix(value)
        if matrix.shape != (self.dimension, self.dimension):
            raise self.misfit(as_array(value))
        return matrix

    def misfit(self, array: Array) -> InputError:
        fitting = [f"{s.name}(...)" for s in self.systems if s.dimension == array.shape[-1]]
        advice = " or ".join(fitting) or "kron(...) with a factor for each system"
        return InputError(
            f"{describe(array)}, but the systems {self.name} are "
            f"{self.dimension}×{self.dimension}. Write {advice}."
        )

    def matrix(self, operator: Operator) -> Array:
        """The dense matrix, for one use."""
        if isinstance(operator, Lifted):
            return operator.on(list(range(len(self.systems))))
        return operator

    def root(self, positive: Operator) -> Array:
        """R with R†R = `positive`, found on just the systems that it acts on."""
        if not isinstance(positive, Lifted):
            return _root(positive)
        systems = positive.systems
        return widen(_root(positive.on(systems)), self.dimensions, systems)

    @cached_property
    def blocks(self) -> Array:
        """The block of each of the solver's levels."""
        blocks = np.zeros(1, int)
        for factor in self.factors:
            blocks = (blocks[:, None] * (factor.blocks[-1] + 1) + factor.blocks).ravel()
        return blocks

    @cached_property
    def _embedding(self) -> Array:
        spend(entries=self.dimension * self.size)
        return linalg.kron(factor.embedding(0) for factor in self.factors)

    def pull_back_rows(self, rows: Array) -> Array:
        """Kraus operators on the file's space, as ones on the solver's."""
        if not self.sources:
            return rows
        spend(entries=rows.size // self.dimension * self.size, products=2 * rows.size * self.size)
        return linalg.product(rows, self._embedding)

    def pull_back(self, matrix: Array) -> Array:
        """An operator on the file's space, at the first intensity, as one on the solver's."""
        spend(50, products=PASS_PRODUCTS * self.size**2)
        if self.sources:
            spend(products=2 * self.dimension * self.size * (self.dimension + self.size))
            matrix = linalg.pull_back(self._embedding, matrix)
        return matrix * (self.blocks[:, None] == self.blocks) if self.blocks[-1] else matrix

    def marginal(self) -> Iterator[tuple[str, Array, float]]:
        """The name, operator and value of each constraint that fixes the sources' marginal."""
        positions = [n for n, system in enumerate(self.systems) if system.source]
        if not positions:
            return
        name = "marginal of " + "⊗".join(self.systems[n].name for n in positions)
        levels = np.arange(self.size).reshape(self.sizes)
        count = math.prod(self.sizes[n] for n in positions)
        levels = np.moveaxis(levels, positions, range(len(positions))).reshape(count, -1)
        blocks = self.blocks[levels[:, 0]]
        for block in dict.fromkeys(blocks.tolist()):
            members = np.flatnonzero(blocks == block).tolist()
            for a, b in itertools.combinations_with_replacement(members, 2):
                for part, entry in (("", 1.0),) if a == b else (("Re ", 1.0), ("Im ", 1j)):
                    operator = np.zeros((self.size, self.size), type(entry))
                    operator[levels[a], levels[b]] = entry
                    operator[levels[b], levels[a]] = entry.conjugate()
                    yield f"{part}{name} [{a}, {b}]", operator, (a == b) / count


def _root(positive: Array) -> Array:
    if not linalg.is_diagonal(positive):
        spend(20 * len(positive), products=20 * len(positive) ** 3)
    spend(entries=positive.size)
    return linalg.root(positive)
