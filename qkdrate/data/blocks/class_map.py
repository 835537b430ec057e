"""How the outcomes of a round fall into classes, and what correcting its key costs.

A *layered* table has an axis for whether a round is revealed (0) or kept secret (1), one for the
setting and one for the outcome.
"""

import json
import math
from dataclasses import MISSING, asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from qkdrate.data.blocks.block import Block
from qkdrate.data.counts.layout import Columns, Draw, Renaming
from qkdrate.errors import InputError
from qkdrate.model.correction import ROUND_UP, Code, KeyMap
from qkdrate.model.flips import MOST_FLIP
from qkdrate.model.guard import check_cost
from qkdrate.problem.entries import Array

REVEALED, SECRET = 0, 1


@dataclass(frozen=True, eq=False)
class ClassMap:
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
    flip: float = 0.0

    @property
    def tested(self) -> Array:
        """The outcomes of which some rounds are revealed and others kept secret."""
        return np.asarray((self.classes >= 0).all(axis=0))

    @cached_property
    def key_map(self) -> KeyMap:
        labels = self.columns.labels
        return KeyMap(labels, self.entry, self.symbols, self.holder, self.public, self.flip)

    @cached_property
    def raw_bits(self) -> Array:
        """For each class, the bits of raw key in one of its rounds; −1 if it is no key class."""
        bits = np.full(len(self.names), -1.0)
        for outcomes, alphabet in zip(self.key_map.kept, self.key_map.alphabets, strict=True):
            classes = self.classes[SECRET][:, outcomes]
            np.maximum.at(bits, classes[classes >= 0], math.log2(alphabet))
        return bits

    def block(self, layered: Array, rounds: int) -> Block:
        """From the number of rounds in every outcome, counted or expected."""
        counts, possible = np.zeros(len(self.names), layered.dtype), self.classes >= 0
        np.add.at(counts, self.classes[possible], layered[possible])
        secrets = layered[SECRET]
        kept, raw, leak = float(secrets.sum()), self.raw_key(secrets), self.cost(secrets)
        error_rate = self.key_map.error_rate(secrets.sum(axis=0))
        return Block(counts, rounds, kept, raw, leak, error_rate=error_rate)

    def raw_key(self, secrets: Array) -> float:
        """In bits, from the secret rounds of each setting and outcome."""
        return float(secrets.sum(axis=0) @ np.log2([*self.key_map.alphabets, 1])[self.entry])

    def cost(self, secrets: Array, code: Code | None = None) -> float:
        """Of correcting those rounds, in bits, with this code or else the protocol's."""
        tables = [table.astype(float) for table in secrets if table.any()]
        cost = math.fsum(self.key_map.cost(code or self.code, table) for table in tables) * ROUND_UP
        check_cost(self.key_map, cost, tables)
        return cost

    def agrees_with(self, other: "ClassMap") -> bool:
        """Whether a plan with the `other` class_map counts blocks as this one does."""
        texts = {replace(own, draw=None, headers=(), seen=()).to_text() for own in (self, other)}
        if self.draw is None or other.draw is None or len(texts) > 1:
            return len(texts) == 1
        pairs = zip(asdict(self.draw).values(), asdict(other.draw).values(), strict=True)
        return all(np.shape(a) == np.shape(b) and np.allclose(a, b, 1e-12, 0) for a, b in pairs)

    def to_text(self) -> str:
        stored = {name: value for name, value in asdict(self).items() if name != "unsure"}
        del stored["columns"]["in_bases"]
        stored["columns"] = {k: v for k, v in stored["columns"].items() if v is not False}
        if flip := stored.pop("flip"):
            # A reader that knows no flips then refuses the plan, and does not charge too little.
            stored["code"]["flip"] = flip
        return json.dumps(stored, default=np.ndarray.tolist, sort_keys=True)

    @classmethod
    def from_text(cls, text: str) -> "ClassMap":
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
            values["flip"] = float(stored["code"].pop("flip", 0))
            values["code"] = Code(**stored["code"])
            class_map = cls(**values)
            if class_map._is_consistent():
                outcomes = map(np.flatnonzero, class_map.detections)
                return replace(class_map, columns=class_map.columns.with_bases(outcomes))
        except (ValueError, TypeError, KeyError, AttributeError, IndexError, RecursionError):
            pass
        raise InputError("its ledger, which says how to count a block, is damaged.")

    def _is_consistent(self) -> bool:
        settings, outcomes = (
            math.prod(len(labels) for _, labels, _ in columns)
            for columns in (self.columns.settings, self.columns.systems)
        )
        bases, systems = len(self.columns.bases), len(self.columns.systems)
        is_counted = self.classes.max(axis=0) >= 0
        marks = (self.detections, self.errors, self.sent)
        return bool(
            self.classes.shape == (2, settings, outcomes)
            and self.entry.shape == (outcomes,)
            and self.symbols.shape == (systems, outcomes)
            and all(part.dtype.kind == "i" for part in (self.classes, self.entry, self.symbols))
            and self.classes.max() < len(self.names)
            and set(self.entry.tolist()) - {-1} == set(range(min(self.entry.max(), outcomes) + 1))
            and self.symbols.min() >= 0
            and math.prod((self.symbols.max(axis=1) + 1).tolist()) <= outcomes
            and (not bases or all(m.shape == (bases, outcomes) and m.dtype == bool for m in marks))
            and (not bases or self.costed.shape == (bases, self.entry.max() + 1))
            and {self.holder, *self.public} <= set(range(systems))
            and self.code.efficiency >= 1 >= self.code.beta >= 0
            and 0 <= self.flip <= MOST_FLIP
            and (self.draw is None or self.draw.suits(self.columns))
            and (is_counted if self.draw is None else is_counted | self.draw.never).all()
            and (not self.columns.has_events or self._has_whole_events())
        )

    def _has_whole_events(self) -> bool:
        """Whether the events are disjoint, and the key's rounds are exactly some of them."""
        kept = self.entry >= 0
        of_key = self.detections[:, kept].any(axis=1)
        is_union = np.array_equal(self.detections[of_key].any(axis=0), kept)
        return is_union and self.detections.sum(axis=0).max() == 1


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
