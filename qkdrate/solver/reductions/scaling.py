"""How small the constraints force each part of the state to be.

At high loss, the blocks in which a detector clicks hold 1e-10 of the state and all of its entropy.
Ranks, the starting point and residuals are therefore judged by the size that each level can have.

If Γ_i ⪰ 0 and Tr Γ_i ρ ≤ b_i, then M = Σ Γ_i/b_i has Tr Mρ ≤ m, and so ρ ⪯ m·M⁻¹.
"""

from dataclasses import replace

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.reduced import BlockProblem, Size
from qkdrate.solver.rows import Rows

# A row presses once its value is this many times below its average in the uniform state.
_LEEWAY = 30
# A value this far below the entries that make it up is a cancellation, and presses no harder.
_CANCELLED = 1e-8
_MOST_PASSES = 3


def with_size(problem: BlockProblem, most: Array) -> BlockProblem:
    """The problem with the `size` of its states, if each row's average is about `most` or less."""
    layout, rows = problem.layout, problem.rows
    uniform = layout.pack(layout.identity) / layout.sizes.sum()
    average = rows.averages(uniform)
    presses = (most > 0) & (_LEEWAY * most < average)
    if not presses.any():
        return problem
    presses &= average > (1 - 1e-9) * rows.magnitudes.averages(uniform)
    size = Size(layout)
    for _ in range(_MOST_PASSES):
        floor = _CANCELLED * rows.magnitudes.averages(size.envelope)
        weights = 1 / (_LEEWAY * np.maximum(most, floor)[presses]) - 1 / average[presses]
        every = np.zeros(len(rows))
        every[presses] = np.maximum(weights, 0)
        if not every.any():
            break
        try:
            size = Size(layout, layout.unpack(rows.combined(every)))
        except np.linalg.LinAlgError:
            break
        if (most >= floor)[presses].all():
            break
    return problem if size.pressure is None else replace(problem, known_size=size)


def rescaled_rows(problem: BlockProblem, amplitude: Array) -> tuple[BlockProblem, Array]:
    """The rows for the state in units of an `amplitude` on each padded level.

    They have unit norm again: each is the old one times the factor returned.
    """
    layout = problem.layout
    row, coordinate, value = problem.rows.entries
    value = value * (amplitude[layout.upper_row] * amplitude[layout.upper_column])[coordinate]
    norms = np.sqrt(np.bincount(row, value**2, len(problem.rows)))
    factors = 1 / np.where(norms > 0, norms, 1)
    rows = Rows(problem.rows.shape, (row, coordinate, value * factors[row]))
    lower, upper = problem.lower * factors, problem.upper * factors
    return replace(problem, rows=rows, lower=lower, upper=upper, known_size=None), factors
