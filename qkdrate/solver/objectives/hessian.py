"""The entropy's R†∇²f R, as a product or as a matrix, and what each form costs."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.layout import Layout, hermitian_basis
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.terms import Spectra, summed

_MOST_DENSE_ENTRIES = 6e7


class ScaledHessian:
    """x ↦ Σ_t w_t C_t†(D_t ∘ C_t x C_t†)C_t, with C_t = K_t R in X_t's eigenbasis."""

    def __init__(self, layout: Layout, spectra: Sequence[Spectra], scaling: Array) -> None:
        self._layout = layout
        self._parts = []
        for part in spectra:
            terms = part.terms
            adjoint = terms.pulled_back(scaling, part.adjoint)
            differences = part.divided_differences() * terms.weight[:, None, None]
            self._parts.append((terms, adjoint, adjoint.conj(), differences))

    def __call__(self, step: Array) -> Array:
        parts = []
        for terms, adjoint, conjugate, differences in self._parts:
            moved = terms.by_term(terms.read(step) @ terms.by_slot(adjoint))
            back = terms.by_slot(adjoint @ (conjugate.mT @ moved * differences))
            parts.append((terms, terms.collect(back @ terms.by_slot(conjugate).mT)))
        return summed(self._layout, parts)

    def diagonal(self) -> Array:
        parts = []
        for terms, adjoint, conjugate, differences in self._parts:
            weight = (adjoint * conjugate).real
            spread = terms.by_slot(weight @ differences)
            parts.append((terms, terms.collect(spread @ terms.by_slot(weight).mT)))
        return summed(self._layout, parts)


def slot_matrices(adjoint: Array, differences: Array, weight: Array, is_complex: bool) -> Array:
    """The matrices of x ↦ w·C†(D ∘ C x C†)C: (term, slot, slot, element, element).

    C† has the axes of `Terms.adjoint`. The entries come from the table
    T[ac, bd] = Σ_ij P[ac, i] D_ij P̄[bd, j], with P[ac, i] = C_ai C̄_ci.
    """
    count, slots, width, _, outputs = adjoint.shape
    straight, crossed, same, mixed = _pair_places(width, is_complex)
    matrices = np.empty((count, slots, slots, *straight.shape))
    differences = differences * weight[:, None, None]
    for slot in range(slots):
        later = slots - slot
        pairs = (
            adjoint[:, slot, None, :, None, :, None] * adjoint[:, slot:, None, :, None, :].conj()
        )
        weighted = (pairs.reshape(count, -1, outputs) @ differences).reshape(
            count, later, width**2, -1
        )
        pairs = pairs.reshape(weighted.shape)
        if is_complex:
            table = (weighted @ pairs.conj().mT).view(float)
        else:
            table = weighted.view(float) @ pairs.view(float).mT
        table = table.reshape(count, later, -1)
        part = table.take(straight, axis=2) * same
        part += table.take(crossed, axis=2) * mixed
        matrices[:, slot:, slot] = part.mT
        matrices[:, slot, slot:] = part
    return matrices


@lru_cache(maxsize=8)
def _pair_places(width: int, is_complex: bool) -> tuple[Array, Array, Array, Array]:
    """Element ab against cd is 2 Re(ᾱβ T[ac, bd] + ᾱβ̄ T[ad, bc]): those places and factors."""
    row, column, factor = hermitian_basis(width, is_complex)
    start = (row * width**3 + column * width)[:, None]
    places = [start + row * width**2 + column, start + column * width**2 + row]
    factors = [2 * np.outer(factor.conj(), other) for other in (factor, factor.conj())]
    if is_complex:
        places = [
            2 * place + (product.imag != 0) for place, product in zip(places, factors, strict=True)
        ]
        factors = [product.real - product.imag for product in factors]
    return places[0], places[1], factors[0], factors[1]


def costs(problem: BlockProblem) -> tuple[float, float]:
    """Of forming the matrix, which is ∞ if that is too large, and of one product.

    They are in nanoseconds, roughly. Costs choose a method and never a result.
    """
    forming, product, is_complex = 0.0, 30e3, problem.layout.is_complex
    for terms in problem.terms:
        count, slots, width, kraus, outputs = terms.adjoint.shape
        parts = 2 if is_complex or terms.adjoint.dtype.kind == "c" else 1
        levels, inner = problem.curved_levels(terms.stack), kraus**2 * outputs * parts
        entries = count * (slots * len(hermitian_basis(levels, is_complex)[0])) ** 2
        pairs = count * slots * (slots + 1) / 2 * levels**2
        each = 5 + (parts * outputs + (1 + is_complex) * levels**2) / 14
        forming += 30e3 * slots + pairs * inner * each + 10 * entries
        if max(entries, 2 * pairs / slots * (inner + levels**2)) > _MOST_DENSE_ENTRIES:
            forming = np.inf
        flops = 4 * count * slots * kraus * width * outputs * (width + outputs) * parts**2
        product += 15e3 + flops / 25 + 600 * count * slots
    return forming, product
