"""Quasi-Newton descent between planes. SciPy has it, but takes as long to import as ten solves."""

from collections.abc import Callable, Iterator

import numpy as np

from qkdrate.problem.entries import Array

_MOST_HALVINGS = 12
_LEAST_SHARE, _MOST_SOFTENING = 0.3, 0.2


def descend(
    loss: Callable[[Array], float],
    slopes: Callable[[Array], Array],
    point: Array,
    normals: Array,
    limits: Array,
) -> Iterator[tuple[float, float]]:
    """Before each step, yield the loss and how much the step is expected to gain.

    Points keep to normals·x ≤ limits. The loss is ∞ where there is none. The descent ends when no
    step gains anything.
    """
    if np.isinf(value := loss(point)):
        return
    gradient = slopes(point)
    pairs: list[tuple[Array, Array]] = []
    while True:
        curvature = _curvature(pairs, len(point))
        step = _best_step(curvature, gradient, normals, np.maximum(limits - normals @ point, 0))
        if not (slope := float(gradient @ step)) < 0:
            return
        yield value, -slope - float(step @ curvature @ step) / 2
        overshot = []
        for _ in range(_MOST_HALVINGS):
            if (there := loss(point + step)) <= value + 1e-4 * slope:
                break
            share = _LEAST_SHARE
            if np.isfinite(there):
                # A parabola through what is known. The next step must not run into it again.
                rise = 2 * (there - value - slope)
                share, overshot = (
                    max(-slope / rise, _LEAST_SHARE),
                    [rise / (step @ curvature @ step)],
                )
            step, slope = share * step, share * slope
        else:
            return
        point, value, last = point + step, there, gradient
        gradient = slopes(point)
        # Powell's damping keeps the curvature positive, and lengthens steps that fall short.
        change, expected = gradient - last, curvature @ step
        seen, wanted = float(change @ step), float(expected @ step)
        least = wanted * (overshot[0] ** 0.5 if overshot else _MOST_SOFTENING)
        if seen < least:
            change += (least - seen) / wanted * expected
        pairs.append((step, change))


def _curvature(pairs: list[tuple[Array, Array]], size: int) -> Array:
    """BFGS updates of the identity, which is scaled afresh to the last step."""
    matrix = np.eye(size)
    for step, change in pairs[-1:]:
        matrix *= change @ change / (step @ change)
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
