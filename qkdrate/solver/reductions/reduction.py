"""A problem with the steps that reduced it, and the way back from each."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from qkdrate.problem import Array, Problem
from qkdrate.solver.reduced import BlockProblem
from qkdrate.solver.reductions.pattern import Pattern
from qkdrate.solver.reductions.presolve import Presolved, presolve
from qkdrate.solver.reductions.scaling import with_size
from qkdrate.solver.solution import OPTIMAL_GAP

if TYPE_CHECKING:
    from qkdrate.solver.reductions.symmetry import Symmetry

#: A relative gap that is worth a second search, without the symmetry, however dear that is.
LARGE_GAP = 1e-3
# Up to this many coordinates, any gap is.
_CHEAP = 1000
# With fewer coordinates than this, looking for symmetry takes longer than it saves.
_WORTH_REDUCING = 100
# The search keeps n × n arrays. That pays only while n² is below this many times Σ size³.
_DENSE_SEARCH, _MOST_LEVELS = 12, 4096


@dataclass(frozen=True, eq=False)
class Merging:
    """Row i of the presolved problem has the `share[i]` of row `row[i]` of `reduced`."""

    reduced: BlockProblem
    row: Array
    share: Array


@dataclass(frozen=True, eq=False)
class Reduction:
    problem: Problem
    pattern: Pattern
    presolved: Presolved
    symmetry: "Symmetry | None" = None
    merging: Merging | None = None

    @classmethod
    def of(cls, problem: Problem, pattern: Pattern, most: Array) -> "Reduction":
        """`most` is about the largest average that each of the problem's constraints will have."""
        limits = pattern.reduced.upper.copy()
        limits[: len(pattern.kept)] = most[pattern.kept] / pattern.norms
        pattern = replace(pattern, reduced=with_size(pattern.reduced, limits))
        return cls(problem, pattern, presolve(pattern.reduced))

    @property
    def reduced(self) -> BlockProblem:
        last = self.symmetry or self.merging
        return last.reduced if last else self.presolved.problem

    def symmetric(self) -> "Reduction | None":
        """The same with the problem's symmetry used, if it has one that is worth finding."""
        layout, size, marginal = self.reduced.layout, self.problem.dimension, self.problem.marginal
        if layout.dimension < _WORTH_REDUCING or size > _MOST_LEVELS:
            return None
        if size**2 > _DENSE_SEARCH * (layout.sizes.astype(float) ** 3).sum():
            return None
        from qkdrate.solver.reductions.symmetry import find_symmetry

        scale = None if marginal is None else self.pattern.by_level(marginal.scale)
        with suppress(np.linalg.LinAlgError):
            if symmetry := find_symmetry(self.pattern.reduced, self.presolved, scale):
                return replace(self, symmetry=symmetry)
        return None

    @property
    def tolerable_gap(self) -> float:
        """If a search with the symmetry leaves a larger relative gap, it is repeated without."""
        return LARGE_GAP if self.presolved.problem.layout.dimension > _CHEAP else OPTIMAL_GAP

    def factor(self, reduced: Array) -> Array:
        """A factor of the state on the pattern's blocks."""
        return self.symmetry.embedding.large_factor(reduced) if self.symmetry else reduced

    def multipliers(self, reduced: Array) -> Array:
        """The multipliers of the problem's own constraints."""
        if self.symmetry:
            return self.pattern.full_multipliers(reduced @ self.symmetry.combinations)
        if self.merging:
            reduced = reduced[self.merging.row] * self.merging.share
        on_pattern = np.zeros(len(self.pattern.reduced.rows))
        on_pattern[self.presolved.chosen] = reduced
        return self.pattern.full_multipliers(on_pattern)
