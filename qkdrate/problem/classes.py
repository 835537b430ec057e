"""The public classes of a round: all that finite-size solvers and proofs know of a protocol."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.problem.memory import NO_MEMORY, Memory
from qkdrate.problem.problem import Operators, Problem
from qkdrate.problem.tail import ClassTail


@dataclass(frozen=True, eq=False)
class Classes:
    """Each round ends in one of `count` classes.

    The first `count` − 1 operators of `problem` give the probabilities of all but the last class,
    which has the rest. Their limits are the frequencies to plan for. Any further constraints hold
    exactly: they are the sources' marginal. Kraus row r gives key in class `owner[r]`. With
    a `tail`, the levels leave some light out, and a plan must pay for that. `centre` is the
    diagonal of a state that meets the exact constraints, unless the maximally mixed one does.
    A plan also pays for the devices' `memory`.
    """

    problem: Problem
    count: int
    owner: Array
    tail: ClassTail | None = None
    centre: Array | None = None
    memory: Memory = NO_MEMORY
    #: Whether the last but one class only fills up the probability, and never occurs.
    has_filler: bool = False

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
        if self.centre is not None and self.centre.shape != (problem.dimension,):
            raise InputError("centre must hold a number for each level.")
        if problem.tail is not None:
            raise InputError("the tail of classes belongs to them, not to their problem.")
        if self.tail is not None and self.keyed[self.tail.reach.column].any():
            raise InputError("only classes without key can pay for a tail.")
        if (charges := self.memory.charges) is not None and (
            self.tail is not None
            or charges.owner.max(initial=0) >= self.count
            or charges.operators.dimension != problem.dimension
        ):
            raise InputError("the charges must be parts of these classes, which can have no tail.")

    @cached_property
    def keyed(self) -> Array:
        """Whether each class owns Kraus rows."""
        return np.isin(np.arange(self.count), self.owner[self.problem.kraus_entries.row])

    @property
    def frequencies(self) -> Array:
        """Of all classes but the last."""
        return self.problem.lower[: self.count - 1]

    def at(self, frequencies: Array) -> "Classes":
        limits = np.append(frequencies, self.problem.lower[self.count - 1 :])
        return replace(self, problem=self.problem.replaced(lower=limits, upper=limits))

    def solvent(self, rounds: float) -> "Classes":
        """With at least one round expected in each class that pays for a tail.

        A class that is not expected would be planned a weight too low to pay from.
        """
        if self.tail is None:
            return self
        pays = np.isin(np.arange(self.count - 1), self.tail.reach.column)
        return self.at(np.maximum(self.frequencies, pays * min(1 / rounds, 1e-6)))

    def paid(self, bits: Array, order: float) -> tuple[Array, float]:
        """The weights of a plan for the problem, less what any tail costs.

        With them comes the factor on the multipliers that prove them. A proof takes the last
        class's operator to be 1 − Σ others, which need not be positive away from the marginal. So
        a surplus that it pays can raise the proof's bound, and all weights make room for that.
        """
        if self.tail is None:
            return bits, 1
        surplus = self.tail.paid(bits, order, self.keyed)[1]
        listed = (entries := self.problem.operators.entries).where(entries.index < self.count - 1)
        room = min(2 * surplus * np.bincount(listed.row, np.abs(listed.value)).max(initial=0), 0.5)
        lowered = bits + np.log1p(-room) / (order * np.log(2))
        return self.tail.paid(lowered, order, self.keyed)[0], 1 - room

    def rivals(self) -> Array:
        """The classes without key that are exactly as frequent as the last."""
        tied = np.isclose(self.frequencies, 1 - self.frequencies.sum(), rtol=1e-10, atol=0)
        return np.setdiff1d(np.flatnonzero(tied), self.owner)

    def pooled(self, joined: Array) -> "Classes":
        """With these classes, which give no key, as part of the last. Any tail is left out."""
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
        count, owner = self.count - len(joined), kept.searchsorted(self.owner)
        return Classes(smaller, count, owner, has_filler=self.has_filler)
