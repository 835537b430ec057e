"""What error correction discloses, for rates and lengths, from tables and summaries."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.model.flips import flipped_errors, transitions
from qkdrate.problem.entries import Array, ranges
from qkdrate.quantum.entropy import conditional_entropy, fano_bound
from qkdrate.quantum.linalg import EPSILON

# Covers the rounding of the few operations between a table and its cost.
ROUND_UP = 1 + 64 * EPSILON


@dataclass(frozen=True)
class Code:
    """A code costs `efficiency`·H(key | other), or H(key) − `beta`·I(key : other)."""

    efficiency: float = 1.0
    beta: float = 1.0

    def cost(self, table: Array) -> float:
        """In bits, for probabilities by key symbol, announcement and the other party's symbol."""
        given_other = conditional_entropy(table.reshape(len(table), -1))
        return self.of_entropies(given_other, conditional_entropy(table.sum(axis=2)))

    def cost_of_errors(self, lowest: float, highest: float, symbols: int) -> float:
        """The most that a round can cost, by Fano's inequality, at any error rate between these."""
        dearest = min(max(1 - 1 / symbols, lowest), highest)
        return self.of_entropies(fano_bound(dearest, symbols), math.log2(symbols))

    def of_entropies(self, given_other: float, alone: float) -> float:
        return self.efficiency * self.beta * given_other + (1 - self.beta) * alone


@dataclass(frozen=True)
class ErrorModel:
    """What a count of errors says of some kept rounds, whose key has this many `symbols`.

    Fano's inequality needs each party to know the key in a round without an error, which is
    `is_decisive`. A high error rate is cheap only if an error `excludes_a_symbol`.
    """

    symbols: int
    is_decisive: bool
    excludes_a_symbol: bool
    flip: float = 0.0

    def flipped(self, error_rate: float) -> float:
        return flipped_errors(error_rate, self.flip, self.symbols)

    def cost(self, code: Code, lowest: float, highest: float) -> float:
        """The most that a round can cost, at any error rate between these."""
        if not self.is_decisive:
            lowest, highest = 0, 1
        elif self.flip:
            lowest, highest = 0, self.flipped(highest)
        return code.cost_of_errors(lowest * self.excludes_a_symbol, highest, max(self.symbols, 2))


@dataclass(frozen=True, eq=False)
class KeyMap:
    """How joint outcomes become key. They are numbered as in a flattened table of this `shape`.

    For each, `entry` is the announcement that keeps it, or −1, and `symbols` has every system's
    symbol. One system is the `holder` of the key. Each other one that is not `public` is a party
    whose errors are corrected, and the party that knows least counts. The holder then changes
    each symbol with the chance `flip`.
    """

    shape: tuple[int, ...]
    entry: Array
    symbols: Array
    holder: int
    public: tuple[int, ...]
    flip: float = 0.0

    @cached_property
    def kept(self) -> list[Array]:
        """The outcomes of each announcement."""
        order = np.argsort(self.entry, kind="stable")
        return np.split(order, self.entry[order].searchsorted(range(self.entry.max() + 1)))[1:]

    @cached_property
    def alphabets(self) -> list[int]:
        """The number of key symbols of each announcement."""
        return [int(self.symbols[self.holder, outcomes].max()) + 1 for outcomes in self.kept]

    def cost(self, code: Code, table: Array) -> float:
        """In bits, from the probability or the count of every outcome."""
        costs, parties = [], range(2, 2 + len(self._parties))
        for outcomes in self.kept:
            symbols = self.symbols[[self.holder, *self.public, *self._parties]][:, outcomes]
            joint = np.zeros(symbols.max(axis=1) + 1)
            np.add.at(joint, tuple(symbols), table[outcomes])
            if self.flip:
                joint = np.tensordot(transitions(self.flip, len(joint)), joint, 1)
            joint = joint.reshape(len(joint), -1, *joint.shape[1 + len(self.public) :])
            by_party = [joint.sum(axis=tuple({*parties} - {party})) for party in parties]
            costs.append(max(map(code.cost, by_party or [joint[..., None]])))
        return math.fsum(costs)

    def error_rate(self, table: Array, usual: Array | None = None) -> float | None:
        """How often the party that knows least guesses the key wrong, before any flips.

        It guesses the symbol that is likeliest beside its own and the announcement, in the `usual`
        table or else in this one. A table has the probability or the count of every outcome.
        """
        kept, rates = self.entry >= 0, []
        if not (total := table[kept].sum()) > 0:
            return None
        key, usual = self.symbols[self.holder, kept], table if usual is None else usual
        for party in [[party] for party in self._parties] or [[]]:
            seen = np.vstack([self.entry, self.symbols[[*self.public, *party]]])[:, kept]
            view = np.ravel_multi_index(tuple(seen), seen.max(axis=1) + 1)
            joint = np.zeros((view.max() + 1, key.max() + 1))
            np.add.at(joint, (view, key), usual[kept])
            rates.append(table[kept][joint.argmax(axis=1)[view] != key].sum() / total)
        return float(max(rates))

    def error_model(self, detections: Array, errors: Array) -> ErrorModel:
        """Of the kept outcomes `detections`, of which `errors` count as wrong."""
        symbols = max(self.alphabets[entry] for entry in self.entry[detections])
        open_when_right = self._most_open(np.setdiff1d(detections, errors))
        excludes_a_symbol = self._most_open(errors) < max(symbols, 2)
        return ErrorModel(symbols, open_when_right <= 1, excludes_a_symbol, self.flip)

    def equivocation(self, table: Array) -> float:
        """H(key | the other party's label, the announcement), below which no code can cost.

        It guards the costs above, so it shares none of their arithmetic.
        """
        (outcome,), bits = np.nonzero(self.entry >= 0), []
        key, weight = self.symbols[self.holder, outcome], table[outcome]
        if self.flip:
            sizes = np.array(self.alphabets)[self.entry[outcome]]
            kept, shift = ranges(0 * sizes, sizes)
            outcome, key, sizes = outcome[kept], (key[kept] + shift) % sizes[kept], sizes[kept]
            moved = self.flip / np.maximum(sizes - 1, 1)
            weight = weight[kept] * np.where(shift, moved, 1 - moved * (sizes - 1))
        for view in (views[outcome] for views in self._views):
            pair = view * max(self.alphabets) + key
            joint, alone = (np.bincount(n, weight)[n] for n in (pair, view))
            occurs = joint > 0
            bits.append(weight[occurs] @ (np.log2(alone[occurs]) - np.log2(joint[occurs])))
        return float(max(bits))

    @cached_property
    def _parties(self) -> list[int]:
        return [n for n in range(len(self.shape)) if n != self.holder and n not in self.public]

    @cached_property
    def _views(self) -> list[Array]:
        """For each party and outcome, a number for all that the party sees and hears."""
        labels = np.indices(self.shape).reshape(len(self.shape), -1)
        heard = np.vstack([self.entry, labels[list(self.public)]])
        seen = [np.vstack([heard, labels[party]]) for party in self._parties] or [heard]
        return [np.unique(rows, axis=1, return_inverse=True)[1].ravel() for rows in seen]

    def _most_open(self, outcomes: Array) -> int:
        """The most key symbols that a party holds possible, knowing that one of these occurred."""
        key = self.symbols[self.holder, outcomes]
        pairs = (np.unique([view[outcomes], key], axis=1) for view in self._views)
        return max(int(np.bincount(views).max(initial=0)) for views, _ in pairs)


