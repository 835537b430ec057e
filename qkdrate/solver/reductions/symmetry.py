"""Blocks in any basis: the symmetries of a problem, found from its matrices.

The central path stays in any algebra of matrices that holds the least-norm solution of the
equalities and every inequality's operator, and is closed under ∇f and under projection onto the
equalities' span. Such an algebra is ⊕ 1 ⊗ M_b in some basis, and only the M_b need solving for.
A wrong guess costs tightness, never validity: the bound is taken on the unreduced problem.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.layout import Layout, dagger, square_factor
from qkdrate.solver.objectives.entropy import Spectra, gradient
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.algebra import (
    NEGLIGIBLE,
    compressed,
    irreducible_blocks,
    polished,
    side_by_side,
)
from qkdrate.solver.reductions.presolve import Presolved
from qkdrate.solver.reductions.symmetric_terms import reduced_terms

_FIRST_ROUNDS = 3
_MOST_TRIES = 3
# A reduction must leave at most this share of the coordinates.
_WORTHWHILE = 0.4
# Relative to the largest, entries this close are equal.
_SAME_ENTRY = 1e-12
# A constraint lies in the algebra if projecting it there shortens it by less than this.
_INSIDE = 1e-10
_ROUNDING = 2e-15
_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Symmetry:
    """A problem on the M_b alone, and the way back to the problem that it came from."""

    reduced: BlockProblem
    original: Layout
    blocks: list[Array]
    #: Row i of `reduced` is this combination of the original rows.
    combinations: Array

    def original_factor(self, factor: Array) -> Array:
        copies = np.array([block.shape[1] for block in self.blocks])
        wide = _embedded(self.original, self.blocks, factor / np.sqrt(copies)[:, None, None])
        return _stack_factor(self.original, wide)

    def original_multipliers(self, multipliers: Array) -> Array:
        return multipliers @ self.combinations


def _stack_factor(layout: Layout, wide: Array) -> Array:
    """A stack of square factors for the layout's part of `wide`·`wide`†."""
    if wide.dtype.kind == "c" and not layout.is_complex:
        wide = np.concatenate([wide.real, wide.imag], axis=-1)
    return square_factor(wide)


def _embedded(layout: Layout, blocks: list[Array], factor: Array) -> Array:
    """The rows, block by block of `layout`, of V·(⊕ 1 ⊗ F_b)."""
    columns = []
    for basis, piece in zip(blocks, factor, strict=True):
        size = basis.shape[2]
        columns.append(basis @ piece[:size, :size])
    return layout.spread(side_by_side(columns))


def find_symmetry(presolved: Presolved) -> Symmetry | None:
    """The reduction to a small closed algebra, or None if there is none or it gains little."""
    layout = presolved.problem.layout
    for recolour in (False, True):
        samples = _samples(presolved, recolour)
        stacks = next(islice(samples, _FIRST_ROUNDS - 1, None))
        for _ in range(_MOST_TRIES):
            blocks, is_sharp = irreducible_blocks(layout.dense(stacks))
            if not is_sharp and not recolour:
                break
            basis = layout.spread(side_by_side(blocks))
            # The algebra is closed if another round brings nothing from outside it.
            stacks = next(samples)
            pieces = _compress(layout, blocks, basis, stacks[:1])[0]
            sizes = np.array([block.shape[2] for block in blocks])
            small = Layout(sizes, bool(np.abs(pieces.imag).max() > NEGLIGIBLE))
            padded = small.identity.size > 4 * layout.identity.size
            if padded or small.dimension > _WORTHWHILE * layout.dimension:
                return None
            off = np.abs(stacks[0] @ basis - _embedded(layout, blocks, pieces)).max()
            if off < NEGLIGIBLE:
                if off > _ROUNDING * layout.sizes.sum() ** 0.5:
                    blocks = polished(blocks, layout.dense(stacks), small.is_complex)
                return _reduction(presolved, blocks, small)
    return None


def _recoloured(stack: Array, random: np.random.Generator) -> Array:
    """The matrix with each distinct entry replaced by a random one with the same signs.

    Data may tell two sectors apart only by weights like 1e-12, which defeats an eigenvector
    search. This keeps every symmetry that permutes levels, and sets the sectors well apart.
    """
    parts = np.array([stack.real, stack.imag]) / np.abs(stack).max()
    ordered = np.sort(np.abs(parts), axis=None)
    level = np.cumsum(np.diff(ordered, prepend=0) > _SAME_ENTRY)[
        ordered.searchsorted(np.abs(parts))
    ]
    distinct, colour = np.unique(level[0] * ordered.size + level[1], return_inverse=True)
    fresh = random.normal(size=(2, len(distinct)))[:, colour] * np.sign(parts) * (level > 0)
    return fresh[0] + 1j * fresh[1] if stack.dtype.kind == "c" else fresh[0]


