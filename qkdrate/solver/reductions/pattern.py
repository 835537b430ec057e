"""Blocks along the axes, and real arithmetic, found from where the matrices are zero.

If the states with some block pattern are closed under the constraints and under ∇f, then an
optimal state has that pattern. The pattern grows from the diagonal until it is closed.
"""

from dataclasses import dataclass

import numpy as np

from qkdrate.graph import anchors, components, ranks, renumbered
from qkdrate.problem import Array, Problem
from qkdrate.solver.layout import Layout
from qkdrate.solver.memory import require_memory
from qkdrate.solver.objectives.entropy import Terms, stack_shapes, without_spare_outputs
from qkdrate.solver.reduced import BlockProblem

# Parts of a constraint this far below its norm are rounding dust, and do not join blocks.
_DUST = 1e-15
# Small blocks are merged once padding them all to the largest takes this many entries.
_PADDING_ALLOWED = 100_000


@dataclass(frozen=True, eq=False)
class Pattern:
    """A problem restricted to a block pattern, and the way back.

    Level i of the state is place `place[i]` of block `block[i]`. Row 0 of `reduced` is the trace,
    and row j + 1 is constraint `kept[j]` divided by `norms[j]`. The terms are exact: every
    non-zero entry of the Kraus operators counts.
    """

    reduced: BlockProblem
    block: Array
    place: Array
    kept: Array
    norms: Array
    constraint_count: int

    def full_matrix(self, stack: Array) -> Array:
        block, place = self.block, self.place
        return stack[block[:, None], place[:, None], place] * (block[:, None] == block)

    def full_multipliers(self, multipliers: Array) -> Array:
        full = np.zeros(self.constraint_count)
        full[self.kept] = multipliers[1:] / self.norms
        return full


@dataclass(frozen=True, eq=False)
class _KrausEntries:
    """Each non-zero entry twice: as a part of G(ρ), then as a part of Z(G(ρ)) on N more rows."""

    operator: Array
    row: Array
    column: Array
    value: Array
    #: Entries with the same `coherent` number and block meet in one matrix X_t.
    coherent: Array
    output_count: int

    @classmethod
    def of(cls, problem: Problem) -> "_KrausEntries":
        operator, row, column = np.nonzero(problem.kraus)
        value = problem.kraus[operator, row, column]
        count, outputs, _ = problem.kraus.shape
        symbol = np.sort(problem.key).searchsorted(problem.key)
        coherent = np.concatenate([operator, operator + count * (1 + symbol[row])])
        operator, column, value = (np.concatenate([x, x]) for x in (operator, column, value))
        return cls(operator, np.concatenate([row, row + outputs]), column, value, coherent, outputs)

    def terms(self, block: Array) -> Array:
        """A label for each of the 2N rows, shared by the rows of one X_t."""
        group = self.coherent * len(block) + block[self.column]
        return components(2 * self.output_count, self.row, anchors(group, self.row))


