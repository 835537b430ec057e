"""Climbing along parameters in which a rate moves by steps, so that no slope shows the way."""

from collections.abc import Collection
from operator import attrgetter

import numpy as np

from qkdrate.study.searches.cube import Cube

_LONGEST, _SHORTEST = 1 / 4, 1 / 128


def climb_stairs(cube: Cube, names: Collection[str]) -> bool:
    """Try strides of ever shorter length from the best point. True if that found a better one."""
    units = np.eye(len(cube.intervals))[[span.name in names for span in cube.intervals]]
    point, first = cube.best(attrgetter("value"))
    best, stride = first, _LONGEST
    while stride >= _SHORTEST:
        for moved in np.clip(point + stride * np.vstack([units, -units]), 0, 1):
            if (trial := cube.at(moved)) is not None and trial.value > best.value:
                point, best = moved, trial
                break
        else:
            stride /= 2
    return best is not first
