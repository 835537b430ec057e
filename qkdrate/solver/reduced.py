"""The form of the problem that the interior-point method works on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.layout import Layout
from qkdrate.solver.objectives.entropy import Terms


@dataclass(frozen=True, eq=False)
class BlockProblem:
    """Minimise the sum of `terms` over block-diagonal ρ ⪰ 0 with lower ≤ rows·pack(ρ) ≤ upper.

    The rows imply unit trace, and have a norm of at most 1.
    """

    layout: Layout
    terms: tuple[Terms, ...]
    rows: Array
    lower: Array
    upper: Array

    @cached_property
    def magnitudes(self) -> Array:
        return np.abs(self.rows)


def supporting_limits(multipliers: Array, lower: Array, upper: Array) -> Array:
    """The limit that each multiplier leans on, so that Σ y_i·limit_i ≤ Σ y_i Tr Γ_i ρ."""
    return np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, 0))


def admissible(multipliers: Array, lower: Array, upper: Array) -> Array:
    """The multipliers, with 0 for those that lean on an infinite limit."""
    return np.where(np.isinf(supporting_limits(multipliers, lower, upper)), 0, multipliers)
