"""For each set of blocks that the objective couples, the best place so far for its tangent.

A block with next to no weight shrinks with μ, and its direction swings from step to step. The bound
is free to take that block's tangent from any earlier state, and the next step damps the swing.
"""

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.eigenvalues import least_eigenvalues
from qkdrate.solver.layout import Layout

_MOST_SHRINKAGE = 20


class Tangents:
    """`sets` has a label for each block, and uses all from 0 up."""

    def __init__(self, layout: Layout, sets: Array) -> None:
        self._layout, self._sets = layout, sets
        self._entries = np.repeat(sets, layout.width**2)
        self._kept: tuple[Array, Array] | None = None
        #: The norm of each set in the last factor and in the present one.
        self._sizes: list[Array] = []

    def best(
        self, factor: Array, slope: Array, weighted: Array, gap: float, negligible: float
    ) -> tuple[Array, ...]:
        """F, and the `least_eigenvalues` of ∇f − `weighted` there, with their allowances.

        The present `factor`, with its `slope`, stays wherever it costs less than the `gap`.
        """
        layout = self._layout
        self._sizes = [*self._sizes[-1:], self._norms(factor)]
        least, taken = least_eigenvalues(layout, layout.unpack(slope - weighted), negligible)
        if self._kept is not None and self._sets.any() and least.min() < -gap:
            old_factor, old_slope = self._kept
            old, _ = least_eigenvalues(layout, layout.unpack(old_slope - weighted), negligible)
            is_old = self._least(least) < np.minimum(self._least(old), -gap)
            # The gradient is the same at any size, and at the present one F still shows the attack.
            shrunk = old_factor * (self._sizes[-1] / self._norms(old_factor))[self._entries]
            factor = np.where(np.repeat(is_old, layout.width**2), shrunk, factor)
            slope = np.where(is_old[layout.owner], old_slope, slope)
            least = np.where(is_old, old, least)
        self._kept = factor, slope
        return factor, least, taken

    def stiffening(self, most: float) -> Array:
        """For each entry of R, the factor that makes R†∇²f R as large as it will be after a step.

        ∇f does not change with a set's size. So a step that also shrinks the set by t turns ∇f
        1/t times as far as the Hessian says, which from t = 1/2 on makes each error the larger.
        The last step shows what t to expect, as far as the gap's own fall, `most`, explains it.
        """
        shrinkage = (self._sizes[0] / self._sizes[-1]) ** 2
        return (shrinkage.clip(1, min(max(most, 1), _MOST_SHRINKAGE)) ** 0.25)[self._entries]

    def _least(self, per_block: Array) -> Array:
        least = np.full(len(per_block), np.inf)
        np.minimum.at(least, self._sets, per_block)
        return least[self._sets]

    def _norms(self, factor: Array) -> Array:
        return np.sqrt(np.bincount(self._entries, (factor * factor.conj()).real))
