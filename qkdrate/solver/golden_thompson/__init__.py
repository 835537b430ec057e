"""Theorem 1 of Coles, Metodiev and Lütkenhaus (2016). docs/golden-thompson.md derives this form."""

import math

from qkdrate.problem import Problem
from qkdrate.solver.golden_thompson.barrier import central_path
from qkdrate.solver.golden_thompson.blocks import split
from qkdrate.solver.golden_thompson.bound import evaluate
from qkdrate.solver.golden_thompson.program import build_program
from qkdrate.solver.memory import TooLarge
from qkdrate.solver.solution import Solution, Status

_RELATIVE_TOLERANCE = 1e-9


def solve_golden_thompson(problem: Problem) -> Solution:
    """A lower bound on a feasible problem's minimum. It is valid wherever the search stops.

    >>> import numpy as np
    >>> phase_error = (np.eye(4) - np.fliplr(np.eye(4))) / 2
    >>> bb84 = Problem(np.eye(4), [0, 0, 1, 1], [phase_error], [0.05])
    >>> round(solve_golden_thompson(bb84).entropy, 6)  # 1 − h(0.05)
    0.713603
    """
    try:
        blocks, outputs = split(problem)
        if not outputs:
            return Solution(Status.BOUND, 0.0)
        program = build_program(problem, blocks, outputs)
    except TooLarge as error:
        message = f"too large for the golden-thompson method: {error}. Use the tight method."
        return Solution(Status.FAILED, message=message)
    best, best_multipliers, steps = 0.0, None, 0
    for point in central_path(program):
        exponents, multipliers = program.unpack(point.position)
        bound, allowance = evaluate(problem, outputs, exponents, multipliers)
        steps = point.steps
        if bound > best or best_multipliers is None:
            best, best_multipliers = max(bound, 0.0), multipliers / math.log(2)
        if point.shortfall * program.scale <= max(_RELATIVE_TOLERANCE * best, allowance):
            break
    return Solution(Status.BOUND, best / math.log(2), multipliers=best_multipliers, steps=steps)
