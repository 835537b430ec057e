"""The tight method: reduce the problem, search the central path, and prove the best bound."""

from dataclasses import dataclass, replace
from math import log

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.solver.infeasibility import infeasible
from qkdrate.solver.objectives.bound import dual_bound, most_entropy, refutes
from qkdrate.solver.objectives.entropy import Entropy
from qkdrate.solver.path.interior_point import Path
from qkdrate.solver.path.iterate import Iterate
from qkdrate.solver.path.polish import polished
from qkdrate.solver.path.search import FEASIBLE, Search, attack_entropy, search
from qkdrate.solver.reduced import admissible
from qkdrate.solver.reductions.pattern import find_pattern
from qkdrate.solver.reductions.presolve import presolve
from qkdrate.solver.reductions.reduction import Reduction
from qkdrate.solver.solution import Solution, Status
from qkdrate.solver.terms import DELTA

_OPTIMAL_RELATIVE_GAP = 1e-6
_OPTIMAL_ABSOLUTE_GAP = 1e-12
# The gap is aimed at this many tolerances of the rate, but at least this many of the entropy.
_OF_THE_RATE, _LEAST_SHARE = 100, 0.02
# Up to this many coordinates, even a small gap is worth a second solve without the symmetry.
_WORTH_REPEATING = 1000
_SMALL_GAP, _FAINT_GAP = 1e-3, 1e-4
_MOST_PROOFS = 6
# If this many steps find no state, there may be none, and then any bound would be empty.
_AMPLE_STEPS = 100


@dataclass(frozen=True)
class Aim:
    """How close a solve should come. `leak` is in bits."""

    tolerance: float
    max_steps: int
    leak: float = 0

    def gap(self, entropy: float) -> float:
        """In nats. Where the rate is a small difference, it needs more of the entropy's digits."""
        rate = _OF_THE_RATE * abs(entropy - self.leak * log(2))
        return self.tolerance * min(abs(entropy), max(rate, _LEAST_SHARE * abs(entropy)))


def solve_tight(problem: Problem, aim: Aim) -> Solution:
    if (crossed := problem.lower > problem.upper).any():
        message = f"{problem.names[crossed.argmax()]} has a minimum above its maximum."
        return Solution(Status.INFEASIBLE, message=message)
    pattern = find_pattern(problem)
    plain = Reduction(problem, pattern, presolve(pattern.reduced))
    if (conflict := plain.presolved.conflict) is not None:
        conflict = admissible(pattern.full_multipliers(conflict), problem.lower, problem.upper)
        anywhere = pattern.reduced.layout.identity
        if refutes(problem, pattern, anywhere, conflict):
            return infeasible(problem, pattern, anywhere, conflict)
    is_large = pattern.reduced.layout.dimension > _WORTH_REPEATING
    symmetric = plain.symmetric()
    best, is_faithful = _solve(symmetric or plain, aim)
    if symmetric and not (is_faithful or _is_settled(best, _SMALL_GAP * is_large)):
        best = _second_try(best, plain, aim)
    # Faint rows gain key, but can cost the multipliers their accuracy.
    if plain.presolved.has_faint_rows and not _is_settled(best, _FAINT_GAP):
        firm = replace(plain, presolved=presolve(pattern.reduced, cautious=True))
        best = _second_try(best, firm, aim)
    return best


def _second_try(first: Solution, reduction: Reduction, aim: Aim) -> Solution:
    try:
        second = _solve(reduction, aim)[0]
    except MemoryError:
        return first
    if second.status == Status.INFEASIBLE:
        return second
    return max(second, first, key=lambda s: -1 if s.entropy is None else s.entropy)


def _is_settled(solution: Solution, relative_gap: float) -> bool:
    if solution.status in (Status.OPTIMAL, Status.INFEASIBLE):
        return True
    if solution.gap is None or solution.entropy is None:
        return False
    return solution.gap < relative_gap * solution.entropy


