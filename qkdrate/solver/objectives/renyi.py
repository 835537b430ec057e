"""The objective of finite keys, (1/s) Σ_c q_c ln(q_c/Ψ_c(ρ)), in nats per round.

With θ_c = p_c − s·g_c and Σ p_c = 1, it is (1 − s) Σ g_c plus a penalty on each soft row.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.problem.graph import distinct
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.layout import Layout, hermitian_basis
from qkdrate.solver.objectives.hessian import costs
from qkdrate.solver.objectives.likelihood import Frequencies, Likelihoods
from qkdrate.solver.objectives.objective import Slacks, Valuation
from qkdrate.solver.objectives.sandwiched import Sandwiched
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.reduction import Reduction
from qkdrate.solver.reductions.soft_rows import REST, THETA, SoftRows
from qkdrate.solver.terms import Spectra, Terms, summed

_MOST_IMAGE_ENTRIES = 1e7


@dataclass(frozen=True, eq=False)
class Renyi:
    """`order` is s. `row` and `share` place the `soft` rows within `problem`."""

    problem: BlockProblem
    soft: SoftRows
    row: Array
    share: Array
    order: float

    @classmethod
    def on(cls, reduction: Reduction, soft: SoftRows, order: float) -> "Renyi":
        return cls(reduction.reduced, soft, *soft.within(reduction), order)

    @cached_property
    def frequencies(self) -> Frequencies:
        used, size = self.share != 0, len(self.problem.rows)
        rows, softness = distinct(self.row[used]), np.zeros(size)
        softness[self.row[used]] = (self.soft.softness(self.order) * self.share)[used]
        offset = np.bincount(self.row, self.share * (self.soft.kind == REST), size)
        return Frequencies(rows, self.problem.lower[rows], offset[rows], softness[rows])

    @cached_property
    def thetas(self) -> tuple[Array, Array]:
        """For each class, the row of its θ and its share there."""
        row, share = np.zeros(self.soft.of[-1] + 1, int), np.zeros(self.soft.of[-1] + 1)
        is_theta = self.soft.kind == THETA
        classes = self.soft.of[is_theta]
        row[classes], share[classes] = self.row[is_theta], self.share[is_theta]
        return row, share

    def start(self, averages: Array, room: Array, barrier: float) -> Likelihoods:
        rows = self.frequencies
        return Likelihoods.at(rows, self.problem.lower, np.zeros(len(rows.row)), barrier)

    def carried(self, slacks: Slacks, multipliers: Array) -> tuple[Array, Likelihoods]:
        """The multipliers and slacks of a point on another order's path, moved to this one."""
        assert isinstance(slacks, Likelihoods)
        old, new, y = slacks.rows.softness, self.frequencies.softness, slacks.multipliers
        # 1 + σy must stay positive, and a weight in bits changes less than y does.
        y = np.where(y < 0, np.expm1(new / old * np.log1p(old * np.minimum(y, 0))) / new, y)
        y = np.maximum(y, (1e-12 - 1) / new)
        multipliers, barrier = multipliers.copy(), np.maximum(slacks.barrier, 0)
        multipliers[self.frequencies.row] = y
        return multipliers, Likelihoods.at(self.frequencies, self.problem.lower, y, barrier)

    def admissible(self, multipliers: Array) -> Array:
        return multipliers

    def near(self, factor: Array, multipliers: Array) -> "_Expansion":
        spectra = [Spectra.at(terms, factor) for terms in self.problem.terms]
        return _Expansion(self, spectra, multipliers)

    def costs(self) -> tuple[float, float]:
        forming, product = costs(self.problem)
        is_complex = self.problem.layout.is_complex
        for terms in self.problem.terms:
            count, slots, _, _, outputs = terms.adjoint.shape
            basis = hermitian_basis(self.problem.curved_levels(terms.stack), is_complex)
            entries = count * slots * len(basis[0]) * outputs**2
            forming += np.inf if entries > _MOST_IMAGE_ENTRIES else entries * (30 + outputs)
            product += 30e3 + 3 * count * outputs**3
        return forming, product

    def decline(self, factor: Array, multipliers: Array) -> float:
        """−∂/∂s of the minimum, from the Lagrangian at a state and multipliers near it."""
        spectra = [Spectra.at(terms, factor) for terms in self.problem.terms]
        # Downwards, since a larger s may not admit these multipliers.
        lower = replace(self, order=self.order * (1 - 1e-4))
        here, there = (
            _Expansion(each, spectra, multipliers).weighted_value
            + each.frequencies.dual(multipliers).sum()
            for each in (self, lower)
        )
        return float(there - here) / (self.order - lower.order)


