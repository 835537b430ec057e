"""Quasi-Newton descent between planes. SciPy has it, but takes as long to import as ten solves."""

from collections.abc import Callable, Iterator

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.study.searches.walls import Walls

_MOST_HALVINGS = 12
_LEAST_SHARE, _MOST_SOFTENING = 0.3, 0.2
# This curvature makes the first step a modest one.
_FIRST_CURVATURE = 16
# A rate often plunges just before a wall, as a probability goes to 0. So a step leaves this share
# of the way there, raised to this power for each earlier step in a row that a wall has held.
_LEFT, _BOLDER = 0.25, 1.5


def descend(
    loss: Callable[[Array], float], slopes: Callable[[Array], Array], point: Array, walls: Walls
) -> Iterator[tuple[float, float]]:
    """Before each step, yield the loss and how much the step is expected to gain.

    Points keep to the unit cube and the walls. The loss is ∞ where there is none, and there the
    walls may grow. The descent ends when no step gains anything.
    """
    if np.isinf(value := loss(point)):
        return
    gradient, left = slopes(point), _LEFT
    pairs: list[tuple[Array, Array]] = []
    while True:
        curvature = _curvature(pairs, len(point))
        step, is_held = _within(walls, left, point, curvature, gradient)
        if not (slope := float(gradient @ step)) < 0:
            return
        yield value, -slope - float(step @ curvature @ step) / 2
        overshot = []
        for _ in range(_MOST_HALVINGS):
            # A step to an end of a range must land on it, in spite of rounding.
            target = np.clip(np.round(point + step, 12), 0, 1)
            if (there := loss(target)) <= value + 1e-4 * (slope := float(gradient @ step)):
                break
            if np.isfinite(there):
                # A parabola through what is known. The next step must not run into it again.
                rise = 2 * (there - value - slope)
                overshot, is_held = [rise / (step @ curvature @ step)], False
                step = max(-slope / rise, _LEAST_SHARE) * step
            elif walls.sound(point, target):
                step, is_held = _within(walls, left, point, curvature, gradient)
            else:
                step, is_held = _LEAST_SHARE * step, False
        else:
            return
        if not step.any():
            return
        point, value, last = target, there, gradient
        gradient, left = slopes(point), left**_BOLDER if is_held else _LEFT
        # Powell's damping keeps the curvature positive, and lengthens steps that fall short.
        change, expected = gradient - last, curvature @ step
        seen, wanted = float(change @ step), float(expected @ step)
        least = wanted * (overshot[0] ** 0.5 if overshot else _MOST_SOFTENING)
        if seen < least:
            change += (least - seen) / wanted * expected
        pairs.append((step, change))


def _within(
    walls: Walls, left: float, point: Array, curvature: Array, gradient: Array
) -> tuple[Array, bool]:
    """The best step that leaves this share of the way to each wall, and whether one holds it."""
    room = (1 - left) * np.maximum(walls.limits - walls.normals @ point, 0)
    normals = np.vstack([walls.normals, np.eye(len(point)), -np.eye(len(point))])
    step = _best_step(curvature, gradient, normals, np.concatenate([room, 1 - point, point]))
    return step, bool((walls.normals @ step > 0.99 * room).any())


def _curvature(pairs: list[tuple[Array, Array]], size: int) -> Array:
    """BFGS updates of the identity, which is scaled afresh to the typical curvature so far."""
    seen = [step @ change / (step @ step) for step, change in pairs] or [_FIRST_CURVATURE]
    matrix = np.exp(np.log(seen).mean()) * np.eye(size)
    for step, change in pairs:
        moved = matrix @ step
        matrix += np.outer(change, change) / (change @ step) - np.outer(moved, moved) / (
            moved @ step
        )
    return matrix


def _best_step(curvature: Array, gradient: Array, normals: Array, room: Array) -> Array:
    """The least of the quadratic model with normals·step ≤ room, by the method of active sets."""
    size = len(gradient)
    step, active = np.zeros(size), np.zeros(len(room), bool)
    for _ in range(4 * len(room)):
        held = normals[active]
        system = np.block([[curvature, held.T], [held, np.zeros((len(held), len(held)))]])
        wanted = np.append(-gradient - curvature @ step, np.zeros(len(held)))
        move, prices = np.split(np.linalg.lstsq(system, wanted)[0], [size])
        rates = normals @ move
        nears = ~active & (rates > 1e-12 * np.abs(move).max() + 1e-300)
        shares = np.where(nears, (room - normals @ step) / np.where(nears, rates, 1), np.inf)
        step += move * min(max(shares.min(), 0), 1)
        if shares.min() < 1:
            active[shares.argmin()] = True
        elif prices.min(initial=0) < 0:
            active[np.flatnonzero(active)[prices.argmin()]] = False
        else:
            break
    return step
