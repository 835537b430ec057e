"""Two sources of phase-randomised pulses as one device, with a slice of their phases announced.

Each slot has its own uniform phase, and one combination v of the phases is sliced. Averaged over
all others, the pulses are coherent only between Fock vectors n and n + k·v, so each such *chain* is
a block. The device's label is the first source's, the second's and the slice, in that order. The
slice after the last is that of rounds which announce none. docs/long-distance.md has the proofs.
"""

from dataclasses import dataclass

import numpy as np

from qkdrate.model.device import Device, Groups, KnownMarginal, diagonal, total
from qkdrate.model.sources import poisson_limits
from qkdrate.problem.entries import Array, Entries, ranges
from qkdrate.problem.size import check_size
from qkdrate.quantum.coherent import poisson_tail

# Where amplitudes are uncertain, the bounds are tightest for outcomes of about this error rate.
_TYPICAL_ERROR = 0.04


@dataclass(frozen=True, eq=False)
class Pulses:
    """Label a is sent with `chances[a]`, and has a mean photon number from `least` to `most`."""

    chances: Array
    least: Array
    most: Array

    def weights(self, cutoff: int) -> Array:
        """The least and the greatest chance of each label together with each photon number."""
        limits = np.array(poisson_limits(self.least, self.most, cutoff))[..., :-1]
        return np.asarray(limits * self.chances[:, None])


@dataclass(frozen=True, eq=False)
class Slicing:
    """One of `count` slices is announced for the two labels that are marked in `announced`.

    Key is credited only where both sources together sent at most `key_photons`.
    """

    count: int
    announced: Array
    key_photons: float = np.inf

    @property
    def possible(self) -> Array:
        """By the two labels and the slice."""
        is_slice = np.arange(self.count + 1) < self.count
        return np.asarray(self.announced[..., None] == is_slice)

    def harmonics(self, orders: Array) -> Array:
        """The mean of e^(−ikφ) over each slice, for each order k. Exact zeros stay exact."""
        turns = np.multiply.outer(np.arange(self.count), orders) % self.count / self.count
        real, imaginary = np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)
        phases = real * (4 * turns % 2 != 1) + 1j * imaginary * (2 * turns % 1 != 0)
        widths = np.sinc(orders / self.count) * ((orders % self.count != 0) | (orders == 0))
        return np.asarray(phases * widths)


@dataclass(frozen=True, eq=False)
class Chains:
    """Operators on Fock vectors, which are sorted by their `blocks`."""

    vectors: Array
    blocks: Array
    #: The weight that gives key, by label and vector.
    weights: Array
    lower: Entries
    extra: Entries

    @classmethod
    def of(cls, vectors: Array, step: Array, limits: Array, slicing: Slicing) -> "Chains":
        """`limits` has the least and greatest squared amplitudes, by both labels and vector.

        Lemma. A slice has the operator D S D, where D holds the amplitudes and S is the mean of
        e^(−ikφ), which is positive with a unit diagonal. Write D = D₀ + δ with |δ| ≤ h. For any
        0 < η ≤ 1 the cross terms lie within ±(η·D₀ S D₀ + δ S δ/η), and δ S δ ≤ length·h². The
        bounds are linear in the operator, so they also hold for intensities that fluctuate.
        """
        place = vectors[:, 0] * step[0]
        chain = np.unique(vectors - np.outer(place, step), axis=0, return_inverse=True)[1].ravel()
        order = np.lexsort((place, chain))
        order = order[limits[1].any(axis=(0, 1))[order]]
        vectors, place, limits = vectors[order], place[order], limits[..., order]
        blocks = np.unique(chain[order], return_inverse=True)[1]
        size, slices = len(blocks), slicing.count + 1
        low, high = limits.reshape(2, -1, size)
        count, announced = len(low) * slices, slicing.announced.ravel()

        labels, states = np.nonzero(high * ~announced[:, None])
        index, spread = labels * slices + slicing.count, (high - low)[labels, states]
        lower = [diagonal(count, size, index, states, low[labels, states])]
        extra = [diagonal(count, size, index, states, spread)]

        row, column = ranges(blocks.searchsorted(blocks), blocks.searchsorted(blocks, "right"))
        check_size("the slices", entries=len(row) * slices * announced.sum())
        kernel = slicing.harmonics(place[row] - place[column]) / slicing.count
        length = np.bincount(blocks)[blocks]
        for label in np.flatnonzero(announced).tolist():
            least, most = np.sqrt(low[label]), np.sqrt(high[label])
            middle, doubt = (most + least) / 2, (most - least) / 2
            relative = np.zeros(blocks[-1] + 1)
            np.maximum.at(relative, blocks, doubt / np.where(middle, middle, 1))
            share = np.minimum(relative[blocks] * np.sqrt(length / _TYPICAL_ERROR), 1)
            # One state has no coherence to protect, and then these bounds are exact.
            share = np.where(length == 1, relative[blocks], share)
            stray = (length * doubt**2 / np.where(share, share, 1))[row] * (row == column)
            nominal, share = middle[row] * middle[column], share[row]
            index = (label * slices + np.arange(slicing.count)).repeat(len(row))
            places = index, np.tile(row, slicing.count), np.tile(column, slicing.count)
            for stack, values in (
                (lower, (1 - share) * (nominal - stray)),
                (extra, 2 * (share * nominal + stray)),
            ):
                stack.append(Entries((count, size, size), *places, (kernel * values).ravel()))
        weights = np.zeros((len(low), slices, size))
        weights[:, -1] = low * ~announced[:, None] * (vectors.sum(axis=1) <= slicing.key_photons)
        stacks = (total([s.where(s.value != 0) for s in stack]) for stack in (lower, extra))
        return cls(vectors, blocks, weights.reshape(count, size), *stacks)

    def device(
        self,
        tail: tuple[Entries, Entries],
        marginal: KnownMarginal,
        centre: Array,
        scale: Array,
        chances: Array | None,
    ) -> Device:
        """With the `tail`'s lower and extra operators, on basis states after the Fock vectors.

        Those give no key, and nor does any round with a slice.
        """
        size, known = len(centre), len(self.blocks)

        def key_rows(groups: Groups, _: int) -> tuple[Entries, Array]:
            weights = np.array([self.weights[list(group)].sum(axis=0) for group in groups])
            symbols, states = np.nonzero(weights)
            rows, roots = np.arange(len(states)), np.sqrt(weights[symbols, states])
            return Entries((1, len(rows), size), 0 * rows, rows, states, roots), symbols

        lower, extra = (
            total([beyond, Entries(beyond.shape, e.index, e.row, e.column, e.value)])
            for beyond, e in zip(tail, (self.lower, self.extra), strict=True)
        )
        blocks = np.append(self.blocks, self.blocks[-1] + 1 + np.arange(size - known))
        nothing = diagonal(0, size)
        return Device(
            blocks, lower, extra, key_rows, marginal, nothing, nothing, nothing, centre, scale,
            chances,
        )  # fmt: skip


