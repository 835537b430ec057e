"""Time one solver on one problem, in a process of its own so that its peak memory is its own.

Usage: python -m benchmarks.worker ours|qics SECONDS GIGABYTES PROBLEM. Prints one JSON object.
"""

import json
import resource
import signal
import sys
from collections.abc import Callable
from time import perf_counter

from benchmarks.problems import build, warm_ups
from qkdrate.problem import Problem

# Short solves are repeated for this long, and the fastest counts. The first is noted too.
_REPEAT_SECONDS = 2.0

Solve = Callable[[], tuple[float, float | None, float | None]]


def _prepare_ours(problem: Problem) -> Solve:
    from qkdrate.solver import solve

    def run() -> tuple[float, float | None, float | None]:
        start = perf_counter()
        solution = solve(problem)
        return perf_counter() - start, solution.entropy, solution.gap

    return run


def main(solver: str, cap: str, gigabytes: str, name: str) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (int(gigabytes) * 10**9,) * 2)
    prepare: Callable[[Problem], Solve] = _prepare_ours
    if solver == "qics":
        from benchmarks.qics_form import prepare
    for small in warm_ups():
        prepare(small)()
    problem = build(name)
    solve = prepare(problem)
    runs, start = [], perf_counter()
    while len(runs) == 0 or perf_counter() - start < _REPEAT_SECONDS:
        # The alarm's default action ends the process even inside a long BLAS call.
        signal.alarm(int(cap))
        runs.append(solve())
    seconds, bound, gap = min(runs, key=lambda run: run[0])
    size = {"n": problem.dimension, "m": len(problem.operators)}
    print(json.dumps({"seconds": seconds, "first": runs[0][0], "bound": bound, "gap": gap, **size}))


if __name__ == "__main__":
    main(*sys.argv[1:])
