"""The point of a grid of links that is most like a block. Any other would be as secure."""

import math
from functools import cache

import numpy as np

from qkdrate.errors import InputError
from qkdrate.protocol.compiled import Finite
from qkdrate.protocol.finite.grid import Grid, axis, recounted

# A step in loss changes most counts by more than this. Without it, the largest classes would
# pull every other setting away from its own evidence, to make up for that.
_COARSENESS = 0.2
_STRIDES = (4, 1)


def nearest_link(grid: Grid, finite: Finite) -> dict[str, float]:
    block = finite.block
    rounds = _nearest_rounds(block.rounds)
    names = [name for name in grid.start if name != "rounds"]

    def settings(places: tuple[int, ...]) -> dict[str, float]:
        return {"rounds": rounds} | {n: axis(n)[p] for n, p in zip(names, places, strict=True)}

    @cache
    def distance(places: tuple[int, ...]) -> float:
        if not all(0 <= p < len(axis(name)) for name, p in zip(names, places, strict=True)):
            return math.inf
        try:
            point = grid.at(settings(places))
        except InputError:
            return math.inf
        counts = recounted(block.counts, finite.class_map, point.class_map) + 1.0
        misses = np.log(counts / (point.block.counts * (block.trials / point.block.trials) + 1))
        return float((misses**2 / (1 / counts + _COARSENESS**2)).sum())

    best = tuple(axis(name).index(grid.start[name]) for name in names)
    ways = [[number] for number in range(len(names))]
    if "visibility" in names:
        # The counts of slices and pairs show the arms' balance far better than their loss.
        ways.append([n for n, name in enumerate(names) if name.endswith(".loss_db")])
    for stride in _STRIDES:
        before = None
        while best != before:
            before = best
            for way in ways:
                for step in (stride, -stride):
                    while distance(moved := _moved(best, way, step)) < distance(best):
                        best = moved
    if block.pairs is not None:
        # The order suits a number of pairs, which the loss fixes only roughly.
        rounds = _nearest_rounds(rounds * block.pairs / grid.at(settings(best)).block.trials)
    return settings(best)


def _nearest_rounds(rounds: float) -> float:
    return min(axis("rounds"), key=lambda value: abs(math.log(value / rounds)))


def _moved(places: tuple[int, ...], way: list[int], step: int) -> tuple[int, ...]:
    return tuple(place + step * (number in way) for number, place in enumerate(places))