class Split:
    """The kept outcomes, split into `events` of which only the totals are known.

    Lemma. For any guess Q, H(key | view) is at most the mean of −log Q(key | view), by Gibbs'
    inequality. So each event may be charged its dearest outcome. Q is taken from the table that
    spreads each event evenly, which gives h(e) for right and wrong rounds, and the exact entropy
    where each event has one symbol of each party.
    """

    def __init__(self, key_map: KeyMap, events: list[Array]) -> None:
        self._map, self._events = key_map, events
        self._kept = np.concatenate(events)
        self._starts = np.cumsum([0, *map(len, events[:-1])])
        self._key = key_map.symbols[key_map.holder]
        parties = [
            n for n in range(len(key_map.shape)) if n not in (key_map.holder, *key_map.public)
        ]
        heard = key_map.symbols[list(key_map.public)]
        self._views = [
            np.unique([key_map.entry, *heard, *seen], axis=1, return_inverse=True)[1].ravel()
            for seen in [[key_map.symbols[party]] for party in parties] or [[]]
        ]
        self._differs = np.ptp(key_map.symbols[[key_map.holder, *parties]], axis=0) > 0
        bits = np.log2(key_map.alphabets)[key_map.entry]
        #: The least and the most raw key in a round of each event.
        self.raw_bits = np.array([bits[event].min() for event in events])
        self._most_bits = np.array([bits[event].max() for event in events])

    @cached_property
    def shows_errors(self) -> bool:
        """Whether some event tells every party anything of the key."""
        surprises = [
            self._surprises(np.eye(len(self._events))[n], 0) for n in range(len(self._events))
        ]
        return any(s[:, n].max() < self._most_bits[n] * (1 - 1e-9) for n, s in enumerate(surprises))

    @cached_property
    def wrong(self) -> Array | None:
        """Whether the parties' symbols differ in each event, if that is the same throughout it."""
        differs = [self._differs[event] for event in self._events]
        is_clear = all(marks.all() or not marks.any() for marks in differs)
        return np.array([marks[0] for marks in differs]) if is_clear else None

    def table(self, totals: Array) -> Array:
        """By outcome, with each event's total spread evenly."""
        table = np.zeros(len(self._key))
        for event, total in zip(self._events, totals, strict=True):
            table[event] = total / len(event)
        return table

    def cost(self, code: Code, totals: Array) -> float:
        """The most that correction can cost, in bits, for any table with at most these totals."""
        given_other = (self._surprises(totals, self._map.flip) @ totals).max()
        return float(code.of_entropies(given_other, self._most_bits @ totals))

    def _surprises(self, totals: Array, flip: float) -> Array:
        """By party and event, the most that −log₂ Q(key | view) is, on average over the flips."""
        table, key, surprises = self.table(totals)[self._kept], self._key[self._kept], []
        alphabets = np.array(self._map.alphabets)[self._map.entry[self._kept]]
        # By outcome, the chance of each symbol after the flips.
        after = np.zeros((len(table), alphabets.max()))
        for size in np.unique(alphabets).tolist():
            after[alphabets == size, :size] = transitions(flip, size).T[key[alphabets == size]]
        for view in (views[self._kept] for views in self._views):
            joint = np.zeros((view.max() + 1, after.shape[1]))
            np.add.at(joint, view, table[:, None] * after)
            ratio = np.divide(
                joint.sum(axis=1, keepdims=True), joint, out=np.ones(joint.shape), where=joint > 0
            )
            each = (after * np.log2(ratio)[view]).sum(axis=1)
            surprises.append(np.maximum.reduceat(each, self._starts))
        return np.array(surprises)
