"""What a protocol expects of a file of counts, as plain data that a plan can carry."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array

#: A column's name, its labels, and any values that may stand for them.
Column = tuple[str, tuple[str, ...], tuple[float, ...]]
#: Pairs of our name for a column and the laboratory's.
Renaming = tuple[tuple[str, str], ...]

NO_CLICK = "none"


@dataclass(frozen=True)
class Columns:
    """A *setting* numbers the combinations of intensities, and an *outcome* those of labels.

    With `has_events`, the `bases` are events, which have a count and no errors. The last is all
    the rest. If the rounds `are_paired`, the counts are of pairs, and the rounds are slots.
    """

    settings: tuple[Column, ...]
    systems: tuple[Column, ...]
    bases: tuple[str, ...]
    has_events: bool = False
    are_paired: bool = False
    #: By basis and system, the labels that occur in it.
    in_bases: tuple[tuple[frozenset[int], ...], ...] = ()

    def with_bases(self, outcomes: Iterable[Array]) -> "Columns":
        """From the outcomes of each basis."""
        labels = (np.unravel_index(held, self.labels) for held in outcomes if not self.has_events)
        in_bases = (tuple(frozenset(system.tolist()) for system in basis) for basis in labels)
        return replace(self, in_bases=tuple(in_bases))

    @cached_property
    def intensities(self) -> tuple[int, ...]:
        return tuple(len(labels) for _, labels, _ in self.settings)

    @cached_property
    def labels(self) -> tuple[int, ...]:
        return tuple(len(labels) for _, labels, _ in self.systems)

    @property
    def shape(self) -> tuple[int, int]:
        return math.prod(self.intensities), math.prod(self.labels)

    def setting_name(self, setting: int) -> str:
        chosen = np.unravel_index(setting, (1, *self.intensities))[1:]
        return ", ".join(own[1][n] for own, n in zip(self.settings, chosen, strict=True))

    def at(self, setting: int) -> str:
        name = self.setting_name(setting)
        return name and f" at {name}"

    def with_label(self, label: str) -> Array:
        """For each system, whether it has this label in each outcome."""
        chosen = np.unravel_index(np.arange(self.shape[1]), self.labels)
        return np.array(
            [(np.array(own[1]) == label)[n] for own, n in zip(self.systems, chosen, strict=True)]
        )


@dataclass(frozen=True, eq=False)
class Draw:
    """How the sources choose. What is None is not known.

    Each setting has one of the `shares`. `signal` numbers what the sources sent in each outcome,
    and `chances[setting, signal]` is how often they send that, given the setting.
    """

    shares: Array | None
    signal: Array
    chances: Array | None

    @cached_property
    def never(self) -> Array | None:
        """By setting and outcome, whether its signals are never sent there."""
        return None if self.chances is None else np.asarray(self.chances[:, self.signal] == 0)

    @cached_property
    def listed_shares(self) -> list[float] | None:
        return None if self.shares is None else [*map(float, self.shares)]

    def suits(self, columns: Columns) -> bool:
        """Whether this is a whole draw, with probabilities that add up to 1."""
        if self.shares is None or self.chances is None or self.signal.dtype.kind != "i":
            return False
        return (
            (*self.shares.shape, *self.signal.shape) == columns.shape
            and self.chances.shape == (len(self.shares), len(set(self.signal.tolist())))
            and 0 <= self.signal.min() <= self.signal.max() < self.chances.shape[1]
            and all(
                (own >= 0).all() and np.allclose(own.sum(axis=-1), 1)
                for own in (self.shares, self.chances)
            )
        )

    def chance(self, setting: int, outcomes: Array) -> float | None:
        """Of the signals of these outcomes, given the setting."""
        if self.chances is None:
            return 1.0 if set(self.signal[outcomes]) == set(self.signal) else None
        return min(math.fsum(self.chances[setting, np.unique(self.signal[outcomes])]), 1.0)


@dataclass(frozen=True)
class Options:
    """How to read one file. `for_key` takes a typed 3.4e7 as rounded, as a key length must."""

    renaming: Renaming = ()
    sheet: str | None = None
    for_key: bool = False
