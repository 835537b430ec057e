"""When a block must pay for having shaped its own plan, and how much."""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array

#: An independent block is taken for the one that was seen at most about this often.
COINCIDENCE = 1e-6
#: Each class leaves this factor of ε in the union over tables, for any number of rounds below
#: 1e22: it is H(n + 1)/(1 + ln(n + 1)). The union over a grid lives on what that leaves unused.
TABLE_SHARE = 0.992

_ROUNDING = 8 * math.ulp(1.0)
_WAYS_TO_RESEMBLE = 3


@dataclass(frozen=True)
class GridPoint:
    """The simulated link that a plan was made for, chosen among `size` after the counts."""

    settings: dict[str, float]
    size: int


def table_bits(counts: Array, uncounted: int) -> float:
    """b: what a union bound over all tables of counts adds to log₂(1/ε)."""
    others = np.delete(counts, uncounted).astype(float)
    spread = math.log2(1 + math.log1p(float(counts.sum())))
    return (math.fsum(np.log2(others + 1)) + len(others) * spread) * (1 + _ROUNDING)


def grid_bits(size: int, classes: int) -> float:
    """What a union bound over a grid adds, if the union over tables may be chosen instead."""
    return (math.log2(size) - math.log2(1 - TABLE_SHARE ** (classes - 1))) * (1 + 1e-12)


def resembles(seen: Array, counts: Array) -> bool:
    """Whether two blocks are closer than independent ones come by chance.

    That is, every class is within a few rounds, or most are unusually close, as they stand or
    scaled to the same number of rounds.

    >>> seen = np.array([640_000, 39_200, 800, 9_320_000])
    >>> resembles(seen, seen + [0, 0, 1, 0]), resembles(seen, seen + [700, -90, 20, -630])
    (True, False)
    """
    if np.array_equal(seen, counts):
        return True
    ours, theirs = counts.astype(float), seen.astype(float)
    both, rounds, largest = ours + theirs, ours.sum(), seen.argmax()
    if not (rounds and theirs[largest]):
        return False
    ratio, rest = rounds / theirs.sum(), both[largest] / both.sum()
    gaps, scaled = np.abs(ours - theirs), np.abs(ours - ratio * theirs)
    # The largest class follows from the others and the total, which takes its place.
    gaps[largest], scaled[largest], both[largest] = abs(counts.sum() - seen.sum()), 0, both.sum()
    gaps, scaled = gaps[both > 0], scaled[both > 0]
    # A difference of Poisson counts takes no value more often than once in √(2π·variance).
    spreads = np.sqrt(2 * math.pi * both[both > 0])
    chance = min(
        math.exp(-_surprises(2 * gaps.max() + 1, spreads).sum()),
        _together(_surprises(2 * gaps + 1, spreads)),
        _together(_surprises(2 * scaled + max(ratio, 1), spreads * math.sqrt(ratio))),
    )
    return bool(chance / math.sqrt(rest) < COINCIDENCE / _WAYS_TO_RESEMBLE)


def _surprises(widths: Array | float, spreads: Array) -> Array:
    """−ln of each chance. The least chance is left out: the rule that ends a block may fix it."""
    return np.sort(np.log(np.maximum(spreads / widths, 1)))[:-1]


def _together(surprises: Array) -> float:
    """The chance of so great a sum, by Fisher's method."""
    if (total := float(surprises.sum())) <= 0:
        return 1.0
    terms = np.cumsum(np.log(total / np.arange(1, len(surprises))))
    return math.exp(np.logaddexp.reduce(terms, initial=0.0) - total)
