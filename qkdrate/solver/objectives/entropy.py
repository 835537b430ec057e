"""The objective f(ρ) = Σ_t w_t Tr X_t log X_t, where X_t = Σ_k K_tk ρ K_tk†, in nats."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.layout import dagger, square_factor

#: Added to every spectrum, so that no decision on a rank is needed. It is the δ of the bound.
DELTA = 2.0**-120

# Padding this many entries costs about as much as the NumPy calls for one more stack of terms.
_PADDING_ALLOWED = 30_000


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms of f, zero-padded to one shape.

    Term t reads the state's blocks `block[t, s]`, and `adjoint[t, s, :, k, :]` is the adjoint of
    its k-th Kraus operator on that block. The axes are (term, slot, width, Kraus, output).
    """

    adjoint: Array
    block: Array
    weight: Array
    block_count: int

    @cached_property
    def _incidence(self) -> Array:
        reads = np.arange(self.block_count)[:, None, None] == self.block
        return (reads * self.weight[:, None]).reshape(self.block_count, -1)

    def collect(self, per_slot: Array) -> Array:
        """Sum an array of shape (term, slot, ...) into the state's blocks, with the weights."""
        total = self._incidence @ per_slot.reshape(self.block.size, -1)
        return total.reshape(self.block_count, *per_slot.shape[2:])

    def by_slot(self, array: Array) -> Array:
        """`array` with the axes (term, slot, width, Kraus·output), to multiply from the left."""
        return array.reshape(*self.adjoint.shape[:3], -1)

    def by_term(self, array: Array) -> Array:
        """`array` with the axes (term, slot·width·Kraus, output), to multiply from the right."""
        return array.reshape(len(self.weight), -1, self.adjoint.shape[4])

    def pulled_back(self, factor: Array, adjoint: Array) -> Array:
        """F†K† for a stack of factors F, by term: its Gram matrix is X_t at ρ = F F†."""
        return self.by_term(dagger(factor)[self.block] @ self.by_slot(adjoint))


@dataclass(frozen=True, eq=False)
class Spectra:
    """The eigenvalues of each X_t, and K† in X_t's eigenbasis (by term)."""

    terms: Terms
    eigenvalues: Array
    logarithms: Array
    adjoint: Array

    @classmethod
    def at(cls, terms: Terms, factor: Array) -> "Spectra":
        # The singular values of K F resolve eigenvalues down to 1e-32; X_t itself, to 1e-16.
        _, singular, rotation = np.linalg.svd(
            terms.pulled_back(factor, terms.adjoint), full_matrices=False
        )
        eigenvalues = singular * singular + DELTA
        adjoint = terms.by_term(terms.adjoint) @ dagger(rotation)
        return cls(terms, eigenvalues, np.log(eigenvalues), adjoint)

    def lifted(self, diagonal: Array) -> Array:
        """Σ_t w_t K† diag(diagonal[t]) K, the diagonals being in the eigenbases."""
        terms = self.terms
        left = terms.by_slot(self.adjoint * diagonal[:, None, :])
        return terms.collect(left @ dagger(terms.by_slot(self.adjoint)))

    def divided_differences(self) -> Array:
        """(log p_i − log p_j)/(p_i − p_j): the Hessian of Tr X log X multiplies by these."""
        rows, columns = self.eigenvalues[:, :, None], self.eigenvalues[:, None, :]
        least = np.minimum(rows, columns)
        excess = np.abs(rows - columns) / least + 1e-30
        return np.log1p(excess) / (excess * least)


def gradient(spectra: Sequence[Spectra], shape: tuple[int, ...]) -> Array:
    """∇f as a stack. The terms' derivatives of the trace cancel, and f(ρ) = Tr ρ∇f."""
    total = np.zeros(shape)
    for part in spectra:
        total = total + part.lifted(part.logarithms)
    return total


def stack_shapes(shapes: Array, width: int) -> list[tuple[Array, tuple[int, int, int]]]:
    """Sort terms of the given (slots, Kraus, output) into few stacks: (members, padded shape)."""

    def work(shape: Sequence[int]) -> int:
        pieces = shape[0] * shape[1]
        return pieces * (min(shape[2], pieces * width) * width) ** 2

    by_shape: dict[tuple[int, int, int], list[int]] = {}
    for number, shape in enumerate(shapes.tolist()):
        by_shape.setdefault(tuple(shape), []).append(number)
    stacks: list[tuple[list[int], tuple[int, int, int]]] = []
    for shape in sorted(by_shape, key=work, reverse=True):
        members = by_shape[shape]
        if stacks:
            others, last = stacks[-1]
            merged = (max(shape[0], last[0]), max(shape[1], last[1]), max(shape[2], last[2]))
            padding = len(members) * (work(merged) - work(shape))
            if padding + len(others) * (work(merged) - work(last)) < _PADDING_ALLOWED:
                stacks[-1] = (others + members, merged)
                continue
        stacks.append((members, shape))
    return [(np.array(members), shape) for members, shape in stacks]


def without_spare_outputs(adjoint: Array) -> Array:
    """Rotate tall Kraus operators into as many outputs as they have inputs."""
    count, *inputs, outputs = adjoint.shape
    flat = adjoint.reshape(count, -1, outputs)
    if outputs <= flat.shape[1]:
        return adjoint
    return square_factor(flat).reshape(count, *inputs, -1)
