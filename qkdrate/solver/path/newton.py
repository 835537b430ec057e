"""The Newton system of one interior-point step, in the Nesterov–Todd frame dρ = R x R†:

    (1 + R†∇²f R) x − Âᵀ y = g,      Â x + θ y = p,      Â_i = R† Γ_i R

Both methods write the first operator as L Lᵀ, exactly or roughly, and handle the constraints by a
QR factorisation of [L⁻¹Âᵀ; √θ], since the normal equations would square its condition number.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import EPSILON, dagger
from qkdrate.solver.linear import inverse_lower
from qkdrate.solver.objectives.objective import Expansion
from qkdrate.solver.path.coupling import coupled_sets
from qkdrate.solver.path.projector import Elimination, Projector
from qkdrate.solver.path.wide_marginal import Deflated, WideMarginal
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.terms import key_metric


class Structure:
    """What all Newton systems of a problem share. Any `wide` marginal stays out of the `sets`."""

    def __init__(self, problem: BlockProblem, coupled: Array, wide: WideMarginal | None) -> None:
        self.problem, self.wide, self.rows = problem, wide, np.arange(len(problem.rows))
        if wide:
            self.rows = np.delete(self.rows, wide.rows)
            problem = replace(
                problem.with_rows(self.rows), marginal=problem.marginal - len(wide.rows)
            )
        self.sets = coupled_sets(problem, coupled)
        self.elimination = Elimination(problem, self.sets)

    @cached_property
    def metric(self) -> Array:
        """A root of Σ K†K."""
        return key_metric(self.problem.layout, self.problem.terms)

    def scaled_rows(self, scaling: Array, expansion: Expansion) -> list[Array]:
        """Â, for each batch of sets."""
        layout, rows = self.problem.layout, [batch.scaled(scaling) for batch in self.sets]
        if expansion.bends is not None:
            bent, matrices = self.rows.searchsorted(expansion.bends[0]), expansion.bends[1]
            extra = np.zeros((len(bent), layout.dimension + 1))
            extra[:, :-1] = layout.pack(layout.sandwich(scaling, matrices))
            for batch, values in zip(self.sets, rows, strict=True):
                if batch.levels:
                    set_of, row, which = np.nonzero(batch.rows[..., None] == bent)
                    values[set_of, row] += extra[which[:, None], batch.coordinates[set_of]]
        return rows


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What a Newton system is made from. `softness` is √θ.

    The Hessian is taken in the frame `scaling` times `stiffening`, entry by entry.
    """

    structure: Structure
    expansion: Expansion
    scaling: Array
    softness: Array
    stiffening: Array


class Solved(NamedTuple):
    state: Array
    multipliers: Array
    #: The y for which Â x + θ y = p holds exactly, however rough the solution is otherwise.
    yielding: Array


class DirectSystem:
    """Forms the Hessian and factors it, on each set of coupled blocks."""

    spare_correctors = 2

    def __init__(self, linearisation: Linearisation) -> None:
        self._structure = structure = linearisation.structure
        layout, scaling = structure.problem.layout, linearisation.scaling
        self._rotation = _curved_first(structure.problem, scaling)
        if self._rotation is not None:
            scaling = layout.product(scaling, self._rotation)
        parts = list(linearisation.expansion.hessian_blocks(scaling * linearisation.stiffening))
        rows = structure.scaled_rows(scaling, linearisation.expansion)
        self._whiteners = []
        for number, batch in enumerate(structure.sets):
            if batch.levels:
                hessian = batch.hessian(part for part in parts if part[0].stack is batch.stack)
                whitener = inverse_lower(_shifted_cholesky(*hessian))
                rows[number] = batch.whitened(rows[number], whitener)
                self._whiteners.append((batch.curved[:, None], whitener))
        factored = partial(
            Projector, structure.elimination, rows, linearisation.softness[structure.rows]
        )
        self._projector = (
            Deflated(structure.wide, scaling, self._whiteners, structure.elimination, factored)
            if structure.wide
            else factored()
        )

    def solve(self, dual: Array, primal: Array, accuracy: float) -> Solved:
        layout, rotation = self._structure.problem.layout, self._rotation
        step = np.zeros(self._structure.elimination.length)
        step[: layout.dimension] = layout.pack(
            dual if rotation is None else layout.sandwich(rotation, dual)
        )
        for coordinates, whitener in self._whiteners:
            step[coordinates] = step[coordinates] @ whitener.mT
        multipliers = self._projector.project(step, primal)
        for coordinates, whitener in self._whiteners:
            step[coordinates] = step[coordinates] @ whitener
        state = layout.unpack(step)
        if rotation is not None:
            state = layout.sandwich(layout.dagger(rotation), state)
        return Solved(state, multipliers, multipliers)


