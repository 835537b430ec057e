"""A primal-dual interior-point method for ∇f(ρ) − Σ y_i Γ_i − S = 0, Tr Γ_i ρ = t_i, ρS = μ."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.eigenvalues import extreme_eigenvalues
from qkdrate.solver.layout import Layout
from qkdrate.solver.objectives.objective import Objective
from qkdrate.solver.path.iterate import Iterate, PathPoint, measure
from qkdrate.solver.path.newton import Frame, Newton, System

# The share of the way to the boundary that a very short step takes, and a full one.
_TO_BOUNDARY = 0.9, 0.99
# A step that reaches this far is not corrected again.
_LONG_ENOUGH = 0.9
# A corrector aims at most this many times as far as its predictor came.
_AHEAD = 3
# Limits on σ, the factor by which a step aims to change μ.
_LEAST_CENTRING, _MOST_CENTRING, _MOST_RETREAT = 0.005, 0.9, 10
# With ∇f − Σ yΓ many gaps from positive, the logarithms have outrun their linearisation. That
# spoils only the bound. So it is mended near the end, or if it is large and stays.
_OFF_CENTRE, _NEAR_THE_END, _FAR_OFF = 10, 20, 1e4
_MOST_SHRINKAGE = 20
# An equality is met to this many times its rounding error.
_BLUR = 4
# Intervals need more: they may be as narrow, and nothing has removed the dependent ones.
_INTERVAL_BLUR = 1000
# The residuals, over √μ, at which conjugate gradients stops.
_PREDICTOR_ACCURACY, _CORRECTOR_ACCURACY = 1, 0.05


class Path:
    """The central path. Between walks, the `objective` may give way to one on the same rows."""

    def __init__(self, objective: Objective, start: PathPoint | None = None) -> None:
        self.objective = objective
        self._newton = Newton(objective)
        self.point = start or PathPoint.start(objective)

    def walk(self, aim: Callable[[float], float]) -> Iterator[Iterate]:
        """Go on from `point` for as long as the caller asks and the arithmetic holds out.

        `aim` gives the gap that is wanted at a value of the objective.
        """
        layout, recentres = self.objective.problem.layout, False
        last_gap = last_deficit = np.inf
        set_of, last_weights = np.repeat(self._newton.coupled, layout.width**2), None
        while True:
            point = self.point
            iterate, expansion, reduced_gradient = measure(self.objective, point)
            yield iterate
            gap, end = iterate.complementarity, max(aim(iterate.objective), iterate.allowance)
            is_stuck = iterate.deficit > last_deficit / 2
            is_near = gap <= _NEAR_THE_END * end and not (recentres and is_stuck)
            limit = _OFF_CENTRE if is_near else _FAR_OFF if is_stuck else np.inf
            recentres = iterate.deficit > limit * gap
            weights = np.bincount(set_of, (iterate.factor * iterate.factor.conj()).real)
            fall = 1 if recentres else last_gap / gap
            stiffening = _stiffening(weights, last_weights, fall)[set_of]
            last_gap, last_deficit, last_weights = gap, iterate.deficit, weights
            step = _Step(layout, point, iterate, reduced_gradient, recentres)
            frame = Frame(expansion, point.scaling, step.softness, stiffening)
            try:
                self.point = _advanced(layout, point, self._newton.solved(frame, step.direction))
            except np.linalg.LinAlgError:
                return


def _stiffening(weights: Array, last: Array | None, fall: float) -> Array:
    """For each set of coupled blocks, the factor on R that makes R†∇²f R as large as it will be.

    ∇f does not change with a set's weight. So a step that also shrinks the set by t turns ∇f
    1/t times as far as the Hessian says, which from t = 1/2 on makes each error the larger.
    The last step shows what t to expect, as far as the gap's own `fall` explains it.
    """
    shrinkage = (weights if last is None else last) / weights
    return shrinkage.clip(1, min(max(fall, 1), _MOST_SHRINKAGE)) ** 0.25


@dataclass(frozen=True, eq=False)
class _Direction:
    #: The scaled steps in ρ and S, as a pair of flat matrices.
    cone: Array
    multipliers: Array
    #: The steps in the rows' values, slacks and prices.
    shift: Array | None
    slack: Array
    price: Array
    #: The longest step that stays in the cones.
    reach: float


class _Step:
    """Mehrotra's predictor and corrector at one point."""

    def __init__(
        self,
        layout: Layout,
        point: PathPoint,
        iterate: Iterate,
        reduced_gradient: Array,
        recentres: bool,
    ) -> None:
        self._layout, self._point, self._iterate = layout, point, iterate
        self._recentres = recentres
        sides = len(point.slacks.slack)
        self._barrier = iterate.complementarity / (layout.sizes.sum() + sides)
        self._give = point.slacks.give()
        self._yields = bool(self._give.any())
        # An equality acts as an interval a few rounding errors wide. That gives a problem with no
        # interior just enough of one, and keeps y from growing past what the bound can afford.
        errors = np.where(self._give > 0, _INTERVAL_BLUR, _BLUR) if sides else _BLUR
        blur = (errors * iterate.noise) ** 2 / self._barrier
        self.softness = np.sqrt(self._give + blur)
        self._residual = iterate.residual - blur * point.multipliers
        self._dual = -layout.sandwich(point.scaling, reduced_gradient)
        rows, columns = point.centre[layout.row_level], point.centre[layout.column_level]
        self._centre, self._sums = layout.identity * rows, rows + columns
        self._normaliser = 1 / np.sqrt(rows * columns)

    def direction(self, system: System) -> _Direction:
        layout = self._layout
        no_sides = np.zeros(len(self._point.slacks.slack))
        affine = self._towards(system, np.zeros(layout.entries), no_sides, _PREDICTOR_ACCURACY)
        length = min(1, affine.reach)
        # A short step would restore no centring. So it aims at only a share of the way, all else
        # being centring, and can then be long.
        share = min(1, _AHEAD * length)
        centring = self._centring(affine, length)
        barrier = max(centring, 1 - share + share * centring) * self._barrier
        self._residual, length = share * self._residual, share * length
        self._dual = share * self._dual - (1 - share) * self._centre
        # A deficit may be what a loose solve left behind.
        behind = self._iterate.deficit > self._iterate.complementarity / 10
        accuracy = _CORRECTOR_ACCURACY / (20 if behind else 1)
        best = self._corrected(system, affine, length, barrier, accuracy)
        for _ in range(system.spare_correctors):
            if best.reach > _LONG_ENOUGH:
                break
            again = self._corrected(system, best, min(1, _AHEAD * best.reach), barrier, accuracy)
            if again.reach < best.reach:
                break
            best = again
        return best

    def _corrected(
        self, system: System, last: _Direction, weight: float, barrier: float, accuracy: float
    ) -> _Direction:
        """The step towards `barrier` that allows for this share of the last one's second order."""
        layout = self._layout
        product = layout.product(last.cone[0], last.cone[1])
        target = (
            2 * barrier * layout.identity - weight * (product + layout.dagger(product))
        ) / self._sums
        return self._towards(system, target, barrier - weight * last.slack * last.price, accuracy)

    def _centring(self, affine: _Direction, length: float) -> float:
        gap = self._iterate.complementarity
        second_order = np.vdot(affine.cone[0], affine.cone[1]).real + affine.slack @ affine.price
        centring = (1 - length + length**2 * second_order / gap) ** 2
        if self._recentres:
            centring = _MOST_CENTRING
        centring = min(max(centring, _LEAST_CENTRING), _MOST_CENTRING)
        # While the residual is worth more than the gap, y has yet to grow. Lowering μ first would
        # leave the path crawling along the boundary.
        return float(
            max(centring, min(self._point.multipliers @ self._residual / gap, _MOST_RETREAT))
        )

    def _towards(
        self, system: System, target: Array, side_target: Array, accuracy: float
    ) -> _Direction:
        """The Newton step that removes the residuals and aims Λ + dρ + dS at `target`."""
        slacks, primal = self._point.slacks, self._residual
        if self._yields:
            pull = slacks.pull(self._point.multipliers, side_target)
            primal = primal + self._give * pull
        state, multipliers, yielding = system.solve(
            target + self._dual, primal, accuracy * self._barrier**0.5
        )
        cone = np.array([state, target - self._centre - state])
        least = min(
            float(extreme_eigenvalues(stack)[0].min())
            for stack in self._layout.split(cone * self._normaliser)
        )
        shift, slack, price = None, side_target, side_target
        if self._yields:
            shift = self._give * (pull - yielding)
            slack, price, relative = slacks.changes(multipliers, shift, side_target)
            least = min(least, relative)
        return _Direction(cone, multipliers, shift, slack, price, 1 / max(-least, 1e-9))


