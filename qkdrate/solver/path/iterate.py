"""A point on the way to the optimum, and what it shows."""

from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import EPSILON
from qkdrate.solver.eigenvalues import ROUNDING, diagonal_above, least_eigenvalues
from qkdrate.solver.layout import Layout
from qkdrate.solver.objectives.objective import Expansion, Objective, Slacks
from qkdrate.solver.reduced import Size


@dataclass(frozen=True, eq=False)
class PathPoint:
    """ρ = RΛR† and S = R⁻†ΛR⁻¹, kept as their Nesterov–Todd scaling R and the diagonal of Λ.

    In this form their small eigenvalues stay accurate. `centre` is 1 in the padding.
    """

    scaling: Array
    centre: Array
    multipliers: Array
    slacks: Slacks

    @classmethod
    def start(cls, objective: Objective) -> "PathPoint":
        """ρ as large as the constraints allow, y = 0, and S as large as ∇f on the largest terms."""
        problem = objective.problem
        layout, size = problem.layout, problem.size
        barrier = 1 / layout.sizes.sum()
        if size.pressure is not None and (free := problem.kept(Size(layout))):
            barrier *= min(1, problem.entropy_unit / free)
        return cls.at(objective, size.factor, np.zeros(len(problem.rows)), barrier)

    @classmethod
    def at(cls, objective: Objective, factor: Array, y: Array, barrier: float) -> "PathPoint":
        """ρ = F F† and ρS = `barrier`."""
        problem, layout = objective.problem, objective.problem.layout
        averages = problem.rows.averages(layout.pack(layout.square(factor)))
        return cls(
            factor / barrier**0.25,
            np.where(layout.occupied, barrier**0.5, 1),
            y,
            objective.start(averages, problem.units / layout.sizes.sum(), barrier),
        )

    def factor(self, layout: Layout) -> Array:
        """F, with ρ = F F†."""
        return self.scaling * np.sqrt(self.centre)[layout.column_level]


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point's state and multipliers, measured in nats. `bound` is an estimate, never reported."""

    point: PathPoint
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
    #: The largest of each, in units of the row's own size.
    miss: float
    least_miss: float


def measure(objective: Objective, point: PathPoint) -> tuple[Iterate, Expansion, Array]:
    """The point as an iterate, the objective near it, and ∇f − Σ y_i Γ_i there."""
    layout, rows = objective.problem.layout, objective.problem.rows
    slacks, multipliers, factor = point.slacks, point.multipliers, point.factor(layout)
    expansion = objective.near(factor, multipliers)
    square = layout.square(factor)
    state = layout.pack(square)
    weighted = rows.combined(multipliers)
    reduced_gradient = layout.unpack(expansion.slope - weighted)
    if (
        len(slacks.slack)
        and (multipliers := objective.admissible(multipliers)) is not point.multipliers
    ):
        weighted = rows.combined(multipliers)
    centre = point.centre[layout.occupied]
    complementarity = float(centre @ centre + slacks.slack @ slacks.price)
    value = expansion.valuation(state, multipliers, slacks.value)
    sizes = np.abs(layout.unpack(rows.magnitudes.combined(np.abs(multipliers))))
    doubt = ROUNDING * diagonal_above(
        layout.row_level, layout.column_level, sizes, len(layout.occupied), value.turnover
    )
    slack = layout.unpack(expansion.slope - weighted)
    slack[layout.diagonal] -= doubt
    negligible = max(complementarity / 30, ROUNDING * value.turnover)
    least, taken = least_eigenvalues(layout, slack, negligible)
    weights = square[layout.diagonal].real
    allowance = float((doubt + taken) @ weights)
    lowest = objective.problem.least(least) + allowance
    amplitude = np.sqrt(weights)
    envelope = amplitude[layout.upper_row] * amplitude[layout.upper_column]
    residual = slacks.value - rows.averages(state) - value.excess
    noise = EPSILON * rows.magnitudes.averages(envelope)
    iterate = Iterate(
        point,
        factor,
        multipliers,
        objective=value.objective,
        bound=value.dual + lowest,
        allowance=ROUNDING * value.turnover + allowance,
        turnover=value.turnover,
        complementarity=complementarity,
        deficit=-lowest,
        residual=residual,
        noise=noise,
        miss=float((np.abs(residual) / objective.problem.units).max()),
        least_miss=float((noise / objective.problem.units).max()),
    )
    return iterate, expansion, reduced_gradient
