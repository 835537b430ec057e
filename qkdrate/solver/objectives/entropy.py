"""The objective f(ρ) = Σ_t w_t Tr X_t log X_t, in nats."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.objectives.hessian import ScaledHessian, costs, slot_matrices
from qkdrate.solver.objectives.intervals import Intervals
from qkdrate.solver.objectives.objective import Valuation
from qkdrate.solver.reduced import BlockProblem, admissible, supporting_limits
from qkdrate.solver.terms import Spectra, Terms, entropy_gradient


@dataclass(frozen=True, eq=False)
class Entropy:
    problem: BlockProblem

    def start(self, averages: Array, room: Array, barrier: float) -> Intervals:
        return Intervals.around(averages, self.problem.lower, self.problem.upper, room, barrier)

    def admissible(self, multipliers: Array) -> Array:
        return admissible(multipliers, self.problem.lower, self.problem.upper)

    def near(self, factor: Array, multipliers: Array) -> "_Expansion":
        return _Expansion(self.problem, factor)

    def costs(self) -> tuple[float, float]:
        return costs(self.problem)


class _Expansion:
    bends: tuple[Array, Array] | None = None

    def __init__(self, problem: BlockProblem, factor: Array) -> None:
        self._problem = problem
        self._spectra = [Spectra.at(terms, factor) for terms in problem.terms]
        self.slope = problem.layout.pack(entropy_gradient(problem.layout, self._spectra))

    def valuation(self, state: Array, multipliers: Array, values: Array) -> Valuation:
        parts = multipliers * supporting_limits(
            multipliers, self._problem.lower, self._problem.upper
        )
        return Valuation(float(self.slope @ state), float(parts.sum()), float(np.abs(parts).sum()))

    def hessian(self, scaling: Array) -> ScaledHessian:
        return ScaledHessian(self._problem.layout, self._spectra, scaling)

    def hessian_blocks(self, scaling: Array) -> Iterator[tuple[Terms, Array]]:
        is_complex = self._problem.layout.is_complex
        for spectra in self._spectra:
            terms, differences = spectra.terms, spectra.divided_differences()
            adjoint = terms.pulled_back(scaling, spectra.adjoint).reshape(terms.adjoint.shape)
            adjoint = adjoint[:, :, : self._problem.curved_levels(terms.stack)]
            yield terms, slot_matrices(adjoint, differences, terms.weight, is_complex)
