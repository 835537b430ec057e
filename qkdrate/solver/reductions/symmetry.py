"""Blocks in any basis: the symmetries of a problem, found from its matrices.

The algebra that holds the central path is ⊕ 1 ⊗ M_b in some basis, and only the M_b need solving
for. A wrong guess costs tightness, never validity: the bound is taken on the unreduced problem.
"""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.layout import Layout
from qkdrate.solver.reduced import BlockProblem, Size
from qkdrate.solver.reductions.algebra import irreducible_blocks
from qkdrate.solver.reductions.embedding import Embedding
from qkdrate.solver.reductions.presolve import Presolved, presolve
from qkdrate.solver.reductions.samples import samples, unscaled
from qkdrate.solver.reductions.symmetric_rows import symmetric_combinations
from qkdrate.solver.reductions.symmetric_terms import reduced_terms
from qkdrate.solver.rows import Rows

_FIRST_ROUNDS = 3
_MOST_TRIES = 3
# A reduction must leave at most this share of the coordinates.
_WORTHWHILE = 0.4


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A problem on the M_b alone, and the way back to the problem that it came from."""

    reduced: BlockProblem
    embedding: Embedding
    #: Row i of `reduced` is this combination of the original rows.
    combinations: Array


def find_symmetry(
    problem: BlockProblem, presolved: Presolved, scale: Array | None = None
) -> Symmetry | None:
    """The reduction to a small closed algebra, or None if there is none or it gains little.

    `scale` is the size of the amplitudes on each padded level, where it is known.
    """
    layout, factors, seeds = problem.layout, np.ones(len(problem.rows)), []
    if scale is not None and np.ptp(logarithms := np.log(scale[layout.occupied])) > 1:
        even, factors = unscaled(problem, scale)
        presolved = presolve(even)
        seeds = [layout.diagonal_matrix(np.log(scale)) / np.abs(logarithms).max()]
    elif problem.known_size is not None:
        presolved = presolve(replace(problem, known_size=None))
    # Values far below the others would vanish in the least-norm solution, and seem symmetric.
    pressure = problem.size.pressure
    pressed = [] if pressure is None else [pressure / np.abs(pressure).max()]
    if (embedding := _algebra(presolved, seeds + pressed)) is None:
        return None
    if pressed:
        # On axes of like size, the rounding of a heavy level does not blur a faint one's rows.
        embedding = embedding.diagonalising(pressed[0])
    embedding, terms = reduced_terms(problem.terms, presolved.problem.terms, embedding)
    symmetric, rows = symmetric_combinations(presolved, embedding)
    combinations = np.zeros((len(symmetric), len(factors)))
    combinations[:, presolved.chosen] = symmetric
    if seeds:
        # The marginal's own symmetric rows are the same at any scale, and orthonormal as they are.
        fixed = problem.marginal
        combinations[combinations[:, fixed:].any(axis=1)] *= factors
        rows[fixed:] = embedding.compress_rows(problem.rows.chosen(presolved.chosen[fixed:]))
    rows = combinations[:, presolved.chosen] @ rows
    norms = np.sqrt(rows**2 @ embedding.copies[embedding.small.owner])[:, None]
    norms[norms == 0] = 1
    combinations /= norms
    lower, upper = (_combined(combinations, limits) for limits in (problem.lower, problem.upper))
    equalities = ~symmetric[:, presolved.equality_count :].any(axis=1)
    upper[equalities] = lower[equalities]
    size = None
    if pressure is not None:
        pressure = embedding.compress(pressure)
        size = Size(embedding.small, embedding.small.unpack(embedding.small.pack(pressure)))
    reduced = BlockProblem(embedding.small, terms, Rows.of(rows / norms), lower, upper, 0, size)
    return Symmetry(reduced, embedding, combinations)


def _combined(combinations: Array, limits: Array) -> Array:
    infinite = np.isinf(limits)
    combined = combinations @ np.where(infinite, 0, limits)
    row, column = np.nonzero(combinations[:, infinite])
    combined[row] = limits[infinite][column]
    return combined


def _algebra(presolved: Presolved, seeds: list[Array]) -> Embedding | None:
    layout = presolved.problem.layout
    for recolour in (False, True):
        rounds = samples(presolved, seeds, recolour)
        triple = next(islice(rounds, _FIRST_ROUNDS - 1, None))
        for _ in range(_MOST_TRIES):
            blocks, is_sharp, error = irreducible_blocks(layout, triple)
            if not is_sharp and not recolour:
                break
            sizes = np.array([block.shape[2] for block in blocks])
            if sizes @ (sizes + 1) / 2 > _WORTHWHILE * layout.dimension:
                return None
            # The algebra is closed if another round brings nothing from outside it.
            triple = next(rounds)
            candidate = Embedding(layout, Layout(sizes, False), blocks)
            pieces = candidate.compress(triple[0])
            small = Layout(sizes, True) if np.abs(pieces.imag).max() > error else candidate.small
            if small.dimension > _WORTHWHILE * layout.dimension:
                return None
            off = np.abs(layout.applied(triple[0], candidate.basis) - candidate.embed(pieces)).max()
            if off < error:
                return Embedding(layout, small, blocks)
    return None
