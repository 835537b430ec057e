"""Climbing from one point of the cube by quasi-Newton steps, along the edge of what is valid."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.study.searches.cube import Cube, Measure, Trial

# The cube is stretched by this factor, which makes the first step a modest one.
_STRETCH = 4
_LEVEL = 1e-4
_MOST_SCORES, _MOST_WALLS = 60, 3
# A wall is sounded from this far inside it, this far along each axis, by so many bisections.
_INSIDE, _REACH, _BISECTIONS = 0.02, 0.4, 16


class _Arrived(Exception):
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

    def climb(self, start: Array, resolution: float) -> None:
        from scipy.optimize import LinearConstraint, minimize

        bounds, most = [(0, _STRETCH)] * len(start), _MOST_SCORES + 10 * len(start)
        walls: list[LinearConstraint] = []
        with suppress(_Arrived):
            options = {"ftol": resolution, "gtol": _LEVEL, "maxfun": most, "maxls": 8, "maxcor": 30}
            minimize(
                self._loss,
                start * _STRETCH,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                options=options,
            )
            while len(walls) < _MOST_WALLS and (wall := self._wall()) is not None:
                walls.append(LinearConstraint(wall[0] / _STRETCH, ub=wall[1]))
                self._refused.clear()
                minimize(
                    self._loss,
                    self._highest() * _STRETCH,
                    jac=True,
                    method="SLSQP",
                    bounds=bounds,
                    constraints=walls,
                    options={"ftol": resolution, "maxiter": most // 2},
                )

    def _height(self, trial: Trial) -> float:
        """Like a logarithm, so that a rate may grow by decades, but of either sign."""
        return math.asinh(self._measure(trial) / self._scale)

    def _highest(self) -> Array:
        return max(self._reached, key=lambda reached: reached[0])[1]

    def _loss(self, stretched: Array) -> tuple[float, Array]:
        point = np.clip(stretched / _STRETCH, 0, 1)
        if (trial := self._cube.at(point)) is None:
            # A little worse than where the step began, so that the line search comes back gently.
            self._refused.append(point)
            away = point - self._highest()
            rise = 0.1 * float(np.linalg.norm(away)) + 1e-12
            loss = rise - max(height for height, _ in self._reached)
            return loss, 2 * rise * away / max(float(away @ away), 1e-30) / _STRETCH
        if self._measure(trial) > self._enough:
            raise _Arrived
        self._reached.append((height := self._height(trial), point))
        return -height, -self._cube.gradient(point, trial, self._height) / _STRETCH

    def _wall(self) -> tuple[Array, float] | None:
        """The plane normal·x = limit that holds the climb back, if invalid points do."""
        cube, top = self._cube, self._highest()
        if not self._refused or (trial := cube.at(top)) is None:
            return None
        beyond = self._refused[np.linalg.norm(self._refused - top, axis=1).argmin()]
        slopes = cube.gradient(top, trial, self._height)
        if np.abs(np.clip(top + slopes, 0, 1) - top).max() < 100 * _LEVEL:
            return None
        allows = (lambda x: cube.at(x) is not None) if cube.allows(beyond) else cube.allows
        self._loss((edge := _last_allowed(allows, top, beyond)) * _STRETCH)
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
