"""The form of the problem that the interior-point method works on."""

from dataclasses import dataclass, replace

import numpy as np

from qkdrate.entries import Array
from qkdrate.solver.layout import Layout
from qkdrate.solver.rows import Rows
from qkdrate.solver.terms import Terms


@dataclass(frozen=True, eq=False)
class BlockProblem:
    """Minimise a function of the `terms` over block-diagonal ρ ⪰ 0, with lower ≤ rows·ρ ≤ upper.

    The rows imply unit trace, and have a norm of at most 1. The first `marginal` of them are
    equalities of which no two share a coordinate.
    """

    layout: Layout
    terms: tuple[Terms, ...]
    rows: Rows
    lower: Array
    upper: Array
    marginal: int = 0

    def with_rows(self, chosen: Array) -> "BlockProblem":
        """The problem with only these rows, which start with the marginal's."""
        return replace(
            self, rows=self.rows.chosen(chosen), lower=self.lower[chosen], upper=self.upper[chosen]
        )


def supporting_limits(multipliers: Array, lower: Array, upper: Array) -> Array:
    """The limit that each multiplier leans on, so that Σ y_i·limit_i ≤ Σ y_i Tr Γ_i ρ."""
    return np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, 0))


def admissible(multipliers: Array, lower: Array, upper: Array) -> Array:
    """The multipliers, with 0 for those that lean on an infinite limit."""
    return np.where(np.isinf(supporting_limits(multipliers, lower, upper)), 0, multipliers)
