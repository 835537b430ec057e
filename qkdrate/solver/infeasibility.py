"""Name the constraints that no state satisfies."""

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.solver.objectives.bound import refutes
from qkdrate.solver.reduced import admissible
from qkdrate.solver.reductions.pattern import Pattern
from qkdrate.solver.reductions.reduction import Reduction
from qkdrate.solver.solution import Solution, Status

_MOST_NAMES = 8
_MOST_TRIES = 24


def contradiction(plain: Reduction) -> Solution | None:
    """The verdict on equalities that depend on each other, if their values provably disagree."""
    if (conflict := plain.presolved.conflict) is None:
        return None
    problem, pattern = plain.problem, plain.pattern
    conflict = admissible(pattern.full_multipliers(conflict), problem.lower, problem.upper)
    proof = problem, pattern, pattern.reduced.layout.identity, conflict
    return infeasible(*proof) if refutes(*proof) else None


def infeasible(problem: Problem, pattern: Pattern, factor: Array, refutation: Array) -> Solution:
    """The verdict for multipliers that rule out every state, without those it can spare."""
    weight = np.zeros(len(refutation))
    weight[pattern.kept] = np.abs(refutation[pattern.kept]) * pattern.norms
    for cut in (0.1, 1e-3, 1e-6):
        trimmed = np.where(weight >= cut * weight.max(), refutation, 0)
        if refutes(problem, pattern, factor, trimmed):
            refutation = trimmed
            break
    ascending = [row for row in np.argsort(weight, kind="stable") if refutation[row]]
    for row in ascending[:_MOST_TRIES]:
        trimmed = refutation.copy()
        trimmed[row] = 0
        if refutes(problem, pattern, factor, trimmed):
            refutation = trimmed

    culprits = [row for row in reversed(ascending) if refutation[row]]
    names = list(dict.fromkeys(problem.names[row] for row in sorted(culprits[:_MOST_NAMES])))
    if len(culprits) > _MOST_NAMES:
        names.append(f"{len(culprits) - _MOST_NAMES} more")
    if len(names) == 1:
        message = f"no state satisfies {names[0]}."
    else:
        message = f"no state satisfies {', '.join(names[:-1])} and {names[-1]} together."
    return Solution(Status.INFEASIBLE, message=message, conflict=refutation)
