"""From a problem's Kraus operators to the terms of its objective, on a given block pattern."""

from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Problem
from qkdrate.problem.entries import Array
from qkdrate.problem.graph import anchors, components, positions, ranks, renumbered
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.layout import Layout, square_factor
from qkdrate.solver.memory import require_memory
from qkdrate.solver.terms import Terms, term_batches, without_spare_outputs


@dataclass(frozen=True, eq=False)
class KrausEntries:
    """Each non-zero entry twice: as a part of G(ρ), then as a part of Z(G(ρ)) on N more rows."""

    operator: Array
    row: Array
    column: Array
    value: Array
    #: Entries with the same `coherent` number and block meet in one matrix X_t.
    coherent: Array
    key: Array
    operator_count: int

    @classmethod
    def of(cls, problem: Problem) -> "KrausEntries":
        kraus = problem.kraus_entries
        count, outputs, _ = kraus.shape
        key = np.sort(problem.key).searchsorted(problem.key)
        coherent = np.concatenate([kraus.index, kraus.index + count * (1 + key[kraus.row])])
        twice = (np.concatenate([x, x]) for x in (kraus.index, kraus.column, kraus.value))
        operator, column, value = twice
        row = np.concatenate([kraus.row, kraus.row + outputs])
        return cls(operator, row, column, value, coherent, key, count)

    def terms(self, block: Array) -> Array:
        """A label for each of the 2N rows, shared by the rows of one X_t."""
        group = self.coherent * len(block) + block[self.column]
        return components(2 * len(self.key), self.row, anchors(group, self.row))

    def partners(self, term: Array) -> Array:
        """For each entry, a level that its operator sends into the same term. ∇f joins the two."""
        return anchors(term[self.row] * self.operator_count + self.operator, self.column)

    def coupled_blocks(self, term: Array, block: Array) -> Array:
        """A label for each block, shared by those that one term reads."""
        read = block[self.column]
        return components(block.max() + 1, read, anchors(term[self.row], read))

    def stacked(
        self, row_term: Array, block: Array, place: Array, layout: Layout, classes: Array | None
    ) -> tuple[Terms, ...]:
        """The terms of the entropy, or with `classes` those of G(ρ) alone, with their keys."""
        outputs = len(self.key)
        # Where a term of G(ρ) has a single key symbol, Z leaves it alone and the two terms cancel.
        whole, pinched = row_term[:outputs], row_term[outputs:]
        splits = np.zeros(outputs, bool)
        splits[whole[pinched != whole + outputs]] = True
        counts = splits[whole[self.row % outputs]] & ((self.row < outputs) | (classes is None))
        if not counts.any():
            return ()
        row, column, value = self.row[counts], self.column[counts], self.value[counts].conj()
        term, read = renumbered(row_term[row]), block[column]
        symbol = 0 * row if classes is None else ranks(term, self.key[row])
        slot = ranks(term, read)
        kraus = ranks(term * len(block) + read, self.operator[counts])
        output = ranks(term * (symbol.max() + 1) + symbol, row)
        shapes = np.zeros((term.max() + 1, 4), np.intp)
        for axis, position in enumerate((slot, kraus, symbol, output)):
            np.maximum.at(shapes[:, axis], term, position + 1)
        some_row, first = np.empty((2, len(shapes)), np.intp)
        some_row[term], first[term] = row, read

        batches = []
        for stack, members, shape in term_batches(layout, first, shapes):
            number = positions(members, len(shapes))
            mine = np.flatnonzero(number[term] >= 0)
            where = (number[term[mine]], slot[mine])
            slots, operators, symbols, height = shape
            width = stack.shape[1]
            require_memory(
                16 * len(members) * slots * width * max(operators * symbols * height, width)
            )
            adjoint = np.zeros(
                (len(members), slots, width, operators, symbols * height), value.dtype
            )
            adjoint[*where, place[column[mine]], kraus[mine], (symbol * height + output)[mine]] = (
                value[mine]
            )
            blocks = np.repeat(first[members, None], slots, axis=1)
            blocks[where] = read[mine]
            blocks -= stack.blocks.start
            sign = np.where(some_row[members] < outputs, 1.0, -1.0)
            if classes is None:
                batches.append(Terms(stack, without_spare_outputs(adjoint), blocks, sign))
            else:
                adjoint, roots = _on_own_support(adjoint, symbols)
                owner = classes[some_row[members]]
                batches.append(Terms(stack, adjoint, blocks, sign, owner, roots))
        return tuple(batches)


def _on_own_support(adjoint: Array, symbols: int) -> tuple[Array, Array]:
    """K† with no more outputs than inputs, and the roots of the key's effects on those outputs."""
    count, *inputs, outputs = adjoint.shape
    support, upper = np.linalg.qr(dagger(adjoint.reshape(count, -1, outputs)))
    roots = support.reshape(count, symbols, outputs // symbols, -1)
    if roots.shape[2] > roots.shape[3]:
        roots = dagger(square_factor(dagger(roots)))
    return np.ascontiguousarray(dagger(upper)).reshape(count, *inputs, -1), roots
