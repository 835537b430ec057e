"""The slack variables of inequality constraints.

Row i is Tr Γ_i ρ = t_i. An equality fixes t_i. Otherwise each finite limit is a *side*, with a
slack s = ±(t − limit) > 0 and a price z > 0, and the Newton system sees only a diagonal term θ.
"""

from dataclasses import dataclass, replace

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.reductions.presolve import is_equality, middles


@dataclass(frozen=True, eq=False)
class Intervals:
    value: Array
    row: Array
    sign: Array
    slack: Array
    price: Array

    @classmethod
    def around(
        cls, averages: Array, lower: Array, upper: Array, room: Array, barrier: float
    ) -> "Intervals":
        """Start well inside the limits, near the `averages`, with every s·z equal to `barrier`."""
        wide = ~is_equality(lower, upper)
        margin = np.where(wide, np.minimum((upper - lower) / 2, room), 0)
        value = np.minimum(np.maximum(averages, lower + margin), upper - margin)
        value[~wide] = middles(lower[~wide], upper[~wide])
        side, row = np.nonzero(np.isfinite([lower, upper]) & wide)
        sign = 1 - 2 * side
        slack = np.maximum(
            np.where(side, upper[row] - value[row], value[row] - lower[row]), margin[row]
        )
        return cls(value, row, sign, slack, barrier / slack)

    def _per_row(self, per_side: Array) -> Array:
        return np.bincount(self.row, per_side, len(self.value))

    def give(self) -> Array:
        if not len(self.row):
            return np.zeros(len(self.value))
        stiffness = self._per_row(self.price / self.slack)
        return np.divide(1, stiffness, out=np.zeros(len(stiffness)), where=stiffness > 0)

    def pull(self, multipliers: Array, target: Array) -> Array:
        return self._per_row(self.sign * target / self.slack) - multipliers

    def changes(self, change: Array, shift: Array, target: Array) -> tuple[Array, Array, float]:
        slack = self.sign * shift[self.row]
        price = (target - self.price * slack) / self.slack - self.price
        return slack, price, min((slack / self.slack).min(), (price / self.price).min())

    def moved(self, length: float, shift: Array, slack: Array, price: Array) -> "Intervals":
        return replace(
            self,
            value=self.value + length * shift,
            slack=self.slack + length * slack,
            price=self.price + length * price,
        )
