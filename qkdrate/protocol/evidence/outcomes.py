"""A round's joint outcomes, which have a label of each system, at each choice of intensities."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.model.events import Events
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.devices.slices import SlicedSpace
from qkdrate.protocol.devices.space import Space
from qkdrate.quantum import linalg

MAX_OUTCOMES = 20_000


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


class JointOutcomes:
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
        """By setting and outcome: a signal has none at an intensity that alone leaves it out."""
        return self.space.possible & linalg.kron(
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
            occurs = np.ones(len(source.chances)) if source.shares is None else source.shares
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
        return [", ".join(outcome) for outcome in itertools.product(*named)]

    def public_names(self) -> list[str]:
        """The same for outcomes that are not worth telling apart."""
        return self.space.public_names if isinstance(self.space, SlicedSpace) else self.names()

    @cached_property
    def simulated(self) -> Events:
        """Those whose simulated probabilities are constraints."""
        events = self.existing(self.sent)
        if not isinstance(self.space, SlicedSpace):
            return events
        names, event = np.unique(np.array(self.public_names())[events.outcome], return_inverse=True)
        return Events([f"P({n})" for n in names], np.zeros(len(names), int), event, events.outcome)

    @cached_property
    def simulated_operators(self) -> Entries:
        return self.simulated.operators(self.space.assembly)

    def each(self, settings: Sequence[int]) -> Events:
        """An event for every single outcome at these settings."""
        names = self.names()
        return Events(
            [f"P({name}{given})" for given in map(self.given, settings) for name in names],
            np.repeat(settings, self.outcomes),
            np.arange(len(settings) * self.outcomes),
            np.tile(np.arange(self.outcomes), len(settings)),
        )

    def existing(self, settings: Sequence[int]) -> Events:
        """The same, less the outcomes of signals that their intensity leaves out."""
        each, kept = self.each(settings), np.flatnonzero(self.exists[list(settings)])
        names = [each.names[n] for n in kept]
        return Events(names, each.setting[kept], np.arange(len(kept)), each.outcome[kept])