class _Expansion:
    def __init__(self, objective: Renyi, spectra: Sequence[Spectra], multipliers: Array) -> None:
        self._objective, self._layout = objective, objective.problem.layout
        order, (row, share) = objective.order, objective.thetas
        self._parts = [Sandwiched(part, order) for part in spectra]
        self._weights = 1 - order + order * share * multipliers[row]
        self._values = np.zeros(len(row))
        for part in self._parts:
            terms = part.spectra.terms
            self._values += np.bincount(_owner(terms), terms.weight * part.value, len(row))
        self.weighted_value = float(self._weights @ self._values)

    @cached_property
    def _gradients(self) -> list[Array]:
        return [pulled_back(part.spectra, part.gradient) for part in self._parts]

    def _gradient(self, weights: Array) -> Array:
        """Of the classes' g, with these weights."""
        batches = (part.spectra.terms for part in self._parts)
        return collected(self._layout, list(zip(batches, self._gradients, strict=True)), weights)

    @cached_property
    def slope(self) -> Array:
        return self._layout.pack(self._gradient(self._weights))

    @cached_property
    def bends(self) -> tuple[Array, Array] | None:
        row, share = self._objective.thetas
        if not len(bent := distinct(row[share != 0])):
            return None
        weights = -self._objective.order * share * (row == bent[:, None])
        return bent, np.array([self._gradient(by_class) for by_class in weights])

    def valuation(self, state: Array, multipliers: Array, values: Array) -> Valuation:
        objective, (row, share) = self._objective, self._objective.thetas
        rows, parts = objective.frequencies, multipliers * objective.problem.lower
        parts[rows.row] = rows.dual(multipliers)
        return Valuation(
            (1 - objective.order) * float(self._values.sum()) + rows.penalty(values),
            float(parts.sum()),
            float(np.abs(parts).sum()),
            -objective.order * np.bincount(row, share * self._values, len(parts)),
        )

    def _scaled(self, scaling: Array) -> Iterator[tuple[Sandwiched, Array, Array]]:
        """Each batch with R†K† and the weight of each term."""
        for part in self._parts:
            terms = part.spectra.terms
            weight = terms.weight * self._weights[_owner(terms)]
            yield part, terms.pulled_back(scaling, part.spectra.adjoint), weight[:, None, None]

    def hessian(self, scaling: Array) -> "_Hessian":
        return _Hessian(self._layout, list(self._scaled(scaling)))

    def hessian_blocks(self, scaling: Array) -> Iterator[tuple[Terms, Array]]:
        for part, adjoint, weight in self._scaled(scaling):
            terms = part.spectra.terms
            count, slots, _, _, outputs = terms.adjoint.shape
            levels = self._objective.problem.curved_levels(terms.stack)
            adjoint = adjoint.reshape(terms.adjoint.shape)[:, :, :levels]
            row, column, factor = hermitian_basis(levels, self._layout.is_complex)
            half = dagger(adjoint[:, :, row]) @ adjoint[:, :, column] * factor[:, None, None]
            images = (half + dagger(half)).reshape(count, -1, outputs**2)
            products = part.second(images.reshape(count, -1, outputs, outputs))
            matrices = (images.conj() @ products.reshape(images.shape).mT).real * weight
            by_slot = (matrices + matrices.mT).reshape(count, slots, len(row), slots, len(row))
            yield terms, by_slot.swapaxes(2, 3) / 2


@dataclass(frozen=True, eq=False)
class _Hessian:
    layout: Layout
    parts: list[tuple[Sandwiched, Array, Array]]

    def __call__(self, step: Array) -> Array:
        products = []
        for part, adjoint, weight in self.parts:
            terms = part.spectra.terms
            image = dagger(adjoint) @ terms.by_term(terms.read(step) @ terms.by_slot(adjoint))
            back = terms.by_slot(adjoint @ (part.second(image[:, None])[:, 0] * weight))
            products.append((terms, terms.collect(back @ dagger(terms.by_slot(adjoint)))))
        return summed(self.layout, products)

    def diagonal(self) -> Array:
        diagonals = []
        for part, adjoint, weight in self.parts:
            terms, (by_column, within) = part.spectra.terms, part.curvatures
            column_diagonals = np.einsum("tkii->tki", by_column).real
            sides = [(adjoint, (column_diagonals + column_diagonals.mT) / 2)]
            moved = adjoint * np.sqrt(np.einsum("tii->ti", part.differences))[:, None]
            sides += [
                (moved @ dagger(part.onto[:, z]), -within[:, z]) for z in range(within.shape[1])
            ]
            for columns, factors in sides:
                sizes = np.abs(columns) ** 2
                spread = terms.by_slot(sizes @ (factors * weight))
                diagonals.append((terms, terms.collect(spread @ terms.by_slot(sizes).mT)))
        return summed(self.layout, diagonals)


def _owner(terms: Terms) -> Array:
    assert terms.owner is not None
    return terms.owner


def pulled_back(spectra: Spectra, matrices: Array) -> Array:
    """K† A K on each term's slots, for matrices in the eigenbases."""
    terms = spectra.terms
    left = terms.by_slot(spectra.adjoint @ matrices)
    return left @ dagger(terms.by_slot(spectra.adjoint))


def collected(layout: Layout, parts: Sequence[tuple[Terms, Array]], weights: Array) -> Array:
    """One flat matrix from those on the terms' slots, with a weight for each class."""
    scaled = [
        (terms, terms.collect(part * (terms.weight * weights[_owner(terms)])[:, None, None, None]))
        for terms, part in parts
    ]
    return summed(layout, scaled)