def fock_vectors(cutoff: int) -> Array:
    """The photon numbers of two modes that have at most so many together."""
    return np.argwhere(np.add.outer(*[np.arange(cutoff + 1)] * 2) <= cutoff)


def in_one_slot(first: Pulses, second: Pulses, slicing: Slicing, cutoff: int) -> Device:
    """For sending or not. The cut-off is on both sources' photons together, so no chain is cut.

    Lemma. Eve may choose the correction for drift after she has measured. That turns the state of
    each announcement by a phase on each Fock vector, so of the marginal only the diagonal is
    imposed. Above the cut-off she is told both labels, and chooses the slice.
    """
    vectors = fock_vectors(cutoff)
    of_first, of_second = (
        pulses.weights(cutoff)[..., photons]
        for pulses, photons in zip((first, second), vectors.T, strict=True)
    )
    limits = of_first[:, :, None] * of_second[:, None]
    chains = Chains.of(vectors, np.array([1, -1]), limits, slicing)

    chances, known = np.outer(first.chances, second.chances), len(chains.blocks)
    means = np.array(
        [np.add.outer(first.least, second.least), np.add.outer(first.most, second.most)]
    )
    low, high = (chances * np.vectorize(poisson_tail)(means, cutoff)).reshape(2, -1)
    label, chosen = np.nonzero(slicing.possible.reshape(len(low), -1) & (high > 0)[:, None])
    size, count = known + len(label), slicing.possible.size
    places = label * (slicing.count + 1) + chosen, np.arange(known, size)
    tail = [diagonal(count, size, *places, weights[label]) for weights in (low, high - low)]
    lower, extra = (stack.where(stack.value != 0) for stack in tail)

    projector = np.append(np.arange(known), known + np.unique(label, return_inverse=True)[1])
    numbers = np.arange(projector[-1] + 1)
    functionals = diagonal(len(numbers), size, projector, np.arange(size))
    on_vectors = [p.weights(cutoff)[1].sum(axis=0) for p in (first, second)]
    weights = on_vectors[0][chains.vectors[:, 0]] * on_vectors[1][chains.vectors[:, 1]]
    by_label = chances[..., None] * slicing.possible / slicing.possible.sum(axis=2, keepdims=True)
    return chains.device(
        (lower, extra),
        KnownMarginal(functionals, numbers, numbers < 0),
        1 / np.bincount(projector)[projector],
        np.sqrt(np.maximum(np.append(weights, high[label]), 1e-300)),
        by_label.reshape(1, -1),
    )