def _curved_first(problem: BlockProblem, scaling: Array) -> Array | None:
    """A unitary that turns the frame so that f depends only on each block's first levels."""
    if not problem.supports:
        return None
    layout = problem.layout
    rotation = layout.diagonal_matrix(np.ones(len(layout.occupied))).astype(layout.dtype)
    for stack, support in problem.supports.items():
        seen = dagger(scaling[stack.entries].reshape(stack.shape)) @ support
        rotation[stack.entries] = np.linalg.qr(seen, mode="complete").Q.ravel()
    return rotation


def _shifted_cholesky(hessian: Array, magnitude: Array) -> Array:
    """Factor 1 + hessian, whose terms had the diagonal `magnitude` before they cancelled."""
    diagonal = np.einsum("sii->si", hessian)
    shift = 4 * EPSILON * magnitude
    diagonal += 1 + shift
    for _ in range(8):
        try:
            return np.linalg.cholesky(hessian)
        except np.linalg.LinAlgError:
            shift *= 16
            diagonal += shift
    # Near a singular state the small eigenvalues have few digits, and so has the curvature. The
    # objective is convex, so whatever is negative is error, and no step should rely on it.
    values, vectors = np.linalg.eigh(hessian)
    floor = np.maximum(1, 1e3 * EPSILON * values[:, -1:])
    return np.linalg.cholesky(vectors * np.maximum(np.abs(values), floor)[:, None] @ vectors.mT)


class Stalled(Exception):
    """Conjugate gradients used up its products."""


class IterativeSystem:
    """Projected conjugate gradients, at O(n³) a product, with a diagonal preconditioner.

    Once `budget` products are spent it raises `Stalled` if `strict`, or else returns what it has.
    """

    spare_correctors = 0

    def __init__(self, linearisation: Linearisation, budget: int, strict: bool) -> None:
        structure = linearisation.structure
        self._layout = layout = structure.problem.layout
        self._budget, self._strict = budget, strict
        self._softness = linearisation.softness
        # The Hessian is nearest to diagonal in the frame where R†K†K R is.
        seen = layout.split(layout.product(structure.metric, linearisation.scaling))
        self._rotation = layout.join([np.linalg.svd(stack).Vh for stack in seen])
        self._inverse_rotation = layout.dagger(self._rotation)
        scaling = layout.product(linearisation.scaling, self._inverse_rotation)
        self._hessian = linearisation.expansion.hessian(scaling * linearisation.stiffening)
        self._whiten = (1 + np.maximum(self._hessian.diagonal()[layout.upper], 0)) ** -0.5
        rows = structure.scaled_rows(scaling, linearisation.expansion)
        for batch, values in zip(structure.sets, rows, strict=True):
            values *= self._whiten[batch.coordinates][:, None]
        self._projector = Projector(structure.elimination, rows, linearisation.softness)
        self._previous = np.zeros(structure.elimination.length)

    def _product(self, vector: Array) -> Array:
        step = vector[: len(self._whiten)] * self._whiten
        image = step + self._layout.pack(self._hessian(self._layout.unpack(step)))
        return np.concatenate([image * self._whiten, vector[len(step) :]])

    def solve(self, dual: Array, primal: Array, accuracy: float) -> Solved:
        layout, projector = self._layout, self._projector
        size = layout.dimension
        # The corrector starts from the predictor's solution.
        missing = projector.components(primal) - projector.inward(self._previous)
        solution = self._previous + projector.outward(missing)
        residual = -self._product(solution)
        residual[:size] += layout.pack(layout.sandwich(self._inverse_rotation, dual)) * self._whiten
        along, direction, last = np.zeros(len(missing)), np.zeros(len(residual)), 1.0
        while True:
            part = projector.inward(residual)
            along += part
            residual -= projector.outward(part)
            unscaled = residual[:size] / self._whiten
            if unscaled @ unscaled + residual[size:] @ residual[size:] <= accuracy**2:
                break
            if self._budget <= 0:
                if self._strict:
                    raise Stalled
                break
            self._budget -= 1
            square = float(residual @ residual)
            direction, last = residual + square / last * direction, square
            image = self._product(direction)
            curvature = direction @ image
            if curvature <= 0:
                break
            length = square / curvature
            solution += length * direction
            residual -= length * image
        self._previous = solution
        step = layout.unpack(solution[:size] * self._whiten)
        yielding = solution[size:-1] / np.where(self._softness > 0, self._softness, 1)
        return Solved(
            layout.sandwich(self._rotation, step), -projector.multipliers(along), yielding
        )
