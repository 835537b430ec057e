"""Quasi-Newton descent between planes.

For the same key from five settings of decoy BB84, SciPy's SLSQP needs up to twice as many solves,
and it takes a third of a second to import.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.study.searches.constraints import Constraints

_MOST_HALVINGS = 12
_LEAST_SHARE, _MOST_SOFTENING = 0.3, 0.2
# This curvature makes the first step a modest one.
_FIRST_CURVATURE = 16
# A rate often plunges just before a constraint, as a probability goes to 0. So a step leaves
# this share of the way there, raised to this power for each earlier step in a row that was held.
_LEFT, _BOLDER = 0.25, 1.5


class _Visit(NamedTuple):
    point: Array
    gradient: Array
    #: The curvature along the step to here is taken to be at least this share of the expected.
    least: float


def descend(
    loss: Callable[[Array], float],
    slopes: Callable[[Array], Array],
    point: Array,
    constraints: Constraints,
) -> Iterator[tuple[float, float]]:
    """Before each step, yield the loss and how much the step is expected to gain.

    Points keep to the unit cube and the constraints. The loss is ∞ where there is none, and there
    a constraint may be added. The descent ends when no step gains anything.
    """
    if np.isinf(value := loss(point)):
        return
    gradient, left = slopes(point), _LEFT
    visits = [_Visit(point, gradient, 0)]
    while True:
        curvature = _curvature(visits, constraints)
        step, is_held = _within(constraints, left, point, curvature, gradient)
        if not (slope := float(gradient @ step)) < 0:
            return
        yield value, -slope - float(step @ curvature @ step) / 2
        least = _MOST_SOFTENING
        for _ in range(_MOST_HALVINGS):
            # A step to an end of a range must land on it, in spite of rounding.
            target = np.clip(np.round(point + step, 12), 0, 1)
            if (there := loss(target)) <= value + 1e-4 * (slope := float(gradient @ step)):
                break
            if np.isfinite(there):
                # A parabola through what is known. The next step must not run into it again.
                rise = 2 * (there - value - slope)
                least, is_held = (rise / (step @ curvature @ step)) ** 0.5, False
                step = max(-slope / rise, _LEAST_SHARE) * step
            elif constraints.sound(point, target):
                curvature = _curvature(visits, constraints)
                step, is_held = _within(constraints, left, point, curvature, gradient)
            else:
                step, is_held = _LEAST_SHARE * step, False
        else:
            return
        if np.array_equal(target, point):
            return
        point, value, left = target, there, left**_BOLDER if is_held else _LEFT
        visits.append(_Visit(point, gradient := slopes(point), least))


def _within(
    constraints: Constraints, left: float, point: Array, curvature: Array, gradient: Array
) -> tuple[Array, bool]:
    """The best step that leaves this share of each constraint's slack, and whether one holds it."""
    slack = (1 - left) * np.maximum(constraints.limits - constraints.normals @ point, 0)
    normals = np.vstack([constraints.normals, np.eye(len(point)), -np.eye(len(point))])
    step = _best_step(curvature, gradient, normals, np.concatenate([slack, 1 - point, point]))
    return step, bool((constraints.normals @ step > 0.99 * slack).any())


def _curvature(visits: list[_Visit], constraints: Constraints) -> Array:
    """BFGS updates of the identity, which is scaled afresh to the typical curvature so far.

    They are made in coordinates that stretch towards the constraints, where the curvature grows.
    """
    points, turns = zip(*(constraints.stretched(visit.point) for visit in visits), strict=True)
    gradients = [
        np.linalg.solve(turn, visit.gradient) for turn, visit in zip(turns, visits, strict=True)
    ]
    steps, changes = np.diff(points, axis=0), np.diff(gradients, axis=0)
    seen = (steps * changes).sum(axis=1) / (steps * steps).sum(axis=1)
    typical = np.exp(np.log(seen[seen > 0]).mean()) if (seen > 0).any() else _FIRST_CURVATURE
    matrix = typical * np.eye(len(points[0]))
    for step, change, visit in zip(steps, changes, visits[1:], strict=True):
        # Powell's damping keeps the curvature positive, and lengthens steps that fall short.
        expected = matrix @ step
        wanted = expected @ step
        change = change + max(visit.least - change @ step / wanted, 0) * expected
        matrix += np.outer(change, change) / (change @ step) - np.outer(expected, expected) / wanted
    return turns[-1] @ matrix @ turns[-1]


def _best_step(curvature: Array, gradient: Array, normals: Array, slack: Array) -> Array:
    """The least of the quadratic model with normals·step ≤ slack, by the method of active sets."""
    size = len(gradient)
    step, active = np.zeros(size), np.zeros(len(slack), bool)
    for _ in range(4 * len(slack)):
        held = normals[active]
        system = np.block([[curvature, held.T], [held, np.zeros((len(held), len(held)))]])
        wanted = np.append(-gradient - curvature @ step, np.zeros(len(held)))
        move, prices = np.split(np.linalg.lstsq(system, wanted)[0], [size])
        rates = normals @ move
        nears = ~active & (rates > 1e-12 * np.abs(move).max() + 1e-300)
        shares = np.where(nears, (slack - normals @ step) / np.where(nears, rates, 1), np.inf)
        step += move * min(max(shares.min(), 0), 1)
        if shares.min() < 1:
            active[shares.argmin()] = True
        elif prices.min(initial=0) < 0:
            active[np.flatnonzero(active)[prices.argmin()]] = False
        else:
            break
    return step
