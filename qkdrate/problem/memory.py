"""What a plan and a length must pay for devices with memory. docs/memory-proofs.md derives it.

certificate/memory.py repeats the payments with every rounding error enclosed.
"""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.problem.problem import Operators

#: The afterpulses that may be pending when an unbroken stretch of rounds begins.
PENDING = 1000
#: The bits of hindsight for a count that is no class, but helped to choose a plan. It is below 2⁶⁰.
COUNT_BITS = 60
#: The most that a charge may multiply a round's factor by is e to this power.
MOST_PRICE = 10.0

_ROUND_UP = 1 + 1e-12


@dataclass(frozen=True, eq=False)
class Charges:
    """A click at receiver r leaves a charge, for an afterpulse, with the chance `chances[r]`.

    Each of the `operators` is a part of the class `owner`, in which receiver r tosses `coins[:, r]`
    coins. Where `spent` is 0 it has all of those rounds, and otherwise those that spend so many
    charges. `dropped` is the number of firings in a round that are expected, but in no class.
    """

    chances: Array
    operators: Operators
    owner: Array
    coins: Array
    spent: Array
    dropped: float = 0.0

    def __post_init__(self) -> None:
        count, chances = len(self.operators), self.chances
        if chances.ndim != 1 or not (len(chances) and ((chances > 0) & (chances < 1)).all()):
            raise InputError("the chances of afterpulses must lie between 0 and 1.")
        shapes = self.owner.shape, self.spent.shape, self.coins.shape
        if (
            shapes != ((count,), (count,), (count, len(chances)))
            or not 0 <= self.dropped < math.inf
        ):
            raise InputError(
                "each operator of the charges needs its class, coins and charges spent."
            )
        if min(part.min(initial=0) for part in (self.owner, self.spent, self.coins)) < 0:
            raise InputError("the classes, coins and charges spent must not be negative.")

    @property
    def balance(self) -> Array:
        """Each operator's weight in the charges that a round gets, less those that it spends."""
        return np.where(self.spent > 0, -self.spent, self.coins @ self.chances)

    def tilts(self, price: float) -> Array:
        """The weight of each operator in E[e^(price·(got − spent))] − 1."""
        grown = self.coins @ np.log1p(self.chances * math.expm1(price))
        return np.where(
            self.spent > 0, np.exp(grown) * np.expm1(-price * self.spent), np.expm1(grown)
        )


@dataclass(frozen=True, eq=False)
class Memory:
    """The rounds are dealt out to so many `groups`, each of which pays for secrecy.

    With a dead time, `crowded_share` is u: the share of key rounds that the plan expects to be
    crowded, and the key has at most so many `symbols`. Errors that are public need one more bit of
    the hash that compares the keys.
    """

    groups: int = 1
    crowded_share: float | None = None
    symbols: int = 2
    charges: Charges | None = None
    public_errors: bool = False

    def __post_init__(self) -> None:
        if min(self.groups, self.symbols) < 1:
            raise InputError("there must be a group of rounds, and a symbol of the key.")
        if self.crowded_share is not None and not 0 < self.crowded_share <= 0.5:
            raise InputError("the crowded share must be above 0, and at most 1/2.")

    def __bool__(self) -> bool:
        """Whether a plan pays anything for it."""
        return bool(self.groups > 1 or self.crowded_share or self.charges or self.public_errors)

    @property
    def counts(self) -> tuple[str, ...]:
        """The numbers that a block must state beside its classes."""
        needs = ("crowded", "dropped")[: 1 + (self.charges is not None)]
        return needs * (self.crowded_share is not None)

    @property
    def hindsight(self) -> int:
        """The bits that those add, where they helped to choose the plan."""
        return COUNT_BITS * len(self.counts)

    def cost(self, history: "History", kept: float, order: float = 1, price: float = 0) -> float:
        """The bits that a block with `kept` key rounds pays, at this order and price."""
        nats = 0.0
        if (share := self.crowded_share) is not None:
            nats += history.crowded * math.log(self.symbols / share)
            nats -= max(kept - history.crowded, 0) * math.log1p(-share)
        if self.charges is not None:
            each = math.log1p(float(self.charges.chances.max()) * math.expm1(price))
            nats += (PENDING * history.stretches * price + history.dropped * each) / order
        return nats / math.log(2) * _ROUND_UP


@dataclass(frozen=True)
class History:
    """A block's `crowded` key rounds, `dropped` firings, and unbroken `stretches` of rounds."""

    crowded: float = 0.0
    dropped: float = 0.0
    stretches: int = 1

    def __post_init__(self) -> None:
        if not (0 <= self.crowded < 2**COUNT_BITS and 0 <= self.dropped < 2**COUNT_BITS):
            raise InputError("crowded and dropped are counts, from 0 up.")
        if self.stretches < 1:
            raise InputError("a block has at least one stretch of rounds.")


#: That of devices without memory.
NO_MEMORY = Memory()
