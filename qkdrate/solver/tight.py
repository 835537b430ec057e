"""The tight method: reduce the problem, search the central path, and prove the best bound."""

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from math import log

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.problem.entries import stored
from qkdrate.solver.infeasibility import infeasible
from qkdrate.solver.objectives.bound import dual_bound, most_entropy, refutes
from qkdrate.solver.objectives.entropy import Entropy
from qkdrate.solver.path.exponential import fitted_start
from qkdrate.solver.path.gibbs import Gibbs
from qkdrate.solver.path.interior_point import Path
from qkdrate.solver.path.iterate import Iterate
from qkdrate.solver.path.polish import polished
from qkdrate.solver.path.search import FEASIBLE, NOTHING, Search, attack_entropy, search
from qkdrate.solver.reduced import admissible
from qkdrate.solver.reductions.faint_levels import without_faint_levels
from qkdrate.solver.reductions.pattern import find_pattern
from qkdrate.solver.reductions.reduction import Reduction
from qkdrate.solver.solution import OPTIMAL_GAP, Solution, Status, stalled
from qkdrate.solver.terms import DELTA

# The gap is aimed at this many tolerances of the rate, but at least this many of the entropy.
_OF_THE_RATE, _LEAST_SHARE = 100, 0.02
# Up to this many coordinates, even a small gap is worth a second solve without the symmetry.
_WORTH_REPEATING = 1000
_SMALL_GAP = 1e-3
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
    return (_solve_bright(problem, aim) or _solve_whole(problem, aim)).judged()


def _solve_bright(problem: Problem, aim: Aim) -> "_Attempt | None":
    """None unless faint levels can be left out, and what remains has a bound."""
    if (bright := without_faint_levels(problem)) is None:
        return None
    attempt = _solve_whole(bright.problem, aim)
    if (inner := attempt.solution).entropy is None or inner.multipliers is None:
        return None
    state = bright.factor(stored(inner, "factor"))
    multipliers = bright.multipliers(inner.multipliers)
    del bright
    pattern = find_pattern(problem, for_bound=True)
    if (factor := pattern.flat_matrix(state)) is None:
        return None
    bound, multipliers = dual_bound(problem, pattern, factor, multipliers)
    if not np.isfinite(bound):
        return None
    entropy = max(0.0, min(bound, inner.entropy))
    solution = replace(inner, entropy=entropy, multipliers=multipliers, factor=state)
    return replace(attempt, solution=solution)


def _solve_whole(problem: Problem, aim: Aim) -> "_Attempt":
    plain = Reduction.of(problem, find_pattern(problem), problem.upper)
    pattern = plain.pattern
    if (conflict := plain.presolved.conflict) is not None:
        conflict = admissible(pattern.full_multipliers(conflict), problem.lower, problem.upper)
        anywhere = pattern.reduced.layout.identity
        if refutes(problem, pattern, anywhere, conflict):
            return _Attempt(infeasible(problem, pattern, anywhere, conflict))
    is_large = pattern.reduced.layout.dimension > _WORTH_REPEATING
    gibbs = Gibbs.of(plain.reduced)
    if gibbs and gibbs.is_quick and (best := _solve_gibbs(plain, gibbs, aim)):
        return best
    symmetric = plain.symmetric()
    if gibbs and not (gibbs.is_quick or symmetric) and (best := _solve_gibbs(plain, gibbs, aim)):
        return best
    best = _solve(symmetric or plain, aim)
    if (
        os.environ.get("RETRY")
        and symmetric
        and not (best.is_faithful or best.is_settled(_SMALL_GAP * is_large))
    ):
        with suppress(MemoryError):
            best = best.joined(_solve(plain, aim))
    return best


@dataclass(frozen=True)
class _Attempt:
    """What a solve has proven, and the entropy in bits of the best state that fits, if any does.

    It `is_faithful` if the whole problem bears the reduced one out, so that any gap is its own.
    """

    solution: Solution
    attack: float = np.inf
    nothing: float = 0.0
    is_faithful: bool = False

    def is_settled(self, relative_gap: float = 0) -> bool:
        if (entropy := self.solution.entropy) is None:
            return self.solution.status == Status.INFEASIBLE
        close = max(relative_gap, OPTIMAL_GAP) * entropy
        return self.attack <= max(entropy + close, self.nothing)

    def joined(self, other: "_Attempt") -> "_Attempt":
        if other.solution.status == Status.INFEASIBLE:
            return other
        best = max(other, self, key=lambda a: -1 if (e := a.solution.entropy) is None else e)
        return replace(best, attack=min(self.attack, other.attack))

    def judged(self) -> Solution:
        if (entropy := self.solution.entropy) is None:
            return self.solution
        gap = max(0.0, self.attack - entropy) if np.isfinite(self.attack) else None
        status, message = (
            (Status.OPTIMAL, None) if self.is_settled() else (Status.BOUND, stalled(gap))
        )
        # Left to itself, `replace` would read the factor, and so make it dense.
        factor = stored(self.solution, "factor")
        return replace(self.solution, status=status, gap=gap, message=message, factor=factor)


