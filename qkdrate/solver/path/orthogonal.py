"""Z = QR for one tall real matrix, in whichever form is quickest and accurate enough.

Each takes Zᵀ, which has a row for each of Z's columns.
"""

from functools import partial

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.linear import inverse_lower, solve_transposed, solve_upper

_PANEL = 32
# With fewer columns, LAPACK's own factorisation is as quick as any.
_MANY_COLUMNS = 48
# A Gram matrix loses the square of the condition, and this leaves a step about four digits.
_MOST_CONDITION = 3e5


class Explicit:
    def __init__(self, columns: Array) -> None:
        self._basis, upper = np.linalg.qr(columns.T)
        self.solve = partial(solve_upper, upper)
        self.solve_transposed = partial(solve_transposed, upper)

    def inward(self, vector: Array) -> Array:
        """Qᵀ·vector."""
        return vector @ self._basis

    def outward(self, components: Array) -> Array:
        """Q·components."""
        return self._basis @ components


class FromGram:
    """R from ZᵀZ, and Q as Z·R⁻¹. Raises LinAlgError unless Z is well conditioned."""

    def __init__(self, columns: Array) -> None:
        gram = columns @ columns.T
        self._columns, self._inverse = columns, inverse_lower(np.linalg.cholesky(gram))
        condition = (np.abs(self._inverse).max(axis=0) * np.sqrt(gram.diagonal())).max()
        if not condition < _MOST_CONDITION:
            raise np.linalg.LinAlgError("the Gram matrix has lost too many digits")

    def solve(self, values: Array) -> Array:
        return values @ self._inverse

    def solve_transposed(self, values: Array) -> Array:
        return self._inverse @ values

    def inward(self, vector: Array) -> Array:
        return self.solve_transposed(self._columns @ vector)

    def outward(self, components: Array) -> Array:
        return self.solve(components) @ self._columns


class Reflected:
    """Householder reflections in panels, which are never multiplied out.

    The sparsest columns go first, and lines are sorted by their first entry. A panel then works
    only on the lines that have begun.
    """

    def __init__(self, columns: Array) -> None:
        count, self._height = columns.shape
        used = columns != 0
        self._order = np.argsort(np.count_nonzero(used, axis=1), kind="stable")
        first = np.vstack([used[self._order], np.ones(self._height, bool)]).argmax(axis=0)
        self._lines = np.argsort(first, kind="stable")
        work, first = columns[self._order].take(self._lines, axis=1), first[self._lines]
        self._panels = []
        for start in range(0, count, _PANEL):
            stop = min(start + _PANEL, count)
            lines, size = slice(start, max(int(first.searchsorted(stop)), stop)), stop - start
            vectors, factors = np.linalg.qr(work[start:stop, lines].T, mode="raw")
            work[start:stop, start:stop] = head = vectors[:, :size]
            head[:] = np.triu(head, 1) + np.diag(factors != 0)
            coupling = np.tril(vectors @ vectors.T)
            np.fill_diagonal(coupling, 1 / np.where(factors, factors, 1))
            weights, rest = inverse_lower(coupling), work[stop:, lines]
            rest -= rest @ vectors.T @ weights.T @ vectors
            self._panels.append((lines, vectors, weights))
        self._upper = np.tril(work[:, :count]).T

    def solve(self, values: Array) -> Array:
        solved = np.empty(len(values))
        solved[self._order] = solve_upper(self._upper, values)
        return solved

    def solve_transposed(self, values: Array) -> Array:
        return solve_transposed(self._upper, values[self._order])

    def inward(self, vector: Array) -> Array:
        vector = vector[self._lines]
        for lines, vectors, weights in self._panels:
            vector[lines] -= weights @ (vectors @ vector[lines]) @ vectors
        return vector[: len(self._order)]

    def outward(self, components: Array) -> Array:
        vector, unsorted = np.zeros((2, self._height))
        vector[: len(components)] = components
        for lines, vectors, weights in reversed(self._panels):
            vector[lines] -= vectors @ vector[lines] @ weights @ vectors
        unsorted[self._lines] = vector
        return unsorted


class Factoriser:
    """For the matrices along one path, whose condition only grows."""

    def __init__(self) -> None:
        self._by_gram = True

    def __call__(self, columns: Array) -> Explicit | FromGram | Reflected:
        if len(columns) <= _MANY_COLUMNS:
            return Explicit(columns)
        if self._by_gram:
            try:
                return FromGram(columns)
            except np.linalg.LinAlgError:
                self._by_gram = False
        return Reflected(columns) if len(columns) > 2 * _MANY_COLUMNS else Explicit(columns)
