"""For each set of blocks that the objective couples, the best place so far for its tangent.

A block with next to no weight shrinks with μ, and its direction swings from step to step. The bound
is free to take that block's tangent from any earlier state.
"""

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.layout import Layout


class Tangents:
    """`sets` has a label for each block."""

    def __init__(self, layout: Layout, sets: Array) -> None:
        self._layout, self._sets = layout, sets
        self._kept: tuple[Array, Array] | None = None

    def best(self, factor: Array, slope: Array, weighted: Array, gap: float) -> tuple[Array, ...]:
        """F, and each block's least eigenvalue and norm of ∇f − `weighted` there.

        The present `factor`, with its `slope`, stays wherever it costs less than the `gap`.
        """
        layout = self._layout
        least, norms = layout.least_eigenvalues(layout.unpack(slope - weighted))
        if self._kept is not None and self._sets.any() and least.min() < -gap:
            old_factor, old_slope = self._kept
            old = layout.least_eigenvalues(layout.unpack(old_slope - weighted))
            is_old = self._least(least) < np.minimum(self._least(old[0]), -gap)
            # The gradient is the same at any size, and at the present one F still shows the attack.
            shrunk = old_factor * self._on_entries(self._norms(factor) / self._norms(old_factor))
            factor = np.where(self._on_entries(is_old), shrunk, factor)
            slope = np.where(is_old[layout.owner], old_slope, slope)
            least, norms = np.where(is_old, old, (least, norms))
        self._kept = factor, slope
        return factor, least, norms

    def _least(self, per_block: Array) -> Array:
        least = np.full(len(per_block), np.inf)
        np.minimum.at(least, self._sets, per_block)
        return np.asarray(least[self._sets])

    def _norms(self, factor: Array) -> Array:
        squares = np.add.reduceat(np.abs(factor) ** 2, self._layout.start)
        return np.asarray(np.sqrt(np.bincount(self._sets, squares))[self._sets])

    def _on_entries(self, per_block: Array) -> Array:
        return np.repeat(per_block, self._layout.width**2)
