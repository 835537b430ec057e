"""Clopper–Pearson confidence intervals.

The binomial tails are integrated here, since some SciPy versions understate them at large counts.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qkdrate.errors import InputError
from qkdrate.problem import Array

# Against 200-bit quadrature, `_tail` is within 1e-5 relative up to 1e18 trials.
_TAIL_MARGIN = 1e-4
# Counts above 2^53 are rounded on the way in.
_ROUNDING = 4 * np.finfo(float).eps
_LEAST_FAILURE_PROBABILITY = 1e-100
# The density is log-concave, and is followed until it has fallen by up to e to this power.
_DECAY = 60
_NODES = 48


def clopper_pearson(
    counts: ArrayLike, totals: ArrayLike, failure_probability: float
) -> tuple[Array, Array]:
    """Lower and upper limits on each cell's probability, given `counts` out of `totals` trials.

    All limits hold together except with `failure_probability`, which is split evenly over both
    ends of every cell. `totals` is broadcast against `counts`. Limits are rounded outwards.

    >>> [float(limit.round(3)) for limit in clopper_pearson(5, 20, 0.05)]
    [0.087, 0.491]
    """
    if not _LEAST_FAILURE_PROBABILITY <= failure_probability < 1:
        raise InputError(
            f"the failure probability is {failure_probability:g}, but must be at least "
            f"{_LEAST_FAILURE_PROBABILITY:g} and below 1."
        )
    counts, totals = np.broadcast_arrays(counts, totals)
    hits, misses = counts.astype(float), (totals - counts).astype(float)
    if not all((np.isfinite(part) & (part >= 0)).all() for part in (hits, misses)):
        raise InputError("each count must lie between 0 and its total.")
    tail = (1 - _TAIL_MARGIN) * failure_probability / (2 * max(hits.size, 1))
    # Doubles resolve a probability near 0 far better than one near 1.
    rare, common = np.minimum(hits, misses), np.maximum(hits, misses)
    low, high = (_end(rare, common, side, tail) for side in (-1, 1))
    lower = np.where(hits <= misses, low, 1 - high * (1 + _ROUNDING))
    upper = np.where(hits <= misses, high, 1 - low * (1 - _ROUNDING))
    return (
        np.where(hits > 0, np.maximum(lower * (1 - _ROUNDING), 0), 0.0),
        np.where(misses > 0, np.minimum(upper * (1 + _ROUNDING), 1), 1.0),
    )


def _end(hits: Array, misses: Array, side: int, tail: float) -> Array:
    """The lower (−1) or upper (1) limit: a quantile of the density t^a (1 − t)^b."""
    a, b = np.maximum(hits - (side < 0), 0), np.maximum(misses - (side > 0), 0)
    frequency = hits / np.maximum(hits + misses, 1)
    with np.errstate(all="ignore"):
        mass = _tail(a, b, side)
        end = _last_true(lambda p: mass(p) <= tail, np.full(a.shape, float(side > 0)), frequency)
    return np.where((hits if side < 0 else misses) > 0, end, float(side > 0))


def _tail(a: Array, b: Array, side: int) -> Callable[[Array], Array]:
    """The normalised density's mass beyond p, for p at or beyond the mode."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    a, b = a[..., None], b[..., None]
    total = a + b
    spread = np.sqrt((a + 1) * (b + 1) / (total + 2) ** 3)
    stirling = np.vectorize(_log_factorial_remainder, otypes=[float])
    log_peak = np.log1p(total) + stirling(total) - stirling(a) - stirling(b)

    def log_power(count: Array, expected: Array, excess: Array) -> Array:
        """count·log(expected/count), which must not lose the digits of a small `excess`."""
        near = np.abs(excess) < count / 2
        logarithm = np.where(near, np.log1p(excess / count), np.log(expected / count))
        return np.where(count > 0, count * logarithm, 0)

    def mass(end: Array) -> Array:
        p = end[..., None]
        slope = np.abs(np.where(a > 0, a / p, 0) - np.where(b > 0, b / (1 - p), 0))
        width = np.minimum(_DECAY / (slope + 1 / spread), p if side < 0 else 1 - p)
        t = p + side * width * (nodes + 1) / 2
        excess = total * t - a
        logs = log_power(a, total * t, excess) + log_power(b, total * (1 - t), -excess)
        return np.exp(log_peak + logs) @ weights * width[..., 0] / 2

    return mass


def _log_factorial_remainder(n: float) -> float:
    """log n! − (n log n − n)."""
    if n < 1000:
        return math.lgamma(n + 1) - n * math.log(n or 1) + n
    return math.log(2 * math.pi * n) / 2 + 1 / (12 * n)


def _last_true(holds: Callable[[Array], Array], start: Array, stop: Array) -> Array:
    """The last double from `start` towards `stop` that `holds`, by bisecting bit patterns."""
    good, bad = (np.array(end, float).view(np.int64) for end in (start, stop))
    while (np.abs(good - bad) > 1).any():
        middle = np.asarray((good + bad) // 2)
        passed = holds(middle.view(float))
        good, bad = np.where(passed, middle, good), np.where(passed, bad, middle)
    return good.view(float)
