"""Classical entropies in bits, accurate for tiny probabilities too."""

import math

import numpy as np

from qkdrate.problem import Array


def binary_entropy(p: float) -> float:
    """h(p), for p from 0 to 1.

    >>> binary_entropy(0.5)
    1.0
    """
    if p in (0, 1):
        return 0.0
    return -(p * math.log(p) + (1 - p) * math.log1p(-p)) / math.log(2)


def fano_bound(error_rate: float, symbols: int) -> float:
    """The most that H(key | guess) can be when the guess is wrong at this rate."""
    return binary_entropy(error_rate) + error_rate * math.log2(max(symbols - 1, 1))


def conditional_entropy(joint: Array) -> float:
    """H(row | column) of a table of probabilities, times the table's total."""
    ordered = np.sort(joint, axis=0)
    rare, common = ordered[:-1], ordered[-1]
    rest = rare.sum(axis=0)
    totals = np.broadcast_to(rest + common, rare.shape)
    # The commonest entry is close to its column's total, where only log1p is accurate.
    nats = common[common > 0] @ np.log1p(rest[common > 0] / common[common > 0])
    nats += rare[rare > 0] @ (np.log(totals[rare > 0]) - np.log(rare[rare > 0]))
    return float(nats) / math.log(2)