def _advanced(layout: Layout, point: PathPoint, direction: _Direction) -> PathPoint:
    short, full = _TO_BOUNDARY
    length = min(1, (short + (full - short) * min(1, direction.reach)) * direction.reach)
    moved = length * direction.cone
    moved[:, layout.diagonal] += point.centre
    scalings, squares = [], []
    for stack, (primal, dual), scaling in zip(
        layout.stacks, layout.split(moved), layout.split(point.scaling), strict=True
    ):
        # Near the path both are well conditioned, so Λ² loses nothing that Λ would keep.
        root = np.linalg.cholesky(primal)
        product = dagger(root) @ dual @ root
        if stack.padding is not None:
            # Given the largest eigenvalue, the padding sorts last and stays in place.
            true = product * stack.occupied[:, None]
            product = true + 2 * stack.padding * true.real.trace(axis1=1, axis2=2)[:, None, None]
        values, vectors = np.linalg.eigh(product)
        scalings.append(scaling @ (root @ vectors))
        squares.append(values.ravel())
    square = np.where(layout.occupied, np.concatenate(squares), 1)
    if not square.min() > 0:
        raise np.linalg.LinAlgError("the step left the cone")
    centre = np.sqrt(square)
    scaling = layout.join(scalings) * (layout.occupied / np.sqrt(centre))[layout.column_level]
    slacks = point.slacks
    if direction.shift is not None:
        slacks = slacks.moved(length, direction.shift, direction.slack, direction.price)
    return PathPoint(scaling, centre, point.multipliers + length * direction.multipliers, slacks)
