"""The public classes of a round: all that finite-size solvers and proofs know of a protocol."""

from dataclasses import dataclass

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.problem.problem import Operators, Problem


@dataclass(frozen=True, eq=False)
class Classes:
    """Each round ends in one of `count` classes.

    The first `count` − 1 operators of `problem` give the probabilities of all but the last class,
    which has the rest. Their limits are the frequencies to plan for. Any further constraints hold
    exactly: they are the sources' marginal. Kraus row r gives key in class `owner[r]`.
    """

    problem: Problem
    count: int
    owner: Array

    def __post_init__(self) -> None:
        problem, listed = self.problem, self.count - 1
        if not 0 <= listed <= len(problem.operators):
            raise InputError(
                f"{len(problem.operators)} operators cannot give {self.count} classes."
            )
        if self.owner.shape != problem.key.shape or self.owner.dtype.kind not in "iu":
            raise InputError("owner must hold the number of a class for each Kraus row.")
        owners = self.owner[problem.kraus_entries.row]
        if ((owners < 0) | (owners >= listed)).any():
            raise InputError("only the classes before the last can own Kraus rows.")
        if not np.array_equal(problem.lower, problem.upper):
            raise InputError("the frequencies and the marginal must be equalities.")

    @property
    def frequencies(self) -> Array:
        """Of all classes but the last."""
        return self.problem.lower[: self.count - 1]

    def at(self, frequencies: Array) -> "Classes":
        limits = np.append(frequencies, self.problem.lower[self.count - 1 :])
        return Classes(self.problem.replaced(lower=limits, upper=limits), self.count, self.owner)

    def rivals(self) -> Array:
        """The classes without key that are exactly as frequent as the last."""
        tied = np.isclose(self.frequencies, 1 - self.frequencies.sum(), rtol=1e-10, atol=0)
        return np.setdiff1d(np.flatnonzero(tied), self.owner)

    def pooled(self, joined: Array) -> "Classes":
        """With these classes, which give no key, as part of the last."""
        if not len(joined):
            return self
        problem = self.problem
        kept = np.delete(np.arange(len(problem.operators)), joined)
        rows = problem.operators.entries.sums(len(kept), np.arange(len(kept)), kept)
        limits = problem.lower[kept]
        smaller = Problem(
            problem.kraus_entries,
            problem.key,
            Operators.from_entries(rows),
            limits,
            marginal=problem.marginal,
        )
        return Classes(smaller, self.count - len(joined), kept.searchsorted(self.owner))
