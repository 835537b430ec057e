"""What a solver returns."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.problem.entries import DenseOnDemand, stored
from qkdrate.problem.graph import square_at

#: The status is `optimal` once the gap is at most this share of the entropy.
OPTIMAL_GAP = 1e-6


def stalled(gap: float | None) -> str:
    """The message of a result whose bound is not known to be the best."""
    opening = "the solver stopped short of the optimum. The rate is proven, but"
    if gap is None:
        return f"{opening} it is unknown how much more there is."
    return f"{opening} up to {1.05 * gap:.1e} more bits per signal may be secret."


class Status(StrEnum):
    OPTIMAL = "optimal"
    BOUND = "bound"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    INVALID = "invalid"


@dataclass(frozen=True, eq=False)
class Solution:
    """A lower bound on a problem's minimum, in bits, and the numbers that prove it.

    `entropy` is None unless the status is `optimal` or `bound`, and `message` says what went wrong.
    `gap` is how far the best attack found lies above `entropy`, or None if there is none to show.
    `factor`, `multipliers` and `delta` are F, y and δ of the bound in docs/method.md, with
    logarithms to base 2: y[i] is the entropy's slope in constraint i, in bits. Only the tight
    method has a `factor` and a `delta`. `conflict` has the multipliers that prove a problem
    infeasible.
    """

    status: Status
    entropy: float | None = None
    gap: float | None = None
    message: str | None = None
    multipliers: Array | None = None
    factor: DenseOnDemand = DenseOnDemand(required=False)  # noqa: RUF009
    delta: float | None = None
    steps: int = 0
    conflict: Array | None = None

    def averages(self, problem: Problem) -> Array:
        """Tr Γ_i F F† for every i."""
        operators = problem.operators
        state = square_at(stored(self, "factor"), operators.column, operators.row)
        return np.bincount(operators.index, (operators.value * state).real, len(operators))