def _solve(reduction: Reduction, aim: Aim) -> tuple[Solution, bool]:
    """Also whether the whole problem bears the reduced one out, so that any gap is its own."""
    problem, pattern = reduction.problem, reduction.pattern
    found = search(
        Path(Entropy(reduction.reduced)),
        aim.gap,
        aim.max_steps,
        lambda at: refutes(problem, pattern, *_lifted(reduction, at)),
    )
    if found.refutation is not None:
        return infeasible(problem, pattern, *_lifted(reduction, found.refutation)), True
    was_cut_short = aim.max_steps < min(len(found.path), _AMPLE_STEPS)
    if found.attack is None and not was_cut_short:
        message = "no state was found that meets the constraints, nor a proof that none does."
        return Solution(Status.FAILED, message=message), False
    steps = len(found.path) - 1
    if (rough := _worth_polishing(reduction, found)) is not None:
        found.path.append(polished(reduction.reduced, rough, aim.gap(rough.objective)))
    bound, estimate, factor, multipliers = _best_proof(reduction, found, aim)
    if not np.isfinite(bound):
        return Solution(
            Status.FAILED, message="the bound overflowed. Rescale the operators."
        ), False
    # The entropy is never negative.
    entropy, gap, status = max(0.0, bound), None, Status.BOUND
    close = max(_OPTIMAL_RELATIVE_GAP * entropy, _OPTIMAL_ABSOLUTE_GAP)
    attack = np.inf if found.attack is None else attack_entropy(found.attack) / log(2)
    if entropy > min(attack, most_entropy(problem)) + close:
        message = "the constraints contradict each other, if only in their last digits."
        return Solution(Status.FAILED, message=message), False
    if found.attack is not None and _is_feasible(reduction, found.attack):
        gap = max(0.0, attack - entropy)
        status = Status.OPTIMAL if gap <= close else Status.BOUND
    solution = Solution(
        status, entropy, gap, None, multipliers, pattern.full_matrix(factor), DELTA, steps
    )
    return solution, gap is not None and estimate - bound < gap / 2 and gap < _SMALL_GAP * entropy


def _worth_polishing(reduction: Reduction, found: Search) -> Iterate | None:
    """The last attack, if the path came much nearer to the optimum than its bounds did."""
    if (attack := found.attack) is None:
        return None
    gap = attack_entropy(attack) - found.merits().max()
    noticeable = _OPTIMAL_RELATIVE_GAP / 10 * abs(attack.objective) + _OPTIMAL_ABSOLUTE_GAP / 10
    return (
        attack if gap > max(noticeable, 5 * (attack.complementarity + attack.allowance)) else None
    )


def _best_proof(reduction: Reduction, found: Search, aim: Aim) -> tuple[float, float, Array, Array]:
    """The best iterate's true bound, its estimate, which may have been too hopeful, F and y."""
    merits, best_merit = found.merits(), -np.inf
    proofs: list[tuple[float, float, Array, Array]] = []
    for number in np.argsort(-merits)[:_MOST_PROOFS]:
        iterate = found.path[number]
        if merits[number] <= best_merit + aim.gap(iterate.objective):
            break
        factor, multipliers = _lifted(reduction, iterate)
        bound, multipliers = dual_bound(reduction.problem, reduction.pattern, factor, multipliers)
        merit = merits[number] + bound * log(2) - (iterate.bound - iterate.allowance)
        if merit > best_merit or not proofs:
            best_merit = merit
            gain = float(found.empty_gains()[number]) / log(2)
            proofs.append(
                (
                    bound - gain,
                    (iterate.bound - iterate.allowance) / log(2) - gain,
                    factor,
                    multipliers,
                )
            )
    return proofs[-1]


def _lifted(reduction: Reduction, iterate: Iterate) -> tuple[Array, Array]:
    """F on the pattern's blocks, and the problem's own multipliers in bits."""
    problem, multipliers = reduction.problem, reduction.multipliers(iterate.multipliers) / log(2)
    return reduction.factor(iterate.factor), admissible(multipliers, problem.lower, problem.upper)


def _is_feasible(reduction: Reduction, iterate: Iterate) -> bool:
    """Whether the state also meets the constraints that the reductions set aside."""
    whole = reduction.pattern.reduced
    averages = whole.rows.averages(
        whole.layout.pack(whole.layout.square(reduction.factor(iterate.factor)))
    )
    return bool(np.maximum(whole.lower - averages, averages - whole.upper).max() < 100 * FEASIBLE)
