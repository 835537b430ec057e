"""The terms of f on a symmetry's blocks: split where they fall apart, and merged where equal."""

from collections.abc import Iterator, Sequence

import numpy as np

from qkdrate.graph import components
from qkdrate.problem import Array
from qkdrate.solver.layout import Layout, dagger
from qkdrate.solver.objectives.entropy import Spectra, Terms, stack_shapes, without_spare_outputs
from qkdrate.solver.reductions.algebra import NEGLIGIBLE

# Singular values of Kraus operators this far below the largest are rounding.
_NULL = 1e-13


def reduced_terms(
    stacks: Sequence[Terms],
    samples: Sequence[Array],
    blocks: list[Array],
    basis: Array,
    small: Layout,
) -> tuple[Terms, ...]:
    """`samples` are generic factors in the algebra, and `basis` its blocks' columns by rows."""
    parts = [part for terms in stacks for part in _parts(terms, samples)]
    prints = np.zeros((len(parts), max((len(part[0]) for part in parts), default=0)))
    for fingerprint, part in zip(prints, parts, strict=True):
        fingerprint[: len(part[0])] = part[0]
    pieces, weights = [], []
    for number, weight in _distinct(prints, np.array([part[1] for part in parts])):
        _, _, adjoint, reads = parts[number]
        pieces.append(_on_blocks(adjoint, basis[reads], blocks))
        weights.append(weight)

    shapes = np.array(
        [
            (len(slots), *np.max([adjoint.shape[1:] for adjoint in slots.values()], axis=0))
            for slots in pieces
        ]
    )
    dtype = np.result_type(basis, *(terms.adjoint for terms in stacks))
    result = []
    for members, (slots, kraus, outputs) in stack_shapes(shapes, small.width):
        adjoint = np.zeros((len(members), slots, small.width, kraus, outputs), dtype)
        reads = np.zeros((len(members), slots), np.intp)
        for term, member in enumerate(members):
            for slot, (block, piece) in enumerate(pieces[member].items()):
                adjoint[term, slot, : piece.shape[0], : piece.shape[1], : piece.shape[2]] = piece
                reads[term, slot] = block
        own = np.array(weights)[members]
        result.append(Terms(without_spare_outputs(adjoint), reads, own, len(blocks)))
    return tuple(result)


def _distinct(prints: Array, weights: Array) -> Iterator[tuple[int, float]]:
    """One of each set of terms with equal spectra at a generic state, and the set's weight."""
    waiting = np.flatnonzero(prints.any(axis=1))
    while len(waiting):
        first = prints[waiting[0]]
        same = np.abs(prints[waiting] - first).max(axis=1) <= NEGLIGIBLE * first.max()
        if weight := weights[waiting[same]].sum():
            yield int(waiting[0]), float(weight)
        waiting = waiting[~same]


def _parts(terms: Terms, samples: Sequence[Array]) -> Iterator[tuple[Array, float, Array, Array]]:
    """The blocks of each distinct X_t: (singular values, weight, K†, the state blocks read)."""
    spectra = Spectra.at(terms, samples[0])
    singular = np.sqrt(spectra.eigenvalues)
    singular *= singular > np.maximum(_NULL * singular[:, :1], 1e-17)
    pulled = terms.pulled_back(samples[1], spectra.adjoint)
    coupling = np.abs(dagger(pulled) @ pulled)
    adjoint = spectra.adjoint.reshape(terms.adjoint.shape)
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
