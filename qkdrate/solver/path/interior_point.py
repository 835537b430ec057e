"""A primal-dual interior-point method for ∇f(ρ) − Σ y_i Γ_i − S = 0, Tr Γ_i ρ = t_i, ρS = μ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Array
from qkdrate.solver.layout import Layout, dagger
from qkdrate.solver.memory import require_memory
from qkdrate.solver.objectives.entropy import Spectra
from qkdrate.solver.objectives.hessian import coupled_coordinates, products_per_factorisation
from qkdrate.solver.path.iterate import Iterate, PathPoint, measure
from qkdrate.solver.path.newton import (
    ConstraintOperators,
    DirectSystem,
    IterativeSystem,
    Linearisation,
    Stalled,
)
from qkdrate.solver.reduced import BlockProblem

_TO_BOUNDARY = 0.98
# Limits on σ, the factor by which a step aims to change μ.
_LEAST_CENTRING, _MOST_CENTRING, _MOST_RETREAT = 0.02, 0.9, 10
# With ∇f − Σ yΓ this many gaps from positive, the logarithms have outrun their linearisation.
_OFF_CENTRE = 10
# An equality is met to this many times its rounding error.
_BLUR = 4
# Intervals need more: they may be as narrow, and nothing has removed the dependent ones.
_INTERVAL_BLUR = 1000
# The residuals, over √μ, at which conjugate gradients stops.
_PREDICTOR_ACCURACY, _CORRECTOR_ACCURACY = 1, 0.05
# A step needs about this many products at best, and gets at most the second number.
_FEWEST_PRODUCTS, _MOST_PRODUCTS = 30, 500

_System = DirectSystem | IterativeSystem


def iterates(problem: BlockProblem) -> Iterator[Iterate]:
    """Follow the central path for as long as the caller asks and the arithmetic holds out."""
    layout = problem.layout
    count = len(problem.rows)
    require_memory(count * (12 * layout.dimension + 5 * count))
    operators = ConstraintOperators(layout, problem.rows)
    coupled = coupled_coordinates(layout, problem.terms)
    products = products_per_factorisation(layout, problem.terms, coupled)
    point = PathPoint.start(problem)
    while True:
        factor = point.factor()
        spectra = [Spectra.at(terms, factor) for terms in problem.terms]
        iterate, reduced_gradient = measure(problem, point, factor, spectra)
        yield iterate

        step = _Step(layout, point, iterate, reduced_gradient)
        linearisation = Linearisation(layout, spectra, point.scaling, operators, step.softness)
        try:
            direction = None
            if products == np.inf:
                direction = step.direction(IterativeSystem(linearisation, _MOST_PRODUCTS, False))
            elif products > _FEWEST_PRODUCTS:
                try:
                    direction = step.direction(IterativeSystem(linearisation, int(products), True))
                except Stalled:
                    products = 0
            direction = direction or step.direction(DirectSystem(linearisation, coupled))
            point = _advanced(layout, point, direction)
        except np.linalg.LinAlgError:
            return


@dataclass(frozen=True, eq=False)
class _Direction:
    #: The scaled steps in ρ and S, as a pair of stacks.
    cone: Array
    multipliers: Array
    #: The steps in the intervals' values, slacks and prices.
    shift: Array
    slack: Array
    price: Array
    #: The longest step that stays in the cones.
    reach: float


class _Step:
    """Mehrotra's predictor and corrector at one point."""

    def __init__(
        self, layout: Layout, point: PathPoint, iterate: Iterate, reduced_gradient: Array
    ) -> None:
        self._layout, self._point, self._iterate = layout, point, iterate
        self._barrier = iterate.complementarity / (layout.sizes.sum() + len(point.intervals.row))
        self._give = point.intervals.give()
        # An equality acts as an interval a few rounding errors wide. That gives a problem with no
        # interior just enough of one, and keeps y from growing past what the bound can afford.
        blur = (np.where(self._give > 0, _INTERVAL_BLUR, _BLUR) * iterate.noise) ** 2
        blur /= self._barrier
        self.softness = np.sqrt(self._give + blur)
        self._residual = iterate.residual - blur * point.multipliers
        self._dual = -dagger(point.scaling) @ reduced_gradient @ point.scaling
        self._centre = layout.identity * point.centre[:, None, :]
        root = point.centre**-0.5
        self._normaliser = root[:, :, None] * root[:, None, :]

    def direction(self, system: _System) -> _Direction:
        layout, centre = self._layout, self._point.centre
        no_sides = np.zeros(len(self._point.intervals.row))
        affine = self._towards(system, np.zeros(layout.shape), no_sides, _PREDICTOR_ACCURACY)
        length = min(1, affine.reach)
        barrier = self._centring(affine, length) * self._barrier
        product = length * (affine.cone[0] @ affine.cone[1])
        target = 2 * barrier * layout.identity - product - dagger(product)
        target /= centre[:, :, None] + centre[:, None, :]
        side_target = barrier - length * affine.slack * affine.price
        # A deficit may be what a loose solve left behind.
        behind = self._iterate.deficit > self._iterate.complementarity / 10
        return self._towards(
            system, target, side_target, _CORRECTOR_ACCURACY / (20 if behind else 1)
        )

    def _centring(self, affine: _Direction, length: float) -> float:
        gap = self._iterate.complementarity
        second_order = np.vdot(affine.cone[0], affine.cone[1]).real + affine.slack @ affine.price
        centring = (1 - length + length**2 * second_order / gap) ** 2
        if self._iterate.deficit > _OFF_CENTRE * gap:
            centring = _MOST_CENTRING
        centring = min(max(centring, _LEAST_CENTRING), _MOST_CENTRING)
        # While the residual is worth more than the gap, y has yet to grow. Lowering μ first would
        # leave the path crawling along the boundary.
        return float(
            max(centring, min(self._point.multipliers @ self._residual / gap, _MOST_RETREAT))
        )

    def _towards(
        self, system: _System, target: Array, side_target: Array, accuracy: float
    ) -> _Direction:
        """The Newton step that removes the residuals and aims Λ + dρ + dS at `target`."""
        intervals, primal = self._point.intervals, self._residual
        if len(side_target):
            pull = intervals.pull(side_target) - self._point.multipliers
            primal = primal + self._give * pull
        state, multipliers, yielding = system.solve(
            target + self._dual, primal, accuracy * self._barrier**0.5
        )
        cone = np.array([state, target - self._centre - state])
        relative = cone * self._normaliser
        least = min(np.linalg.eigvalsh(relative[:, *part]).min() for part in self._layout.classes)
        shift = slack = price = side_target
        if len(side_target):
            shift = self._give * (pull - yielding)
            slack, price = intervals.changes(shift, side_target)
            least = min(least, (slack / intervals.slack).min(), (price / intervals.price).min())
        return _Direction(cone, multipliers, shift, slack, price, 1 / max(-least, 1e-9))


def _advanced(layout: Layout, point: PathPoint, direction: _Direction) -> PathPoint:
    length = min(1, _TO_BOUNDARY * direction.reach)
    moved = length * direction.cone
    np.einsum("...ii->...i", moved)[...] += point.centre
    scaling, centre = np.zeros_like(point.scaling), np.ones_like(point.centre)
    for part in layout.classes:
        # With the padding zeroed, its singular values sort last and it stays in place.
        occupied = layout.occupied[part[:2]]
        primal, dual = np.linalg.cholesky(moved[:, *part]) * occupied[:, None, :]
        _, singular, rotation = np.linalg.svd(dagger(dual) @ primal)
        centre[part[:2]] = np.where(occupied, singular, 1)
        scaling[part] = point.scaling[part] @ (primal @ dagger(rotation))
    scaling *= (layout.occupied / np.sqrt(centre))[:, None, :]
    intervals = point.intervals
    if len(intervals.row):
        intervals = intervals.moved(length, direction.shift, direction.slack, direction.price)
    return PathPoint(scaling, centre, point.multipliers + length * direction.multipliers, intervals)
