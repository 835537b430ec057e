"""Newton's method on Gibbs states, for equalities and a key that is a projective measurement.

With nothing discarded, f(ρ) = Tr ρ log ρ − Tr σ log σ for σ = Z(ρ), and the optimum is
ρ = exp(u + Σ y_i Γ_i) at u = log σ. That needs no barrier, and has only as many unknowns as σ and y
have. Like the central path, it merely proposes a state and multipliers for the bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.solver.layout import Layout, dagger
from qkdrate.solver.objectives.entropy import Entropy
from qkdrate.solver.objectives.hessian import slot_matrices
from qkdrate.solver.path.iterate import PathPoint, measure
from qkdrate.solver.path.search import FEASIBLE, Search
from qkdrate.solver.path.tangents import Tangents
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.presolve import is_equality

_MOST_STEPS = 30
# u is held until Newton's decrement in y is this small, and then damped by this share of the error.
_NEARLY_FITS, _DAMPING = 0.3, 0.3
# A step of the central path costs up to so many operations for each n³, in its products alone.
_PATH_WORK = 1600
# With fewer operations in a step, the whole solve is quicker than a search for symmetry.
_QUICK = 1e8
_MOST_ENTRIES = 1e7


@dataclass(frozen=True, eq=False)
class Gibbs:
    """`axes` turns each block so that its first `width` levels have one key symbol, and so on."""

    problem: BlockProblem
    axes: Array
    width: int

    @classmethod
    def of(cls, problem: BlockProblem) -> "Gibbs | None":
        """None unless the problem has this form in blocks of one shape, and gains by it."""
        layout, batches = problem.layout, problem.terms
        count, size, _ = layout.stacks[0].shape
        if count * size**2 != layout.sizes @ layout.sizes or len(layout.stacks) > 1 or not batches:
            return None
        if any(terms.adjoint.shape[1:4] != (1, size, 1) for terms in batches):
            return None
        if len(problem.rows) * layout.entries > _MOST_ENTRIES:
            return None
        whole, pinched = (_outputs(problem, sign) for sign in (1, -1))
        if not (whole and pinched and is_equality(problem.lower, problem.upper).all()):
            return None
        found = cls(problem, *pinched)
        fits = whole[1] == size and found._key_work < _PATH_WORK * found._cubes
        return found if fits else None

    @property
    def is_quick(self) -> bool:
        rows = len(self.problem.rows)
        return self._key_work + rows * (8 + 2 * rows / self.axes.shape[1]) * self._cubes < _QUICK

    @property
    def _cubes(self) -> float:
        return float(self.axes.size * self.axes.shape[1] * (1 + 3 * self.problem.layout.is_complex))

    @property
    def _key_work(self) -> float:
        """That of eliminating u."""
        unknowns = self.axes.shape[1] * (self.width + 1) / (2 - self.problem.layout.is_complex)
        return len(self.axes) * unknowns**3 * 2 / 3

    @cached_property
    def keyed(self) -> Layout:
        """That of σ and u."""
        count = self.axes.size // self.axes.shape[1] // self.width
        return Layout(np.full(count, self.width), self.problem.layout.is_complex)

    @cached_property
    def operators(self) -> Array:
        flat = self.problem.layout.unpack(self.problem.rows.dense())
        return np.asarray(dagger(self.axes) @ flat.reshape(-1, *self.axes.shape) @ self.axes)

    def exponent(self, u: Array, y: Array) -> Array:
        total = (y @ self.operators.reshape(len(y), -1)).reshape(self.axes.shape)
        np.einsum("bsisj->bsij", total.reshape(*u.shape[:3], *u.shape[1:3]))[...] += u
        return np.asarray(total)

    def search(self, aim: Callable[[float], float], max_steps: int) -> tuple[Search, int] | None:
        """The optimum and the number of steps to it, or None if they do not lead there."""
        count, size, _ = self.axes.shape
        u = np.zeros((count, size // self.width, self.width, self.width), self.operators.dtype)
        u, y = u - np.log(count * size) * np.eye(self.width), np.zeros(len(self.operators))
        try:
            for steps in range(min(max_steps, _MOST_STEPS) + 1):
                state = _State(self, u, y)
                if state.miss < FEASIBLE / 100 and state.gap < (wanted := aim(state.entropy)):
                    return self._measured(state.factor(wanted), y), steps
                change, shift = state.step()
                share = _share(self.exponent(change, shift))
                u, y = u + share * change, y + share * shift
        except np.linalg.LinAlgError:
            pass
        return None

    def _measured(self, factor: Array, y: Array) -> Search:
        layout, objective, found = self.problem.layout, Entropy(self.problem), Search()
        # As a point of the path at a μ of next to nothing.
        centre, limits = np.full(len(layout.occupied), 2.0**-60), self.problem.lower
        slacks = objective.start(limits, limits, 0)
        point = PathPoint((self.axes @ factor).ravel() * 2.0**30, centre, y, slacks)
        found.add(measure(objective, point, Tangents(layout, 0 * layout.sizes))[0])
        return found


def _outputs(problem: BlockProblem, sign: int) -> tuple[Array, int] | None:
    """If the terms of this sign split each block evenly: a unitary of their outputs, and how many."""
    count, size, _ = problem.layout.stacks[0].shape
    blocks, columns, widths = [], [], []
    for terms in problem.terms:
        own = terms.weight == sign
        adjoint = terms.adjoint[own, 0, :, 0].mT
        used = adjoint.any(axis=2)
        widths += used.sum(axis=1).tolist()
        blocks.append(terms.block[own, 0].repeat(used.sum(axis=1)))
        columns.append(adjoint[used])
    block = np.concatenate(blocks)
    if len(set(widths)) != 1 or (np.bincount(block, minlength=count) != size).any():
        return None
    axes = np.concatenate(columns)[np.argsort(block, kind="stable")].reshape(count, size, size).mT
    return (axes, widths[0]) if np.abs(dagger(axes) @ axes - np.eye(size)).max() < 1e-14 else None


class _State:
    """ρ = exp(u + Σ y_i Γ_i), with each Γ_i in its eigenbasis."""

    def __init__(self, gibbs: Gibbs, u: Array, y: Array) -> None:
        self._gibbs, self._u = gibbs, u
        self._logarithms, self._vectors = np.linalg.eigh(gibbs.exponent(u, y))
        self._weights = np.exp(self._logarithms)
        self._operators = dagger(self._vectors) @ gibbs.operators @ self._vectors
        averages = np.einsum("mbii,bi->m", self._operators, self._weights).real
        self._residual = gibbs.problem.lower - averages
        self.miss = float((np.abs(self._residual) / gibbs.problem.units).max())

    @cached_property
    def _pinched(self) -> tuple[Array, Array, Array]:
        """The eigenvalues of σ, their vectors, and log σ − u in that basis."""
        rows = (self._vectors * np.sqrt(self._weights)[:, None]).reshape(*self._u.shape[:3], -1)
        values, vectors = np.linalg.eigh(rows @ dagger(rows))
        excess = np.log(values)[..., None] * np.eye(values.shape[2])
        return values, vectors, excess - dagger(vectors) @ self._u @ vectors

    @property
    def entropy(self) -> float:
        values = self._pinched[0]
        return float(np.vdot(self._weights, self._logarithms) - np.vdot(values, np.log(values)))

    @property
    def gap(self) -> float:
        """∇f − Σ y_i Γ_i is u − log σ. This is its average less its least eigenvalue."""
        values, _, excess = self._pinched
        return float(
            np.linalg.eigvalsh(excess).max() - np.einsum("bsii,bsi->", excess, values).real
        )

    def factor(self, gap: float) -> Array:
        """With a floor that hardly moves σ, since tiny eigenvalues cost an allowance."""
        floor = min(gap, FEASIBLE) * self._pinched[0].min() / 100
        return np.asarray(self._vectors * np.sqrt(self._weights + floor)[:, None])

    def step(self) -> tuple[Array, Array]:
        """Newton's, in u and y."""
        means = _logarithmic_means(self._logarithms)
        responses, count = self._operators * means, len(self._residual)
        on_y = (responses.reshape(count, -1) @ self._operators.reshape(count, -1).conj().T).real
        shift = np.linalg.solve(on_y, self._residual)
        if not (decrement := float(shift @ self._residual)) < _NEARLY_FITS:
            return np.zeros_like(self._u), shift

        # u is measured in the metric of log σ, in which ρ's response to it is at most 1.
        keyed, (values, vectors, excess) = self._gibbs.keyed, self._pinched
        blocks, metric = len(means), np.sqrt(_logarithmic_means(np.log(values)))
        turned = dagger(vectors) @ self._vectors.reshape(*values.shape, -1)
        pulls = (turned.reshape(means.shape) @ responses).reshape(count, *turned.shape)
        sides = np.concatenate([pulls @ dagger(turned) / metric, (excess * metric)[None]])
        sides = keyed.pack(sides.reshape(count + 1, -1)).reshape(count + 1, blocks, -1)
        sides, size = sides.transpose(1, 2, 0), sides.shape[2]
        on_u = slot_matrices(turned[:, :, :, None], means, -np.ones(blocks), keyed.is_complex)
        scale = metric.ravel()[keyed.upper].reshape(blocks, size)
        on_u = on_u.swapaxes(2, 3).reshape(blocks, size, size) / (scale[:, None] * scale[..., None])
        # f is flat along ρ itself, and may be along more.
        error = abs(decrement + float(np.vdot(sides[..., -1], sides[..., -1]))) ** 0.5
        np.einsum("bii->bi", on_u)[...] += 1 + _DAMPING * error + 1e-9
        solved = np.linalg.solve(on_u, sides)
        passed = (sides.mT @ solved).sum(axis=0)[:count]
        shift = np.linalg.solve(on_y + passed[:, :count], self._residual - passed[:, count])
        change = keyed.unpack((solved @ np.append(shift, 1)).ravel()).reshape(excess.shape)
        return vectors @ (change / metric) @ dagger(vectors), shift


def _logarithmic_means(logarithms: Array) -> Array:
    """(p_i − p_j)/(log p_i − log p_j): the derivative of exp multiplies by these."""
    rows, columns = logarithms[..., :, None], logarithms[..., None, :]
    apart = np.abs(rows - columns) + 1e-30
    return np.asarray(np.exp(np.maximum(rows, columns)) * np.expm1(-apart) / -apart)


def _share(change: Array) -> float:
    """How much of this change in log ρ to take, so that ρ grows about as the linear model says."""
    if np.vdot(change, change).real <= 1 or (top := np.linalg.eigvalsh(change).max()) <= 1:
        return 1
    return float((1 + np.log(top)) / top)
