"""How the cells of a round fall into classes, and what correcting its key costs.

A *layered* table has an axis for whether a round is revealed (0) or kept secret (1), one for the
setting and one for the outcome.
"""

import json
import math
from dataclasses import MISSING, asdict, dataclass, fields, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from qkdrate.errors import InputError
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.counts.layout import Columns, Draw, Renaming
from qkdrate.protocol.key.costs import ROUND_UP, Code

REVEALED, SECRET = 0, 1

#: A `key` has stated counts, rounds and leak. An `estimate` lacks the last two, or one of them.
Kind = Literal["key", "estimate", "forecast"]

NOTHING_TESTED = (
    "tested says that some rounds of the key were revealed, but the protocol reveals none. "
    "Give that share as test under finite, and plan again."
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

    def at_worst(self, weights: Array) -> "Block":
        """With each rounded number at the end that earns less."""
        if self.shifts is None:
            return self
        worse = (self.shifts @ weights).argmin(axis=1)
        counts = self.counts + self.shifts[np.arange(len(worse)), worse].sum(axis=0)
        return replace(self, counts=counts, rounds=int(counts.sum()), shifts=None)

    def regrouped(self, within: Array) -> "Block":
        """With the rounds of class c in the class `within[c]`."""

        def moved(counts: Array) -> Array:
            found = np.zeros((within.max() + 1, *counts.shape[-2::-1]), counts.dtype)
            np.add.at(found, within, counts.T)
            return found.T

        shifts = None if self.shifts is None else moved(self.shifts)
        return replace(self, counts=moved(self.counts), shifts=shifts)


@dataclass(frozen=True, eq=False)
class Ledger:
    """All that is needed to count a block, as plain data, so that a plan can carry it.

    `classes` is layered, and −1 where no round can fall. For each outcome, `entry` is the entry of
    sifting that keeps it, or −1, and `symbols` has each system's symbol there. `detections` and
    `errors` mark each basis's outcomes, and `costed[basis, entry]` says that they are the key's.
    `sent[basis]` marks the outcomes whose signals a summary's column of that name counts.
    `headers` are the laboratory's own, and `seen` has a fingerprint of each block of the data.
    A plan of 0.2.0 has no `draw`, and is `unsure` of what the errors of some bases are.
    """

    columns: Columns
    names: tuple[str, ...]
    classes: Array
    entry: Array
    symbols: Array
    detections: Array
    errors: Array
    sent: Array
    costed: Array
    holder: int
    public: tuple[int, ...]
    code: Code
    draw: Draw | None = None
    headers: Renaming = ()
    seen: tuple[str, ...] = ()
    unsure: tuple[int, ...] = ()

    @property
    def tested(self) -> Array:
        """The cells of which some rounds are revealed and others kept secret."""
        return np.asarray((self.classes >= 0).all(axis=0))

    def alphabet(self, entry: int) -> int:
        return int(self.symbols[self.holder, self.entry == entry].max()) + 1

    def block(self, layered: Array, rounds: int) -> Block:
        """From the number of rounds in every cell, counted or expected."""
        counts, possible = np.zeros(len(self.names), layered.dtype), self.classes >= 0
        np.add.at(counts, self.classes[possible], layered[possible])
        raw, leak = self.key_of(layered[SECRET], rounds)
        return Block(counts, rounds, float(layered[SECRET].sum()), raw, leak)

    def key_of(self, secrets: Array, rounds: int) -> tuple[float, float]:
        """The bits of raw key and the cost of correcting them, from each cell's secret rounds."""
        raw = leak = 0.0
        for entry in range(self.entry.max() + 1):
            symbols = self.symbols[:, own := self.entry == entry]
            for secret in secrets[:, own]:
                if secret.any():
                    table = np.zeros(symbols.max(axis=1) + 1)
                    np.add.at(table, tuple(symbols), secret / rounds)
                    leak += rounds * self.code.cost_among(table, self.holder, self.public)
                    raw += secret.sum() * math.log2(self.alphabet(entry))
        return float(raw), leak * ROUND_UP

    def agrees_with(self, other: "Ledger") -> bool:
        """Whether a plan with the `other` ledger counts blocks as this one does."""
        texts = {replace(own, draw=None, headers=(), seen=()).to_text() for own in (self, other)}
        if self.draw is None or other.draw is None or len(texts) > 1:
            return len(texts) == 1
        pairs = zip(asdict(self.draw).values(), asdict(other.draw).values(), strict=True)
        return all(np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-12, 0) for a, b in pairs)

    def to_text(self) -> str:
        stored = {name: value for name, value in asdict(self).items() if name != "unsure"}
        return json.dumps(stored, default=np.ndarray.tolist, sort_keys=True)

    @classmethod
    def from_text(cls, text: str) -> "Ledger":
        try:
            stored = json.loads(text)
            values: dict[str, Any] = {
                field.name: (np.array if field.type is Array else _frozen)(stored[field.name])
                for field in fields(cls)
                if field.default is MISSING
            }
            values["headers"] = tuple((str(a), str(b)) for a, b in stored.get("headers", ()))
            values["seen"] = tuple(map(str, stored.get("seen", ())))
            if (draw := stored.get("draw")) is not None:
                shares, chances = (np.array(draw[name], float) for name in ("shares", "chances"))
                values["draw"] = Draw(shares, np.array(draw["signal"]), chances)
            values["columns"] = Columns(**{k: _frozen(v) for k, v in stored["columns"].items()})
            values["code"] = Code(**stored["code"])
            ledger = cls(**values)
            if ledger._is_consistent():
                return ledger
        except (ValueError, TypeError, KeyError, AttributeError, IndexError, RecursionError):
            pass
        raise InputError("its ledger, which says how to count a block, is damaged.")

    def _is_consistent(self) -> bool:
        settings, outcomes = (
            math.prod(len(labels) for _, labels, _ in columns)
            for columns in (self.columns.settings, self.columns.systems)
        )
        bases, systems = len(self.columns.bases), len(self.columns.systems)
        marks = (self.detections, self.errors, self.sent)
        return bool(
            self.classes.shape == (2, settings, outcomes)
            and self.entry.shape == (outcomes,)
            and self.symbols.shape == (systems, outcomes)
            and all(part.dtype.kind == "i" for part in (self.classes, self.entry, self.symbols))
            and self.classes.max() < len(self.names)
            and (self.classes.max(axis=0) >= 0).all()
            and set(self.entry.tolist()) - {-1} == set(range(min(self.entry.max(), outcomes) + 1))
            and self.symbols.min() >= 0
            and math.prod((self.symbols.max(axis=1) + 1).tolist()) <= outcomes
            and (not bases or all(m.shape == (bases, outcomes) and m.dtype == bool for m in marks))
            and (not bases or self.costed.shape == (bases, self.entry.max() + 1))
            and {self.holder, *self.public} <= set(range(systems))
            and self.code.efficiency >= 1 >= self.code.beta >= 0
            and (self.draw is None or self.draw.suits(self.columns))
        )


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
