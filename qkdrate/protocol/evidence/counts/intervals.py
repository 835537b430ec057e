"""Clopper–Pearson confidence intervals."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from qkdrate.errors import InputError
from qkdrate.problem import Array

# Against 200-bit quadrature, SciPy's tails are within 1e-6 relative up to 1e18 trials.
_TAIL_MARGIN = 1e-4
# Counts above 2^53 are rounded on the way in.
_ROUNDING = 4 * np.finfo(float).eps
_LEAST_FAILURE_PROBABILITY = 1e-100


def clopper_pearson(
    counts: ArrayLike, totals: ArrayLike, failure_probability: float
) -> tuple[Array, Array]:
    """Lower and upper limits on each cell's probability, given `counts` out of `totals` trials.

    All limits hold together except with `failure_probability`, which is split evenly over both
    ends of every cell. `totals` is broadcast against `counts`. Limits are rounded outwards.

    >>> [float(limit.round(3)) for limit in clopper_pearson(5, 20, 0.05)]
    [0.087, 0.491]
    """
    from scipy.special import betainc, betaincc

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
    # SciPy's own inverse is far off at some large sizes, such as 1,000 hits in 1e12 trials.
    lower = _last_true(lambda p: betainc(hits, misses + 1, p) <= tail, hits.shape, 0.0, 1.0)
    upper = _last_true(lambda p: betaincc(hits + 1, misses, p) <= tail, hits.shape, 1.0, 0.0)
    return (
        np.where(hits > 0, lower * (1 - _ROUNDING), 0.0),
        np.where(misses > 0, np.minimum(upper * (1 + _ROUNDING), 1), 1.0),
    )


def _last_true(
    holds: Callable[[Array], Array], shape: tuple[int, ...], start: float, stop: float
) -> Array:
    """The last double from `start` towards `stop` that `holds`, by bisecting bit patterns."""
    good, bad = (np.full(shape, end).view(np.int64) for end in (start, stop))
    while (np.abs(good - bad) > 1).any():
        middle = (good + bad) // 2
        passed = holds(middle.view(float))
        good, bad = np.where(passed, middle, good), np.where(passed, bad, middle)
    return good.view(float)
