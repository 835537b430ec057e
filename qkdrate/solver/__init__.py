"""Lower bounds on a `Problem`'s minimum."""

import math
from dataclasses import replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem import Problem
from qkdrate.solver.memory import TooLarge
from qkdrate.solver.midpoints import from_midpoints
from qkdrate.solver.reductions.presolve import dependent_rows
from qkdrate.solver.solution import Solution, Status
from qkdrate.solver.tight import Aim, solve_tight

__all__ = ["METHODS", "Solution", "Status", "dependent_rows", "solve"]

METHODS = ("tight", "golden-thompson")


def solve(
    problem: Problem,
    method: str = "tight",
    *,
    tolerance: float = 1e-9,
    max_steps: int = 150,
    leak: float = 0,
) -> Solution:
    """A proven lower bound on the problem's entropy, in bits.

    The tight method stops once the gap is within `tolerance` of the entropy, or after `max_steps`;
    its bound holds either way. Numerical trouble gives the status `failed`, not an exception.
    Given the `leak` that will be subtracted, it also aims at 100 tolerances of the difference.

    >>> import numpy as np
    >>> bit_error = np.diag([0, 1, 1, 0])
    >>> phase_error = (np.eye(4) - np.fliplr(np.eye(4))) / 2
    >>> bb84 = Problem(np.eye(4), [0, 0, 1, 1], [bit_error, phase_error], [0.05, 0.05])
    >>> round(solve(bb84).entropy, 6)
    0.713603
    """
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}. Choose {' or '.join(METHODS)}.")
    found = _on_levels(problem, method, aim := Aim(tolerance, max_steps, leak))
    if problem.tail is not None and found.status == Status.FAILED and method == "tight":
        found = from_midpoints(problem, lambda even: _on_levels(even, method, aim)) or found
    if problem.tail is None or found.entropy is None:
        return found
    entropy = math.nextafter(found.entropy - problem.tail.bits, -math.inf)
    return replace(found, entropy=max(entropy, 0.0))


def _on_levels(problem: Problem, method: str, aim: Aim) -> Solution:
    """The bound before any tail is paid for."""
    try:
        # Overflow on a diverging path ends that path; it is no cause for a warning.
        with np.errstate(all="ignore"):
            tight = solve_tight(problem, aim)
        # Theorem 1 cannot tell that no state is feasible, so the tight method goes first.
        if method == "tight" or tight.entropy is None:
            return tight
        from qkdrate.solver.golden_thompson import solve_golden_thompson

        weaker = solve_golden_thompson(problem)
        if weaker.entropy is not None:
            # Only rounding, or a gap that the tight method left, can put them in the wrong order.
            return replace(weaker, entropy=min(weaker.entropy, tight.entropy))
        return weaker
    except np.linalg.LinAlgError as error:
        return Solution(Status.FAILED, message=f"the linear algebra failed: {error}.")
    except TooLarge as error:
        return Solution(Status.FAILED, message=str(error))
    except MemoryError:
        return Solution(Status.FAILED, message="the problem does not fit in memory.")
