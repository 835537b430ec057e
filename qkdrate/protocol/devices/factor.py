"""One system as the solver sees it.

A file sees a source as one level per signal, with the marginal L L†, where row j of L is √p_j
times signal j. The states with that marginal are exactly (L ⊗ 1) J (L† ⊗ 1), for J ⪰ 0 whose own
marginal is the identity: J is Eve's channel. The solver's state is J, scaled to unit trace.
That needs no inverse and no decision about small eigenvalues, and leaves the problem an interior.

A source that is a mixture has one L, and one block of J, for each part. A public register has one
block for each outcome, and a receiver with flags one for each photon number and flag. Eve
knows the block.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.language.limits import check_size
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.graph import blocks_by_size
from qkdrate.protocol.devices.systems import System
from qkdrate.quantum import linalg


@dataclass(frozen=True, eq=False)
class Factor:
    """Each level's block, whether it can give key, and its `scale`; a source's L by intensity."""

    blocks: Array
    gives_key: Array
    scale: Array
    embeddings: Array | None = None

    @classmethod
    def of(cls, system: System) -> "Factor":
        if (source := system.source) is None:
            return cls(system.blocks, np.ones(system.dimension, bool), np.ones(system.dimension))
        parts = [*source.parts, *source.tails]
        sizes = [part.shape[2] for part in parts]
        kets = np.concatenate(parts, axis=2)
        blocks = np.repeat(np.arange(len(sizes)), sizes)
        chances = source.chances[:, source.signal_of_level]
        embeddings = np.sqrt(sum(sizes) * chances)[:, :, None] * kets
        by_number = source.owners is not None
        scale = np.concatenate([level_scale(p.reshape(-1, p.shape[2]), by_number) for p in parts])
        return cls(blocks, blocks < len(source.parts), scale, embeddings)

    @property
    def intensities(self) -> int:
        return 1 if self.embeddings is None else len(self.embeddings)

    @cached_property
    def _by_size(self) -> list[Array]:
        return blocks_by_size(self.blocks)

    def embedding(self, intensity: int) -> Array:
        if self.embeddings is None:
            return np.eye(len(self.blocks))
        return np.asarray(self.embeddings[intensity])

    def pull_back(self, operators: Array) -> Entries:
        """A stack of this system's operators on the solver's levels, at each intensity in turn."""
        if self.embeddings is None:
            return Entries.of(operators)
        return Entries.joined(
            [pull_back_blocks(embedding, self._by_size, operators) for embedding in self.embeddings]
        )

    def pull_back_rows(self, rows: Array, intensity: int) -> Entries:
        """One Kraus operator of this system, on those of the solver's levels that give key."""
        if self.embeddings is not None:
            rows = linalg.product(rows, self.embeddings[intensity]) * self.gives_key
        return Entries.of(rows[None])


def level_scale(kets: Array, by_number: bool) -> Array:
    """The size of a part's amplitudes on each level, such that every symmetry preserves it.

    Levels that are photon numbers are not mixed by any symmetry of phase-randomised pulses.
    """
    frame = linalg.dagger(kets) @ kets
    weights = np.maximum(frame.diagonal().real, 1e-300)
    if (
        not by_number
        and len(frame) > 1
        and linalg.largest(frame / np.sqrt(np.outer(weights, weights)) - np.eye(len(frame))) > 1e-3
    ):
        weights = np.full(len(frame), weights.mean())
    return np.asarray(np.sqrt(weights))


def pull_back_blocks(embedding: Array, by_size: list[Array], operators: Array) -> Entries:
    """The diagonal blocks of embedding† · operator · embedding, for a stack of operators."""
    used = operators.any(axis=(0, 1))
    embedding, operators = embedding[used], operators[:, used][:, :, used]
    size, parts = embedding.shape[1], []
    for levels in by_size:
        check_size(
            "the operators",
            entries=len(operators) * levels.size * max(levels.shape[1], len(embedding)) / 4,
            products=len(operators)
            * levels.size
            * len(embedding)
            * (len(embedding) + levels.shape[1]),
        )
        pulled = linalg.pull_back(embedding[:, levels].swapaxes(0, 1), operators[:, None])
        index, block, row, column = places = np.nonzero(pulled)
        parts.append((index, levels[block, row], levels[block, column], pulled[places]))
    return Entries((len(operators), size, size), *map(np.concatenate, zip(*parts, strict=True)))
