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
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.layout import Layout
from qkdrate.solver.objectives.entropy import Entropy
from qkdrate.solver.objectives.hessian import slot_matrices
from qkdrate.solver.path.exponential import (
    Exponential,
    combined,
    is_plain,
    logarithmic_means,
    safe_share,
    stacked_operators,
)
from qkdrate.solver.path.iterate import PathPoint, measure
from qkdrate.solver.path.search import FEASIBLE, Search
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.terms import DELTA

_MOST_STEPS, _MOST_ENTRIES = 30, 1e7
# u is held until Newton's decrement in y is this small, and then damped by this share of the error.
_NEARLY_FITS, _DAMPING = 0.3, 0.3
# Below this eigenvalue log σ has too few digits, and the central path does better.
_SINGULAR = 1e-8
# A step of the central path costs up to so many operations for each n³, in its products alone.
_PATH_WORK = 1600
# With fewer operations in a step, the whole solve is quicker than a search for symmetry.
_QUICK = 1e8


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
        is_even = count * size**2 == layout.sizes @ layout.sizes
        if not (is_even and batches and is_plain(problem, _MOST_ENTRIES)):
            return None
        if any(terms.adjoint.shape[1:4] != (1, size, 1) for terms in batches):
            return None
        whole, pinched = (_outputs(problem, sign) for sign in (1, -1))
        if not (whole and pinched and whole[1] == size):
            return None
        gibbs = cls(problem, *pinched)
        return gibbs if gibbs._key_work < _PATH_WORK * gibbs._cubes else None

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
        return stacked_operators(self.problem, self.axes)

    def exponent(self, u: Array, y: Array) -> Array:
        total = combined(self.operators, y)
        np.einsum("bsisj->bsij", total.reshape(*u.shape[:3], *u.shape[1:3]))[...] += u
        return total

    def search(self, aim: Callable[[float], float], max_steps: int) -> tuple[Search, int] | None:
        """The optimum and the number of steps to it, or None if they do not lead there."""
        count, size, _ = self.axes.shape
        u = np.zeros((count, size // self.width, self.width, self.width), self.operators.dtype)
        u, y = u - np.log(count * size) * np.eye(self.width), np.zeros(len(self.operators))
        try:
            for steps in range(min(max_steps, _MOST_STEPS) + 1):
                state = _State(self, u, y)
                fits = (np.abs(state.residual) < FEASIBLE / 100 * self.problem.units).all()
                if fits and state.gap < (wanted := aim(state.entropy)):
                    # Tiny eigenvalues cost an allowance, and this floor hardly moves σ.
                    floor = min(wanted, FEASIBLE) * state.pinched[0].min() / 100
                    objective, factor = Entropy(self.problem), self.axes @ state.factor(floor)
                    iterate = measure(objective, PathPoint.at(objective, factor.ravel(), y, DELTA))
                    return Search().add(iterate[0]), steps
                if not state.pinched[0].min() > _SINGULAR:
                    break
                change, shift = state.joint_step()
                share = safe_share(self.exponent(change, shift))
                u, y = u + share * change, y + share * shift
        except np.linalg.LinAlgError:
            pass
        return None


def _outputs(problem: BlockProblem, sign: int) -> tuple[Array, int] | None:
    """If the terms of this sign split each block evenly: their unitary, and the width of each."""
    count, size, _ = problem.layout.stacks[0].shape
    blocks, columns, widths = [], [], []
    for terms in problem.terms:
        has_sign = terms.weight == sign
        adjoint = terms.adjoint[has_sign, 0, :, 0].mT
        used = adjoint.any(axis=2)
        widths += used.sum(axis=1).tolist()
        blocks.append(terms.block[has_sign, 0].repeat(used.sum(axis=1)))
        columns.append(adjoint[used])
    block = np.concatenate(blocks)
    if len(set(widths)) != 1 or (np.bincount(block, minlength=count) != size).any():
        return None
    axes = np.concatenate(columns)[np.argsort(block, kind="stable")].reshape(count, size, size).mT
    return (axes, widths[0]) if np.abs(dagger(axes) @ axes - np.eye(size)).max() < 1e-14 else None


class _State(Exponential):
    """ρ = exp(u + Σ y_i Γ_i)."""

    def __init__(self, gibbs: Gibbs, u: Array, y: Array) -> None:
        super().__init__(gibbs.exponent(u, y), gibbs.operators, gibbs.problem.lower)
        self._keyed, self._u = gibbs.keyed, u

    @cached_property
    def pinched(self) -> tuple[Array, Array, Array]:
        """The eigenvalues of σ, their vectors, and log σ − u in that basis."""
        rows = self.factor().reshape(*self._u.shape[:3], -1)
        values, vectors = np.linalg.eigh(rows @ dagger(rows))
        excess = np.log(values)[..., None] * np.eye(values.shape[2])
        return values, vectors, excess - dagger(vectors) @ self._u @ vectors

    @property
    def entropy(self) -> float:
        values = self.pinched[0]
        return float(np.vdot(self.weights, self.logarithms) - np.vdot(values, np.log(values)))

    @property
    def gap(self) -> float:
        """∇f − Σ y_i Γ_i is u − log σ. This is its average less its least eigenvalue."""
        values, _, excess = self.pinched
        average = np.einsum("bsii,bsi->", excess, values).real
        return float(np.linalg.eigvalsh(excess).max() - average)

    def joint_step(self) -> tuple[Array, Array]:
        """Newton's, in u and y."""
        (shift, decrement), means, count = self.step(), self.means, len(self.residual)
        if not decrement < _NEARLY_FITS:
            return np.zeros_like(self._u), shift

        # u is measured in the metric of log σ, in which ρ's response to it is at most 1.
        keyed, (values, vectors, excess) = self._keyed, self.pinched
        blocks, metric = len(means), np.sqrt(logarithmic_means(np.log(values)))
        turned = dagger(vectors) @ self.vectors.reshape(*values.shape, -1)
        pulls = (turned.reshape(means.shape) @ self.responses).reshape(count, *turned.shape)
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
        shift = np.linalg.solve(self.slopes + passed[:, :count], self.residual - passed[:, count])
        change = keyed.unpack((solved @ np.append(shift, 1)).ravel()).reshape(excess.shape)
        return vectors @ (change / metric) @ dagger(vectors), shift
