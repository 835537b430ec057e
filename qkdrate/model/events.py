"""Sets of joint outcomes: those that are counted, those that are kept for the key, and classes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.model.assembly import Assembly, Rows
from qkdrate.model.device import taken
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import renumbered
from qkdrate.problem.size import check_size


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
            np.repeat(np.arange(len(events)), [len(members) for members in outcomes[1:]]),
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
        """The sum over each event of a table by setting and outcome."""
        totals = np.zeros(len(self.names), table.dtype)
        values = table.reshape(len(table), -1)[self.setting[self.event], self.outcome]
        np.add.at(totals, self.event, values)
        return totals

    def operators(self, assembly: Assembly) -> Entries:
        """Those whose averages are the events' probabilities, given their settings."""
        outcomes = int(np.prod([device.shape[1] for device in assembly.devices]))
        members = self.setting[self.event] * outcomes + self.outcome
        return assembly.outcome_operators.sums(len(self.names), self.event, members)


@dataclass(frozen=True, eq=False)
class Announcement:
    """Rounds that are kept with one public message. `key` has a symbol for each row of `kraus`."""

    kraus: Entries
    key: Array

    @classmethod
    def of(cls, assembly: Assembly, key_rows: Sequence[tuple[Entries, Array]]) -> "Announcement":
        """From each device's `key_rows`. All but the key's holder have one group of labels."""
        key = np.zeros(1, int)
        for _, symbols in key_rows:
            key = np.add.outer(key, symbols).ravel()
        return cls(assembly.kraus([roots for roots, _ in key_rows]), key)

    @classmethod
    def by_difference(
        cls,
        assembly: Assembly,
        key_rows: Sequence[tuple[Entries, Array]],
        holder: int,
        symbols: int,
    ) -> list["Announcement"]:
        """One for each difference, modulo the `symbols`, between the holder and the other party.

        Eve is told that difference, which is all that finding the errors can show her.
        """
        key = cls.of(
            assembly,
            [(r, s * (1 if n == holder else symbols)) for n, (r, s) in enumerate(key_rows)],
        )
        other, held = np.divmod(key.key, symbols)
        differences = ((held - other) % symbols)[key.kraus.row]
        return [cls(key.kraus.where(differences == n), held) for n in range(symbols)]

    def weighted(self, share: float) -> "Announcement":
        """The same announcement, made in only this share of the rounds."""
        return Announcement(self.kraus.scaled(share**0.5), self.key)


def join(announcements: Sequence[Announcement], assembly: Assembly) -> tuple[Entries, Array, Array]:
    """The problem's Kraus operators and key symbols, and the announcement of each row.

    Eve learns the announcement and the block, so each pair has rows of its own. A pair that
    allows only one key symbol has no entropy, and is left out.
    """
    check_size("the key map", entries=sum(len(a.kraus.value) for a in announcements))
    kraus, blocks = Entries.joined([a.kraus for a in announcements], apart=True), assembly.blocks
    key = np.concatenate([a.key for a in announcements])
    owner = np.repeat(np.arange(len(announcements)), [len(a.key) for a in announcements])
    pairs = owner[kraus.row] * (blocks[-1] + 1) + blocks[kraus.column]
    pair = np.unique(pairs, return_inverse=True)[1]
    some_symbol = np.zeros(len(pair), int)
    some_symbol[pair] = key[kraus.row]
    varied = np.bincount(pair, key[kraus.row] != some_symbol[pair])[pair] > 0
    if not varied.any():
        return Entries.of(np.zeros((1, 1, assembly.size))), np.zeros(1, int), np.zeros(1, int)
    kraus, pair = kraus.where(varied), renumbered(pair[varied])
    operators, index = np.unique(pair * kraus.shape[0] + kraus.index, return_inverse=True)
    rows, row = np.unique(pair * kraus.shape[1] + kraus.row, return_inverse=True)
    shape = (len(operators), len(rows), assembly.size)
    joined = Entries(shape, index, row, kraus.column, kraus.value)
    return joined, key[rows % kraus.shape[1]], owner[rows % kraus.shape[1]]


def class_operators(assembly: Assembly, classes: Array, chances: Array) -> Entries:
    """For each public class of a round, the operator whose average is its probability.

    Both tables are by layer (revealed or secret), setting and outcome. A round with that outcome
    has the setting and the layer with these `chances`, and then falls in these `classes`.
    """
    _, setting, outcome = occurring = np.nonzero(chances)
    operators = taken(assembly.outcome_operators, setting * chances.shape[2] + outcome)
    operators = operators.scaled(chances[occurring][operators.index])
    return operators.sums(int(classes.max()) + 1, classes[occurring], np.arange(len(setting)))


def classes_of(
    assembly: Assembly,
    rows: Rows,
    announcements: Sequence[Announcement],
    owners: Sequence[int],
) -> Classes:
    """From a row for each class, and the class in which each announcement gives key."""
    kraus, key, announced = join(announcements, assembly)
    listed = np.arange(len(rows.names) - 1)
    rows = Rows(rows.names[:-1], taken(rows.operators, listed), rows.lower[:-1], rows.upper[:-1])
    problem = assembly.problem([rows], kraus, key)
    return Classes(problem, len(listed) + 1, np.array(owners)[announced], centre=assembly.centre)
