"""The tight method: reduce the problem, search the central path, and prove the best bound."""

from dataclasses import dataclass, replace
from math import log
from typing import TYPE_CHECKING

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.solver.infeasibility import infeasible
from qkdrate.solver.layout import dagger
from qkdrate.solver.objectives.bound import dual_bound, most_entropy, refutes
from qkdrate.solver.objectives.entropy import DELTA
from qkdrate.solver.path.iterate import Iterate
from qkdrate.solver.path.search import FEASIBLE, Search, attack_entropy, search
from qkdrate.solver.reduced import admissible
from qkdrate.solver.reductions.pattern import Pattern, find_pattern
from qkdrate.solver.reductions.presolve import Presolved, presolve
from qkdrate.solver.solution import Solution, Status

if TYPE_CHECKING:
    from qkdrate.solver.reductions.symmetry import Symmetry

_OPTIMAL_RELATIVE_GAP = 1e-6
_OPTIMAL_ABSOLUTE_GAP = 1e-12
# With fewer coordinates than this, looking for symmetry takes longer than it saves.
_WORTH_REDUCING = 100
# Up to this many coordinates, even a small gap is worth a second solve without the symmetry.
_WORTH_REPEATING = 1000
_MOST_PROOFS = 6


def solve_tight(problem: Problem, tolerance: float, max_steps: int) -> Solution:
    if (crossed := problem.lower > problem.upper).any():
        message = f"{problem.names[crossed.argmax()]} has a minimum above its maximum."
        return Solution(Status.INFEASIBLE, message=message)
    pattern = find_pattern(problem)
    presolved = presolve(pattern.reduced)
    plain = _Reduction(problem, pattern, presolved)
    if presolved.conflict is not None:
        conflict = admissible(
            pattern.full_multipliers(presolved.conflict), problem.lower, problem.upper
        )
        anywhere = pattern.reduced.layout.identity
        if refutes(problem, pattern, anywhere, conflict):
            return infeasible(problem, pattern, anywhere, conflict)

    coordinates = presolved.problem.layout.dimension
    if coordinates >= _WORTH_REDUCING:
        from qkdrate.solver.reductions.symmetry import find_symmetry

        if symmetry := find_symmetry(presolved):
            first = replace(plain, symmetry=symmetry).solve(tolerance, max_steps)
            if _is_settled(first, coordinates):
                return first
            try:
                second = plain.solve(tolerance, max_steps)
            except MemoryError:
                return first
            if second.status == Status.INFEASIBLE:
                return second
            return max(second, first, key=lambda s: -1 if s.entropy is None else s.entropy)
    return plain.solve(tolerance, max_steps)


def _is_settled(solution: Solution, coordinates: int) -> bool:
    if solution.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return True
    if solution.gap is None or solution.entropy is None:
        return False
    return solution.gap < 1e-3 * solution.entropy and coordinates > _WORTH_REPEATING


@dataclass(frozen=True, eq=False)
class _Reduction:
    """A problem with the steps that reduced it, and the way back from each."""

    problem: Problem
    pattern: Pattern
    presolved: Presolved
    symmetry: "Symmetry | None" = None

    def solve(self, tolerance: float, max_steps: int) -> Solution:
        problem, pattern = self.problem, self.pattern
        reduced = self.symmetry.reduced if self.symmetry else self.presolved.problem
        found = search(
            reduced, tolerance, max_steps, lambda at: refutes(problem, pattern, *self._lifted(at))
        )
        if found.refutation is not None:
            return infeasible(problem, pattern, *self._lifted(found.refutation))
        if found.attack is None and len(found.path) <= max_steps:
            message = "no state was found that meets the constraints, nor a proof that none does."
            return Solution(Status.FAILED, message=message)
        bound, factor, multipliers = self._best_proof(found, tolerance)
        if not np.isfinite(bound):
            return Solution(Status.FAILED, message="the bound overflowed. Rescale the operators.")
        # The entropy is never negative.
        entropy, gap, status = max(0.0, bound), None, Status.BOUND
        close = max(_OPTIMAL_RELATIVE_GAP * entropy, _OPTIMAL_ABSOLUTE_GAP)
        attack = np.inf if found.attack is None else attack_entropy(found.attack) / log(2)
        if entropy > min(attack, most_entropy(problem)) + close:
            message = "the constraints contradict each other, if only in their last digits."
            return Solution(Status.FAILED, message=message)
        if found.attack is not None and self._is_feasible(found.attack):
            gap = max(0.0, attack - entropy)
            status = Status.OPTIMAL if gap <= close else Status.BOUND
        factor = pattern.full_matrix(factor)
        return Solution(status, entropy, gap, None, multipliers, factor, DELTA, len(found.path) - 1)

    def _best_proof(self, found: Search, tolerance: float) -> tuple[float, Array, Array]:
        """The true bound, F and y of the best iterate. Its estimate may have been too hopeful."""
        merits, best_merit = found.merits(), -np.inf
        proofs: list[tuple[float, Array, Array]] = []
        for number in np.argsort(-merits)[:_MOST_PROOFS]:
            iterate = found.path[number]
            if merits[number] <= best_merit + tolerance * abs(iterate.objective):
                break
            factor, multipliers = self._lifted(iterate)
            bound = dual_bound(self.problem, self.pattern, factor, multipliers)
            merit = merits[number] + bound * log(2) - (iterate.bound - iterate.allowance)
            if merit > best_merit or not proofs:
                best_merit = merit
                proofs.append(
                    (bound - float(found.empty_gains()[number]) / log(2), factor, multipliers)
                )
        return proofs[-1]

    def _lifted(self, iterate: Iterate) -> tuple[Array, Array]:
        return self._factor(iterate), self._multipliers(iterate.multipliers)

    def _factor(self, iterate: Iterate) -> Array:
        return self.symmetry.original_factor(iterate.factor) if self.symmetry else iterate.factor

    def _multipliers(self, reduced: Array) -> Array:
        """The multipliers of the problem's own constraints, in bits."""
        if self.symmetry:
            reduced = self.symmetry.original_multipliers(reduced)
        on_pattern = np.zeros(len(self.pattern.reduced.rows))
        on_pattern[self.presolved.chosen] = reduced
        full = self.pattern.full_multipliers(on_pattern) / log(2)
        return admissible(full, self.problem.lower, self.problem.upper)

    def _is_feasible(self, iterate: Iterate) -> bool:
        """Whether the state also meets the constraints that the reductions set aside."""
        whole, factor = self.pattern.reduced, self._factor(iterate)
        averages = whole.rows @ whole.layout.pack(factor @ dagger(factor))
        return bool(
            np.maximum(whole.lower - averages, averages - whole.upper).max() < 100 * FEASIBLE
        )
