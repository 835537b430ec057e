"""The space of exponents H that is searched: the constraints, moved through the post-selection."""

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.golden_thompson.blocks import Output

# Dividing by weaker parts of a Kraus operator would drown the rest in rounding error.
_INVERSE_CUTOFF = 1e-6
_SMALLEST = 1e-50
_NOISE = 1e-12
_DEPENDENT = 1e-10
_MAX_JOINT_UNKNOWNS = 1024


def exponent_basis(outputs: list[Output], constraints: list[Array]) -> list[Array]:
    """An orthonormal basis of exponents, as a (q, r, r) array for each output.

    `constraints` holds, for each block of the state, the operators scaled to norm about 1.
    """
    layout = _Layout(outputs, constraints[0].dtype)
    candidates = [
        layout.rows({n: np.eye(o.rank)[None] for n, o in enumerate(outputs) if o.announcement == a})
        for a in sorted({output.announcement for output in outputs})
    ]
    owners = sorted({int(owner) for output in outputs for owner in output.owners})
    for owner in owners:
        moved = {
            number: _moved(output.kraus[output.owners == owner][0], constraints[output.block])
            for number, output in enumerate(outputs)
            if owner in output.owners
        }
        candidates.append(layout.rows(moved))
    if len(owners) > 1 and sum(output.rank**2 for output in outputs) <= _MAX_JOINT_UNKNOWNS:
        candidates.append(_jointly_moved(outputs, constraints, layout))
    rows = np.vstack(candidates)
    norms = np.linalg.norm(rows, axis=1)
    _, singular, basis = np.linalg.svd(rows[norms > 0] / norms[norms > 0, None], False)
    return layout.matrices(basis[singular > _DEPENDENT * singular[0]])


def _moved(kraus: Array, operators: Array) -> Array:
    """The H with K†HK = Γ on K's support, for each Γ; and the projector on K's range."""
    left, singular, right = np.linalg.svd(kraus, full_matrices=False)
    strong = singular > max(_INVERSE_CUTOFF * singular[0], _SMALLEST)
    left, singular, right = left[:, strong], singular[strong], right[strong]
    visible = right @ operators @ dagger(right)
    visible[np.linalg.norm(visible, axis=(1, 2)) < _NOISE] = 0
    inverse = left / singular
    return np.concatenate([inverse @ visible @ dagger(inverse), [left @ dagger(left)]])


def _jointly_moved(outputs: list[Output], constraints: list[Array], layout: "_Layout") -> Array:
    """Supplementary Note 2: least-squares solutions of G†(H) = Γ, and the H with G†(H) = 0."""
    units = layout.matrices(np.eye(layout.size))
    images, targets = [], []
    for block in sorted({output.block for output in outputs}):
        parts = [o.pull_back(u) for o, u in zip(outputs, units, strict=True) if o.block == block]
        images.append(_coordinates(np.sum(parts, axis=0), layout.dtype))
        targets.append(_coordinates(constraints[block], layout.dtype))
    matrix = np.hstack(images)
    left, singular, right = np.linalg.svd(matrix, full_matrices=len(matrix) > matrix.shape[1])
    rank = np.count_nonzero(singular > _INVERSE_CUTOFF**2 * singular[0])
    visible = np.hstack(targets) @ right[:rank].T
    visible[np.linalg.norm(visible, axis=1) < _NOISE] = 0
    solutions = visible * (singular[0] / singular[:rank]) @ left[:, :rank].T
    return np.vstack([solutions, left[:, rank:].T])


class _Layout:
    """Real coordinates for a Hermitian matrix on each output."""

    def __init__(self, outputs: list[Output], dtype: np.dtype) -> None:
        self.dtype = dtype
        self._ranks = [output.rank for output in outputs]
        lengths = [r * r if dtype.kind == "c" else r * (r + 1) // 2 for r in self._ranks]
        self._starts = np.cumsum([0, *lengths])
        self.size = int(self._starts[-1])

    def rows(self, stacks: dict[int, Array]) -> Array:
        """Coordinates of matrices that are given on some outputs, and are zero on the others."""
        rows = np.zeros((len(next(iter(stacks.values()))), self.size))
        for number, stack in stacks.items():
            start, stop = self._starts[number : number + 2]
            rows[:, start:stop] = _coordinates(stack, self.dtype)
        return rows

    def matrices(self, rows: Array) -> list[Array]:
        parts = np.split(rows, self._starts[1:-1], axis=1)
        return [_hermitian(p, rank, self.dtype) for p, rank in zip(parts, self._ranks, strict=True)]


def _coordinates(stack: Array, dtype: np.dtype) -> Array:
    """Orthonormal coordinates: the diagonal, then the upper triangle's real and imaginary parts."""
    row, column = np.triu_indices(stack.shape[-1], 1)
    upper = np.sqrt(2) * stack[:, row, column]
    parts = [stack.diagonal(axis1=1, axis2=2).real, upper.real, upper.imag]
    return np.hstack(parts if dtype.kind == "c" else parts[:2])


def _hermitian(coordinates: Array, size: int, dtype: np.dtype) -> Array:
    row, column = np.triu_indices(size, 1)
    diagonal, real, imaginary = np.split(coordinates, [size, size + len(row)], axis=1)
    stack = np.zeros((len(coordinates), size, size), dtype)
    stack[:, row, column] = (real + 1j * imaginary if dtype.kind == "c" else real) / np.sqrt(2)
    return stack + dagger(stack) + diagonal[:, :, None] * np.eye(size)
