"""The constraints that remain within an algebra, as combinations of the original ones."""

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import blocks_by_size, components, distinct
from qkdrate.solver.linear import independent_rows
from qkdrate.solver.reductions.embedding import Embedding
from qkdrate.solver.reductions.presolve import Presolved
from qkdrate.solver.reductions.samples import colours, refined

# A constraint lies in the algebra if projecting it there shortens it by less than this.
_INSIDE = 2e-10
_CLEAR = 1e-2
# Of unit rows, a weight below this is rounding.
_DUST = 2e-15
# From so many rows on, those that overlap by less than the second number are taken apart.
_WORTH_SPLITTING, _UNMIXED = 100, 1e-12


def symmetric_combinations(presolved: Presolved, embedding: Embedding) -> tuple[Array, Array]:
    """Combinations of the rows that lie in the algebra, and their coordinates there.

    The central path meets the other constraints by symmetry. Each equality is one row's own image
    in the algebra, so that small values are not mixed with large ones. Any other row is averaged
    with those that it cannot be told from there.
    """
    problem, fixed, count = presolved.problem, presolved.problem.marginal, presolved.equality_count
    small = embedding.small
    rows = embedding.compress_rows(problem.rows)
    isometric = rows * np.sqrt(embedding.copies)[small.owner]
    marginal, equalities = isometric[:fixed], isometric[fixed:count]
    symmetric_marginal = _inside(marginal)
    inside = _inside(presolved.orthonormaliser @ (equalities - presolved.overlaps @ marginal))

    images = presolved.triangle @ inside.T
    preference = (np.abs(problem.lower[fixed:count]) + 1e-12) ** (-1 / 3)
    # Scaled down, since only images that are clearly independent will do.
    chosen, _ = independent_rows(images @ images.T * _CLEAR, preference)
    weights = images[chosen] @ inside @ presolved.orthonormaliser
    along = presolved.overlaps[chosen] @ symmetric_marginal.T @ symmetric_marginal
    image = np.hstack([along - weights @ presolved.overlaps, weights])
    image[np.abs(image) < _DUST] = 0
    parts = [symmetric_marginal, image]

    averages = rows[count:] @ np.random.default_rng(1).normal(size=small.dimension)
    colour = refined(colours(problem.lower[count:], problem.upper[count:]), averages)
    same = colour == distinct(colour)[:, None]
    combinations = np.zeros((sum(map(len, parts)) + len(same), len(rows)))
    combinations[: len(parts[0]), :fixed] = parts[0]
    combinations[len(parts[0]) : len(parts[0]) + len(image), :count] = image
    combinations[len(combinations) - len(same) :, count:] = same / same.sum(axis=1, keepdims=True)
    return combinations, rows


def _inside(compressed: Array) -> Array:
    """Orthonormal combinations of orthonormal rows that compressing does not shorten."""
    count, size = compressed.shape
    if count > 2 * size:
        return _fixed_vectors(compressed.T @ compressed) @ compressed.T
    return _fixed_vectors(compressed @ compressed.T)


def _fixed_vectors(gram: Array) -> Array:
    """Its eigenvectors of eigenvalue 1, as rows. A symmetry mixes each row with only a few."""
    if len(gram) < _WORTH_SPLITTING:
        values, vectors = np.linalg.eigh(gram)
        return vectors[:, values > 1 - _INSIDE].T
    label = components(len(gram), *np.nonzero(np.abs(gram) > _UNMIXED))
    fixed = []
    for members in blocks_by_size(label):
        values, vectors = np.linalg.eigh(gram[members[:, :, None], members[:, None]])
        part, column = np.nonzero(values > 1 - _INSIDE)
        fixed.append(np.zeros((len(part), len(gram))))
        np.put_along_axis(fixed[-1], members[part], vectors[part, :, column], axis=1)
    return np.concatenate(fixed)
