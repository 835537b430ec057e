"""The classes of a round as rows of a problem, and as rows of its reductions.

Every class has a row for its probability p. A key class has a second one for θ, which starts from
the same operator. The last class has the row −Σ Γ_c, which is its probability less 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.problem import Operators, Problem
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import anchors, distinct
from qkdrate.solver.linear import probes
from qkdrate.solver.reductions.pattern import Pattern, find_pattern
from qkdrate.solver.reductions.reduction import Merging, Reduction
from qkdrate.solver.reductions.samples import colours

PUBLIC, KEY, THETA, REST = range(4)
# A class that never occurs is planned for as if this many rounds fell in it.
_STRAY_ROUNDS = 0.001
# The worst state may put about this many rounds more into a class than were seen.
_FEW_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class SoftRows:
    """The first rows of `problem`: the `kind` of each, and the class that it is `of`.

    The lower limit of each is its value at the planned frequencies. The upper one only sets it
    apart from other kinds and sizes, which a symmetry must not mix it with.
    """

    problem: Problem
    pattern: Pattern
    #: About the largest average that each constraint will have.
    likely: Array
    kind: Array
    of: Array

    @classmethod
    def for_classes(cls, classes: Classes, rounds: float) -> "SoftRows":
        problem, listed = classes.problem, classes.count - 1
        entries, size = problem.operators.entries, len(problem.operators)
        keyed, own = distinct(classes.owner[problem.kraus_entries.row]), np.arange(listed)
        of = np.concatenate([own, keyed, [listed]])
        kind = np.concatenate([np.isin(own, keyed) * KEY, np.full(len(keyed), THETA), [REST]])
        marginal = np.arange(listed, size)
        rows = Entries.joined(
            [
                entries.sums(len(of) - 1, np.arange(len(of) - 1), of[:-1]),
                entries.sums(1, 0 * own, own).scaled(-1),
                entries.sums(len(marginal), marginal - listed, marginal),
            ]
        )
        norms = np.sqrt(np.bincount(rows.index, np.abs(rows.value) ** 2, len(of)))[: len(of)]
        stray = np.minimum(_STRAY_ROUNDS / rounds, 1e-3 * norms[:listed] / problem.dimension)
        frequencies = np.maximum(classes.frequencies, stray) * (norms[:listed] > 0)
        lower = np.append(frequencies[of[:-1]], -min(frequencies.sum(), 1 - 1e-14))
        upper = lower + norms * (1 + kind) * (1 + norms)
        least, most = (
            np.append(np.where(norms > 0, ends, side * np.inf), problem.lower[listed:])
            for ends, side in ((lower, -1), (upper, 1))
        )
        operators = Operators.from_entries(rows)
        whole = Problem(
            problem.kraus_entries, problem.key, operators, least, most, None, problem.marginal
        )
        is_large = of >= listed - classes.has_filler
        likely = np.append(
            np.where(is_large, np.inf, lower + _FEW_ROUNDS / rounds), most[len(of) :]
        )
        return cls(whole, find_pattern(whole, classes.owner), likely, kind, of)

    @cached_property
    def plain(self) -> Reduction:
        return Reduction.of(self.problem, self.pattern, self.likely)

    @property
    def frequencies(self) -> Array:
        """Of every class, as planned for."""
        lower = self.problem.lower[: self.of[-1]]
        listed = np.where(np.isinf(lower), 0, lower)
        return np.append(listed, 1 - listed.sum())

    def merged(self) -> Reduction:
        """With one row for classes without key whose operators and frequencies are in proportion.

        The vacuum has such a class for every signal. They tell the same, and get the same weight.
        """
        pattern, presolved = self.plain.pattern, self.plain.presolved
        problem, count = presolved.problem, len(presolved.chosen)
        origin = np.append(pattern.kept, len(self.kind))[presolved.chosen]
        public = np.flatnonzero(np.isin(origin, np.flatnonzero(self.kind == PUBLIC)))
        prints = problem.rows.overlaps(probes(problem.layout.dimension))[:, public]
        colour = colours(problem.lower[public], *prints)
        first = np.arange(count)
        first[public] = anchors(colour, public)
        kept, row = np.unique(first, return_inverse=True)
        if len(kept) == count:
            return self.plain
        norms = np.append(pattern.norms, 1)[presolved.chosen]
        merging = Merging(problem.with_rows(kept), row, norms / np.bincount(row, norms)[row])
        return replace(self.plain, merging=merging)

    def softness(self, order: float) -> Array:
        """σ of each row: s over its share in ln Ψ."""
        return np.array([order, 1, order / (1 - order), order])[self.kind]

    def within(self, reduction: Reduction) -> tuple[Array, Array]:
        """The reduced row that stands for each of these, and its part in that row, or else 0."""
        reduced, count = reduction.reduced, len(self.kind)
        soft = reduced.upper > reduced.lower
        # Each row goes into one reduced row only, so two products tell which, and how much.
        share = reduction.multipliers(soft * 1.0)[:count]
        numbered = reduction.multipliers(soft * np.arange(len(soft), dtype=float))[:count]
        return np.rint(numbered / np.where(share, share, 1)).astype(int), share
