"""A point on the way to the optimum, and what it shows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.layout import dagger
from qkdrate.solver.linear import EPSILON
from qkdrate.solver.objectives.bound import ROUNDING
from qkdrate.solver.objectives.entropy import Spectra, gradient
from qkdrate.solver.path.intervals import Intervals
from qkdrate.solver.reduced import BlockProblem, admissible, supporting_limits


@dataclass(frozen=True, eq=False)
class PathPoint:
    """ρ = RΛR† and S = R⁻†ΛR⁻¹, kept as their Nesterov–Todd scaling R and the diagonal of Λ.

    In this form their small eigenvalues stay accurate. `centre` is 1 in the padding.
    """

    scaling: Array
    centre: Array
    multipliers: Array
    intervals: Intervals

    @classmethod
    def start(cls, problem: BlockProblem) -> "PathPoint":
        """ρ = 1/n, S = 1, y = 0."""
        layout = problem.layout
        barrier = 1 / layout.sizes.sum()
        averages = problem.rows @ layout.pack(barrier * layout.identity)
        return cls(
            layout.identity.astype(layout.dtype) * barrier**0.25,
            np.where(layout.occupied, barrier**0.5, 1),
            np.zeros(len(averages)),
            Intervals.around(averages, problem.lower, problem.upper, barrier),
        )

    def factor(self) -> Array:
        """F, with ρ = F F†."""
        return self.scaling * np.sqrt(self.centre)[:, None, :]


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point's state and multipliers, measured in nats. `bound` is an estimate, never reported."""

    factor: Array
    multipliers: Array
    objective: float
    bound: float
    #: About what rounding will take off the bound.
    allowance: float
    #: Σ |y_i·limit_i|.
    turnover: float
    #: Tr ρS and the same for the slacks: the gap, once the residuals vanish.
    complementarity: float
    #: How far ∇f − Σ y_i Γ_i is from positive.
    deficit: float
    #: t_i − Tr Γ_i ρ, and the rounding error to be expected in it.
    residual: Array
    noise: Array


def measure(
    problem: BlockProblem, point: PathPoint, factor: Array, spectra: Sequence[Spectra]
) -> tuple[Iterate, Array]:
    """The point as an iterate, and ∇f − Σ y_i Γ_i there as a stack."""
    layout, intervals, multipliers = problem.layout, point.intervals, point.multipliers
    state = layout.pack(factor @ dagger(factor))
    slope = layout.pack(gradient(spectra, layout.shape))
    slack = reduced_gradient = layout.unpack(slope - multipliers @ problem.rows)
    if len(intervals.row):
        multipliers = admissible(multipliers, problem.lower, problem.upper)
        slack = layout.unpack(slope - multipliers @ problem.rows)
    least, norm = layout.least_eigenvalues(slack)
    lowest = least.min()
    amplitude = np.linalg.norm(factor, axis=2)
    envelope = layout.entrywise(amplitude[:, :, None] * amplitude[:, None, :])
    noise = EPSILON * (problem.magnitudes @ envelope)
    sizes = np.abs(layout.unpack(np.abs(multipliers) @ problem.magnitudes)).sum(axis=2).max(axis=1)
    doubt = ROUNDING * (np.sqrt(layout.sizes) * norm + sizes)
    centre = point.centre[layout.occupied]
    limits = supporting_limits(multipliers, problem.lower, problem.upper)
    turnover = float(np.abs(multipliers) @ np.abs(limits))
    iterate = Iterate(
        factor,
        multipliers,
        objective=float(slope @ state),
        bound=float(multipliers @ limits + lowest),
        allowance=float(ROUNDING * turnover + lowest - (least - doubt).min()),
        turnover=turnover,
        complementarity=float(centre @ centre + intervals.slack @ intervals.price),
        deficit=float(-lowest),
        residual=intervals.value - problem.rows @ state,
        noise=noise,
    )
    return iterate, reduced_gradient
