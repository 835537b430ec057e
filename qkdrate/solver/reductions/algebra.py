"""Simultaneous block diagonalisation of Hermitian matrices, from generic samples of their algebra.

The method is that of Murota, Kanno, Kojima and Kojima: the eigenspaces of one sample are the
copies of the blocks' levels, and the other samples show which of them belong together.
"""

from collections.abc import Sequence

import numpy as np

from qkdrate.problem import Array
from qkdrate.problem.graph import components
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.layout import Layout

#: Relative to the samples' norm, entries and eigenvalue differences below this count as zero.
NEGLIGIBLE = 1e-9
# Eigenvalues this close are one; this far apart, they give usable and good eigenvectors.
_SAME, _APART, _AMPLE = 1e-12, 1e-6, 1e-3
_MOST_ERROR = 1e-6


def irreducible_blocks(layout: Layout, samples: Array) -> tuple[list[Array], bool, float]:
    """Orthonormal bases V_b, of shape (n, copies, size), in which each sample is ⊕ 1 ⊗ M_b.

    `samples` are positive flat matrices with norms near 1. M_b comes out real wherever it can.
    The flag tells whether the eigenspaces were clearly apart, so that the bases are accurate,
    and the number is the error to be expected in them.
    """
    samples = _without_dust(layout, samples)
    eigenvalues, order, flat = _spectrum(layout, samples[0])
    if _closest(eigenvalues) < _AMPLE:
        spectra = [(eigenvalues, order, flat), *(_spectrum(layout, other) for other in samples[1:])]
        ranking = np.argsort([-_closest(spectrum[0]) for spectrum in spectra])
        samples, (eigenvalues, order, flat) = samples[ranking], spectra[ranking[0]]
    vectors = layout.dense(flat)[:, order]
    starts = np.flatnonzero(np.diff(eigenvalues, prepend=-np.inf) > NEGLIGIBLE)
    ends = np.append(starts[1:], len(eigenvalues))
    rotated = layout.dense(layout.sandwich(flat, samples[1:]))[:, order[:, None], order]
    strength = np.abs(rotated).max(axis=0)
    strength = np.maximum.reduceat(np.maximum.reduceat(strength, starts, 0), starts, 1)
    label = components(len(starts), *np.nonzero(strength > NEGLIGIBLE))
    # The eigenvalues of copies differ by the samples' error, which turns close eigenvectors.
    gaps = np.diff(eigenvalues)
    error = gaps[gaps <= NEGLIGIBLE].max(initial=0) / gaps[gaps > NEGLIGIBLE].min(initial=np.inf)
    tolerance = float(np.clip(error, NEGLIGIBLE, _MOST_ERROR))
    blocks = []
    for first in np.flatnonzero(label == np.arange(len(label))):
        spaces = np.flatnonzero(label == first)
        levels = np.concatenate([np.arange(starts[space], ends[space]) for space in spaces])
        basis, inner = vectors[:, levels], rotated[:, levels[:, None], levels]
        aligned = None
        if np.ptp((ends - starts)[spaces]) == 0:
            aligned = _aligned(basis, inner, len(spaces), tolerance)
        blocks.append(basis[:, None, :] if aligned is None else aligned)
    return blocks, bool(_closest(eigenvalues) > _APART), tolerance


def _without_dust(layout: Layout, samples: Array) -> Array:
    """Rounding between blocks along the axes would mix their eigenvectors at close eigenvalues."""
    row, column = layout.row_level, layout.column_level
    strong = np.abs(samples).max(axis=0) > NEGLIGIBLE
    label = components(len(layout.occupied), row[strong], column[strong])
    return samples * (label[row] == label[column])


def _spectrum(layout: Layout, sample: Array) -> tuple[Array, Array, Array]:
    """The eigenvalues in ascending order, each one's level, and the vectors as a flat matrix."""
    # Given an eigenvalue above the others, the padding sorts last and stays in place.
    spectra = [
        np.linalg.eigh(s)
        for s in layout.split(sample + layout.diagonal_matrix(8 * ~layout.occupied))
    ]
    values = np.concatenate([part.eigenvalues for part in spectra], axis=None)[layout.occupied]
    order = np.argsort(values)
    return values[order], order, layout.join([part.eigenvectors for part in spectra])


def _closest(eigenvalues: Array) -> Array:
    gaps = np.diff(eigenvalues)
    return np.where(gaps > _SAME, gaps, np.inf).min(axis=-1, initial=np.inf)


def _aligned(basis: Array, samples: Array, size: int, tolerance: float) -> Array | None:
    """Rotate within the `size` eigenspaces until the copies agree, or None if they cannot."""
    copies = basis.shape[1] // size
    couplings = samples.reshape(-1, size, copies, size, copies).swapaxes(2, 3)
    basis = basis.reshape(-1, size, copies).swapaxes(0, 1)
    if size > 1:
        turns = _spanning_tree_turns(couplings[0])
        if turns is None:
            return None
        couplings = dagger(turns)[:, None] @ couplings @ turns
        basis = basis @ turns
    if np.abs(couplings - couplings[..., :1, :1] * np.eye(copies)).max() > tolerance:
        return None
    return basis.transpose(1, 2, 0)


def _spanning_tree_turns(couplings: Array) -> Array | None:
    """A unitary for each eigenspace that makes the strongest couplings positive multiples of 1."""
    size, _, copies, _ = couplings.shape
    strength = np.sqrt((np.abs(couplings) ** 2).sum(axis=(2, 3)) / copies)
    turns = np.empty((size, copies, copies), couplings.dtype)
    turns[0] = np.eye(copies)
    best, parent, waiting = strength[0].copy(), np.zeros(size, np.intp), np.arange(size) > 0
    for _ in range(size - 1):
        child = int((best * waiting).argmax())
        if not waiting[child] or best[child] < NEGLIGIBLE:
            return None
        turn = couplings[child, parent[child]] @ turns[parent[child]] / best[child]
        # One Newton step towards the nearest unitary removes the rounding of a weak coupling.
        turns[child] = 1.5 * turn - 0.5 * turn @ (dagger(turn) @ turn)
        waiting[child] = False
        parent[strength[child] > best] = child
        best = np.maximum(best, strength[child])
    return turns


def compressed(blocks: Sequence[Array], images: Array) -> list[Array]:
    """Each M_b of matrices A, given `images` = A·V for V = `side_by_side(blocks)`."""
    results, start = [], 0
    for basis in blocks:
        _, copies, size = basis.shape
        mine = images[..., start : start + copies * size].reshape(*images.shape[:-2], -1, size)
        results.append(dagger(basis.reshape(-1, size)) @ mine / copies)
        start += copies * size
    return results


def side_by_side(blocks: Sequence[Array]) -> Array:
    return np.concatenate([basis.reshape(len(basis), -1) for basis in blocks], axis=1)
