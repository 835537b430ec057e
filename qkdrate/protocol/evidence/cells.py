"""The table of a round's cells: one for each choice of intensities and of a label for each system.

Constraints, costs and key lengths all speak of *events*, which are sets of these cells.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.devices.space import Space
from qkdrate.quantum import linalg

MAX_OUTCOMES = 20_000


@dataclass(frozen=True, eq=False)
class Events:
    """Event e lies at `setting[e]`. It holds each `outcome[i]` for which `event[i]` is e."""

    names: list[str]
    setting: Array
    event: Array
    outcome: Array

    @classmethod
    def of(cls, events: Sequence[tuple[str, int, Array]]) -> "Events":
        """From each event's name, setting and outcomes."""
        outcomes = [np.zeros(0, int), *(outcomes for _, _, outcomes in events)]
        return cls(
            [name for name, _, _ in events],
            np.array([setting for _, setting, _ in events], int),
            np.repeat(np.arange(len(events)), [len(part) for part in outcomes[1:]]),
            np.concatenate(outcomes),
        )

    def pooled(self, events: Array, name: str | None) -> "Events":
        """The same, but these `events` are joined into a last one, or without a name left out."""
        kept = np.setdiff1d(np.arange(len(self.names)), events)
        numbers = np.full(len(self.names), len(kept))
        numbers[kept] = np.arange(len(kept))
        names = [*(self.names[n] for n in kept), *filter(None, [name])]
        setting = self.setting[np.append(kept, events[0])[: len(names)]]
        listed = numbers[self.event] < len(names)
        return Events(names, setting, numbers[self.event][listed], self.outcome[listed])

    def totals(self, table: Array) -> Array:
        """The sum over each event of a table with a number for every cell."""
        totals = np.zeros(len(self.names), table.dtype)
        cells = table.reshape(len(table), -1)[self.setting[self.event], self.outcome]
        np.add.at(totals, self.event, cells)
        return totals


@dataclass(frozen=True, eq=False)
class Tally:
    """The probability of each event, given its setting: as `observed`, and its limits."""

    events: Events
    observed: Array
    lower: Array
    upper: Array
    #: The standard deviation of each observed value; 0 where it was not counted.
    deviation: Array

    def scaled(self, scale: Array) -> "Tally":
        outwards = 8 * linalg.EPSILON
        limits = self.lower * scale * (1 - outwards), self.upper * scale * (1 + outwards)
        return Tally(self.events, self.observed * scale, *limits, self.deviation * scale)

    def widened(self, systematic: float) -> tuple[Array, Array]:
        """The limits, each moved outwards by this share of the observed value."""
        margin = systematic * self.observed
        return np.maximum(self.lower - margin, 0), self.upper + margin


class Cells:
    """A table has an axis for the setting, then one for each system that has labels.

    An *outcome* numbers the combinations of labels, as in a flattened table.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.shape = tuple(len(system.labels) for system in space.labelled)
        self.outcomes = math.prod(self.shape)

    @cached_property
    def shares(self) -> Array | None:
        """How often each setting is sent, if the file says."""
        shares = np.ones(1)
        for source in self.space.sources:
            if source.intensities and source.shares is None:
                return None
            if source.shares is not None:
                shares = np.outer(shares, source.shares).ravel()
        return shares

    @cached_property
    def chosen(self) -> Array:
        """By setting and outcome, the chance that the sources choose the outcome's signals."""
        return linalg.kron(
            np.ones((1, len(system.labels))) if system.source is None else system.source.chances
            for system in self.space.labelled
        )

    @cached_property
    def exists(self) -> Array:
        """By setting and outcome: a signal has no cell at an intensity that alone leaves it out."""
        return linalg.kron(
            np.ones((1, len(system.labels)))
            if (source := system.source) is None
            else (source.chances > 0) | ~source.chances.any(axis=0)
            for system in self.space.labelled
        ).astype(bool)

    @cached_property
    def sent(self) -> list[int]:
        """The settings that occur. One that does not can yield no statistics."""
        sent = np.ones(1, bool)
        for source in self.space.sources:
            occurs = np.ones(len(source.tagged)) if source.shares is None else source.shares
            sent = np.outer(sent, occurs > 0).ravel()
        return [int(setting) for setting in np.flatnonzero(sent)]

    @cached_property
    def giving_key(self) -> list[int]:
        """The settings at which every source sends one of its key intensities."""
        allowed = [s.source.key_intensities if s.source else (0,) for s in self.space.systems]
        return [
            number
            for number, setting in enumerate(self.space.settings)
            if all(sent in own for sent, own in zip(setting, allowed, strict=True))
        ]

    def given(self, setting: int) -> str:
        name = self.space.setting_name(setting)
        return name and f" | {name}"

    def names(self, labels: Sequence[Sequence[str]] | None = None) -> list[str]:
        """Such as `A=H, B=V`, for each outcome, or for each combination of other `labels`."""
        systems = self.space.labelled
        labels = labels or [system.labels for system in systems]
        if math.prod(map(len, labels)) > MAX_OUTCOMES:
            raise InputError(f"there are more than {MAX_OUTCOMES:,} joint outcomes, the limit.")
        named = [
            [f"{s.name}={label}" for label in own] for s, own in zip(systems, labels, strict=True)
        ]
        return [", ".join(cell) for cell in itertools.product(*named)]

    def each(self, settings: Sequence[int]) -> Events:
        """An event for every single cell at these settings."""
        names = self.names()
        return Events(
            [f"P({name}{given})" for given in map(self.given, settings) for name in names],
            np.repeat(settings, self.outcomes),
            np.arange(len(settings) * self.outcomes),
            np.tile(np.arange(self.outcomes), len(settings)),
        )

    def existing(self, settings: Sequence[int]) -> Events:
        """The same, less the cells of signals that their intensity leaves out."""
        each, kept = self.each(settings), np.flatnonzero(self.exists[list(settings)])
        names = [each.names[n] for n in kept]
        return Events(names, each.setting[kept], np.arange(len(kept)), each.outcome[kept])

    def operators(self, events: Events) -> Entries:
        """The operators on the solver's levels whose averages are the events' probabilities."""
        cells = events.setting[events.event] * self.outcomes + events.outcome
        return self._operators.sums(len(events.names), events.event, cells)

    @cached_property
    def _operators(self) -> Entries:
        return self.space.cell_operators()
