"""The solver's levels for devices with tolerances.

The *core* is the tensor product of the sides. After it come levels of one dimension. A cell's
probability is its lower operator's, plus a slack that Eve chooses up to what the upper one adds.
That takes three levels of a fixed total: the slack, what she leaves unused, and the rest.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from qkdrate.errors import InputError
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.devices.detectors import NO_OUTCOME
from qkdrate.protocol.devices.space import MAX_LEVELS, Rows, Space, tensor
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.devices.tolerances import INDEPENDENT
from qkdrate.protocol.devices.tolerant.receivers import measuring_side
from qkdrate.protocol.devices.tolerant.side import Known, Side
from qkdrate.protocol.devices.tolerant.sources import sending_side, total
from qkdrate.quantum import linalg

# Corners are taken for this many detectors of a receiver, and for fewer where the state would
# otherwise have more than so many entries.
_MOST_CORNERED, _WORTH_CORNERS = 6, 60_000
_MOST_ENTRIES = 1_500_000


def space_of(systems: list[System]) -> Space:
    return TolerantSpace(systems) if any(s.tolerances for s in systems) else Space(systems)


class TolerantSpace(Space):
    """The file still sees the nominal devices, and simulations use them.

    In natural units each projector of the marginal has the average 1. The solver's state has unit
    trace, so its operators are larger by their number.
    """

    def __init__(self, systems: list[System]) -> None:
        super().__init__(systems)
        self._sides = sides = self._fitting_sides()
        self._core = math.prod(side.size for side in sides)
        self._known = reduce(Known.kron, (side.known for side in sides))
        self._projectors = np.flatnonzero(self._known.is_projector)
        self._short = self._projectors[self._known.bounded[self._projectors]]
        self._lower = self._in_order(tensor([side.lower for side in sides]))
        self._rest = self._rest_cells()
        extra = self._extra()
        self._loose = np.setdiff1d(extra.index, self._rest[self._rest >= 0])
        names, surplus = self._surplus()
        self._has_slack = bool(len(extra.value)) or any(side.surplus for side in sides)
        self._limit_names = [f"tolerance of cell {cell}" for cell in self._loose] + names
        self._limited = Entries.joined([_taken(extra, self._loose), *surplus])
        #: The first of each limit's three levels. Those that fill up short errors come before.
        self._slacks = self._core + len(self._short) + 3 * np.arange(len(self._limit_names))
        self.size = self._core + len(self._short) + 3 * len(self._slacks)
        self._unit = len(self._projectors) + len(self._slacks)

    @property
    def premises(self) -> list[Premise]:
        return [*super().premises, INDEPENDENT]

    @cached_property
    def blocks(self) -> Array:
        blocks = np.zeros(1, int)
        for side in self._sides:
            blocks = (blocks[:, None] * (side.blocks[-1] + 1) + side.blocks).ravel()
        return np.append(blocks, blocks[-1] + 1 + np.arange(self.size - self._core))

    @cached_property
    def scale(self) -> Array:
        core = linalg.kron(side.scale[None] for side in self._sides)[0]
        return np.append(core, np.ones(self.size - self._core))

    def cell_operators(self) -> Entries:
        count, loose = self._lower.shape[0], len(self._loose)
        slack = self._on_levels(count, self._loose, self._slacks[:loose], self._caps[:loose])
        operators = total([self._widened(self._lower), slack])
        if self._has_slack and (self._rest >= 0).any():
            operators = total([operators, self._remainders(slack)])
        return operators.scaled(self._unit)

    def pull_back_products(self, stacks: Sequence[Array]) -> Entries:
        if self._has_slack:
            raise self._refusal(
                "the moments of quadratures",
                "Add rings to the receiver, so that it counts outcomes",
            )
        own = [
            side.lower if system.source or system.tolerances else Entries.of(stack)
            for system, side, stack in zip(self.systems, self._sides, stacks, strict=True)
        ]
        return self._widened(self._in_order(tensor(own), own)).scaled(self._unit)

    def pull_back(self, matrix: Array) -> Entries:
        raise self._refusal("constraints", "Describe the measurements, and give their statistics")

    def pull_back_rows(self, rows: Array) -> Entries:
        raise self._refusal("a key_map", "Write sifting and key instead")

    def key_rows(
        self, position: int, groups: Sequence[tuple[int, ...]], intensity: int
    ) -> tuple[Entries, list[int]]:
        roots = [self._sides[position].key_rows(group, intensity) for group in groups]
        return Entries.of(np.concatenate(roots)[None]), [len(root) for root in roots]

    def joined_rows(self, factors: Sequence[Entries]) -> Entries:
        rows = tensor(factors)
        return replace(rows, shape=(*rows.shape[:2], self.size)).scaled(math.sqrt(self._unit))

    def limits(self) -> Rows:
        count, slacks, caps = len(self._slacks), self._slacks, self._caps
        used = [self._on_levels(count, np.arange(count), slacks + n, -caps) for n in (0, 1)]
        rows = total([self._widened(self._limited), *used]) if count else used[0]
        return self._limit_names, rows.scaled(1 / caps[rows.index]), np.zeros(count)

    def marginal(self) -> Rows:
        known, count = self._known, len(self._slacks)
        functionals, numbers = self._widened(known.functionals), np.arange(len(known.mirror))
        fillers = self._on_levels(
            len(numbers), self._short, self._core + np.arange(len(self._short)), 1
        )
        pairs = _taken(functionals, numbers[numbers < known.mirror])
        parts = [
            _taken(total([functionals, fillers]), self._projectors),
            self._on_levels(
                count,
                np.repeat(np.arange(count), 3),
                (self._slacks[:, None] + np.arange(3)).ravel(),
                1,
            ),
            _upper_half(pairs),
            _upper_half(pairs.scaled(np.array(1j))),
        ]
        rows = Entries.joined(parts)
        names = [f"marginal of the devices [{number}]" for number in range(rows.shape[0])]
        return names, rows, (np.arange(len(names)) < self._unit) / self._unit

    @cached_property
    def centre(self) -> Array:
        core, limited = linalg.kron(side.centre[None] for side in self._sides)[0], self._limited
        diagonal = limited.where(limited.row == limited.column)
        room = np.bincount(
            diagonal.index, diagonal.value.real * core[diagonal.row], len(self._caps)
        )
        triples = np.transpose([0 * room, room / self._caps, 1 - room / self._caps])
        return np.concatenate([core, np.ones(len(self._short)), triples.ravel()]) / self._unit

    def _fitting_sides(self) -> list[Side]:
        sources = {}
        for system in self.systems:
            if system.source is not None:
                with system.place:
                    sources[system] = sending_side(system.source, alone=len(self.sources) == 1)
        for cornered in range(_MOST_CORNERED, -1, -1):
            sides = [sources.get(s) or measuring_side(s, cornered) for s in self.systems]
            if (entries := math.prod(side.coordinates for side in sides)) <= _WORTH_CORNERS:
                break
        if entries > _MOST_ENTRIES or math.prod(side.size for side in sides) > MAX_LEVELS:
            raise InputError(
                f"with {self._stated()}, the state has {entries:,} entries, and the limit is "
                f"{_MOST_ENTRIES:,} on {MAX_LEVELS:,} levels. Lower a cutoff, or use fewer signals "
                "or intensities."
            )
        return sides

    def _stated(self) -> str:
        names = [f"{own.key} of {s.name}" for s in self.systems for own in s.tolerances]
        return f"the tolerance{'s' * (len(names) > 1)} {' and '.join(names)}"

    def _refusal(self, what: str, advice: str) -> InputError:
        return InputError(
            f"{what} cannot be combined with {self._stated()}: only the outcomes of such devices "
            f"are bounded. {advice}."
        )

    def _in_order(self, products: Entries, stacks: Sequence[Entries] | None = None) -> Entries:
        """From the order of a tensor product to that of the cells: by setting, then by outcome."""
        stacks = stacks or [side.lower for side in self._sides]
        pairs = zip(self._sides, stacks, strict=True)
        return self.by_setting(
            products, [(s.intensities, own.shape[0] // s.intensities) for s, own in pairs]
        )

    def _extra(self) -> Entries:
        """The product of the upper operators less that of the lower ones, with no cancellation."""
        lower = [side.lower for side in self._sides]
        upper = [total([side.lower, side.extra]) for side in self._sides]
        terms = [
            tensor([*upper[:n], side.extra, *lower[n + 1 :]]) for n, side in enumerate(self._sides)
        ]
        return self._in_order(total(terms))

    def _rest_cells(self) -> Array:
        """For each cell, that of the same signals in which nothing is detected, or else −1."""
        shape = [len(self.settings), *(len(system.povm) for system in self.systems)]
        cells = np.arange(math.prod(shape)).reshape(shape)
        silent = cells if len(self.sources) < len(self.systems) else 0 * cells - 1
        for axis, system in enumerate(self.systems, 1):
            if system.source is None and system.labels:
                label = system.positions.get(NO_OUTCOME)
                silent = 0 * silent - 1 if label is None else silent.take([label], axis)
        return np.broadcast_to(silent, shape).ravel()

    def _remainders(self, slack: Entries) -> Entries:
        """What each silent cell has beyond its lower operator, if its signals' chance is to add up.

        That is the chance, less all their lower operators and slacks. A constant is written on the
        first projector of the marginal.
        """
        rest, count = self._rest, len(self._rest)
        chances = linalg.kron(
            np.ones((1, len(s.povm))) if s.source is None else s.source.chances
            for s in self.systems
        ).ravel()
        silent = np.unique(rest)
        others = total([self._widened(self._lower), slack]).sums(count, rest, np.arange(count))
        first = self._known.functionals.row[self._known.functionals.index == self._projectors[0]]
        cells, levels = np.repeat(silent, len(first)), np.tile(first, len(silent))
        return total([self._on_levels(count, cells, levels, chances[cells]), others.scaled(-1)])

    def _surplus(self) -> tuple[list[str], list[Entries]]:
        names, rows = [], []
        for position, (system, side) in enumerate(zip(self.systems, self._sides, strict=True)):
            for name, own in side.surplus.items():
                factors = [own if n == position else s.probes for n, s in enumerate(self._sides)]
                products = tensor(factors)
                rows.append(_taken(products, np.unique(products.index)))
                names += [f"{name} of {system.name} [{n}]" for n in range(rows[-1].shape[0])]
            traces = [s.known.functionals for s in self._sides]
            for name, own in side.budgets.items():
                rows.append(tensor([*traces[:position], own, *traces[position + 1 :]]))
                names.append(f"{name} of {system.name}")
        return names, rows

    @cached_property
    def _caps(self) -> Array:
        """More than each limited operator can average: its absolute row sums bound it."""
        limited, known, count = self._limited, self._known, len(self._slacks)
        diagonal = known.functionals.where(known.is_projector[known.functionals.index])
        projector = np.zeros(self._core, int)
        projector[diagonal.row] = diagonal.index
        places, place = np.unique(limited.index * self._core + limited.row, return_inverse=True)
        sums, (index, level) = (
            np.bincount(place, np.abs(limited.value)),
            np.divmod(places, self._core),
        )
        groups, group = np.unique(index * len(known.mirror) + projector[level], return_inverse=True)
        largest = np.zeros(len(groups))
        np.maximum.at(largest, group, sums)
        return 1.5 * np.bincount(groups // len(known.mirror), largest, count)

    def _widened(self, core: Entries) -> Entries:
        return replace(core, shape=(core.shape[0], self.size, self.size))

    def _on_levels(self, count: int, index: Array, levels: Array, values: Array | float) -> Entries:
        return Entries(
            (count, self.size, self.size), index, levels, levels, values * np.ones(len(index))
        )


def _taken(stack: Entries, numbers: Array) -> Entries:
    return stack.sums(len(numbers), np.arange(len(numbers)), numbers)


def _upper_half(functionals: Entries) -> Entries:
    """That of F + F†, for matrices F that share no entry with their adjoints."""
    below, row, column = functionals.row > functionals.column, functionals.row, functionals.column
    value = np.where(below, functionals.value.conj(), functionals.value)
    return replace(
        functionals, row=np.minimum(row, column), column=np.maximum(row, column), value=value
    )
