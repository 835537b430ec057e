"""The planes at which points of the cube turn invalid, as far as climbs have met them."""

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.study.searches.cube import Allows, Cube

# A wall is sounded from this far inside it, by so many bisections along each axis.
_INSIDE, _BISECTIONS = 0.02, 17
_MOST_SOUNDINGS = 8
# Where only a solve tells a point invalid, so many steps must run into such points first.
_BUMPS = 3
# A climb that ends this near a wall looks this far behind it.
_NEAR = 2e-3
# The weight of the logarithm of the distance to a wall, and the distance at which it levels off.
_STRETCH, _CLOSE = 0.15, 3e-4


class Walls:
    """Valid points have `normals`·x ≤ `limits`. Each normal has a length of 1."""

    def __init__(self, cube: Cube) -> None:
        self._cube, self._soundings, self._bumped = cube, 0, set[bytes]()
        self.normals, self.limits = np.zeros((0, len(cube.intervals))), np.zeros(0)
        self._tests: list[Allows] = []

    def sound(self, start: Array, beyond: Array) -> bool:
        """Find the wall between a valid point and an invalid one. Tells whether one was added."""
        if (allows := self._cube.refusing(beyond)) is None:
            self._bumped.add(start.tobytes())
            if len(self._bumped) < _BUMPS:
                return False
            allows = self._cube.has_score
        if self._soundings == _MOST_SOUNDINGS:
            return False
        self._soundings += 1
        self._bumped.clear()
        edge = _last_allowed(allows, start, beyond)
        if (plane := _plane(allows, edge)) is None:
            return False
        normal, limit = plane
        self.normals, self.limits = np.vstack([self.normals, normal]), np.append(self.limits, limit)
        self._tests.append(allows)
        return True

    def stretched(self, point: Array) -> tuple[Array, Array]:
        """Coordinates with the logarithm of the distance to each wall added, and their slopes."""
        room = np.maximum(self.limits - self.normals @ point, 0) + _CLOSE
        slopes = np.eye(len(point)) + _STRETCH * self.normals.T / room @ self.normals
        return point - _STRETCH * np.log(room) @ self.normals, slopes

    def drop_false(self, top: Array) -> bool:
        """Forget walls near this point with valid ones behind them. Tells whether any went."""
        room = self.limits - self.normals @ top
        behind = np.clip(top + (room[:, None] + _NEAR) * self.normals, 0, 1)
        stands = np.ones(len(room), bool)
        for wall in np.flatnonzero(room < _NEAR):
            is_behind = self.normals[wall] @ behind[wall] > self.limits[wall] + _NEAR / 10
            stands[wall] = not (is_behind and self._tests[wall](behind[wall]))
        self.normals, self.limits = self.normals[stands], self.limits[stands]
        self._tests = [test for test, kept in zip(self._tests, stands, strict=True) if kept]
        return not stands.all()


def _plane(allows: Allows, edge: Array) -> tuple[Array, float] | None:
    """Through the points at which each axis meets the wall, from just inside this `edge`."""
    axes = np.vstack([np.eye(len(edge)), -np.eye(len(edge))])
    outward = axes[[not allows(np.clip(edge + _INSIDE * axis, 0, 1)) for axis in axes]]
    if not allows(inside := np.clip(edge - _INSIDE * outward.sum(axis=0), 0, 1)):
        return None
    normal = np.zeros(len(edge))
    for axis in outward:
        if not allows(far := np.clip(inside + axis, 0, 1)):
            reach = _last_allowed(allows, inside, far) - inside
            normal += reach / max(reach @ reach, 1e-12)
    if not normal.any():
        return None
    normal /= np.linalg.norm(normal)
    return normal, float(normal @ edge)


def _last_allowed(allows: Allows, inside: Array, outside: Array) -> Array:
    for _ in range(_BISECTIONS):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if allows(middle) else (inside, middle)
    return inside
