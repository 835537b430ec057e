"""g(X) = (Tr X − Tr Z(X^β)^α)/s, with β = 1 − s = 1/α, and its first two derivatives.

As s → 0 it becomes the entropy, so nothing here is found by subtracting and then dividing by s.
"""

from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.memory import require_memory
from qkdrate.solver.terms import DELTA, Spectra

# The trapezoid rule in log t is exact to rounding with this step, this far beyond the spectrum.
_STEP, _BELOW, _ABOVE = 0.5, 25, 19


class Sandwiched:
    """At the spectra of one batch of terms. All matrices are in the eigenbases of the X_t.

    g is homogeneous, so each X_t is scaled to a largest eigenvalue of 1.
    """

    def __init__(self, spectra: Spectra, order: float) -> None:
        assert spectra.terms.roots is not None
        self.spectra, self._order = spectra, order
        self.scale = spectra.eigenvalues.max(axis=1)
        self.values = spectra.eigenvalues / self.scale[:, None]
        roots = spectra.terms.roots @ spectra.vectors[:, None]
        weighted = roots * self.values[:, None, None, :] ** ((1 - order) / 2)
        rotation, singular, _ = np.linalg.svd(weighted, full_matrices=False)
        #: The eigenvalues of Z(X^β) for each symbol, and the map onto their vectors.
        self.pinched = singular * singular + DELTA
        self.onto = dagger(rotation) @ roots
        #: The eigenvalues of (N − 1)/s, for N = Z(X^β)^(α−1).
        self.raised = np.expm1(order / (1 - order) * np.log(self.pinched)) / order
        self._excess = self.spread(self.raised)
        self.differences = _divided_differences(self.values, 1 - order)

    def spread(self, diagonals: Array) -> Array:
        """The matrix that has these diagonals in the eigenbasis of Z(X^β)."""
        return ((dagger(self.onto) * diagonals[:, :, None]) @ self.onto).sum(axis=1)

    @cached_property
    def gradient(self) -> Array:
        order = self._order
        gradient = self.differences * self._excess / (order - 1)
        np.einsum("tii->ti", gradient)[...] -= np.expm1(-order * np.log(self.values)) / order
        return gradient

    @property
    def value(self) -> Array:
        return np.einsum("tii,ti->t", self.gradient, self.spectra.eigenvalues).real

    @cached_property
    def curvatures(self) -> tuple[Array, Array]:
        """The Hessian's two parts: a matrix for each column of a step, and factors within Z."""
        order, (count, size) = self._order, self.values.shape
        nodes = np.exp(np.arange(np.log(self.values.min()) - _BELOW, _ABOVE, _STEP))
        require_memory(count * size**2 * (4 * size + len(nodes)))
        # −(second divided differences of x^β)/s = sinc(s) ∫ t^β dt/((a + t)(b + t)(c + t))
        inverse = 1 / (self.values[:, :, None] + nodes)
        weighted = inverse * (_STEP * np.sinc(order) * nodes ** (2 - order))
        second = (weighted[:, :, None] * inverse[:, None]) @ inverse.mT[:, None]
        factor = 1 / ((1 - order) * self.scale[:, None, None, None])
        power = np.eye(size) + order * self._excess
        within = _divided_differences(self.pinched, order / (1 - order)) / order
        return second * (2 * factor * power[:, None]), factor * within

    def second(self, steps: Array) -> Array:
        """The Hessian's products with Hermitian steps: (term, step, output, output)."""
        by_column, within = self.curvatures
        half = (by_column @ steps.transpose(0, 3, 2, 1)).transpose(0, 3, 2, 1)
        onto, moved = self.onto[:, None], (steps * self.differences[:, None])[:, :, None]
        back = (dagger(onto) @ (onto @ moved @ dagger(onto) * within[:, None]) @ onto).sum(axis=2)
        return (half + dagger(half)) / 2 - back * self.differences[:, None]


def _divided_differences(values: Array, power: float) -> Array:
    """(a^power − b^power)/(a − b) for each pair along the last axis."""
    rows, columns = values[..., :, None], values[..., None, :]
    least = np.minimum(rows, columns)
    excess = np.abs(rows - columns) / least + 1e-30
    return least ** (power - 1) * np.expm1(power * np.log1p(excess)) / excess
