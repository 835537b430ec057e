"""The Newton system of one interior-point step, in the Nesterov–Todd frame dρ = R x R†:

    (1 + R†∇²f R) x − Âᵀ y = g,      Â x + θ y = p,      Â_i = R† Γ_i R

Both methods write the first operator as L Lᵀ, exactly or roughly, and handle the constraints by a
QR factorisation of [L⁻¹Âᵀ; √θ], since the normal equations would square its condition number.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import EPSILON, dagger
from qkdrate.solver.linear import inverse_lower
from qkdrate.solver.objectives.objective import Expansion, Objective
from qkdrate.solver.path.coupling import coupled_blocks, coupled_sets
from qkdrate.solver.path.projector import Elimination, Projector
from qkdrate.solver.path.wide_marginal import Deflated, WideMarginal
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.terms import key_metric

# A step needs about this many products at best, and gets at most the second number.
_FEWEST_PRODUCTS, _MOST_PRODUCTS = 14, 500

_Result = TypeVar("_Result")


class Frame(NamedTuple):
    """What one system is made from. `softness` is √θ.

    The Hessian is taken in the frame `scaling` times `stiffening`, entry by entry.
    """

    expansion: Expansion
    scaling: Array
    softness: Array
    stiffening: Array


class Newton:
    """What the systems along one path share, and the choice between the two methods."""

    def __init__(self, objective: Objective) -> None:
        self.problem, self.coupled = objective.problem, coupled_blocks(objective.problem)
        # Only the direct method can leave a wide marginal implicit, which outweighs all else.
        wide = WideMarginal.of(self.problem, self.coupled)
        is_direct = wide is not None and self._arrange(objective, wide) < np.inf
        self._products = 0 if is_direct else self._arrange(objective, None)
        self.elimination = Elimination(self._explicit, self.sets)

    def _arrange(self, objective: Objective, wide: WideMarginal | None) -> float:
        """Put the other `rows` in `sets`. Gives how many products cost as much as a direct step."""
        self.wide, self.rows, problem = wide, np.arange(len(self.problem.rows)), self.problem
        if wide:
            self.rows, left = np.delete(self.rows, wide.rows), problem.marginal - len(wide.rows)
            problem = replace(problem.with_rows(self.rows), marginal=left)
        self._explicit, self.sets = problem, coupled_sets(problem, self.coupled)
        cost = sum(batch.factorisation_cost for batch in self.sets if batch.levels)
        forming, product = objective.costs()
        return (forming + cost) / product

    def solved(self, frame: Frame, use: Callable[["System"], _Result]) -> _Result:
        """What `use` makes of the system. Once the products stall, all later ones are direct."""
        if self._products == np.inf:
            return use(IterativeSystem(self, frame, _MOST_PRODUCTS, False))
        if self._products > _FEWEST_PRODUCTS:
            try:
                return use(IterativeSystem(self, frame, int(self._products), True))
            except Stalled:
                self._products = 0
        return use(DirectSystem(self, frame))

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


class Solved(NamedTuple):
    state: Array
    multipliers: Array
    #: The y for which Â x + θ y = p holds exactly, however rough the solution is otherwise.
    yielding: Array


class DirectSystem:
    """Forms the Hessian and factors it, on each set of coupled blocks."""

    spare_correctors = 2

    def __init__(self, newton: Newton, frame: Frame) -> None:
        self._newton = newton
        layout, scaling = newton.problem.layout, frame.scaling
        self._rotation = _curved_first(newton.problem, scaling)
        if self._rotation is not None:
            scaling = layout.product(scaling, self._rotation)
        parts = list(frame.expansion.hessian_blocks(scaling * frame.stiffening))
        rows = newton.scaled_rows(scaling, frame.expansion)
        self._whiteners = []
        for number, batch in enumerate(newton.sets):
            if batch.levels:
                hessian = batch.hessian(part for part in parts if part[0].stack is batch.stack)
                whitener = inverse_lower(_shifted_cholesky(*hessian))
                rows[number] = batch.whitened(rows[number], whitener)
                self._whiteners.append((batch.curved[:, None], whitener))
        factored = partial(Projector, newton.elimination, rows, frame.softness[newton.rows])
        self._projector = (
            Deflated(newton.wide, scaling, self._whiteners, newton.elimination, factored)
            if newton.wide
            else factored()
        )

    def solve(self, dual: Array, primal: Array, accuracy: float) -> Solved:
        layout, rotation = self._newton.problem.layout, self._rotation
        step = np.zeros(self._newton.elimination.length)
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

    def __init__(self, newton: Newton, frame: Frame, budget: int, strict: bool) -> None:
        self._layout = layout = newton.problem.layout
        self._budget, self._strict = budget, strict
        self._softness = frame.softness
        # The Hessian is nearest to diagonal in the frame where R†K†K R is.
        seen = layout.split(layout.product(newton.metric, frame.scaling))
        self._rotation = layout.join([np.linalg.svd(stack).Vh for stack in seen])
        self._inverse_rotation = layout.dagger(self._rotation)
        scaling = layout.product(frame.scaling, self._inverse_rotation)
        self._hessian = frame.expansion.hessian(scaling * frame.stiffening)
        self._whiten = (1 + np.maximum(self._hessian.diagonal()[layout.upper], 0)) ** -0.5
        rows = newton.scaled_rows(scaling, frame.expansion)
        for batch, values in zip(newton.sets, rows, strict=True):
            values *= self._whiten[batch.coordinates][:, None]
        self._projector = Projector(newton.elimination, rows, frame.softness)
        self._previous = np.zeros(newton.elimination.length)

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


System = DirectSystem | IterativeSystem
