"""The Newton system of one interior-point step, in the Nesterov–Todd frame dρ = R x R†:

    (1 + R†∇²f R) x − Âᵀ y = g,      Â x + θ y = p,      Â_i = R† Γ_i R

Both methods write the first operator as L Lᵀ, exactly or roughly, and handle the constraints by a
QR factorisation of [L⁻¹Âᵀ; √θ], since the normal equations would square its condition number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.layout import Layout, dagger
from qkdrate.solver.linear import EPSILON, inverse_lower, solve_lower, solve_upper
from qkdrate.solver.objectives.entropy import Spectra
from qkdrate.solver.objectives.hessian import ScaledHessian, dense_hessian


class ConstraintOperators:
    """The Γ_i, kept by class of block size in the shape that scales them fastest."""

    def __init__(self, layout: Layout, rows: Array) -> None:
        self._shape = rows.shape
        self._parts = []
        for part in layout.classes:
            own = (
                Layout(layout.sizes[part[0]], layout.is_complex)
                if len(layout.classes) > 1
                else layout
            )
            coordinates = layout.coordinates_of(part[0])
            touching = np.flatnonzero(rows[:, coordinates].any(axis=1))
            where = np.ix_(touching, coordinates)
            stacks = np.ascontiguousarray(own.unpack(rows[where]).swapaxes(0, 1))
            self._parts.append((part, own, where, stacks))

    def scaled(self, scaling: Array) -> Array:
        """The coordinates of each R†Γ_i R."""
        rows = np.zeros(self._shape)
        for part, layout, where, stacks in self._parts:
            tall = (len(stacks), -1, layout.width)
            half = (stacks.reshape(tall) @ scaling[part]).reshape(stacks.shape)
            whole = (dagger(half).reshape(tall) @ scaling[part]).reshape(stacks.shape)
            rows[where] = layout.pack(whole.swapaxes(0, 1))
        return rows


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What a Newton system is made from. `softness` is √θ."""

    layout: Layout
    spectra: Sequence[Spectra]
    scaling: Array
    operators: ConstraintOperators
    softness: Array


class Solved(NamedTuple):
    state: Array
    multipliers: Array
    #: The y for which Â x + θ y = p holds exactly, however rough the solution is otherwise.
    yielding: Array


class _Projector:
    """The QR factorisation of Z, which stacks the whitened rows' transpose on diag(softness)."""

    def __init__(self, rows: Array, softness: Array) -> None:
        columns = np.concatenate([rows, np.diag(softness)], axis=1).T
        self.basis, self._triangle = np.linalg.qr(columns)
        self.top = self.basis[: rows.shape[1]]

    def components(self, values: Array) -> Array:
        """Where along `basis` a vector v must lie for Zᵀv to have these values."""
        return solve_lower(self._triangle.T, values)

    def multipliers(self, components: Array) -> Array:
        """The y for which Zy has these components."""
        return solve_upper(self._triangle, components)


class DirectSystem:
    """Forms the Hessian and factors it, on each set of `coupled` coordinates in turn."""

    def __init__(self, linearisation: Linearisation, coupled: Sequence[Array]) -> None:
        self._layout = layout = linearisation.layout
        pieces = dense_hessian(layout, linearisation.spectra, linearisation.scaling, coupled)
        self._inverses = [
            (coordinates, inverse_lower(_shifted_cholesky(*piece)))
            for coordinates, piece in zip(coupled, pieces, strict=True)
        ]
        rows = self._whitened(linearisation.operators.scaled(linearisation.scaling))
        self._projector = _Projector(rows, linearisation.softness)

    def _whitened(self, rows: Array) -> Array:
        for coordinates, inverse in self._inverses:
            rows[..., coordinates] = rows[..., coordinates] @ inverse.T
        return rows

    def solve(self, dual: Array, primal: Array, accuracy: float) -> Solved:
        projector = self._projector
        step = self._whitened(self._layout.pack(dual))
        missing = projector.components(primal) - step @ projector.top
        step += projector.top @ missing
        for coordinates, inverse in self._inverses:
            step[coordinates] = step[coordinates] @ inverse
        multipliers = projector.multipliers(missing)
        return Solved(self._layout.unpack(step), multipliers, multipliers)


def _shifted_cholesky(hessian: Array, magnitude: Array) -> Array:
    """Factor 1 + hessian, whose terms had the diagonal `magnitude` before they cancelled."""
    diagonal = np.einsum("ii->i", hessian)
    shift = 4 * EPSILON * magnitude
    diagonal += 1 + shift
    for _ in range(8):
        try:
            return np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            shift *= 16
            diagonal += shift
    return np.linalg.cholesky(hessian)


class Stalled(Exception):
    """Conjugate gradients used up its products."""


class IterativeSystem:
    """Projected conjugate gradients, at O(n³) a product, with a diagonal preconditioner.

    Once `budget` products are spent it raises `Stalled` if `strict`, or else returns what it has.
    """

    def __init__(self, linearisation: Linearisation, budget: int, strict: bool) -> None:
        self._layout = layout = linearisation.layout
        self._budget, self._strict = budget, strict
        self._softness = linearisation.softness
        # The Hessian is nearest to diagonal in the frame where R†R is.
        left, singular, self._rotation = np.linalg.svd(linearisation.scaling)
        singular *= layout.occupied
        scaling = left * singular[:, None, :]
        self._hessian = ScaledHessian(layout, linearisation.spectra, scaling)
        self._whiten = (1 + np.maximum(layout.entrywise(self._hessian.diagonal()), 0)) ** -0.5
        rows = linearisation.operators.scaled(scaling) * self._whiten
        self._projector = _Projector(rows, linearisation.softness)
        self._previous = np.zeros(len(self._projector.basis))

    def _product(self, vector: Array) -> Array:
        step = vector[: len(self._whiten)] * self._whiten
        image = step + self._layout.pack(self._hessian(self._layout.unpack(step)))
        return np.concatenate([image * self._whiten, vector[len(step) :]])

    def solve(self, dual: Array, primal: Array, accuracy: float) -> Solved:
        layout, rotation, basis = self._layout, self._rotation, self._projector.basis
        size = layout.dimension
        # The corrector starts from the predictor's solution.
        solution = self._previous
        solution = solution + basis @ (self._projector.components(primal) - solution @ basis)
        residual = -self._product(solution)
        residual[:size] += layout.pack(rotation @ dual @ dagger(rotation)) * self._whiten
        along = np.zeros(len(primal))
        direction, last = np.zeros(len(solution)), 1.0
        while True:
            part = residual @ basis
            along += part
            residual -= basis @ part
            unscaled = residual[:size] / self._whiten
            if unscaled @ unscaled + residual[size:] @ residual[size:] <= accuracy**2:
                break
            if self._budget <= 0:
                if self._strict:
                    raise Stalled
                break
            self._budget -= 1
            square = float(residual @ residual)
            direction = residual + square / last * direction
            image = self._product(direction)
            curvature = direction @ image
            if curvature <= 0:
                break
            solution += square / curvature * direction
            residual -= square / curvature * image
            last = square
        self._previous = solution
        step = layout.unpack(solution[:size] * self._whiten)
        yielding = solution[size:] / np.where(self._softness > 0, self._softness, 1)
        return Solved(
            dagger(rotation) @ step @ rotation, -self._projector.multipliers(along), yielding
        )
