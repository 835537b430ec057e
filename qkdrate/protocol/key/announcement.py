"""Kept announcements, and the one map that the solver gets from all of them."""

from dataclasses import dataclass

import numpy as np

from qkdrate.language.limits import PASS_PRODUCTS, spend
from qkdrate.problem import Array
from qkdrate.protocol.devices.space import Space


@dataclass(frozen=True, eq=False)
class Announcement:
    """`kraus` has the shape (k, rows, the file's dimension), and `key` a symbol for each row.

    `leak` is in bits per signal.
    """

    kraus: Array
    key: Array
    pass_probability: float
    leak: float


def stack_roots(roots: list[Array]) -> tuple[Array, Array]:
    """The roots of the key's effects above one another, and each row's key symbol."""
    spend(entries=sum(root.size for root in roots))
    return np.concatenate(roots), np.repeat(np.arange(len(roots)), [len(root) for root in roots])


def join(announcements: list[Announcement], space: Space) -> tuple[Array, Array]:
    """The problem's Kraus operators and key symbols.

    Eve learns the announcement and the block, so each pair has rows of its own. A pair that
    allows only one key symbol has no entropy, and is left out.
    """
    parts = []
    blocks = [space.blocks == block for block in range(space.blocks[-1] + 1)]
    for announcement in announcements:
        kraus = space.pull_back_rows(announcement.kraus)
        spend(10 * len(blocks), products=PASS_PRODUCTS * kraus.size)
        support = np.asarray(kraus.any(axis=0))
        for columns in blocks:
            rows = support[:, columns].any(axis=1)
            key = announcement.key[rows]
            if len(key) and key.min() < key.max():
                spend(entries=len(kraus) * len(key) * space.size)
                part = kraus[:, rows] * columns
                parts.append((part[part.any(axis=(1, 2))], key))
    if not parts:
        return np.zeros((1, 1, space.size)), np.zeros(1, int)
    count, height = np.sum([part.shape[:2] for part, _ in parts], axis=0).tolist()
    spend(entries=count * height * space.size)
    joined = np.zeros((count, height, space.size), np.result_type(*{p.dtype for p, _ in parts}))
    first = top = 0
    for part, key in parts:
        joined[first : first + len(part), top : top + len(key)] = part
        first, top = first + len(part), top + len(key)
    return joined, np.concatenate([key for _, key in parts])
