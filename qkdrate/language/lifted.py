"""Operators on a tensor product, kept as sums of products of local factors.

Two qudits of 32 levels have operators of a million entries, but factors of a thousand.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.language.limits import ARRAY_STEPS, PASS_PRODUCTS, spend
from qkdrate.problem import Array
from qkdrate.quantum.linalg import dagger, kron, product, real_if_exact, without_dust

# A coefficient, and a matrix for each system on which the term is not the identity.
Term = tuple[complex, dict[int, Array]]


@dataclass(frozen=True, eq=False)
class Lifted:
    dimensions: tuple[int, ...]
    terms: tuple[Term, ...]

    @classmethod
    def identity(cls, dimensions: tuple[int, ...], multiple: complex = 1) -> "Lifted":
        return cls(dimensions, ((multiple, {}),))

    @classmethod
    def local(cls, dimensions: tuple[int, ...], factors: dict[int, Array]) -> "Lifted":
        return cls(dimensions, ((1, factors),))

    @property
    def shape(self) -> tuple[int, int]:
        size = math.prod(self.dimensions)
        return (size, size)

    @property
    def systems(self) -> list[int]:
        """The positions of the systems on which the operator acts."""
        return sorted({system for _, factors in self.terms for system in factors})

    def plus(self, other: "Lifted") -> "Lifted":
        spend(1 + (len(self.terms) + len(other.terms)) // 20)
        return Lifted(self.dimensions, self.terms + other.terms)

    def scaled(self, number: complex) -> "Lifted":
        spend(len(self.terms))
        return Lifted(self.dimensions, tuple((number * c, factors) for c, factors in self.terms))

    def times(self, other: "Lifted") -> "Lifted":
        spend(2 * len(self.terms) * len(other.terms))
        terms = []
        for left_number, left in self.terms:
            for right_number, right in other.terms:
                factors = left | right
                for system in left.keys() & right.keys():
                    size = self.dimensions[system]
                    spend(entries=size**2, products=2 * size**3)
                    factors[system] = product(left[system], right[system])
                terms.append((left_number * right_number, factors))
        return Lifted(self.dimensions, tuple(terms))

    def adjoint(self) -> "Lifted":
        entries = sum(factor.size for _, factors in self.terms for factor in factors.values())
        spend(ARRAY_STEPS * len(self.terms), entries=entries)
        terms = (
            (number.conjugate(), {system: dagger(factor) for system, factor in factors.items()})
            for number, factors in self.terms
        )
        return Lifted(self.dimensions, tuple(terms))

    @cached_property
    def dense(self) -> Array:
        """The whole matrix, kept for later use."""
        spend(entries=self.shape[0] ** 2)
        return self.on(list(range(len(self.dimensions))))

    def on(self, systems: list[int]) -> Array:
        """The matrix on some systems alone, which must include all that the operator acts on."""
        if not systems:
            return real_if_exact(np.array([[sum(number for number, _ in self.terms)]]) * 1.0)
        sizes = [self.dimensions[system] for system in systems]
        size, count = math.prod(sizes), len(self.terms)
        spend(ARRAY_STEPS * (2 + count), products=size**2 * (PASS_PRODUCTS + 2 * count))
        # Σ left ⊗ right is one matrix product, and cheapest if the halves are of equal size.
        cut = min(range(len(sizes)), key=lambda cut: abs(math.prod(sizes[:cut]) ** 2 - size))
        rows, columns = math.prod(sizes[:cut]), math.prod(sizes[cut:])
        if count > 1:
            spend(0, entries=count * (rows**2 + columns**2))
        left, right = self._halves(systems[:cut]), self._halves(systems[cut:])
        left = left * np.array([number for number, _ in self.terms])[:, None]
        total = real_if_exact(left).T @ right
        if count > 1 or total.dtype.kind == "c":
            total = without_dust(total, np.abs(left).T @ np.abs(right))
        return total.reshape(rows, rows, columns, columns).swapaxes(1, 2).reshape(size, size)

    def _halves(self, systems: list[int]) -> Array:
        """Each term's product of factors on these systems, flattened into a row."""
        identities = {system: np.eye(self.dimensions[system]) for system in systems}
        return np.array(
            [
                kron(factors.get(system, identities[system]) for system in systems).ravel()
                for _, factors in self.terms
            ]
        )


def widen(rows: Array, dimensions: tuple[int, ...], systems: list[int]) -> Array:
    """`rows` ⊗ 1, for a matrix whose columns belong to `systems`, with columns in system order."""
    others = [system for system in range(len(dimensions)) if system not in systems]
    rest = math.prod(dimensions[system] for system in others)
    spend(entries=rows.size * rest**2)
    order = [*systems, *others]
    wide = kron([rows, np.eye(rest)])
    split = wide.reshape(len(wide), *(dimensions[system] for system in order))
    return split.transpose(0, *(1 + np.argsort(order))).reshape(wide.shape)
