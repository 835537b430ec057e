"""The optics in front of a receiver's threshold detectors, and how they respond to light."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum import clicks, linalg

#: `exact` and `one photon` give a random one of several clicks, and `flags` gives `multi`.
Model = Literal["exact", "flags", "one photon"]


@dataclass(frozen=True, eq=False)
class Bank:
    """Detector k is in the basis `bases[k]`, and sees the rows of `modes[k]`.

    The sum of their projectors is its operator, which has the norm 1. Most detectors have one row.
    An active choice has an *arrangement* of the optics for each basis, and a passive one has a
    single arrangement. Methods take light that has passed any loss common to all detectors, so the
    `gain` at its `efficiencies` is 1. They return a value for each detector, then for no click,
    and with flags for several clicks.
    """

    modes: Array
    bases: Array
    probabilities: Array
    passive: bool
    efficiencies: Array
    dark_counts: Array
    model: Model

    @property
    def size(self) -> int:
        """The number of modes of the light."""
        return int(self.modes.shape[2])

    @cached_property
    def operators(self) -> Array:
        """The chance that one photon reaches each detector."""
        return np.array([reduce(linalg.add, map(linalg.projector, own)) for own in self.modes])

    @cached_property
    def orthogonal(self) -> Array:
        """For each basis, whether its operators are projectors that do not overlap."""
        found = []
        for basis in range(len(self.probabilities)):
            rows = self.modes[self.bases == basis].reshape(-1, self.size)
            rows = rows[rows.any(axis=1)]
            overlaps = rows @ linalg.dagger(rows) - np.eye(len(rows))
            found.append(linalg.largest(overlaps) <= linalg.TOLERANCE)
        return np.array(found)

    def gains(self, efficiencies: Array) -> Array:
        """For each basis, the greatest chance that it registers a photon at these efficiencies."""
        gains = []
        for basis, orthogonal in enumerate(self.orthogonal):
            own = efficiencies[self.bases == basis]
            total = np.tensordot(own, self.operators[self.bases == basis], 1)
            gain = own.max() if orthogonal else linalg.eigenvalues(total).max()
            # No operator is larger than the sum, so only rounding separates the two.
            gains.append(own.max() if gain <= own.max() * (1 + 4 * linalg.EPSILON) else gain)
        return np.array(gains)

    @property
    def share_seen(self) -> Array:
        """How much of unpolarised light the detectors of each basis register."""
        return np.asarray(np.bincount(self.bases, self.efficiencies * self._traces) / self.size)

    def on_photons(
        self, transmittance: float = 1, misalignment: float = 0, aimed: Array | None = None
    ) -> Iterator[Array]:
        """The operators on 0, 1, 2, … photons, or on a subspace if `aimed` has those of one."""
        aimed = self.operators if aimed is None else aimed
        if self.model == "one photon":
            return self._on_one_survivor(transmittance, misalignment, aimed)
        seen, lost = self._registered(aimed, transmittance, misalignment)
        return (
            linalg.real_if_exact(np.einsum("ayr,...arij->...yij", self._readout, results))
            for results in clicks.photon_results(seen, lost, self._dark)
        )

    def on_photon_numbers(
        self, modes: Array, numbers: Array, transmittance: float, misalignment: float
    ) -> Array:
        """The probabilities for n photons in each of these modes, with the chance `numbers[n]`."""
        responses = self.on_photons(transmittance, misalignment, self._aimed(modes))
        terms = (chance * each[..., 0, 0] for chance, each in zip(numbers, responses, strict=False))
        return np.asarray(sum(terms, np.zeros((*modes.shape[:-1], 1))))

    def on_pulses(self, amplitudes: Array, transmittance: float, misalignment: float) -> Array:
        """The probabilities for coherent pulses."""
        norms = np.linalg.norm(amplitudes, axis=-1, keepdims=True)
        aimed = self._aimed(amplitudes / np.where(norms, norms, 1))
        arriving = transmittance * norms**2
        if self.model == "one photon":
            dark, lit = itertools.islice(self.on_photons(1, misalignment, aimed), 2)
            some, nothing = clicks.click_chances(arriving, 0)
            return np.asarray(nothing * dark[..., 0, 0] + some * lit[..., 0, 0])
        photons = arriving[..., None] * self._registered(aimed, 1, misalignment)[0][..., 0, 0]
        results = clicks.independent_results(*clicks.click_chances(photons, self._dark))
        return np.asarray(np.einsum("ayr,...ar->...y", self._readout, results))

    def _aimed(self, modes: Array) -> Array:
        """The operators within each of these modes alone."""
        overlaps = linalg.product(modes, linalg.dagger(self.modes.reshape(-1, self.size)))
        chances = np.abs(overlaps.reshape(*modes.shape[:-1], *self.modes.shape[:2])) ** 2
        return np.asarray(chances.sum(axis=-1)[..., None, None])

    def _registered(
        self, aimed: Array, transmittance: float, misalignment: float
    ) -> tuple[Array, Array]:
        """By arrangement, one photon's operator at each detector, and that of its loss."""
        identity = np.eye(aimed.shape[-1])
        # Misalignment is the same in every basis, so it depolarises the photon.
        stray = misalignment / max(self.size - 1, 1)
        arriving = (1 - misalignment - stray) * aimed + stray * self._traces[
            :, None, None
        ] * identity
        shares = transmittance * self._lit * self.efficiencies
        if self.passive:
            shares = shares * self.probabilities[self.bases]
        seen = shares[:, :, None, None] * arriving[..., None, :, :, :]
        return seen, linalg.without_dust(identity - seen.sum(axis=-3), 1.0)

    def _on_one_survivor(
        self, transmittance: float, misalignment: float, aimed: Array
    ) -> Iterator[Array]:
        """Of the photons that arrive, all but one are dropped, as the model assumes."""
        seen, lost = self._registered(aimed, 1, misalignment)
        hit = np.eye(len(self.modes) + 1, len(self.modes))
        given_hit = clicks.one_click_at_random(np.maximum(self._dark[:, None], hit))
        given_hit *= self._chances[:, None, None]
        fates = np.concatenate([seen, lost[..., None, :, :]], axis=-3)
        one = linalg.real_if_exact(np.einsum("aky,...akij->...yij", given_hit, fates))
        vacuum = given_hit[:, -1].sum(axis=0)[:, None, None]
        yield vacuum
        log_lost = math.log1p(-transmittance) if transmittance < 1 else -math.inf
        for photons in itertools.count(1):
            fewer, size = (clicks.fock_dimension(one.shape[-1], n) for n in (photons - 1, photons))
            survivor = clicks.with_photon(np.eye(fewer), one, photons)
            log_dark = photons * log_lost
            yield math.exp(log_dark) * vacuum * np.eye(size) - math.expm1(log_dark) * survivor

    @cached_property
    def _traces(self) -> Array:
        traces = (np.abs(self.modes) ** 2).sum(axis=(1, 2))
        return np.where(self.orthogonal[self.bases], np.rint(traces), traces)

    @cached_property
    def _chances(self) -> Array:
        return np.ones(1) if self.passive else self.probabilities

    @cached_property
    def _lit(self) -> Array:
        """Which detectors each arrangement has."""
        return np.asarray((np.arange(len(self._chances))[:, None] == self.bases) | self.passive)

    @cached_property
    def _dark(self) -> Array:
        return np.asarray(self._lit * self.dark_counts)

    @cached_property
    def _readout(self) -> Array:
        """The chance of each arrangement and label, given the result."""
        readout = self._chances[:, None, None] * np.eye(len(self.modes) + 2)
        if self.model == "flags":
            return np.asarray(readout)
        readout[:, :-2, -1] = self._chances[:, None] * self._lit / 2
        return np.asarray(readout[:, :-1])
