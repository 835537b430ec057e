"""The planes at which points of the cube turn invalid, as far as climbs have met them.

A search that only backs away from invalid points, as SciPy's do, can stall where a probability
nears 0: for finite decoy BB84 at 30 dB, it misses 12% of the key.
"""

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.study.searches.cube import Allows, Cube

# A constraint is sounded from this far inside it, by so many bisections along each axis.
_INSIDE, _BISECTIONS = 0.02, 17
_MOST_SOUNDINGS = 8
# Where only a solve tells a point invalid, so many steps must run into such points first.
_BUMPS = 3
# A climb that ends this near a constraint looks this far behind it.
_NEAR = 2e-3
# The weight of the logarithm of the slack, and the slack at which it levels off.
_STRETCH, _CLOSE = 0.15, 3e-4


class Constraints:
    """Valid points have `normals`·x ≤ `limits`. Each normal has a length of 1."""

    def __init__(self, cube: Cube) -> None:
        self._cube, self._soundings, self._bumped = cube, 0, set[bytes]()
        self.normals, self.limits = np.zeros((0, len(cube.intervals))), np.zeros(0)
        self._tests: list[Allows] = []

    def sound(self, start: Array, beyond: Array) -> bool:
        """Find the plane between a valid point and an invalid one. Tells whether one was added."""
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
        """Coordinates with the logarithm of each constraint's slack added, and their slopes."""
        slack = np.maximum(self.limits - self.normals @ point, 0) + _CLOSE
        slopes = np.eye(len(point)) + _STRETCH * self.normals.T / slack @ self.normals
        return point - _STRETCH * np.log(slack) @ self.normals, slopes

    def drop_false(self, top: Array) -> bool:
        """Forget constraints near this point with valid points behind them. True if any went."""
        slack = self.limits - self.normals @ top
        behind = np.clip(top + (slack[:, None] + _NEAR) * self.normals, 0, 1)
        stands = np.ones(len(slack), bool)
        for index in np.flatnonzero(slack < _NEAR):
            is_behind = self.normals[index] @ behind[index] > self.limits[index] + _NEAR / 10
            stands[index] = not (is_behind and self._tests[index](behind[index]))
        self.normals, self.limits = self.normals[stands], self.limits[stands]
        self._tests = [test for test, kept in zip(self._tests, stands, strict=True) if kept]
        return not stands.all()


def _plane(allows: Allows, edge: Array) -> tuple[Array, float] | None:
    """Through the points at which each axis meets the constraint, from just inside this `edge`."""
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
