"""The one form of a device, be it a source, a receiver or a public register.

A receiver's basis states are those of the light. A source's are vectors v_k that span what it
sends, and the state holds Eve's channel 𝓔 on them: J = Σ |k⟩⟨l| ⊗ 𝓔(|v_k⟩⟨v_l|). Its marginal on
the source is then the Gram matrix of the v_k, and a signal Σ a_k v_k has the operator a†a. This
form of source replacement needs no inverse of a Gram matrix, and leaves the problem an interior.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.problem.entries import Array, Entries
from qkdrate.quantum import linalg

#: For each key symbol, the positions of its labels.
Groups = Sequence[Sequence[int]]


@dataclass(frozen=True, eq=False)
class KnownMarginal:
    """What is known of a device's marginal M: Tr F M for each of the `functionals` F.

    Each is 1 if it is a projector, or only at most 1 where it is `bounded`, and otherwise 0. No two
    share an entry, and `adjoint` has the number of each one's adjoint. The first is exactly 1.
    """

    functionals: Entries
    adjoint: Array
    bounded: Array

    @property
    def is_projector(self) -> Array:
        return np.asarray(self.adjoint == np.arange(len(self.adjoint)))

    def kron(self, other: "KnownMarginal") -> "KnownMarginal":
        return KnownMarginal(
            self.functionals.kron(other.functionals),
            np.add.outer(self.adjoint * len(other.adjoint), other.adjoint).ravel(),
            np.logical_or.outer(self.bounded, other.bounded).ravel(),
        )


@dataclass(frozen=True, eq=False)
class Device:
    """A real device's operators lie between `lower` and `lower` + `extra`.

    Both have one for each intensity and label, and in an exact device `extra` is 0. Eve knows which
    of the `blocks` a round is in. A source with spare light has no `extra`: its `lower` operators
    include that light, and so are the real ones.
    """

    blocks: Array
    lower: Entries
    extra: Entries
    #: For groups of labels and an intensity: roots of at most their lower operators, above one
    #: another, and the group of each row.
    key_rows: Callable[[Groups, int], tuple[Entries, Array]]
    marginal: KnownMarginal
    #: Operators that are not negative in any attack, even beside one of the `probes` of every
    #: other device. The `budgets` are so on the whole only.
    surplus: Entries
    budgets: Entries
    probes: Entries
    #: The diagonal of one state that meets all this, and each basis state's typical amplitude.
    centre: Array
    scale: Array
    #: How often a source chooses each label, by intensity.
    chances: Array | None = None
    #: The label that a receiver gives if it sees nothing.
    silent: int | None = None
    #: How many of its last basis states are afterpulses.
    spending: int = 0
    #: With spare light: by how much the upper operators exceed the real ones.
    headroom: Entries | None = None

    @property
    def size(self) -> int:
        return len(self.blocks)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of intensities and of labels."""
        intensities = 1 if self.chances is None else len(self.chances)
        return intensities, self.lower.shape[0] // intensities


def measuring(
    effects: Array, blocks: Array, silent: int | None, extra: Array | None = None
) -> Device:
    """A receiver with these lower effects. Nothing is known of its marginal but the trace."""

    def key_rows(groups: Groups, _: int) -> tuple[Entries, Array]:
        roots = [linalg.root(summed(effects[list(group)])) for group in groups]
        heights = [len(root) for root in roots]
        return Entries.of(np.concatenate(roots)[None]), np.repeat(np.arange(len(roots)), heights)

    size, lower = len(blocks), Entries.of(effects)
    states, nothing = np.arange(size), diagonal(0, size)
    trace = KnownMarginal(
        diagonal(1, size, 0 * states, states), np.zeros(1, int), np.zeros(1, bool)
    )
    added = diagonal(len(effects), size) if extra is None else Entries.of(extra)
    centre, scale = np.full(size, 1 / size), np.ones(size)
    return Device(
        blocks, lower, added, key_rows, trace, nothing, nothing, lower, centre, scale, None, silent
    )


def summed(effects: Array) -> Array:
    return linalg.without_dust(effects.sum(axis=0), np.abs(effects).sum(axis=0))


def diagonal(
    count: int,
    size: int,
    index: Array | Sequence[int] = (),
    states: Array | Sequence[int] = (),
    values: Array | float = 1.0,
) -> Entries:
    """So many matrices, in which matrix `index[n]` has `values[n]` on basis state `states[n]`."""
    index, states = np.asarray(index, int), np.asarray(states, int)
    return Entries((count, size, size), index, states, states, values * np.ones(len(index)))


def total(stacks: Sequence[Entries]) -> Entries:
    """The sum of stacks of one shape."""
    if len(filled := [stack for stack in stacks if len(stack.value)]) < 2:
        return (filled or stacks)[0]
    joined, shape = Entries.joined(filled), stacks[0].shape
    return replace(joined, shape=shape, index=joined.index % shape[0]).merged()


def taken(stack: Entries, numbers: Array) -> Entries:
    """These matrices of a stack."""
    return stack.sums(len(numbers), np.arange(len(numbers)), numbers)
