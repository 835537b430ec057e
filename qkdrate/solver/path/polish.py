"""The best tangent for given multipliers.

Nearly dependent constraints make the last steps noisy. The multipliers are then good, but the state
is a poor place for the tangent in blocks that have next to no weight. With the multipliers held,
only the marginal constrains the search for a better one, and that is well conditioned.
"""

from dataclasses import replace

import numpy as np

from qkdrate.solver.objectives.entropy import Entropy
from qkdrate.solver.path.interior_point import Path
from qkdrate.solver.path.iterate import Iterate
from qkdrate.solver.reduced import BlockProblem, supporting_limits
from qkdrate.solver.rows import Rows

_MOST_STEPS = 45


def polished(problem: BlockProblem, iterate: Iterate, gap: float) -> Iterate:
    """The iterate with another factor and marginal multipliers, if they give a better bound."""
    fixed, y = problem.marginal, iterate.multipliers
    held = float(y @ supporting_limits(y, problem.lower, problem.upper))
    path = Path(Entropy(_with_marginal_alone(problem), problem.rows.combined(y)))
    best = iterate
    for step, found in enumerate(path.walk(lambda _: gap)):
        if found.bound + held > best.bound:
            multipliers = y + np.append(found.multipliers[:fixed], np.zeros(len(y) - fixed))
            best = replace(
                iterate, tangent=found.tangent, multipliers=multipliers, bound=found.bound + held
            )
        if step == _MOST_STEPS or not abs(found.objective - found.bound) > gap:
            break
    return best


def _with_marginal_alone(problem: BlockProblem) -> BlockProblem:
    """Where there is none, the trace stands in for it. Its multiplier changes no bound."""
    if problem.marginal:
        return replace(problem.with_rows(np.arange(problem.marginal)), known_size=None)
    layout = problem.layout
    value = np.array([layout.sizes.sum() ** -0.5])
    trace = Rows.of(value[:, None] * layout.pack(layout.identity))
    return replace(problem, rows=trace, lower=value, upper=value, known_size=None)