def _solve_gibbs(reduction: Reduction, gibbs: Gibbs, aim: Aim) -> _Attempt | None:
    """None unless the bound comes about as close as the central path would bring it."""
    if (outcome := gibbs.search(aim.gap, aim.max_steps)) is None or outcome[0].attack is None:
        return None
    best = _proven(reduction, *outcome, aim)
    if (entropy := best.solution.entropy) is None:
        return None
    return best if (best.attack - entropy) * log(2) <= 4 * aim.gap(entropy * log(2)) else None


def _solve(reduction: Reduction, aim: Aim) -> _Attempt:
    problem, pattern = reduction.problem, reduction.pattern
    objective = Entropy(reduction.reduced)
    outcome = search(
        Path(objective, fitted_start(objective)),
        aim.gap,
        aim.max_steps,
        lambda at: refutes(problem, pattern, *_lifted(reduction, at)),
    )
    if outcome.refutation is not None:
        return _Attempt(infeasible(problem, pattern, *_lifted(reduction, outcome.refutation)))
    was_cut_short = aim.max_steps < min(len(outcome.path), _AMPLE_STEPS)
    if outcome.attack is None and not was_cut_short:
        return _failed("no state was found that meets the constraints, nor a proof that none does.")
    return _proven(reduction, outcome, len(outcome.path) - 1, aim)


def _proven(reduction: Reduction, outcome: Search, steps: int, aim: Aim) -> _Attempt:
    problem, pattern = reduction.problem, reduction.pattern
    nothing = NOTHING * reduction.reduced.entropy_unit
    if (rough := _worth_polishing(outcome, nothing)) is not None:
        outcome.path.append(polished(reduction.reduced, rough, aim.gap(rough.objective)))
    bound, estimate, factor, multipliers = _best_proof(reduction, outcome, aim)
    if not np.isfinite(bound):
        return _failed("the bound overflowed. Rescale the operators.")
    # The entropy is never negative.
    entropy = max(0.0, bound)
    attack = np.inf if outcome.attack is None else attack_entropy(outcome.attack) / log(2)
    if entropy > min(max(attack, 0), most_entropy(problem)) + max(OPTIMAL_GAP * entropy, nothing):
        return _failed("the constraints contradict each other, if only in their last digits.")
    attacks = outcome.attacks()[:_MOST_PROOFS]
    fitting = (iterate for iterate in attacks if _is_feasible(reduction, iterate))
    attack = next((attack_entropy(iterate) / log(2) for iterate in fitting), np.inf)
    solution = Solution(
        Status.BOUND, entropy, None, None, multipliers, pattern.full_matrix(factor), DELTA, steps
    )
    gap = max(attack - entropy, 0)
    return _Attempt(solution, attack, nothing, 2 * (estimate - bound) < gap < _SMALL_GAP * entropy)


def _failed(message: str) -> _Attempt:
    return _Attempt(Solution(Status.FAILED, message=message))


def _worth_polishing(outcome: Search, nothing: float) -> Iterate | None:
    """The last attack, if the path came much nearer to the optimum than its bounds did."""
    if (attack := outcome.attack) is None or attack_entropy(attack) < nothing * log(2):
        return None
    gap = attack_entropy(attack) - outcome.merits().max()
    noticeable = (OPTIMAL_GAP * abs(attack.objective) + nothing) / 10
    return (
        attack if gap > max(noticeable, 5 * (attack.complementarity + attack.allowance)) else None
    )


def _best_proof(
    reduction: Reduction, outcome: Search, aim: Aim
) -> tuple[float, float, Array, Array]:
    """The best iterate's true bound, its estimate, which may have been too hopeful, F and y."""
    merits, best_merit = outcome.merits(), -np.inf
    proofs: list[tuple[float, float, Array, Array]] = []
    for number in np.argsort(-merits)[:_MOST_PROOFS]:
        iterate = outcome.path[number]
        if merits[number] <= best_merit + aim.gap(iterate.objective):
            break
        factor, multipliers = _lifted(reduction, iterate)
        bound, multipliers = dual_bound(reduction.problem, reduction.pattern, factor, multipliers)
        estimate = iterate.bound - iterate.allowance
        merit = merits[number] + bound * log(2) - estimate
        if merit > best_merit or not proofs:
            best_merit = merit
            gain = float(outcome.empty_gains()[number]) / log(2)
            proofs.append((bound - gain, estimate / log(2) - gain, factor, multipliers))
    return proofs[-1]


def _lifted(reduction: Reduction, iterate: Iterate) -> tuple[Array, Array]:
    """F on the pattern's blocks, and the problem's own multipliers in bits."""
    problem, multipliers = reduction.problem, reduction.multipliers(iterate.multipliers) / log(2)
    return reduction.factor(iterate.tangent), admissible(multipliers, problem.lower, problem.upper)


def _is_feasible(reduction: Reduction, iterate: Iterate) -> bool:
    """Whether the state also meets the constraints that the reductions set aside."""
    whole = reduction.pattern.reduced
    averages = whole.rows.averages(
        whole.layout.pack(whole.layout.square(reduction.factor(iterate.factor)))
    )
    misses = np.maximum(whole.lower - averages, averages - whole.upper) / whole.units
    return bool(misses.max() < 100 * FEASIBLE)
