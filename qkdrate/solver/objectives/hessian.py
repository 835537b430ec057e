"""R†∇²f R, as a matrix or as a product, and what each form costs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qkdrate.graph import components
from qkdrate.problem import Array
from qkdrate.solver.layout import Layout, hermitian_basis
from qkdrate.solver.objectives.entropy import Spectra, Terms

_MOST_DENSE_ENTRIES = 4e7
_WORTH_SPLITTING = 64


class ScaledHessian:
    """x ↦ Σ_t w_t C_t†(D_t ∘ C_t x C_t†)C_t, with C_t = K_t R in X_t's eigenbasis."""

    def __init__(self, layout: Layout, spectra: Sequence[Spectra], scaling: Array) -> None:
        self._shape = layout.shape
        self._parts = []
        for part in spectra:
            adjoint = part.terms.pulled_back(scaling, part.adjoint)
            self._parts.append((part.terms, adjoint, adjoint.conj(), part.divided_differences()))

    def __call__(self, step: Array) -> Array:
        total = np.zeros(self._shape)
        for terms, adjoint, conjugate, differences in self._parts:
            moved = terms.by_term(step[terms.block] @ terms.by_slot(adjoint))
            change = conjugate.swapaxes(1, 2) @ moved
            back = terms.by_slot(adjoint @ (change * differences))
            total = total + terms.collect(back @ terms.by_slot(conjugate).swapaxes(2, 3))
        return total

    def diagonal(self) -> Array:
        """Roughly, the factor by which each entry of x is multiplied."""
        total = np.zeros(self._shape)
        for terms, adjoint, conjugate, differences in self._parts:
            weight = (adjoint * conjugate).real
            spread = terms.by_slot(weight @ differences)
            total += terms.collect(spread @ terms.by_slot(weight).swapaxes(2, 3))
        return total


def coupled_coordinates(layout: Layout, stacks: Sequence[Terms]) -> list[Array]:
    """Sets of coordinates between which, and outside which, the Hessian is zero."""
    if layout.dimension <= _WORTH_SPLITTING or not stacks:
        return [np.arange(layout.dimension)]
    first, read = [], []
    for terms in stacks:
        term, slot = np.nonzero(terms.adjoint.any(axis=(2, 3, 4)))
        first.append(terms.block[term, 0])
        read.append(terms.block[term, slot])
    label = components(len(layout.sizes), np.concatenate(first), np.concatenate(read))
    sets: list[Array] = []
    for root in sorted(set(label[np.concatenate(read)].tolist())):
        coordinates = layout.coordinates_of(label == root)
        if sets and len(sets[-1]) + len(coordinates) <= _WORTH_SPLITTING:
            coordinates = np.concatenate([sets.pop(), coordinates])
        sets.append(coordinates)
    return sets


def dense_hessian(
    layout: Layout, spectra: Sequence[Spectra], scaling: Array, coupled: Sequence[Array]
) -> list[tuple[Array, Array]]:
    """For each coupled set, the matrix and its diagonal as it was before the terms cancelled."""
    # The matrices share one flat array. Padding adds zeros, so it may land anywhere.
    row_start, column = np.zeros((2, layout.dimension + 1), np.intp)
    starts = [0]
    for coordinates in coupled:
        column[coordinates] = places = np.arange(len(coordinates))
        row_start[coordinates] = starts[-1] + places * len(places)
        starts.append(starts[-1] + len(places) ** 2)
    entries, magnitude = np.zeros(starts[-1] + layout.dimension), np.zeros(layout.dimension + 1)
    for part in spectra:
        terms = part.terms
        images = _basis_images(layout, part, scaling)
        local = images @ images.swapaxes(1, 2)
        local *= terms.weight[:, None, None]
        coordinate = layout.coordinate[terms.block].reshape(len(local), -1)
        target = row_start[coordinate][:, :, None] + column[coordinate][:, None, :]
        np.add.at(entries, target.ravel(), local.ravel())
        np.add.at(magnitude, coordinate, np.abs(local.diagonal(0, 1, 2)))
    return [
        (entries[start:end].reshape(len(coordinates), -1), magnitude[coordinates])
        for (start, end), coordinates in zip(pairwise(starts), coupled, strict=True)
    ]


def _basis_images(layout: Layout, part: Spectra, scaling: Array) -> Array:
    """√D ∘ (C E C†) for each basis element E of each slot, as real rows of its upper triangle."""
    terms = part.terms
    adjoint: Array = terms.pulled_back(scaling, part.adjoint).reshape(terms.adjoint.shape)
    first, second, norm = hermitian_basis(adjoint.shape[4], False)
    root = 2 * norm * np.sqrt(part.divided_differences()[:, first, second])
    left = adjoint.take(first, axis=4).conj() * root[:, None, None, None, :]
    right = adjoint.take(second, axis=4)
    outer = left[:, :, :, None, 0] * right[:, :, None, :, 0]
    for kraus in range(1, adjoint.shape[3]):
        outer += left[:, :, :, None, kraus] * right[:, :, None, :, kraus]
    width = layout.width
    row, column, factor = hermitian_basis(width, layout.is_complex)
    outer = outer.reshape(*outer.shape[:2], width * width, -1)
    images = outer.take(row * width + column, axis=2) * factor[:, None]
    images += outer.take(column * width + row, axis=2) * factor.conj()[:, None]
    return images.view(float).reshape(len(images), images.shape[1] * len(row), -1)


def products_per_factorisation(
    layout: Layout, stacks: Sequence[Terms], coupled: Sequence[Array]
) -> float:
    """How many products cost as much as forming and factoring the matrix; ∞ if it is too large.

    Costs are in nanoseconds, roughly, on one core. They choose a method and never a result.
    """
    width, elements = layout.width, layout.coordinate.shape[1]
    entries = float(sum(len(coordinates) ** 2 for coordinates in coupled))
    dense = 20 * entries + sum(len(coordinates) ** 3 for coordinates in coupled) / 30
    product = 30e3
    for terms in stacks:
        count, slots, _, kraus, outputs = terms.adjoint.shape
        parts = 2 if layout.is_complex or terms.adjoint.dtype.kind == "c" else 1
        images = count * slots * elements * outputs * (outputs + 1) / 2 * parts
        local = count * (slots * elements) ** 2
        entries = max(entries, images, local)
        dense += images * (slots * elements / 40 + 5 * kraus + 15) + 6 * local
        flops = 4 * count * slots * kraus * width * outputs * (width + outputs) * parts**2
        product += 15e3 + flops / 25 + 600 * count * slots
    return dense / product if entries < _MOST_DENSE_ENTRIES else np.inf
