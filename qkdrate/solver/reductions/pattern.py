"""Blocks along the axes, and real arithmetic, found from where the matrices are zero.

If the states with some block pattern are closed under the constraints and under ∇f, then an
optimal state has that pattern. The pattern grows from the diagonal until it is closed.
"""

from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Problem
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import components, ranks, renumbered
from qkdrate.solver.layout import Layout, arranged
from qkdrate.solver.memory import require_memory
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.kraus import KrausEntries
from qkdrate.solver.rows import Rows

# Parts of a constraint this far below its norm are rounding dust, and do not join blocks.
_DUST = 1e-15


@dataclass(frozen=True, eq=False)
class Pattern:
    """A problem restricted to a block pattern, and the way back.

    Level i of the state is place `place[i]` of block `block[i]`. Row j of `reduced` is constraint
    `kept[j]` divided by `norms[j]`, and a last row is the trace if no marginal implies it. The
    terms are exact: every non-zero entry of the Kraus operators counts.
    """

    reduced: BlockProblem
    block: Array
    place: Array
    kept: Array
    norms: Array
    constraint_count: int

    def by_level(self, values: Array) -> Array:
        """A number for each of the state's levels, as one for each padded level."""
        layout = self.reduced.layout
        padded = np.ones(len(layout.occupied))
        padded[layout.first_level[self.block] + self.place] = values
        return padded

    def full_matrix(self, flat: Array) -> Entries:
        true, row, column = self.reduced.layout.places
        level, size = np.argsort(self.block, kind="stable"), len(self.block)
        entries = Entries((1, size, size), 0 * row, level[row], level[column], flat[true])
        return entries.where(entries.value != 0)

    def flat_matrix(self, matrix: Entries) -> Array | None:
        """The inverse of `full_matrix`, or None if the matrix does not keep to the blocks."""
        layout, block = self.reduced.layout, self.block[matrix.row]
        if (block != self.block[matrix.column]).any():
            return None
        flat = np.zeros(layout.entries, np.result_type(layout.dtype, matrix.value))
        flat[layout.position(block, self.place[matrix.row], self.place[matrix.column])] = (
            matrix.value
        )
        return flat

    def full_multipliers(self, multipliers: Array) -> Array:
        full = np.zeros(self.constraint_count)
        full[self.kept] = multipliers[: len(self.kept)] / self.norms
        return full


def find_pattern(
    problem: Problem, classes: Array | None = None, *, for_bound: bool = False
) -> Pattern:
    """With the class of each of the Kraus operators' rows, the terms are the Rényi objective's.

    A pattern that is only `for_bound` has no rows but the marginal's.
    """
    operators, size = problem.operators, problem.dimension
    half = operators.entries.where(operators.row <= operators.column)
    index, row, column = half.index, half.row, half.column
    magnitude = np.abs(half.value)
    norms = np.sqrt(
        np.bincount(index, magnitude * magnitude * (1 + (row < column)), len(operators))
    )
    dust = _DUST * norms[index]
    limited = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    solid = (magnitude > dust) & limited[index]
    # A constraint that allows 0 and lies outside the pattern holds of its own accord.
    active = (problem.lower > _DUST * norms) | (problem.upper < -_DUST * norms)
    kraus = KrausEntries.of(problem)

    is_complex = kraus.value.dtype.kind == "c"
    has_imaginary = np.abs(half.value.imag) > dust
    has_real = solid & (np.abs(half.value.real) > dust)
    block = levels = np.arange(size)
    while True:
        active[index[(solid if is_complex else has_real) & (block[row] == block[column])]] = True
        joins = solid & active[index]
        term = kraus.terms(block)
        grown = components(
            size,
            np.concatenate([row[joins], kraus.column, levels]),
            np.concatenate([column[joins], kraus.partners(term), block]),
        )
        turns_complex = not is_complex and bool((joins & has_imaginary).any())
        if not turns_complex and (grown == block).all():
            break
        block, is_complex = grown, is_complex or turns_complex

    block = renumbered(block)
    sizes = np.bincount(block)
    require_memory(40 * (1 + is_complex) * float(sizes @ sizes))
    order, counts = arranged(sizes, kraus.coupled_blocks(term, block))
    layout = Layout(sizes[order], is_complex, counts)
    block = np.argsort(order)[block]
    place = ranks(block, levels)

    first = len(operators) - (problem.marginal.count if problem.marginal else 0)
    active[:first] &= not for_bound
    marginal = first + np.flatnonzero(active[first:])
    kept = np.concatenate([marginal, np.flatnonzero(active[:first])])
    number = np.zeros(len(operators), int)
    number[kept] = np.arange(len(kept))
    inside = half.where(active[index] & (block[row] == block[column]))
    # Large problems have millions of entries.
    del half, index, row, column, magnitude, dust
    position = layout.position(block[inside.row], place[inside.row], place[inside.column])
    number, value = number[inside.index], inside.value / norms[inside.index]
    norms = np.where(norms[kept] > 0, norms[kept], 1)
    lower, upper = problem.lower[kept] / norms, problem.upper[kept] / norms
    if not len(marginal):
        number = np.append(number, np.full(size, len(kept)))
        position = np.append(position, layout.diagonal[layout.occupied])
        value = np.append(value, np.full(size, size**-0.5))
        lower, upper = np.append(lower, size**-0.5), np.append(upper, size**-0.5)
    entry, coordinate, value = layout.pack_entries(position, value)
    rows = Rows((len(lower), layout.dimension), (number[entry], coordinate, value))
    del inside, position, number, entry
    terms = kraus.stacked(term, block, place, layout, classes)
    reduced = BlockProblem(layout, terms, rows, lower, upper, len(marginal))
    return Pattern(reduced, block, place, kept, norms, len(operators))
