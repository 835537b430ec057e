"""The form of the problem that the interior-point method works on."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import dagger
from qkdrate.solver.batching import padded
from qkdrate.solver.layout import Layout, Stack
from qkdrate.solver.rows import Rows
from qkdrate.solver.terms import Terms

# In narrower blocks, it does not pay to look for the few directions that f depends on.
_WORTH_TURNING = 8
# Of unit vectors, a singular value that is as good as 0.
_ROUNDING = 1e-14


class Size:
    """A state about as large in every direction as the constraints allow.

    ρ = (n + `pressure`)⁻¹ = `factor`·`factor`†. Raises LinAlgError if that is not positive.
    """

    def __init__(self, layout: Layout, pressure: Array | None = None) -> None:
        self._layout, self.pressure = layout, pressure
        levels = layout.sizes.sum()
        if pressure is None:
            self.factor = layout.identity.astype(layout.dtype) / levels**0.5
            return
        inverse: Array = pressure.astype(layout.dtype)
        inverse[layout.diagonal] += levels
        roots = [np.linalg.inv(dagger(np.linalg.cholesky(s))) for s in layout.split(inverse)]
        self.factor = layout.join(roots) * layout.occupied[layout.column_level]

    @cached_property
    def amplitude(self) -> Array:
        """√ρ_jj on each padded level."""
        return np.sqrt(np.bincount(self._layout.row_level, np.abs(self.factor) ** 2))

    @cached_property
    def envelope(self) -> Array:
        """A bound on each coordinate."""
        layout = self._layout
        return self.amplitude[layout.upper_row] * self.amplitude[layout.upper_column]


@dataclass(frozen=True, eq=False)
class Traces:
    """The marginal's diagonal rows: each is `entry` times a projector, with a `share` of Tr ρ.

    A block's negative eigenvalue then costs only the share of its own rows.
    """

    row: Array
    entry: Array
    share: Array
    #: The blocks that the rows touch, and where those of each row start.
    block: Array
    starts: Array

    def least(self, per_block: Array) -> Array:
        return np.minimum.reduceat(per_block[self.block], self.starts)


@dataclass(frozen=True, eq=False)
class BlockProblem:
    """Minimise a function of the `terms` over block-diagonal ρ ⪰ 0, with lower ≤ rows·ρ ≤ upper.

    The rows imply unit trace, and have a norm of at most 1. The first `marginal` of them are
    equalities of which no two share a coordinate.
    """

    layout: Layout
    terms: tuple[Terms, ...]
    rows: Rows
    lower: Array
    upper: Array
    marginal: int = 0
    known_size: Size | None = None

    @cached_property
    def size(self) -> Size:
        return self.known_size or Size(self.layout)

    @cached_property
    def units(self) -> Array:
        """How large each row's average can be, beside what it could be in any state."""
        if self.known_size is None:
            return np.ones(len(self.rows))
        sizes = (self.known_size, Size(self.layout))
        now, free = (self.rows.magnitudes.averages(size.envelope) for size in sizes)
        return np.divide(now, free, out=np.ones(len(now)), where=now > 0)

    @cached_property
    def entropy_unit(self) -> float:
        """About the share of rounds that can give key."""
        return self.kept(self.size) or 1.0

    def kept(self, size: Size) -> float:
        """Tr G(ρ), as far as it is in the terms, for a state of this size."""
        total = 0.0
        for terms in self.terms:
            pulled = terms.pulled_back(size.factor, terms.adjoint)
            total += np.maximum(terms.weight, 0) @ (np.abs(pulled) ** 2).sum(axis=(1, 2))
        return float(total)

    @cached_property
    def supports(self) -> dict[Stack, Array]:
        """Where f reads few directions of each block, vectors that span them, as columns.

        A relay's key comes from four pairs of signals, however many basis states its sources have.
        """
        supports = {}
        for stack in self.layout.stacks:
            count, width, _ = stack.shape
            batches = [terms for terms in self.terms if terms.stack is stack]
            if width < _WORTH_TURNING or not batches:
                continue
            columns = [terms.by_slot(terms.adjoint).mT for terms in batches]
            block = np.concatenate(
                [t.block.repeat(c.shape[2]) for t, c in zip(batches, columns, strict=True)]
            )
            vectors = np.concatenate([own.reshape(-1, width) for own in columns])
            if not self.layout.is_complex and np.iscomplexobj(vectors):
                block, vectors = np.tile(block, 2), np.vstack([vectors.real, vectors.imag])
            used = np.flatnonzero(vectors.any(axis=1))
            spanning = padded(block[used], used, count, -1)
            units = vectors[spanning] * (spanning >= 0)[..., None]
            units /= np.linalg.norm(units, axis=2, keepdims=True) + 1e-300
            axes, singular, _ = np.linalg.svd(units.mT, full_matrices=False)
            axes *= (singular > _ROUNDING)[:, None] & stack.occupied[..., None]
            if (rank := np.count_nonzero(singular > _ROUNDING, axis=1).max()) < width:
                supports[stack] = axes[..., :rank]
        return supports

    def curved_levels(self, stack: Stack) -> int:
        """How many levels of each block the Hessian needs, in a frame that starts with those."""
        return self.supports[stack].shape[2] if stack in self.supports else stack.shape[1]

    @cached_property
    def traces(self) -> "Traces | None":
        """None unless the marginal fixes the traces of several sets of blocks apart."""
        row, coordinate, value = self.rows.entries if self.marginal else (np.zeros(0, int),) * 3
        diagonal = np.flatnonzero((row < self.marginal) & (self.lower[row] > 0))
        diagonal = diagonal[np.argsort(row[diagonal], kind="stable")]
        block = self.layout.owner[coordinate[diagonal]]
        starts = np.flatnonzero(np.diff(row[diagonal], prepend=-1))
        if not len(diagonal) or not np.ptp(np.minimum.reduceat(block, starts)):
            return None
        rows, entry = row[diagonal[starts]], value[diagonal[starts]]
        return Traces(rows, entry, self.lower[rows] / entry, block, starts)

    def least(self, per_block: Array) -> float:
        """A lower bound on Tr ρS, from the least eigenvalue of each block of S."""
        if (traces := self.traces) is None:
            return float(per_block.min())
        return float(traces.share @ traces.least(per_block))

    def with_rows(self, chosen: Array) -> "BlockProblem":
        """The problem with only these rows, which start with the marginal's."""
        return replace(
            self, rows=self.rows.chosen(chosen), lower=self.lower[chosen], upper=self.upper[chosen]
        )


def supporting_limits(multipliers: Array, lower: Array, upper: Array) -> Array:
    """The limit that each multiplier leans on, so that Σ y_i·limit_i ≤ Σ y_i Tr Γ_i ρ."""
    return np.where(multipliers > 0, lower, np.where(multipliers < 0, upper, 0))


def admissible(multipliers: Array, lower: Array, upper: Array) -> Array:
    """The multipliers, with 0 for those that lean on an infinite limit."""
    return np.where(np.isinf(supporting_limits(multipliers, lower, upper)), 0, multipliers)
