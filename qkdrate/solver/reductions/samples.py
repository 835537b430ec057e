"""Generic members of an algebra of matrices that holds the whole central path.

Such an algebra has the least-norm solution of the equalities. It is closed under ∇f, under
projection onto the equalities' span, and under the pull of the other rows.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.layout import Layout
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.presolve import Presolved
from qkdrate.solver.reductions.scaling import rescaled_rows
from qkdrate.solver.terms import Terms, summed, without_spare_outputs

# Relative to the largest, entries this close are equal.
_SAME_ENTRY = 1e-12
# Relative to themselves, limits this close are equal.
_SAME_LIMIT = 1e-10
# Averages of unit rows are equal if they are this close.
_SAME_AVERAGE = 1e-7


def unscaled(problem: BlockProblem, scale: Array) -> tuple[BlockProblem, Array]:
    """The problem in the state DρD, where D has `scale` for each padded level.

    Nearly dependent signals leave some levels with amplitudes of 1e-7, which hides their symmetry
    in rounding. Here they are all near 1. Each row is the old one times the factor returned.
    """
    even, factors = rescaled_rows(problem, 1 / scale)
    terms = []
    for batch in problem.terms:
        by_block = scale[batch.stack.levels].reshape(batch.stack.shape[:2])
        terms.append(replace(batch, adjoint=batch.adjoint / by_block[batch.block, :, None, None]))
    return replace(even, terms=tuple(terms)), factors


def colours(*values: Array) -> Array:
    """A number for each place, shared by those at which all the values agree."""
    colour = np.zeros(len(values[0]), int)
    for value in values if len(colour) else ():
        order = np.lexsort((value, colour))
        ordered = np.arcsinh(np.clip(value[order], -1e150, 1e150) * 1e150)
        apart = (np.diff(ordered, prepend=0) > _SAME_LIMIT) | (
            np.diff(colour[order], prepend=0) > 0
        )
        colour[order] = apart.cumsum()
    return colour


def refined(colour: Array, averages: Array) -> Array:
    """The colours, split where unit rows have clearly different averages."""
    return colours(colour, averages + _SAME_AVERAGE / _SAME_LIMIT)


def samples(presolved: Presolved, seeds: list[Array], recolour: bool) -> Iterator[Array]:
    """Triples of positive definite members of the algebra, more generic with each round.

    They are made by sums and products alone, never through eigenvectors, whose errors would grow
    from round to round.
    """
    problem, random = presolved.problem, np.random.default_rng(0)
    layout, rows = problem.layout, problem.rows
    fixed, count = problem.marginal, presolved.equality_count
    whiten, overlaps, levels = presolved.orthonormaliser, presolved.overlaps, layout.sizes.sum()

    def combination(start: int, weights: Array) -> Array:
        every = np.zeros(len(rows))
        every[start : start + len(weights)] = weights
        return layout.unpack(rows.combined(every))

    def in_span(values: Array) -> Array:
        weights = whiten @ (values[fixed:count] - overlaps @ values[:fixed]) @ whiten
        return combination(0, np.concatenate([values[:fixed] - weights @ overlaps, weights]))

    def unit(flats: Array) -> Array:
        """Traceless with norms near 1, unless that would blow up rounding errors."""
        traces = flats[:, layout.diagonal].real.sum(axis=1, keepdims=True)
        flats = flats - traces / levels * layout.identity
        squares = layout.product(flats, flats)
        by_block = np.add.reduceat((squares * squares.conj()).real, layout.start, axis=1)
        norms = by_block.max(axis=1) ** 0.25
        return flats / np.maximum(norms, 0.02)[:, None]

    terms = [part for batch in problem.terms for part in _entropy_terms(batch)]
    largest = ((np.abs(batch.adjoint) ** 2).sum(axis=(3, 4)).max() for batch in terms)
    steepness = max(largest, default=1)
    least_norm = in_span(problem.lower[:count])
    least_norm /= np.abs(least_norm).max()
    pool = unit(np.array([_recoloured(least_norm, random) if recolour else least_norm, *seeds]))
    colour = colours(problem.lower[count:], problem.upper[count:])
    sample = layout.identity
    while True:
        averages = rows.averages(layout.pack(sample))
        fresh = [_polynomial_gradient(layout, terms, sample, steepness), in_span(averages)]
        if fixed:
            fresh.append(combination(0, averages[:fixed]))
        known = colour.max(initial=0)
        if len(colour):
            # Rows have equal multipliers only if they have equal averages in the whole algebra.
            colour = refined(colour, averages[count:])
            fresh.append(combination(count, random.normal(size=colour.max() + 1)[colour]))
        pool = np.concatenate([pool, unit(np.array(fresh))])
        plain, left, right = unit(random.normal(size=(9, len(pool))) @ pool).reshape(3, 3, -1)
        product = layout.product(left, right)
        mixed = unit(plain + unit(product + layout.dagger(product)))
        pool = np.concatenate([pool, mixed])
        triple = layout.identity + 0.8 * mixed
        sample = triple[0]
        if colour.max(initial=0) == known:
            yield triple


def _polynomial_gradient(
    layout: Layout, batches: list[Terms], factor: Array, scale: float
) -> Array:
    """∇f with a polynomial in place of log X. It has the same symmetries, and needs no spectra."""
    parts = []
    for terms in batches:
        pulled = terms.pulled_back(factor, terms.adjoint)
        output = dagger(pulled) @ pulled / scale
        inner = (output + output @ output / 2) * (terms.weight / scale)[:, None, None]
        left = terms.by_slot(terms.by_term(terms.adjoint) @ inner)
        parts.append((terms, terms.collect(left @ dagger(terms.by_slot(terms.adjoint)))))
    total = summed(layout, parts)
    return total if layout.is_complex else total.real


def _entropy_terms(terms: Terms) -> list[Terms]:
    """Terms of an entropy with the same symmetries, for those of the Rényi objective."""
    if terms.roots is None:
        return [terms]
    symbols = terms.roots.shape[1]
    pinched = terms.by_term(terms.adjoint)[:, None] @ terms.roots.conj().mT
    pinched = without_spare_outputs(
        pinched.reshape(-1, *terms.adjoint.shape[1:4], pinched.shape[-1])
    )
    block, weight = (np.repeat(part, symbols, axis=0) for part in (terms.block, -terms.weight))
    return [replace(terms, owner=None, roots=None), Terms(terms.stack, pinched, block, weight)]


def _recoloured(flat: Array, random: np.random.Generator) -> Array:
    """The matrix with each distinct entry replaced by a random one with the same signs.

    Data may tell two sectors apart only by weights like 1e-12, which defeats an eigenvector
    search. This keeps every symmetry that permutes levels, and sets the sectors well apart.
    """
    parts = np.array([flat.real, flat.imag]) / np.abs(flat).max()
    ordered = np.sort(np.abs(parts), axis=None)
    steps = np.cumsum(np.diff(ordered, prepend=0) > _SAME_ENTRY)
    level = steps[ordered.searchsorted(np.abs(parts))]
    distinct, colour = np.unique(level[0] * ordered.size + level[1], return_inverse=True)
    fresh = random.normal(size=(2, len(distinct)))[:, colour] * np.sign(parts) * (level > 0)
    return fresh[0] + 1j * fresh[1] if flat.dtype.kind == "c" else fresh[0]
