"""A problem without the levels on which a source has next to no amplitude.

Nearly dependent signals span many levels of amplitude 1e-12 or less. They change the minimum by
about that much, but the work of a step grows as the sixth power of a source's levels. The search
leaves them out, and its state and multipliers, padded with zeros, give the bound on the whole.
"""

from dataclasses import dataclass, replace

import numpy as np

from qkdrate.problem import Marginal, Operators, Problem
from qkdrate.problem.entries import Array, Entries, stored
from qkdrate.solver.objectives.bound import dual_bound
from qkdrate.solver.reductions.pattern import find_pattern
from qkdrate.solver.solution import Solution

# Beside the largest amplitude. The first that leaves at most so many entries is taken. Even the
# last moves an attack's averages by only its square, so the gap shows what it costs.
_FAINT, _MOST_ENTRIES = (1e-11, 1e-10, 1e-9, 1e-8, 1e-7, 1e-6), 4_500_000
# Leaving levels out costs a second pattern and some digits, so it must save this many rows.
_WORTH_LEAVING = 400
_LEEWAY = 1000


@dataclass(frozen=True, eq=False)
class Bright:
    """`problem` has the `levels` and the constraints `rows` of the `whole`."""

    whole: Problem
    problem: Problem
    levels: Array
    rows: Array

    def proven_on_the_whole(self, bright: Solution) -> Solution | None:
        """The bound from a solution's state and multipliers, unless there is none."""
        if bright.entropy is None or bright.multipliers is None:
            return None
        own, size = stored(bright, "factor"), self.whole.dimension
        # The state has no weight on faint levels, and so a trace a little below 1.
        value = own.value * (len(self.levels) / size) ** 0.5
        row, column = self.levels[[own.row, own.column]]
        state = Entries((1, size, size), own.index, row, column, value)
        multipliers = np.zeros(len(self.whole.lower))
        multipliers[self.rows] = bright.multipliers
        pattern = find_pattern(self.whole, for_bound=True)
        if (factor := pattern.flat_matrix(state)) is None:
            return None
        bound, multipliers = dual_bound(self.whole, pattern, factor, multipliers)
        if not np.isfinite(bound):
            return None
        entropy = max(0.0, min(bound, bright.entropy))
        return replace(bright, entropy=entropy, multipliers=multipliers, factor=state)


def without_faint_levels(whole: Problem) -> Bright | None:
    """None if that would save little."""
    if (marginal := whole.marginal) is None or marginal.count < _WORTH_LEAVING:
        return None
    operators, first = whole.operators.entries, len(whole.lower) - marginal.count
    for faint in _FAINT:
        is_kept = marginal.scale > faint * marginal.scale.max()
        inside = is_kept[operators.row] & is_kept[operators.column]
        if np.count_nonzero(inside) <= _MOST_ENTRIES:
            break
    has_row = np.bincount(operators.index[inside], minlength=len(whole.lower)) > 0
    has_row[:first] = True
    if np.count_nonzero(whole.lower[~has_row] == 0) < _WORTH_LEAVING:
        return None
    # The scale is only a hint, and a constraint on the source itself may not follow it.
    squares = np.abs(operators.value) ** 2
    lost, total = (
        np.bincount(operators.index, own)[:first] for own in (squares * ~inside, squares)
    )
    if (lost > (_LEEWAY * faint) ** 2 * total).any():
        return None
    del squares
    levels, rows = np.flatnonzero(is_kept), np.flatnonzero(has_row)
    level, size = is_kept.cumsum() - 1, len(levels)
    # The marginal gives every level the same share of the trace.
    share, own = size / whole.dimension, operators.where(inside)
    index = (has_row.cumsum() - 1)[own.index]
    kraus = whole.kraus_entries.where(is_kept[whole.kraus_entries.column])
    problem = Problem(
        replace(kraus, shape=(*kraus.shape[:2], size), column=level[kraus.column]).scaled(
            share**0.5
        ),
        whole.key,
        Operators(len(rows), size, index, level[own.row], level[own.column], own.value * share),
        whole.lower[rows],
        whole.upper[rows],
        [whole.names[row] for row in rows],
        Marginal(len(rows) - first, marginal.scale[levels]),
    )
    return Bright(whole, problem, levels, rows)