def _samples(presolved: Presolved, recolour: bool) -> Iterator[Array]:
    """Triples of positive definite members of the algebra, more generic with each round.

    They are made by sums and products alone, never through eigenvectors, whose errors would grow
    from round to round.
    """
    problem, random = presolved.problem, np.random.default_rng(0)
    layout, count = problem.layout, len(presolved.triangle)
    equalities, inequalities, whiten = (
        problem.rows[:count],
        problem.rows[count:],
        presolved.orthonormaliser,
    )

    def in_span(values: Array) -> Array:
        return layout.unpack(whiten @ values @ whiten @ equalities)

    def unit(stack: Array, scale: float = 1) -> Array:
        """Traceless with a norm near 1, unless that would blow up rounding errors of `scale`."""
        mean = np.vdot(layout.identity, stack).real / layout.sizes.sum()
        stack = stack - mean * layout.identity
        norm = (np.abs(stack @ stack) ** 2).sum(axis=(1, 2)).max() ** 0.25
        return stack / max(norm, 0.02 * scale)

    steepness = max((np.abs(terms.adjoint).max() ** 2 for terms in problem.terms), default=1)
    least_norm = in_span(problem.lower[:count])
    least_norm /= np.abs(least_norm).max()
    pool = [unit(_recoloured(least_norm, random) if recolour else least_norm)]
    sample = layout.identity
    while True:
        spectra = [Spectra.at(terms, sample) for terms in problem.terms]
        pool.append(unit(gradient(spectra, layout.shape), steepness))
        pool.append(unit(in_span(equalities @ layout.pack(sample))))
        if len(inequalities):
            pool.append(unit(layout.unpack(random.normal(size=len(inequalities)) @ inequalities)))
        mixed = []
        for _ in range(3):
            plain, left, right = np.tensordot(random.normal(size=(3, len(pool))), pool, 1)
            product = unit(left) @ unit(right)
            mixed.append(unit(unit(plain) + unit(product + dagger(product))))
        pool += mixed
        stacks = layout.identity + 0.8 * np.array(mixed)
        sample = stacks[0]
        yield stacks


def _compress(layout: Layout, blocks: list[Array], basis: Array, stacks: Array) -> Array:
    """The M_b of each of the `stacks`, as padded stacks."""
    pieces = compressed(blocks, (stacks @ basis)[:, layout.occupied])
    width = max(piece.shape[-1] for piece in pieces)
    result = np.zeros((len(stacks), len(blocks), width, width), pieces[0].dtype)
    for number, piece in enumerate(pieces):
        result[:, number, : piece.shape[-1], : piece.shape[-1]] = piece
    return result


def _reduction(presolved: Presolved, blocks: list[Array], small: Layout) -> Symmetry:
    problem, count = presolved.problem, len(presolved.triangle)
    layout = problem.layout
    basis = layout.spread(side_by_side(blocks))
    batch = max(1, _ENTRIES_AT_ONCE // basis.size)
    rows = np.concatenate(
        [
            small.pack(
                _compress(layout, blocks, basis, layout.unpack(problem.rows[at : at + batch]))
            )
            for at in range(0, len(problem.rows), batch)
        ]
    )
    copies = np.array([block.shape[1] for block in blocks])
    isometric = rows * small.entrywise(np.sqrt(copies)[:, None, None] * np.ones(small.shape))
    left, singular, _ = np.linalg.svd(
        presolved.orthonormaliser @ isometric[:count], full_matrices=False
    )
    # The constraints that lie in the algebra; the central path meets the others by symmetry.
    inside = left[:, singular > 1 - _INSIDE]
    values = presolved.orthonormaliser @ problem.lower[:count]
    symmetric = inside.shape[1]
    combinations = np.zeros((symmetric + len(rows) - count, len(rows)))
    combinations[:symmetric, :count] = inside.T @ presolved.orthonormaliser
    combinations[symmetric:, count:] = np.eye(len(rows) - count)
    lower, upper = (
        np.concatenate([values @ inside, limit[count:]]) for limit in (problem.lower, problem.upper)
    )
    generic = small.unpack(np.random.default_rng(0).normal(size=(2, small.dimension)))
    generic = small.identity + generic / (4 * small.width**0.5)
    factors = [_stack_factor(layout, _embedded(layout, blocks, factor)) for factor in generic]
    terms = reduced_terms(problem.terms, factors, blocks, basis, small)
    reduced = BlockProblem(small, terms, combinations @ rows, lower, upper)
    return Symmetry(reduced, layout, blocks, combinations)
