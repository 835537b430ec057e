"""One system's share of a problem with tolerances."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qkdrate.problem.entries import Array, Entries


@dataclass(frozen=True, eq=False)
class Known:
    """What is known of a source's marginal M: Tr F M for each of the `functionals` F.

    Each is 1 if it is a projector, or only at most 1 where it is `bounded`, and otherwise 0. No two
    share an entry, and `mirror` has the number of each one's adjoint.
    """

    functionals: Entries
    mirror: Array
    bounded: Array

    @classmethod
    def trace(cls, size: int) -> "Known":
        levels = np.arange(size)
        identity = Entries((1, size, size), 0 * levels, levels, levels, np.ones(size))
        return cls(identity, np.zeros(1, int), np.zeros(1, bool))

    @property
    def is_projector(self) -> Array:
        return np.asarray(self.mirror == np.arange(len(self.mirror)))

    def kron(self, other: "Known") -> "Known":
        return Known(
            self.functionals.kron(other.functionals),
            np.add.outer(self.mirror * len(other.mirror), other.mirror).ravel(),
            np.logical_or.outer(self.bounded, other.bounded).ravel(),
        )


@dataclass(frozen=True, eq=False)
class Side:
    """A real device's operators lie between `lower` and `lower` + `extra`.

    Both have one for each intensity and label. `key_rows(labels, intensity)` is a root of at most
    the lower operator of those labels. `surplus` has operators that are not negative in any attack,
    even beside one of the `probes` of every other system, and `budgets` those that are so on the
    whole. `centre` is the diagonal of one state that meets all this.
    """

    blocks: Array
    scale: Array
    lower: Entries
    extra: Entries
    key_rows: Callable[[tuple[int, ...], int], Array]
    known: Known
    centre: Array
    probes: Entries
    surplus: dict[str, Entries] = field(default_factory=dict)
    budgets: dict[str, Entries] = field(default_factory=dict)
    intensities: int = 1

    @property
    def size(self) -> int:
        return len(self.blocks)

    @property
    def coordinates(self) -> int:
        """The entries of a state with these blocks."""
        return int((np.bincount(self.blocks) ** 2).sum())
