"""A block of rounds, counted or expected."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from qkdrate.data.counts.footprint import Footprint
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.problem.memory import History

#: A `key` has stated counts, rounds and leak. An `estimate` has `reasons` why it is none.
Kind = Literal["key", "estimate", "forecast"]

NOTHING_TESTED = (
    "tested says that some rounds of the key were revealed, but the protocol reveals none. "
    "Give that share as test under finite, and plan again."
)


def uncompared_note(basis: str) -> str:
    return (
        f"Some rounds of {basis} without an error do not show the key, as with none or multi, and "
        "the summary does not say how many. So error correction pays for all of them in full. To "
        "pay less, count those rounds as a basis of their own."
    )


class Counted(NamedTuple):
    """What a file's numbers give, as a `Block` has it. `cost` is the formula for the leak.

    `shannon` is the least that the leak can be, if the errors are known.
    """

    counts: Array
    shifts: Array | None
    kept: float
    raw: float
    cost: float
    shannon: float | None
    error_rate: float | None


@dataclass(frozen=True, eq=False)
class Block:
    """The rounds in each class, those that give key, and the bits of raw key and of leak.

    `name` is None for the only block of a file. `premises` are those of these counts.
    `shifts[n, end]` is what the counts gain if the file's nth rounded number is at that end.
    """

    counts: Array
    rounds: int
    kept: float
    raw: float
    leak: float
    notes: tuple[str, ...] = ()
    kind: Kind = "forecast"
    premises: tuple[Premise, ...] = ()
    name: str | None = None
    shifts: Array | None = None
    #: Among the counted rounds that give key, if their errors are known.
    error_rate: float | None = None
    #: Whether some of its rounds are known to be among those that the plan was made from.
    was_seen: bool = False
    #: What should be looked into before the key is used.
    warnings: tuple[str, ...] = ()
    #: Why it is an estimate.
    reasons: tuple[str, ...] = ()
    footprints: Sequence[Footprint] = ()
    history: History = field(default_factory=History)
    #: With pairing, the classes hold so many pairs, and the rounds are slots.
    pairs: float | None = None

    @property
    def trials(self) -> float:
        """How many times the theorem's one round is repeated."""
        return self.rounds if self.pairs is None else self.pairs

    def doubted(self, *doubts: str) -> "Block":
        """With warnings that rule out a key."""
        warnings, reasons = (*doubts, *self.warnings), (*doubts, *self.reasons)
        return (
            replace(self, kind="estimate", warnings=warnings, reasons=reasons) if doubts else self
        )

    def at_worst(self, weights: Array) -> "Block":
        """With each rounded number at the end that earns less."""
        if self.shifts is None:
            return self
        worse = (self.shifts @ weights).argmin(axis=1)
        counts = self.counts + self.shifts[np.arange(len(worse)), worse].sum(axis=0)
        if self.pairs is not None:
            return replace(self, counts=counts, pairs=int(counts.sum()), shifts=None)
        return replace(self, counts=counts, rounds=int(counts.sum()), shifts=None)

    def regrouped(self, within: Array) -> "Block":
        """With the rounds of class c in the class `within[c]`."""

        def moved(counts: Array) -> Array:
            found = np.zeros((within.max() + 1, *counts.shape[-2::-1]), counts.dtype)
            np.add.at(found, within, counts.T)
            return found.T

        shifts = None if self.shifts is None else moved(self.shifts)
        return replace(self, counts=moved(self.counts), shifts=shifts)
