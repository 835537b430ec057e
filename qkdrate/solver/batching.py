"""Arrays of unequal shapes, padded into few batches: small problems cost their NumPy calls."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array

Shape = tuple[int, ...]


def batches(shapes: Array, work: Callable[..., float], allowed: float) -> list[tuple[Array, Shape]]:
    """Sort the rows of `shapes` into batches, each with its members and their padded shape.

    Batches are joined while the `work` that padding adds stays below `allowed`.
    """
    by_shape: dict[Shape, list[int]] = {}
    for number, shape in enumerate(map(tuple, shapes.tolist())):
        by_shape.setdefault(shape, []).append(number)
    joined: list[tuple[list[int], Shape]] = []
    for shape in sorted(by_shape, key=lambda shape: -work(*shape)):
        members = by_shape[shape]
        for place, (others, last) in reversed(list(enumerate(joined))):
            merged = tuple(map(max, shape, last))
            padding = len(members) * (work(*merged) - work(*shape))
            if padding + len(others) * (work(*merged) - work(*last)) < allowed:
                joined[place] = (others + members, merged)
                break
        else:
            joined.append((members, shape))
    return [(np.array(members), shape) for members, shape in joined]


def padded(group: Array, item: Array, count: int, filler: int) -> Array:
    """A row for each of `count` groups, with its items in their order and then `filler`."""
    order = np.argsort(group, kind="stable")
    sizes = np.bincount(group, minlength=count)
    table = np.full((count, sizes.max(initial=0)), filler, item.dtype)
    table[np.arange(table.shape[1]) < sizes[:, None]] = item[order]
    return table


class Collector:
    """Adds row i of an array to row `targets[i]` of a new one, which has `count` rows."""

    def __init__(self, targets: Array, count: int) -> None:
        self._targets, self._count = targets.ravel(), count
        self._in_order = np.array_equal(self._targets, np.arange(count))

    @cached_property
    def _runs(self) -> tuple[Array, Array, Array]:
        order = np.argsort(self._targets, kind="stable")
        return order, *np.unique(self._targets[order], return_index=True)

    def __call__(self, rows: Array) -> Array:
        rows = rows.reshape(len(self._targets), -1)
        if self._in_order:
            return rows
        order, reached, starts = self._runs
        total = np.zeros((self._count, rows.shape[1]), rows.dtype)
        total[reached] = np.add.reduceat(rows[order], starts)
        return total
