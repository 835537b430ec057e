"""The one tensor product of devices, with all that holds in every attack on them.

After the product come blocks of one basis state. A joint outcome's probability is its lower
operator's, plus a slack that Eve chooses up to what the upper one adds. Each such inequality takes
three states of a fixed total: the slack, what she leaves unused, and the rest. A norm of at most 1
takes one state that fills it up. So every constraint is an equality, as a key length needs.

In natural units each projector of the marginal has the average 1. The problem's state has unit
trace, so its operators are larger by the number of those, the `unit`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from qkdrate.model.device import Device, KnownMarginal, diagonal, taken, total
from qkdrate.problem import Marginal, Operators, Problem
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import distinct
from qkdrate.problem.size import check_size
from qkdrate.quantum import linalg


class Rows(NamedTuple):
    """Constraints: the names and operators, and the limits on their averages."""

    names: list[str]
    operators: Entries
    lower: Array
    upper: Array


class Assembly:
    """A *setting* numbers the combinations of intensities, and an *outcome* those of labels."""

    def __init__(self, devices: dict[str, Device]) -> None:
        self.devices, self._names = list(devices.values()), list(devices)
        self._product_size = math.prod(device.size for device in self.devices)
        marginals = [device.marginal for device in self.devices]
        check_size(
            "the sources' marginal", 2 * math.prod(len(m.functionals.value) for m in marginals)
        )
        self._marginal = marginal = reduce(KnownMarginal.kron, marginals)
        self._short = np.flatnonzero(marginal.bounded & marginal.is_projector)
        self.has_slack = any(
            len(d.extra.value) or d.surplus.shape[0] or d.headroom is not None for d in self.devices
        )
        self._loose, self._limit_names, self._limited = self._limits()
        #: The first of each limit's three basis states.
        self._slacks = self._product_size + len(self._short) + 3 * np.arange(len(self._limit_names))
        self.size = self._product_size + len(self._short) + 3 * len(self._slacks)
        self.unit = int(marginal.is_projector.sum()) + len(self._slacks)

    @cached_property
    def blocks(self) -> Array:
        """The block of each basis state."""
        blocks = np.zeros(1, int)
        for device in self.devices:
            blocks = (blocks[:, None] * (device.blocks[-1] + 1) + device.blocks).ravel()
        return np.append(blocks, blocks[-1] + 1 + np.arange(self.size - self._product_size))

    @cached_property
    def outcome_operators(self) -> Entries:
        """By setting and outcome, those whose averages are the probabilities, given the setting."""
        lower = self.products([device.lower for device in self.devices])
        if not self.has_slack:
            return lower
        count, loose = lower.shape[0], len(self._loose)
        caps = self.unit * self._caps[:loose]
        operators = total(
            [lower, diagonal(count, self.size, self._loose, self._slacks[:loose], caps)]
        )
        return total([operators, self._remainders(operators)]) if self._silent.size else operators

    def products(self, stacks: Sequence[Entries]) -> Entries:
        """Each product of one operator from every device, by setting and then by outcome."""
        return self._resized(self._by_setting([stacks[0].scaled(self.unit), *stacks[1:]]))

    def kraus(self, roots: Sequence[Entries]) -> Entries:
        """One Kraus operator, from the `key_rows` of every device."""
        rows = tensor([roots[0].scaled(math.sqrt(self.unit)), *roots[1:]])
        return replace(rows, shape=(*rows.shape[:2], self.size))

    def problem(
        self, rows: Sequence[Rows], kraus: Entries | None = None, key: Array | None = None
    ) -> Problem:
        """These constraints, then the devices' limits and the marginal, with a key or without."""
        rows = [*rows, self._limit_rows, marginal := self._marginal_rows]
        scale = np.ones(self.size)
        scale[: self._product_size] = linalg.kron(device.scale[None] for device in self.devices)[0]
        return Problem(
            np.zeros((1, self.size)) if kraus is None else kraus,
            [0] if key is None else key,
            Operators.from_entries(*(stack.operators for stack in rows)),
            np.concatenate([stack.lower for stack in rows]),
            np.concatenate([stack.upper for stack in rows]),
            [name for stack in rows for name in stack.names],
            Marginal(len(marginal.names), scale) if marginal.names else None,
        )

    @cached_property
    def centre(self) -> Array | None:
        """The diagonal of a state that meets the limits and the marginal, unless 1/size does."""
        product, limited = linalg.kron(d.centre[None] for d in self.devices)[0], self._limited
        if self.size == self._product_size and not np.ptp(product):
            return None
        on_diagonal = limited.where(limited.row == limited.column)
        room = np.bincount(
            on_diagonal.index, on_diagonal.value.real * product[on_diagonal.row], len(self._caps)
        )
        triples = np.transpose([0 * room, room / self._caps, 1 - room / self._caps])
        return np.concatenate([product, np.ones(len(self._short)), triples.ravel()]) / self.unit

    def _limits(self) -> tuple[Array, list[str], Entries]:
        """The outcomes that have a slack; and the names and operators of all that is not negative.

        What the upper operators add to a product is summed term by term, with no cancellation.
        """
        devices, loose, stacks = self.devices, np.zeros(0, int), [diagonal(0, self._product_size)]
        lower, upper = [d.lower for d in devices], [total([d.lower, d.extra]) for d in devices]
        if erring := [n for n, device in enumerate(devices) if len(device.extra.value)]:
            terms = ([*upper[:n], devices[n].extra, *lower[n + 1 :]] for n in erring)
            extra = total([self._by_setting(term) for term in terms])
            loose = np.setdiff1d(extra.index, self._silent)
            stacks.append(taken(extra, loose))
        names = [f"tolerance of outcome {outcome}" for outcome in loose]
        for n, name in enumerate(self._names):
            for products in self._limits_of(n):
                stacks.append(taken(products, distinct(products.index)))
                names += [
                    f"tolerances of {name} [{len(names) + k}]" for k in range(stacks[-1].shape[0])
                ]
        return loose, names, Entries.joined(stacks)

    def _limits_of(self, n: int) -> Iterator[Entries]:
        """What device n says is not negative, beside operators of the others. Some may be 0.

        Lemma. A source's headroom is a positive operator on its light, and so is each lower
        operator of another source on that one's. So their product has no negative average, for any
        two errors. The limits are linear in the state, so they also hold where the errors vary
        from round to round, together or apart, and Eve knows them.
        """
        device, before, after = self.devices[n], self.devices[:n], self.devices[n + 1 :]

        def beside(stack: Entries, name: str) -> list[Entries]:
            of = attrgetter(name)
            return [*map(of, before), stack, *map(of, after)]

        if device.surplus.shape[0]:
            yield tensor(beside(device.surplus, "probes"))
        if device.headroom is not None:
            products = self._by_setting(beside(device.headroom, "lower"))
            # Several sources have many such limits, and those on a silent relay never bind.
            is_shared = any(other.chances is not None for other in before + after)
            yield products.where(~(np.isin(products.index, self._silent) & is_shared))
        if device.budgets.shape[0]:
            yield tensor(beside(device.budgets, "marginal.functionals"))

    @cached_property
    def _limit_rows(self) -> Rows:
        """Each limited operator's average is its slack plus what is left unused."""
        count, caps = len(self._slacks), self._caps
        used = [diagonal(count, self.size, range(count), self._slacks + n, -caps) for n in (0, 1)]
        rows = total([self._resized(self._limited), *used])
        return Rows(self._limit_names, rows.scaled(1 / caps[rows.index]), *np.zeros((2, count)))

    @cached_property
    def _marginal_rows(self) -> Rows:
        """Each functional's real and imaginary part, block by block, and the slacks' totals."""
        marginal, count = self._marginal, len(self._slacks)
        sources = [n for n, device in enumerate(self.devices) if device.chances is not None]
        if self.unit == 1 and not sources:
            return Rows([], diagonal(0, self.size), np.zeros(0), np.zeros(0))
        functionals, numbers = self._resized(marginal.functionals), np.arange(len(marginal.adjoint))
        first = np.unique(functionals.index, return_index=True)[1]
        row, column = functionals.row[first], functionals.column[first]
        kept = numbers[numbers <= marginal.adjoint]
        kept = kept[np.lexsort((column[kept], row[kept], self.blocks[row[kept]]))]
        kept = np.repeat(kept, 2 - marginal.is_projector[kept])
        imaginary, is_projector = np.diff(kept, prepend=-1) == 0, marginal.is_projector[kept]
        fillers = self._product_size + np.arange(len(self._short))
        rows = taken(
            total([functionals, diagonal(len(numbers), self.size, self._short, fillers)]), kept
        )
        rows = _upper_half(rows.scaled(np.where(imaginary, 1j, 1)[rows.index]))
        triples = (self._slacks[:, None] + np.arange(3)).ravel()
        totals = diagonal(count, self.size, np.arange(count).repeat(3), triples)
        name = "marginal of " + "⊗".join(self._names[n] for n in sources or range(len(self._names)))
        parts = np.where(is_projector, "", np.where(imaginary, "Im ", "Re ")).tolist()
        places = (self._on_sources(states[kept], sources).tolist() for states in (row, column))
        names = [f"{part}{name} [{a}, {b}]" for part, a, b in zip(parts, *places, strict=True)]
        names += [f"total of {limit}" for limit in self._limit_names]
        values = np.append(is_projector, np.ones(count)) / self.unit
        return Rows(names, Entries.joined([rows, totals]), values, values)

    def _on_sources(self, states: Array, sources: list[int]) -> Array:
        """The number that basis states of the product have on the sources alone."""
        sizes, numbers = [device.size for device in self.devices], 0 * states
        for n in sources:
            numbers = numbers * sizes[n] + states // math.prod(sizes[n + 1 :]) % sizes[n]
        return numbers

    @cached_property
    def _silent(self) -> Array:
        """For each joint outcome, that of the same signals in which nothing is detected, if any."""
        receivers = {n: d.silent for n, d in enumerate(self.devices, 1) if d.chances is None}
        if not receivers or None in receivers.values():
            return np.zeros(0, int)
        intensities, labels = zip(*(device.shape for device in self.devices), strict=True)
        shape = (math.prod(intensities), *labels)
        silent = np.arange(math.prod(shape)).reshape(shape)
        for axis, label in receivers.items():
            silent = silent.take([label or 0], axis)
        return np.broadcast_to(silent, shape).ravel()

    def _remainders(self, operators: Entries) -> Entries:
        """A silent outcome needs no slack of its own: it has all that its signals' chance leaves.

        That chance is a constant, which is written on the first projector of the marginal.
        """
        count, silent, functionals = (
            len(self._silent),
            distinct(self._silent),
            self._marginal.functionals,
        )
        chances = linalg.kron(
            np.ones(device.shape) if device.chances is None else device.chances
            for device in self.devices
        ).ravel()
        first = functionals.row[functionals.index == 0]
        outcomes, states = silent.repeat(len(first)), np.tile(first, len(silent))
        constant = diagonal(count, self.size, outcomes, states, self.unit * chances[outcomes])
        return total([constant, operators.sums(count, self._silent, np.arange(count)).scaled(-1)])

    @cached_property
    def _caps(self) -> Array:
        """More than each limited operator can average: its absolute row sums bound it."""
        limited, marginal, size = self._limited, self._marginal, self._product_size
        projectors = marginal.functionals.where(marginal.is_projector[marginal.functionals.index])
        projector, count = np.zeros(size, int), len(marginal.adjoint)
        projector[projectors.row] = projectors.index
        places, place = np.unique(limited.index * size + limited.row, return_inverse=True)
        index, state = np.divmod(places, size)
        groups, group = np.unique(index * count + projector[state], return_inverse=True)
        largest = np.zeros(len(groups))
        np.maximum.at(largest, group, np.bincount(place, np.abs(limited.value)))
        return 1.5 * np.bincount(groups // count, largest, len(self._slacks))

    def _by_setting(self, stacks: Sequence[Entries]) -> Entries:
        """The tensor product, with all intensities varying more slowly than any label."""
        products, intensities = tensor(stacks), [device.shape[0] for device in self.devices]
        labels = [stack.shape[0] // n for stack, n in zip(stacks, intensities, strict=True)]
        wanted = np.arange(products.shape[0]).reshape(intensities + labels)
        alternating = np.arange(wanted.ndim).reshape(2, -1).T.ravel()
        return replace(products, index=wanted.transpose(alternating).ravel()[products.index])

    def _resized(self, product: Entries) -> Entries:
        return replace(product, shape=(product.shape[0], self.size, self.size))


def tensor(factors: Sequence[Entries]) -> Entries:
    """Each tensor product of one matrix from every factor. The last factor's varies fastest."""
    check_size("the operators", entries=math.prod(len(factor.value) for factor in factors))
    return reduce(Entries.kron, factors)


def _upper_half(functionals: Entries) -> Entries:
    """That of F + F†, for matrices F that share no entry with their adjoints. Projectors stay."""
    below, row, column = functionals.row > functionals.column, functionals.row, functionals.column
    value = np.where(below, functionals.value.conj(), functionals.value)
    return replace(
        functionals, row=np.minimum(row, column), column=np.maximum(row, column), value=value
    )
