"""The tight method: reduce the problem, search for its optimum, and prove the best bound."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from math import log

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.problem.entries import stored
from qkdrate.solver.infeasibility import contradiction, infeasible
from qkdrate.solver.objectives.bound import dual_bound, most_entropy, refutes
from qkdrate.solver.objectives.entropy import Entropy
from qkdrate.solver.path.exponential import fitted_start
from qkdrate.solver.path.gibbs import Gibbs
from qkdrate.solver.path.interior_point import Path
from qkdrate.solver.path.iterate import Iterate
from qkdrate.solver.path.search import FEASIBLE, NOTHING, Search, attack_entropy, search
from qkdrate.solver.reduced import admissible
from qkdrate.solver.reductions.faint_levels import without_faint_levels
from qkdrate.solver.reductions.pattern import find_pattern
from qkdrate.solver.reductions.reduction import LARGE_GAP, Reduction
from qkdrate.solver.solution import OPTIMAL_GAP, Solution, Status, stalled
from qkdrate.solver.terms import DELTA

# The gap is aimed at this many tolerances of the rate, but at least this many of the entropy.
_OF_THE_RATE, _LEAST_SHARE = 100, 0.02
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


@dataclass(frozen=True)
class _Attempt:
    """What a search has proven, and the entropy in bits of the best state that fits, if any.

    It `is_faithful` if the whole problem bears the reduced one out, so that any gap is its own.
    """

    solution: Solution
    attack: float = np.inf
    nothing: float = 0.0
    is_faithful: bool = False

    def is_settled(self, relative_gap: float) -> bool:
        if (entropy := self.solution.entropy) is None:
            return self.solution.status == Status.INFEASIBLE
        return self.attack <= max(entropy * (1 + relative_gap), self.nothing)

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
            (Status.OPTIMAL, None) if self.is_settled(OPTIMAL_GAP) else (Status.BOUND, stalled(gap))
        )
        # Left to itself, `replace` would read the factor, and so make it dense.
        factor = stored(self.solution, "factor")
        return replace(self.solution, status=status, gap=gap, message=message, factor=factor)


def solve_tight(problem: Problem, aim: Aim) -> Solution:
    """The best bound from the searches, of which the first usually suffices."""
    if (crossed := problem.lower > problem.upper).any():
        message = f"{problem.names[crossed.argmax()]} has a minimum above its maximum."
        return Solution(Status.INFEASIBLE, message=message)
    if bright := without_faint_levels(problem):
        attempt = _best_attempt(bright.problem, aim)
        if solution := bright.proven_on_the_whole(attempt.solution):
            return replace(attempt, solution=solution).judged()
    return _best_attempt(problem, aim).judged()


def _best_attempt(problem: Problem, aim: Aim) -> _Attempt:
    plain = Reduction.of(problem, find_pattern(problem), problem.upper)
    if verdict := contradiction(plain):
        return _Attempt(verdict)
    attempts = _attempts(plain, aim)
    best, enough = next(attempts)
    # Where a later search is too large, the earlier bound stands.
    with suppress(MemoryError):
        while not (best.is_faithful or best.is_settled(enough)) and (later := next(attempts, None)):
            best, enough = best.joined(later[0]), later[1]
    return best


def _attempts(plain: Reduction, aim: Aim) -> Iterator[tuple[_Attempt, float]]:
    """The quickest search first, each with the relative gap at which no other is needed."""
    gibbs, symmetric = Gibbs.of(plain.reduced), cache(plain.symmetric)
    suits_gibbs = gibbs and (gibbs.is_quick or not symmetric())
    outcome = gibbs.search(aim.gap, aim.max_steps) if gibbs and suits_gibbs else None
    if outcome and (attack := outcome[0].attack):
        nats = max(attack.objective, NOTHING)
        yield _proven(plain, *outcome, aim), 4 * aim.gap(nats) / nats
    if reduction := symmetric():
        yield _along_the_path(reduction, aim), reduction.tolerable_gap
    yield _along_the_path(plain, aim), 0


def _along_the_path(reduction: Reduction, aim: Aim) -> _Attempt:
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
    bound, factor, multipliers = _best_proof(reduction, outcome, aim)
    lost = outcome.merits().max() / log(2) - bound
    if not np.isfinite(bound):
        return _failed("the bound overflowed. Rescale the operators.")
    # The entropy is never negative, though rounding may put an attack's a little below 0.
    entropy = max(0.0, bound)
    attack = np.inf if outcome.attack is None else max(attack_entropy(outcome.attack) / log(2), 0)
    if entropy > min(attack, most_entropy(problem)) + max(OPTIMAL_GAP * entropy, nothing):
        return _failed("the constraints contradict each other, if only in their last digits.")
    attacks = outcome.attacks()[:_MOST_PROOFS]
    fitting = (iterate for iterate in attacks if _is_feasible(reduction, iterate))
    attack = next((attack_entropy(iterate) / log(2) for iterate in fitting), np.inf)
    solution = Solution(
        Status.BOUND, entropy, None, None, multipliers, pattern.full_matrix(factor), DELTA, steps
    )
    is_faithful = bool(reduction.symmetry) and 2 * lost < attack - entropy < LARGE_GAP * entropy
    return _Attempt(solution, attack, nothing, is_faithful)


def _failed(message: str) -> _Attempt:
    return _Attempt(Solution(Status.FAILED, message=message))


def _best_proof(reduction: Reduction, outcome: Search, aim: Aim) -> tuple[float, Array, Array]:
    """The true bound, F and y of the best iterate. Its estimate may have been too hopeful."""
    merits, best_merit = outcome.merits(), -np.inf
    proofs: list[tuple[float, Array, Array]] = []
    for number in np.argsort(-merits)[:_MOST_PROOFS]:
        iterate = outcome.path[number]
        if merits[number] <= best_merit + aim.gap(iterate.objective):
            break
        factor, multipliers = _lifted(reduction, iterate)
        bound, multipliers = dual_bound(reduction.problem, reduction.pattern, factor, multipliers)
        merit = merits[number] + bound * log(2) - (iterate.bound - iterate.allowance)
        if merit > best_merit or not proofs:
            best_merit, gain = merit, float(outcome.empty_gains()[number]) / log(2)
            proofs.append((bound - gain, factor, multipliers))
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
    misses = np.maximum(whole.lower - averages, averages - whole.upper) / whole.units
    return bool(misses.max() < 100 * FEASIBLE)
