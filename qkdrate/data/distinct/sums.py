"""Blocks whose counts are exactly the sum of other blocks' counts."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qkdrate.problem.entries import Array

#: An honest block matches by chance at most once in 2 to this many.
CHANCE_BITS = 20
_MOST_FOR_ALL_SUBSETS = 24
# The search of all stretches takes this many steps at most, and starts with the largest blocks.
_STEPS = 2 * 10**7


def sums(counts: Array) -> Iterator[tuple[int, Sequence[int]]]:
    """Each row that is a sum, with the rows that add up to it.

    Those are any others in a short log. In a long one, they are all others or consecutive ones.
    """
    sizes, rows = counts.sum(axis=1, dtype=float), len(counts)
    if (filled := np.flatnonzero(sizes)).size < 3:
        return
    bits = np.log2(1 + 4 * math.pi * counts).sum(axis=1) / 2 - CHANCE_BITS
    could_be = (sizes >= np.sort(sizes[filled])[:2].sum()) & (bits > 2 * math.log2(rows))
    if not (candidates := np.flatnonzero(could_be)).size:
        return
    # A linear hash, so that the hash of a sum is the sum of the hashes, modulo 2^64.
    weights = np.random.default_rng(0).integers(2**64, size=counts.shape[1], dtype=np.uint64)
    hashes = counts[filled].astype(np.uint64) @ weights
    stretches = _Stretches(hashes)
    subsets = _Subsets(hashes) if len(filled) <= _MOST_FOR_ALL_SUBSETS else None
    searched = set(candidates[np.argsort(-sizes[candidates])][: _STEPS // rows].tolist())
    for row, at in zip(candidates.tolist(), filled.searchsorted(candidates).tolist(), strict=True):
        terms = stretches.adding_up_to(at, everywhere=row in searched)
        if terms is None and subsets is not None and bits[row] > len(filled):
            terms = subsets.adding_up_to(at)
        if terms is not None:
            yield row, filled[terms].tolist()


class _Stretches:
    def __init__(self, hashes: Array) -> None:
        self._hashes = hashes
        self._prefixes = np.append(np.uint64(0), hashes.cumsum())
        self._sorted = np.sort(self._prefixes)
        self._position = {prefix: n for n, prefix in enumerate(self._prefixes.tolist())}
        self._last = (0, len(hashes))

    def adding_up_to(self, row: int, *, everywhere: bool) -> Array | None:
        wanted, position = int(self._hashes[row]), self._position
        if 2 * wanted % 2**64 == int(self._prefixes[-1]):
            return np.delete(np.arange(len(self._hashes)), row)
        # A subtotal mostly stands beside its rows, or its rows beside those of the last one.
        anchors = [row, row + 1, *self._last]
        if everywhere:
            ends = self._sorted + self._hashes[row]
            nearest = self._sorted[self._sorted.searchsorted(ends) % len(ends)]
            anchors += [position[end] for end in ends[nearest == ends][:10].tolist()]
        for anchor in anchors:
            for sign in (1, -1):
                other = position.get((int(self._prefixes[anchor]) + sign * wanted) % 2**64, anchor)
                if sign * (other - anchor) > 1:
                    self._last = min(anchor, other), max(anchor, other)
                    return np.arange(*self._last)
        return None


class _Subsets:
    """Subset sums, by meeting in the middle."""

    def __init__(self, hashes: Array) -> None:
        self._hashes, self._half = hashes, len(hashes) // 2
        self._low, self._high = map(_subset_sums, np.split(hashes, [self._half]))

    def adding_up_to(self, row: int) -> Array | None:
        _, low, high = np.intersect1d(
            self._low, self._hashes[row] - self._high, return_indices=True
        )
        for mask in (low | high << self._half).tolist():
            if mask.bit_count() > 1:
                return np.flatnonzero(mask >> np.arange(len(self._hashes)) & 1)
        return None


def _subset_sums(hashes: Array) -> Array:
    totals = np.zeros(1, np.uint64)
    for term in hashes:
        totals = np.append(totals, totals + term)
    return totals