def find_pattern(problem: Problem) -> Pattern:
    operators, size = problem.operators, problem.dimension
    index, row, column = operators.index, operators.row, operators.column
    magnitude = np.abs(operators.value)
    norms = np.sqrt(np.bincount(index, magnitude * magnitude, len(operators)))
    dust = _DUST * norms[index]
    solid = magnitude > dust
    # A constraint that allows 0 and lies outside the pattern holds of its own accord.
    active = (problem.lower > _DUST * norms) | (problem.upper < -_DUST * norms)
    limited = np.isfinite(problem.lower) | np.isfinite(problem.upper)
    solid &= limited[index]
    entries = _KrausEntries.of(problem)

    is_complex = problem.kraus.dtype.kind == "c"
    has_imaginary = np.abs(operators.value.imag) > dust
    has_real = solid & (np.abs(operators.value.real) > dust)
    block = np.arange(size)
    while True:
        active[index[(solid if is_complex else has_real) & (block[row] == block[column])]] = True
        joins = solid & active[index]
        term = entries.terms(block)
        # ∇f joins the columns that one Kraus operator sends into one term.
        group = term[entries.row] * len(problem.kraus) + entries.operator
        grown = components(
            size,
            np.concatenate([row[joins], entries.column, np.arange(size)]),
            np.concatenate([column[joins], anchors(group, entries.column), block]),
        )
        turns_complex = not is_complex and bool((joins & has_imaginary).any())
        if not turns_complex and (grown == block).all():
            grown = _merged_small_blocks(block)
            if grown is block:
                break
        block, is_complex = grown, is_complex or turns_complex

    block = renumbered(block)
    place = ranks(block, np.arange(size))
    layout = Layout(np.bincount(block), is_complex)
    kept = np.flatnonzero(active)
    require_memory((len(kept) + 1) * (4 * layout.dimension + 4 * len(kept)) + 12 * size**2)
    inside = active[index] & (block[row] == block[column])
    index, row, column = index[inside], row[inside], column[inside]
    rows = layout.pack_entries(
        len(kept) + 1,
        active.cumsum()[index],
        (block[row] * layout.width + place[row]) * layout.width + place[column],
        operators.value[inside] / norms[index],
    )
    rows[0] = layout.pack(layout.identity) / size**0.5
    norms = np.where(norms[kept] > 0, norms[kept], 1)
    lower, upper = (
        np.concatenate([[size**-0.5], limit[kept] / norms])
        for limit in (problem.lower, problem.upper)
    )
    terms = _stacked_terms(entries, term, block, place, layout)
    reduced = BlockProblem(layout, terms, rows, lower, upper)
    return Pattern(reduced, block, place, kept, norms, len(operators))


def _merged_small_blocks(block: Array) -> Array:
    """`block` itself, unless one large block among many small ones makes padding wasteful."""
    sizes = np.bincount(block)
    width, labels = int(sizes.max()), np.flatnonzero(sizes)
    if (len(labels) * width - 3 * len(block)) * width < _PADDING_ALLOWED:
        return block
    target, current, filled = np.arange(len(sizes)), labels[0], 0
    for label in labels:
        if filled + sizes[label] > width:
            current, filled = label, 0
        target[label] = current
        filled += sizes[label]
    return target[block]


def _stacked_terms(
    entries: _KrausEntries, row_term: Array, block: Array, place: Array, layout: Layout
) -> tuple[Terms, ...]:
    outputs = entries.output_count
    # Where a term of G(ρ) has a single key symbol, Z leaves it alone and the two terms cancel.
    whole, pinched = row_term[:outputs], row_term[outputs:]
    splits = np.zeros(outputs, bool)
    splits[whole[pinched != whole + outputs]] = True
    counts = splits[whole[entries.row % outputs]]
    if not counts.any():
        return ()
    row, column, value = entries.row[counts], entries.column[counts], entries.value[counts]
    term, read = renumbered(row_term[row]), block[column]
    slot = ranks(term, read)
    kraus = ranks(term * len(block) + read, entries.operator[counts])
    output = ranks(term, row)
    shapes = np.zeros((term.max() + 1, 3), np.intp)
    for axis, position in enumerate((slot, kraus, output)):
        np.maximum.at(shapes[:, axis], term, position + 1)
    sign = np.empty(len(shapes))
    sign[term] = np.where(row < outputs, 1, -1)

    stacks = []
    for members, (slots, operators, height) in stack_shapes(shapes, layout.width):
        number = np.full(len(shapes), -1)
        number[members] = np.arange(len(members))
        mine = np.flatnonzero(number[term] >= 0)
        where = (number[term[mine]], slot[mine])
        require_memory(
            16 * len(members) * slots * layout.width * max(operators * height, layout.width)
        )
        adjoint = np.zeros((len(members), slots, layout.width, operators, height), value.dtype)
        adjoint[*where, place[column[mine]], kraus[mine], output[mine]] = value[mine].conj()
        blocks = np.zeros((len(members), slots), np.intp)
        blocks[where] = read[mine]
        adjoint = without_spare_outputs(adjoint)
        stacks.append(Terms(adjoint, blocks, sign[members], len(layout.sizes)))
    return tuple(stacks)
