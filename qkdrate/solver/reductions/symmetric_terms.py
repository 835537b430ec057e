"""The terms of f on a symmetry's blocks: split where they fall apart, and merged where equal."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import components
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.layout import Layout, arranged
from qkdrate.solver.reductions.algebra import NEGLIGIBLE
from qkdrate.solver.reductions.embedding import Embedding
from qkdrate.solver.terms import Spectra, Terms, term_batches, without_spare_outputs

# Singular values of Kraus operators this far below the largest are rounding.
_NULL = 1e-13
# So are imaginary parts of their overlaps that are this small.
_REAL = 1e-11


class _Part(NamedTuple):
    """A term, or some of its outputs. The Rényi objective's keep their `owner` and `roots`."""

    adjoint: Array
    basis: Array
    weight: float
    owner: int = 0
    roots: Array | None = None


def reduced_terms(
    batches: Sequence[Terms], guides: Sequence[Terms], embedding: Embedding
) -> tuple[Embedding, tuple[Terms, ...]]:
    """The terms on the algebra's blocks, and the embedding with its blocks arranged for them.

    `guides` are the same terms at a scale at which their structure is clearer.
    """
    parts = _distinct_parts(batches, guides, embedding)
    pieces = [_on_blocks(part.adjoint, part.basis, embedding.blocks) for part in parts]
    parts = list(compress(parts, pieces))
    pieces = list(filter(None, pieces))
    if not embedding.small.is_complex and all(part.roots is None for part in parts):
        pieces = [_real_if_possible(read) for read in pieces]
    edges = np.array([(min(read), block) for read in pieces for block in read], int).reshape(-1, 2)
    slotted = [_in_slots(read) for read in pieces]
    sizes = embedding.small.sizes
    order, counts = arranged(sizes, components(len(sizes), *edges.T))
    small = Layout(sizes[order], embedding.small.is_complex, counts)
    embedding = Embedding(embedding.large, small, [embedding.blocks[block] for block in order])
    if not pieces:
        return embedding, ()
    number = np.argsort(order)
    first = number[[min(read) for read in pieces]]
    shapes = np.array(
        [(len(read), *np.max([p.shape[1:] for _, p in read], axis=0)) for read in slotted]
    )
    is_complex = np.array([any(map(np.iscomplexobj, read.values())) for read in pieces])
    groups = [
        (stack, kind[members], shape, dtype)
        for dtype, kind in (
            (float, np.flatnonzero(~is_complex)),
            (complex, np.flatnonzero(is_complex)),
        )
        for stack, members, shape in term_batches(small, first[kind], shapes[kind])
    ]
    result = []
    for stack, members, (slots, kraus, outputs), dtype in groups:
        adjoint = np.zeros((len(members), slots, stack.shape[1], kraus, outputs), dtype)
        reads = np.repeat(first[members, None], slots, axis=1)
        for term, member in enumerate(members):
            for slot, (block, piece) in enumerate(slotted[member]):
                adjoint[term, slot][tuple(map(slice, piece.shape))] = piece
                reads[term, slot] = number[block]
        reads -= stack.blocks.start
        batch = [parts[member] for member in members]
        weights = np.array([part.weight for part in batch])
        if roots := [part.roots for part in batch if part.roots is not None]:
            owners = np.array([part.owner for part in batch])
            result.append(
                Terms(stack, adjoint, reads, weights, owners, _padded_roots(roots, outputs))
            )
        else:
            result.append(Terms(stack, without_spare_outputs(adjoint), reads, weights))
    return embedding, tuple(result)


def _in_slots(pieces: dict[int, Array]) -> list[tuple[int, Array]]:
    """All slots are padded alike, so a block with many Kraus operators takes several."""
    most = math.ceil(np.mean([piece.shape[1] for piece in pieces.values()]))
    return [
        (block, piece[:, start : start + most])
        for block, piece in pieces.items()
        for start in range(0, piece.shape[1], most)
    ]


def _real_if_possible(pieces: dict[int, Array]) -> dict[int, Array]:
    """The same term in real numbers, which cost a quarter as much, if it has such a form.

    Its spectrum does not change with a unitary on its outputs, nor with the phase of one Kraus
    operator on one block. Those phases come from the strongest overlaps between the operators.
    """
    if not any(map(np.iscomplexobj, pieces.values())):
        return pieces
    operators = [kraus for piece in pieces.values() for kraus in piece.swapaxes(0, 1)]
    lines = np.concatenate(operators)
    ends = np.cumsum([len(kraus) for kraus in operators])
    gram, phases = lines @ dagger(lines), np.ones(len(lines), complex)
    for start, end in pairwise(ends):
        overlaps = gram[start:end, :start] * phases[:start].conj()
        if strongest := overlaps.flat[np.abs(overlaps).argmax()]:
            phases[start:end] = abs(strongest) / strongest
    norms = np.sqrt(gram.diagonal().real)
    imaginary = np.abs((phases[:, None] * gram * phases.conj()).imag)
    if (imaginary > _REAL * norms.max() * np.add.outer(norms, norms)).any():
        return pieces
    lines = lines * phases[:, None]
    vectors, singular, _ = np.linalg.svd(np.hstack([lines.real, lines.imag]), full_matrices=False)
    real = iter(np.split((vectors * singular)[:, : lines.shape[1]], ends[:-1]))
    return {
        block: np.stack([next(real) for _ in range(piece.shape[1])], axis=1)
        for block, piece in pieces.items()
    }


