"""The matrices X_t = Σ_k K_tk ρ K_tk† of which every objective is a function."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.batching import Collector, Shape, batches
from qkdrate.solver.layout import Layout, Stack, square_factor

#: Added to every spectrum, so that no decision on a rank is needed. It is the δ of the bound.
DELTA = 2.0**-120

# Padding this many entries costs about as much as the NumPy calls for one more batch of terms.
_PADDING_ALLOWED = 30_000


@dataclass(frozen=True, eq=False)
class Terms:
    """Terms on the blocks of one stack, zero-padded to one shape.

    Term t reads the stack's blocks `block[t, s]`, and `adjoint[t, s, :, k, :]` is the adjoint of
    its k-th Kraus operator on that block. The axes are (term, slot, width, Kraus, output).

    The entropy weighs Tr X log X by `weight`. The Rényi objective instead has the class of each
    term in `owner`, and the roots of its key's effects in `roots`: (term, symbol, row, output).
    """

    stack: Stack
    adjoint: Array
    block: Array
    weight: Array
    owner: Array | None = None
    roots: Array | None = None

    @cached_property
    def _collector(self) -> Collector:
        return Collector(self.block, self.stack.shape[0])

    def collect(self, per_slot: Array) -> Array:
        """Sum an array of shape (term, slot, ...) into the stack's blocks, flattened."""
        return self._collector(per_slot).ravel()

    def read(self, flat: Array) -> Array:
        """The block of a matrix that each term's slot reads."""
        return flat[self.stack.entries].reshape(self.stack.shape).take(self.block, axis=0)

    def by_slot(self, array: Array) -> Array:
        """`array` with the axes (term, slot, width, Kraus·output), to multiply from the left."""
        return array.reshape(*self.adjoint.shape[:3], -1)

    def by_term(self, array: Array) -> Array:
        """`array` with the axes (term, slot·width·Kraus, output), to multiply from the right."""
        return array.reshape(len(self.weight), -1, self.adjoint.shape[4])

    def pulled_back(self, factor: Array, adjoint: Array) -> Array:
        """F†K† for a factor F, by term: its Gram matrix is X_t at ρ = F F†."""
        return self.by_term(dagger(self.read(factor)) @ self.by_slot(adjoint))


@dataclass(frozen=True, eq=False)
class Spectra:
    """The eigenvalues of each X_t, their vectors, and K† in that basis (by term)."""

    terms: Terms
    eigenvalues: Array
    logarithms: Array
    vectors: Array
    adjoint: Array

    @classmethod
    def at(cls, terms: Terms, factor: Array) -> "Spectra":
        # The singular values of K F resolve eigenvalues down to 1e-32; X_t itself, to 1e-16.
        _, singular, rotation = np.linalg.svd(
            terms.pulled_back(factor, terms.adjoint), full_matrices=False
        )
        eigenvalues, vectors = singular * singular + DELTA, dagger(rotation)
        adjoint = terms.by_term(terms.adjoint) @ vectors
        return cls(terms, eigenvalues, np.log(eigenvalues), vectors, adjoint)

    def lifted(self, diagonal: Array) -> Array:
        """Σ_t w_t K† diag(diagonal[t]) K on the stack, the diagonals being in the eigenbases."""
        terms = self.terms
        left = terms.by_slot(self.adjoint * (terms.weight[:, None] * diagonal)[:, None, :])
        return terms.collect(left @ dagger(terms.by_slot(self.adjoint)))

    def divided_differences(self) -> Array:
        """(log p_i − log p_j)/(p_i − p_j): the Hessian of Tr X log X multiplies by these."""
        rows, columns = self.eigenvalues[:, :, None], self.eigenvalues[:, None, :]
        least = np.minimum(rows, columns)
        excess = np.abs(rows - columns) / least + 1e-30
        return np.log1p(excess) / (excess * least)


def summed(layout: Layout, parts: Sequence[tuple[Terms, Array]]) -> Array:
    """One flat matrix from what the terms have collected, each on its own stack."""
    if parts and len(layout.stacks) == 1:
        return sum((part for _, part in parts[1:]), parts[0][1])
    total = np.zeros(layout.entries, np.result_type(float, *(part for _, part in parts)))
    for terms, part in parts:
        total[terms.stack.entries] += part
    return total


def entropy_gradient(layout: Layout, spectra: Sequence[Spectra]) -> Array:
    """∇ Σ w Tr X log X. The terms' derivatives of the trace cancel, and f(ρ) = Tr ρ∇f."""
    return summed(layout, [(part.terms, part.lifted(part.logarithms)) for part in spectra])


def key_metric(layout: Layout, batches: Sequence[Terms]) -> Array:
    """A root of Σ K†K over the terms of G(ρ), made just large enough to have no kernel."""
    parts = []
    for terms in batches:
        adjoint, weight = terms.by_slot(terms.adjoint), np.maximum(terms.weight, 0)
        parts.append(
            (terms, terms.collect(adjoint @ dagger(adjoint) * weight[:, None, None, None]))
        )
    total = summed(layout, parts)
    total = total if layout.is_complex else total.real
    total[layout.diagonal] += 1e-13 * np.abs(total).max() + 1e-300
    return layout.join([dagger(np.linalg.cholesky(stack)) for stack in layout.split(total)])


def term_batches(layout: Layout, first: Array, shapes: Array) -> list[tuple[Stack, Array, Shape]]:
    """Batches of terms with these first blocks, and shapes (slots, Kraus, output's factors)."""
    batched = []
    for number in sorted(set(layout.stack_of[first].tolist())):
        stack, in_stack = layout.stacks[number], np.flatnonzero(layout.stack_of[first] == number)

        def work(slots: int, kraus: int, *outputs: int, width: int = stack.shape[1]) -> int:
            inputs, height = slots * kraus * width, math.prod(outputs)
            return slots * kraus * (min(height, inputs) * width) ** 2 + inputs * height

        batched += [
            (stack, in_stack[members], shape)
            for members, shape in batches(shapes[in_stack], work, _PADDING_ALLOWED)
        ]
    return batched


def without_spare_outputs(adjoint: Array) -> Array:
    """Rotate tall Kraus operators into as many outputs as they have inputs."""
    count, *inputs, outputs = adjoint.shape
    flat = adjoint.reshape(count, -1, outputs)
    if outputs <= (size := flat.shape[1]):
        return adjoint
    # In the others, what lies beyond is padding.
    tall, square = flat[..., size:].any(axis=(1, 2)), flat[..., :size].copy()
    square[tall] = square_factor(flat[tall])
    return square.reshape(count, *inputs, -1)
