"""Climbing from one point of the cube by quasi-Newton steps, along the edge of what is valid."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import islice

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.study.searches.cube import Cube, Measure, Trial
from qkdrate.study.searches.descent import descend

# The cube is stretched by this factor, which makes the first step a modest one.
_STRETCH = 4
_LEVEL = 1e-4
_MOST_STEPS, _MOST_WALLS = 60, 3
# A climb to `enough` is given up once so many steps have gone only this share of the way.
_PATIENCE, _HOPELESS = 3, 0.02
# A wall is sounded once so many steps in a row have run into it.
_BUMPS = 3
# A wall is sounded from this far inside it, this far along each axis, by so many bisections.
_INSIDE, _REACH, _BISECTIONS = 0.02, 0.4, 16

#: The plane normal·x = limit.
Wall = tuple[Array, float]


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
        self._refused: list[Array] = []

    def climb(self, start: Array, resolution: float, walls: list[Wall] | None = None) -> None:
        """`walls` are those that earlier climbs have met, and this one adds its own."""
        walls = [] if walls is None else walls
        with suppress(_Over):
            self._depth(start * _STRETCH)
            while len(walls) < _MOST_WALLS:
                is_blocked = self._descend(walls, resolution, _BUMPS)
                if (wall := self._wall()) is None:
                    if is_blocked:
                        break
                    return
                walls.append(wall)
            self._descend(walls, resolution, math.inf)

    def _descend(self, walls: list[Wall], resolution: float, bumps: float) -> bool:
        """From the highest point. Tells whether it ended for so many steps into invalid points."""
        point, size = self._highest(), len(self._cube.intervals)
        for normal, limit in walls:
            point = np.clip(
                point - normal * max(normal @ point - limit, 0) / (normal @ normal), 0, 1
            )
        normals = np.vstack([np.eye(size), -np.eye(size), *(normal for normal, _ in walls)])
        limits = _STRETCH * np.array([1] * size + [0] * size + [limit for _, limit in walls])
        steps = descend(self._depth, self._slopes, point * _STRETCH, normals, limits)
        self._refused.clear()
        losses, hopes, refusals = [], [], [0]
        for loss, hope in islice(steps, _MOST_STEPS + 10 * size):
            losses.append(loss)
            hopes.append(hope)
            refusals.append(len(self._refused))
            if max(hopes[-2:]) < resolution * max(abs(loss), 1):
                break
            if len(set(refusals[-1 - _BUMPS :])) > bumps:
                return True
            way = math.asinh(self._enough / self._scale) + loss
            if (
                len(losses) > _PATIENCE
                and losses[-1 - _PATIENCE] - loss < _HOPELESS * way < math.inf
            ):
                raise _Over
        return False

    def _height(self, trial: Trial) -> float:
        """Like a logarithm, so that a rate may grow by decades, but of either sign."""
        return math.asinh(self._measure(trial) / self._scale)

    def _highest(self) -> Array:
        return max(self._reached, key=lambda reached: reached[0])[1]

    def _depth(self, stretched: Array) -> float:
        point = _unstretched(stretched)
        if (trial := self._cube.at(point)) is None:
            self._refused.append(point)
            return math.inf
        if self._measure(trial) > self._enough:
            raise _Over
        self._reached.append((height := self._height(trial), point))
        return -height

    def _slopes(self, stretched: Array) -> Array:
        point = _unstretched(stretched)
        trial = self._cube.at(point)
        assert trial is not None
        return -self._cube.gradient(point, trial, self._height) / _STRETCH

    def _wall(self) -> Wall | None:
        """The plane that holds the climb back, if invalid points do."""
        cube, top = self._cube, self._highest()
        if not self._refused or (trial := cube.at(top)) is None:
            return None
        beyond = self._refused[np.linalg.norm(self._refused - top, axis=1).argmin()]
        slopes = cube.gradient(top, trial, self._height)
        if np.abs(np.clip(top + slopes, 0, 1) - top).max() < 100 * _LEVEL:
            return None
        allows = (lambda x: cube.at(x) is not None) if cube.allows(beyond) else cube.allows
        self._depth((edge := _last_allowed(allows, top, beyond)) * _STRETCH)
        inside = np.clip(edge - _INSIDE * (beyond - top) / math.dist(beyond, top), 0, 1)
        if len(top) == 1 or not allows(inside):
            return None
        normal = np.zeros(len(top))
        for step in _REACH * np.vstack([np.eye(len(top)), -np.eye(len(top))]):
            if not allows(far := np.clip(inside + step, 0, 1)):
                reach = _last_allowed(allows, inside, far) - inside
                normal += reach / max(reach @ reach, 1e-12)
        return (normal, float(normal @ inside) + 0.999) if normal.any() else None


def _last_allowed(allows: Callable[[Array], bool], inside: Array, outside: Array) -> Array:
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if allows(middle) else (inside, middle)
    return inside


def _unstretched(stretched: Array) -> Array:
    """A step to an end of a range must land on it, in spite of rounding."""
    return np.asarray(np.clip(np.round(stretched / _STRETCH, 12), 0, 1))