def _padded_roots(roots: list[Array], outputs: int) -> Array:
    """Outputs that are padding go to the first symbol, so that the effects stay complete."""
    symbols = max(len(root) for root in roots)
    height = max(root.shape[1] + outputs - root.shape[2] for root in roots)
    padded = np.zeros((len(roots), symbols, height, outputs), np.result_type(*roots))
    for target, root in zip(padded, roots, strict=True):
        target[*map(slice, root.shape)] = root
        spare = np.arange(outputs - root.shape[2])
        target[0, root.shape[1] + spare, root.shape[2] + spare] = 1
    return padded


def _distinct_parts(
    batches: Sequence[Terms], guides: Sequence[Terms], embedding: Embedding
) -> list[_Part]:
    large, small = embedding.large, embedding.small
    basis = dict(zip(large.stacks, embedding.basis, strict=True))
    if any(terms.roots is not None for terms in batches):
        return [
            _Part(
                terms.adjoint[t],
                basis[terms.stack][terms.block[t]],
                1,
                terms.owner[t],
                terms.roots[t],
            )
            for terms in batches
            if terms.owner is not None and terms.roots is not None
            for t in range(len(terms.weight))
        ]
    generic = small.unpack(np.random.default_rng(0).normal(size=(2, small.dimension)))
    factors = [
        embedding.large_factor(small.identity + g / (4 * small.sizes.max() ** 0.5)) for g in generic
    ]
    split = [
        (terms, *part)
        for terms, guide in zip(batches, guides, strict=True)
        for part in _parts(terms, guide, factors)
    ]
    prints = np.zeros((len(split), max((len(part[1]) for part in split), default=0)))
    for fingerprint, part in zip(prints, split, strict=True):
        fingerprint[: len(part[1])] = part[1]
    return [
        _Part(split[n][3], basis[split[n][0].stack][split[n][4]], weight)
        for n, weight in _distinct(prints, np.array([part[2] for part in split]))
    ]


def _distinct(prints: Array, weights: Array) -> Iterator[tuple[int, float]]:
    """One of each set of terms with equal spectra at a generic state, and the set's weight."""
    waiting = np.flatnonzero(prints.any(axis=1))
    while len(waiting):
        first = prints[waiting[0]]
        same = np.abs(prints[waiting] - first).max(axis=1) <= NEGLIGIBLE * first.max()
        if weight := weights[waiting[same]].sum():
            yield int(waiting[0]), float(weight)
        waiting = waiting[~same]


def _parts(
    terms: Terms, guide: Terms, samples: Sequence[Array]
) -> Iterator[tuple[Array, float, Array, Array]]:
    """The blocks of each distinct X_t: (singular values, weight, K†, the state blocks read)."""
    spectra = Spectra.at(guide, samples[0])
    singular = np.sqrt(spectra.eigenvalues)
    singular *= singular > np.maximum(_NULL * singular[:, :1], 1e-17)
    pulled = terms.pulled_back(samples[1], spectra.adjoint)
    coupling = np.abs(dagger(pulled) @ pulled)
    adjoint = (terms.by_term(terms.adjoint) @ spectra.vectors).reshape(terms.adjoint.shape)
    for term, weight in _distinct(singular, terms.weight):
        values = singular[term][singular[term] > 0]
        rank = len(values)
        floor = NEGLIGIBLE * values[0] * np.maximum(values, values[:, None])
        label = components(rank, *np.nonzero(coupling[term, :rank, :rank] > floor))
        for first in np.flatnonzero(label == np.arange(rank)):
            outputs = np.flatnonzero(label == first)
            yield values[outputs], weight, adjoint[term][..., outputs], terms.block[term]


def _on_blocks(adjoint: Array, basis: Array, blocks: list[Array]) -> dict[int, Array]:
    """One term's K† on each block that it reads, as (size, Kraus, output), with fewest Kraus."""
    _, _, kraus, outputs = adjoint.shape
    rotated = dagger(basis.reshape(-1, basis.shape[2])) @ adjoint.reshape(-1, kraus * outputs)
    starts = np.cumsum([0] + [block[0].size for block in blocks])
    weight = np.sqrt(np.add.reduceat((np.abs(rotated) ** 2).sum(axis=1), starts[:-1]))
    floor = NEGLIGIBLE * weight.max()
    pieces = {}
    for number in np.flatnonzero(weight > floor):
        _, copies, size = blocks[number].shape
        piece = rotated[starts[number] : starts[number + 1]].reshape(copies, size, kraus, outputs)
        flat = piece.swapaxes(1, 2).reshape(copies * kraus, size * outputs)
        if len(flat) > 1:
            _, singular, rotation = np.linalg.svd(flat, full_matrices=False)
            flat = (singular[:, None] * rotation)[singular > min(floor, singular[0] / 2)]
        pieces[int(number)] = flat.reshape(-1, size, outputs).swapaxes(0, 1) / copies**0.5
    return pieces
