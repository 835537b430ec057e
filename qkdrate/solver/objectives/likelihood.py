"""Rows that may leave their frequencies, at the price of a relative entropy.

Such a row has a probability t, a frequency q and a `softness` σ, and adds
(q ln(q/t) + t − q)/σ to the objective. With its multiplier y, the optimum has t·(1 + σy) = q.
The path aims at q + σμ instead, just as if t > 0 were the side of an interval.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array


@dataclass(frozen=True, eq=False)
class Frequencies:
    """For the rows `row`. Each has the value t − `offset`, which is `centre` at t = q."""

    row: Array
    centre: Array
    offset: Array
    softness: Array

    @cached_property
    def frequency(self) -> Array:
        return self.centre + self.offset

    def dual(self, multipliers: Array) -> Array:
        """For each row, the least of its penalty plus y times its value."""
        y = multipliers[self.row]
        return y * self.centre - self.frequency * _bend(self.softness * y) / self.softness

    def penalty(self, values: Array) -> float:
        relative = (values[self.row] - self.centre) / self.frequency
        return float((self.frequency * _bend(relative) / self.softness).sum())


def _bend(x: Array) -> Array:
    """x − ln(1 + x), accurate for small x too."""
    series = x * x * (1 / 2 - x * (1 / 3 - x * (1 / 4 - x / 5)))
    return np.where(np.abs(x) < 1e-3, series, x - np.log1p(np.maximum(x, -1 + 1e-16)))


@dataclass(frozen=True, eq=False)
class Likelihoods:
    """The path's slacks. `multipliers` follows those of the soft rows."""

    rows: Frequencies
    value: Array
    multipliers: Array

    @classmethod
    def at(
        cls, rows: Frequencies, limits: Array, y: Array, barrier: Array | float
    ) -> "Likelihoods":
        """With t on the path for these multipliers, and the other rows at their `limits`."""
        value = limits.copy()
        lift = rows.softness * (barrier - rows.offset * y)
        value[rows.row] = (rows.centre + lift) / (1 + rows.softness * y)
        return cls(rows, value, y)

    @cached_property
    def slack(self) -> Array:
        return self.value[self.rows.row] + self.rows.offset

    @cached_property
    def _weight(self) -> Array:
        return 1 / self.rows.softness + self.multipliers

    @cached_property
    def barrier(self) -> Array:
        """The μ at which each row would be on the path."""
        surplus = (self.value[self.rows.row] - self.rows.centre) / self.rows.softness
        return surplus + self.slack * self.multipliers

    @cached_property
    def price(self) -> Array:
        """Such that slack·price is the row's share of the gap."""
        mass = self.rows.frequency / self.rows.softness
        return mass * _bend(self.barrier / mass) / self.slack

    def _per_row(self, per_side: Array) -> Array:
        return np.bincount(self.rows.row, per_side, len(self.value))

    def give(self) -> Array:
        return self._per_row(self.slack / self._weight)

    def pull(self, multipliers: Array, target: Array) -> Array:
        return self._per_row((target - self.barrier) / self.slack)

    def changes(self, change: Array, shift: Array, target: Array) -> tuple[Array, Array, float]:
        slack, price = shift[self.rows.row], change[self.rows.row]
        return slack, price, min((slack / self.slack).min(), (price / self._weight).min())

    def moved(self, length: float, shift: Array, slack: Array, price: Array) -> "Likelihoods":
        value = self.value + length * shift
        return replace(self, value=value, multipliers=self.multipliers + length * price)
