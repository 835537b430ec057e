"""A bound from the middle of each interval, for when the intervals themselves are too much work.

A tail widens equalities into thin intervals, which may hide a symmetry. Any multipliers give a
bound, so those of the equalities do for the intervals, at the ends that they support.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qkdrate.problem import Problem
from qkdrate.problem.entries import stored
from qkdrate.solver.solution import Solution, Status, stalled

_ROUND_UP = 1 + 1e-12


def from_midpoints(problem: Problem, solve: Callable[[Problem], Solution]) -> Solution | None:
    """None if no state has the midpoints, which says nothing of the intervals."""
    if not np.isfinite(middle := (problem.lower + problem.upper) / 2).all():
        return None
    found = solve(problem.replaced(lower=middle, upper=middle))
    if found.entropy is None or found.multipliers is None:
        return None
    reach = np.maximum(problem.upper - middle, middle - problem.lower)
    cost = math.fsum(np.abs(found.multipliers) * reach) * _ROUND_UP
    gap = None if found.gap is None else found.gap + cost
    return replace(
        found,
        status=Status.BOUND,
        entropy=max(math.nextafter(found.entropy - cost, -math.inf), 0.0),
        gap=gap,
        message=stalled(gap),
        factor=stored(found, "factor"),
    )
