"""Climbing from one point of the cube by quasi-Newton steps, along the edge of what is valid."""

import math
from contextlib import suppress
from itertools import islice

from qkdrate.problem.entries import Array
from qkdrate.study.searches.constraints import Constraints
from qkdrate.study.searches.cube import Cube, Measure, Trial
from qkdrate.study.searches.descent import descend

_MOST_STEPS = 60
# A climb to `enough` is given up once so many steps have gone only this share of the way.
_PATIENCE, _HOPELESS = 3, 0.02


class _Over(Exception):
    pass


def climb(
    cube: Cube,
    measure: Measure,
    start: tuple[Array, Trial],
    constraints: Constraints,
    enough: float = math.inf,
) -> None:
    """Raise `measure` from a scored point until it stops growing, or is above `enough`.

    `constraints` are those that earlier climbs have met, and this one adds its own.
    """
    first_point, first_trial = start
    scale, resolution = abs(measure(first_trial)) or 1, first_trial.resolution
    reached: list[tuple[float, Array]] = []

    def height(trial: Trial) -> float:
        """Like a logarithm, so that a rate may grow by decades, but of either sign."""
        return math.asinh(measure(trial) / scale)

    def depth(point: Array) -> float:
        if (trial := cube.at(point)) is None:
            return math.inf
        if measure(trial) > enough:
            raise _Over
        reached.append((height(trial), point))
        return -height(trial)

    def slopes(point: Array) -> Array:
        trial = cube.at(point)
        assert trial is not None
        return -cube.gradient(point, trial, height)

    def climb_from(point: Array) -> None:
        steps = descend(depth, slopes, point, constraints)
        losses, hopes = [], []
        for loss, hope in islice(steps, _MOST_STEPS + 10 * len(point)):
            losses.append(loss)
            hopes.append(hope)
            if max(hopes[-2:]) < resolution * max(abs(loss), 1):
                break
            needed = _HOPELESS * (math.asinh(enough / scale) + loss)
            if len(losses) > _PATIENCE and losses[-1 - _PATIENCE] - loss < needed < math.inf:
                raise _Over

    with suppress(_Over):
        climb_from(first_point)
        while constraints.drop_false(top := max(reached, key=lambda seen: seen[0])[1]):
            climb_from(top)
