"""The slack variables of inequality constraints.

Row i is Tr Γ_i ρ = t_i. An equality fixes t_i. Otherwise each finite limit is a *side*, with a
slack s = ±(t − limit) > 0 and a price z > 0, and the Newton system sees only a diagonal term θ.
"""

from dataclasses import dataclass, replace

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.reductions.presolve import is_equality


@dataclass(frozen=True, eq=False)
class Intervals:
    value: Array
    row: Array
    sign: Array
    slack: Array
    price: Array

    @classmethod
    def around(cls, averages: Array, lower: Array, upper: Array, barrier: float) -> "Intervals":
        """Start well inside the limits, near the `averages`, with every s·z equal to `barrier`."""
        wide = ~is_equality(lower, upper)
        margin = np.where(wide, np.minimum((upper - lower) / 2, barrier), 0)
        value = np.minimum(np.maximum(averages, lower + margin), upper - margin)
        side, row = np.nonzero(np.isfinite([lower, upper]) & wide)
        sign = 1 - 2 * side
        slack = np.maximum(
            np.where(side, upper[row] - value[row], value[row] - lower[row]), margin[row]
        )
        return cls(value, row, sign, slack, barrier / slack)

    def _per_row(self, per_side: Array) -> Array:
        return np.bincount(self.row, per_side, len(self.value))

    def give(self) -> Array:
        """θ: how far each t_i moves for a unit change in its multiplier."""
        stiffness = self._per_row(self.price / self.slack)
        return np.divide(1, stiffness, out=np.zeros(len(stiffness)), where=stiffness > 0)

    def pull(self, target: Array) -> Array:
        """The multipliers at which each side would have s·z = target without moving."""
        return self._per_row(self.sign * target / self.slack)

    def changes(self, shift: Array, target: Array) -> tuple[Array, Array]:
        """The steps in s and z when t moves by `shift` and s·z aims at `target`."""
        slack = self.sign * shift[self.row]
        return slack, (target - self.price * slack) / self.slack - self.price

    def moved(self, length: float, shift: Array, slack: Array, price: Array) -> "Intervals":
        return replace(
            self,
            value=self.value + length * shift,
            slack=self.slack + length * slack,
            price=self.price + length * price,
        )
