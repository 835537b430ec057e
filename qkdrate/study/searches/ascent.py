"""Climbing from one point of the cube by quasi-Newton steps, along the edge of what is valid."""

import math
from contextlib import suppress
from itertools import islice

from qkdrate.problem.entries import Array
from qkdrate.study.searches.cube import Cube, Measure, Trial
from qkdrate.study.searches.descent import descend
from qkdrate.study.searches.walls import Walls

_MOST_STEPS = 60
# A climb to `enough` is given up once so many steps have gone only this share of the way.
_PATIENCE, _HOPELESS = 3, 0.02


class _Over(Exception):
    pass


class Ascent:
    """Raises `measure`, of which `scale` is a typical size, until it is level or `enough`."""

    def __init__(
        self, cube: Cube, measure: Measure, scale: float, enough: float = math.inf
    ) -> None:
        self._cube, self._measure, self._enough = cube, measure, enough
        self._scale = scale or 1
        self._reached: list[tuple[float, Array]] = []

    def climb(self, start: Array, resolution: float, walls: Walls) -> None:
        """`walls` are those that earlier climbs have met, and this one adds its own."""
        with suppress(_Over):
            self._descend(start, resolution, walls)
            while walls.drop_false(top := max(self._reached, key=lambda seen: seen[0])[1]):
                self._descend(top, resolution, walls)

    def _descend(self, start: Array, resolution: float, walls: Walls) -> None:
        steps = descend(self._depth, self._slopes, start, walls)
        losses, hopes = [], []
        for loss, hope in islice(steps, _MOST_STEPS + 10 * len(start)):
            losses.append(loss)
            hopes.append(hope)
            if max(hopes[-2:]) < resolution * max(abs(loss), 1):
                break
            way = math.asinh(self._enough / self._scale) + loss
            if (
                len(losses) > _PATIENCE
                and losses[-1 - _PATIENCE] - loss < _HOPELESS * way < math.inf
            ):
                raise _Over

    def _height(self, trial: Trial) -> float:
        """Like a logarithm, so that a rate may grow by decades, but of either sign."""
        return math.asinh(self._measure(trial) / self._scale)

    def _depth(self, point: Array) -> float:
        if (trial := self._cube.at(point)) is None:
            return math.inf
        if self._measure(trial) > self._enough:
            raise _Over
        self._reached.append((height := self._height(trial), point))
        return -height

    def _slopes(self, point: Array) -> Array:
        trial = self._cube.at(point)
        assert trial is not None
        return -self._cube.gradient(point, trial, self._height)
