"""Kept announcements, and the one map that the solver gets from all of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.language.limits import check_size
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import renumbered
from qkdrate.protocol.devices.space import Space


@dataclass(frozen=True, eq=False)
class Announcement:
    """`kraus` acts on the solver's levels, and `key` has a symbol for each of its rows."""

    kraus: Entries
    key: Array

    def weighted(self, share: float) -> "Announcement":
        """The same announcement, made in only this share of the rounds."""
        return Announcement(self.kraus.scaled(share**0.5), self.key)


@dataclass(frozen=True, eq=False)
class Key:
    """How key is made, per signal sent. `leak` is in bits."""

    announcements: list[Announcement]
    pass_probability: float
    leak: float
    notes: tuple[str, ...] = ()


def symbols_of(roots: Sequence[Array | Entries]) -> Array:
    """The key symbol of each row, when the roots of the key's effects lie above one another."""
    return np.repeat(np.arange(len(roots)), [root.shape[-2] for root in roots])


def join(announcements: list[Announcement], space: Space) -> tuple[Entries, Array, Array]:
    """The problem's Kraus operators and key symbols, and the announcement of each row.

    Eve learns the announcement and the block, so each pair has rows of its own. A pair that
    allows only one key symbol has no entropy, and is left out.
    """
    check_size("the key map", entries=sum(len(a.kraus.value) for a in announcements))
    kraus = Entries.joined([a.kraus for a in announcements], apart=True)
    key = np.concatenate([a.key for a in announcements])
    owner = symbols_of([a.kraus for a in announcements])
    pairs = owner[kraus.row] * (space.blocks[-1] + 1) + space.blocks[kraus.column]
    pair = np.unique(pairs, return_inverse=True)[1]
    some_symbol = np.zeros(len(pair), int)
    some_symbol[pair] = key[kraus.row]
    varied = np.bincount(pair, key[kraus.row] != some_symbol[pair])[pair] > 0
    if not varied.any():
        return Entries.of(np.zeros((1, 1, space.size))), np.zeros(1, int), np.zeros(1, int)
    kraus, pair = kraus.where(varied), renumbered(pair[varied])
    operators, index = np.unique(pair * kraus.shape[0] + kraus.index, return_inverse=True)
    rows, row = np.unique(pair * kraus.shape[1] + kraus.row, return_inverse=True)
    joined = Entries((len(operators), len(rows), space.size), index, row, kraus.column, kraus.value)
    return joined, key[rows % kraus.shape[1]], owner[rows % kraus.shape[1]]
