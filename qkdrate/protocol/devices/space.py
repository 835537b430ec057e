"""The joint space of the systems, and the smaller or larger one that the solver works in."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.builtins.kets import level_ket
from qkdrate.language.lifted import Lifted, widen
from qkdrate.language.limits import check_dimension, check_size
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
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array, Entries, ranges
from qkdrate.problem.graph import blocks_by_size
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.factor import Factor, pull_back_blocks
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.devices.tolerances import Stated
from qkdrate.quantum import linalg

Operator = Lifted | Array
#: Which intensity each system sends: 0 for one that has no choice.
Setting = tuple[int, ...]
#: The names, operators and values of equalities.
Rows = tuple[list[str], Entries, Array]

MAX_SYSTEMS = 12
MAX_LEVELS = 200_000


class Space:
    """`dimension` counts the levels that the file sees, and `size` those of the solver."""

    def __init__(self, systems: list[System]) -> None:
        if len(systems) > MAX_SYSTEMS:
            raise InputError(f"there are more than {MAX_SYSTEMS} systems, the limit.")
        self.systems = systems
        self.dimensions = tuple(system.dimension for system in systems)
        self.dimension = math.prod(self.dimensions)
        self.factors = [Factor.of(system) for system in systems]
        self.sizes = [len(factor.blocks) for factor in self.factors]
        self.size = math.prod(self.sizes)
        widest = math.prod(int(np.bincount(factor.blocks).max()) for factor in self.factors)
        check_dimension(widest, "the largest block of the problem")
        if self.size > MAX_LEVELS:
            raise InputError(
                f"the problem has {self.size:,} levels, above the limit of {MAX_LEVELS:,}. "
                "Lower a cutoff, or use fewer signals or intensities."
            )
        self.sources = [system.source for system in systems if system.source]
        self.labelled = [system for system in systems if system.labels]
        self.with_intensities = [s for s in systems if s.source and s.source.intensities]
        self.name = "⊗".join(system.name for system in systems)

    @cached_property
    def settings(self) -> list[Setting]:
        return list(itertools.product(*(range(factor.intensities) for factor in self.factors)))

    @property
    def premises(self) -> list[Premise]:
        lasers = any(s.amplitudes is not None or s.photon_numbers is not None for s in self.sources)
        premises = []
        for system in self.systems:
            premises += system.premises
            if lasers and system.kind in ("measurement", "dimension"):
                text = (
                    f"It is an assumption that the light at {system.name} can be described by "
                    f"{system.dimension} levels."
                )
                premises.append(Premise(f"{system.name}.dimension", text))
        return premises

    @property
    def tolerances(self) -> tuple[Stated, ...]:
        found = []
        for system in self.systems:
            own = system.receiver
            flagged = isinstance(own, Detectors) and own.bank.model == "flags"
            photons = own.squashed.photons if isinstance(own, Detectors) and flagged else None
            found += [Stated(system.name, tolerance, photons) for tolerance in system.tolerances]
        return tuple(found)

    def setting_name(self, setting: int) -> str:
        """The names of the intensities, or nothing if there are none."""
        chosen = zip(self.systems, self.settings[setting], strict=True)
        return ", ".join(
            list(system.source.intensities)[number]
            for system, number in chosen
            if system.source and system.source.intensities
        )

    def intensity_column(self, system: System) -> str:
        """What a file of counts calls the intensity of this source."""
        return "intensity" if len(self.with_intensities) == 1 else f"intensity_{system.name}"

    def lift(self, position: int, x: Value) -> Operator:
        """What a system's name does: x on that system, and the identity on the others."""
        system = self.systems[position]
        if isinstance(x, str):
            if x not in system.members:
                raise InputError(system.unknown_label(x))
            factor = system.effects[list(system.members[x])].sum(axis=0)
        elif system.source is not None and system.source.owners is not None:
            # Its levels include the decoys' photon numbers, which the sender does not know.
            if not isinstance(x, NUMBER):
                raise InputError(f"{system.name} has decoys, so give a label or its number here.")
            factor = system.effects[level_ket(x, len(system.labels)).argmax()]
        elif isinstance(x, NUMBER):
            factor = as_projector_or_matrix(level_ket(x, system.dimension))
        elif is_array(x):
            factor = as_projector_or_matrix(x) if is_row(x) else as_matrix(x)
        else:
            raise needed("a matrix, ket, level or label", x)
        if factor.shape[1] != system.dimension:
            levels = " (one for each signal)" if system.source else ""
            raise InputError(
                f"{describe(as_array(x))}, but {system.name} has {system.dimension} levels{levels}."
            )
        if len(factor) == system.dimension:
            return Lifted.local(self.dimensions, {position: factor})
        check_size("this operator", entries=self.dimension**2 // system.dimension * len(factor))
        before, after = self.dimensions[:position], self.dimensions[position + 1 :]
        return linalg.kron([np.eye(math.prod(before)), factor, np.eye(math.prod(after))])

    def operator(self, value: Value, *, weighted: bool = False) -> Operator:
        """A square operator on all systems. A number or a ket may stand for one."""
        if isinstance(value, NUMBER):
            return Lifted.identity(self.dimensions, value)
        if isinstance(value, Lifted):
            return value
        if is_row(value):
            matrix = as_projector_or_matrix(value, weighted=weighted)
        else:
            matrix = as_matrix(value)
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
            return linalg.root(positive)
        systems = positive.systems
        return widen(linalg.root(positive.on(systems)), self.dimensions, systems)

    def tagged_coherence(self, matrix: Array) -> Array:
        """The matrix's coherence between signals that Eve is sometimes told apart."""
        levels = np.unravel_index(np.arange(self.dimension), self.dimensions)
        differ = np.zeros(matrix.shape, bool)
        for system, level in zip(self.systems, levels, strict=True):
            if system.source is not None and system.source.tagged[0].any():
                differ |= level[:, None] != level
        return matrix * differ

    def acts_on(self, operator: Operator) -> set[int]:
        """The systems on which an operator is not the identity, however it was written."""
        systems = list(range(len(self.systems)))
        if isinstance(operator, Lifted):
            systems, operator = operator.systems, operator.on(operator.systems)
        sizes = [self.dimensions[system] for system in systems]
        found = set()
        for axis, system in enumerate(systems):
            local = np.moveaxis(operator.reshape(sizes * 2), (axis, axis + len(sizes)), (-2, -1))
            if linalg.largest(local - local[..., :1, :1] * np.eye(sizes[axis])) > linalg.TOLERANCE:
                found.add(system)
        return found

    @cached_property
    def blocks(self) -> Array:
        """The block of each of the solver's levels."""
        blocks = np.zeros(1, int)
        for factor in self.factors:
            blocks = (blocks[:, None] * (factor.blocks[-1] + 1) + factor.blocks).ravel()
        return blocks

    @cached_property
    def scale(self) -> Array:
        return np.asarray(linalg.kron(factor.scale[None] for factor in self.factors)[0])

    @cached_property
    def _by_size(self) -> list[Array]:
        return blocks_by_size(self.blocks)

    @cached_property
    def _embedding(self) -> Array:
        check_size("operators on all systems", entries=self.dimension * self.size)
        return linalg.kron(factor.embedding(0) for factor in self.factors)

    def pull_back_rows(self, rows: Array) -> Entries:
        """Kraus operators on the file's space, at the first intensity, as ones on the solver's."""
        if not self.sources:
            return Entries.of(rows)
        check_size("the key map", rows.size // self.dimension * self.size, rows.size * self.size)
        gives_key = linalg.kron(factor.gives_key[None] for factor in self.factors)
        return Entries.of(linalg.product(rows, self._embedding) * gives_key)

    def pull_back(self, matrix: Array) -> Entries:
        """An operator on the file's space, at the first intensity, as one on the solver's."""
        if self.sources:
            return pull_back_blocks(self._embedding, self._by_size, matrix[None])
        entries = Entries.of(matrix[None])
        return entries.where(self.blocks[entries.row] == self.blocks[entries.column])

    def pull_back_products(self, stacks: Sequence[Array]) -> Entries:
        """Each product of one operator from every system's stack, at each setting in turn."""
        pulled = tensor([f.pull_back(stack) for f, stack in zip(self.factors, stacks, strict=True)])
        pairs = zip(self.factors, stacks, strict=True)
        return self.by_setting(pulled, [(factor.intensities, len(own)) for factor, own in pairs])

    @staticmethod
    def by_setting(pulled: Entries, counts: list[tuple[int, int]]) -> Entries:
        """Products of stacks with so many intensities and operators, a setting at a time."""
        axes = [n for pair in counts for n in pair]
        wanted = np.arange(pulled.shape[0]).reshape(axes[::2] + axes[1::2])
        alternating = np.arange(len(axes)).reshape(2, -1).T.ravel()
        return replace(pulled, index=wanted.transpose(alternating).ravel()[pulled.index])

    def cell_operators(self) -> Entries:
        """Those whose averages are the probabilities of the cells."""
        return self.pull_back_products([system.povm for system in self.systems])

    def key_rows(
        self, position: int, groups: Sequence[tuple[int, ...]], intensity: int
    ) -> tuple[Entries, list[int]]:
        """The roots of one system's effects for these groups of labels, and the height of each."""
        roots = [linalg.root(self.systems[position].effect(group)) for group in groups]
        rows = self.factors[position].pull_back_rows(np.concatenate(roots), intensity)
        return rows, [len(root) for root in roots]

    def joined_rows(self, factors: Sequence[Entries]) -> Entries:
        """One Kraus operator, from the `key_rows` of every system."""
        return tensor(factors)

    def limits(self) -> Rows:
        """Equalities that hold in every attack, beside the marginal. Exact devices have none."""
        return [], Entries.of(np.zeros((0, self.size, self.size))), np.zeros(0)

    @cached_property
    def centre(self) -> Array | None:
        """The diagonal of a state that meets the limits and the marginal, unless 1/size does."""
        return None

    def marginal(self) -> Rows:
        """The names, operators and values of the constraints that fix the sources' marginal."""
        positions = [n for n, system in enumerate(self.systems) if system.source]
        count = math.prod(self.sizes[n] for n in positions)
        levels = np.arange(self.size).reshape(self.sizes)
        levels = np.moveaxis(levels, positions, range(len(positions))).reshape(count, -1)
        blocks = self.blocks[levels[:, 0]][: count * bool(positions)]
        check_size("the sources' marginal", (np.bincount(blocks) ** 2).sum() * 2 * levels.shape[1])
        order = np.argsort(blocks, kind="stable")
        pairs = ranges(np.arange(len(order)), blocks[order].searchsorted(blocks[order], "right"))
        copies = 1 + (pairs[0] != pairs[1])
        a, b = (np.repeat(order[side], copies) for side in pairs)
        imaginary = ranges(0 * copies, copies)[1]
        name = "marginal of " + "⊗".join(self.systems[n].name for n in positions)
        names = [
            f"{'' if first == second else 'Im ' if turned else 'Re '}{name} [{first}, {second}]"
            for first, second, turned in zip(
                a.tolist(), b.tolist(), imaginary.tolist(), strict=True
            )
        ]
        index = np.repeat(np.arange(len(a)), levels.shape[1])
        upper = (levels[a].ravel(), levels[b].ravel(), np.where(imaginary, 1j, 1)[index])
        return names, Entries((len(a), self.size, self.size), index, *upper), (a == b) / count


def tensor(factors: Sequence[Entries]) -> Entries:
    """Each tensor product of one matrix from every factor, in the order of a table's cells."""
    check_size("the operators", entries=math.prod(len(factor.value) for factor in factors))
    return functools.reduce(Entries.kron, factors)
