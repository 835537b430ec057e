"""Threshold detectors behind linear optics, and their operators on any number of photons."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum import clicks, linalg

#: `exact` and `one photon` give a random one of several clicks, and `flags` gives `multi`.
Squashing = Literal["exact", "flags", "one photon"]


@dataclass(frozen=True, eq=False)
class DetectorArray:
    """Detector k is in the basis `bases[k]`, and sees the rows of `modes[k]`.

    The sum of their projectors is its operator, which has the norm 1. Most detectors have one row.
    An active choice has an *arrangement* of the optics for each basis, and a passive one has a
    single arrangement. The labels are the detectors, then no click, and with flags several clicks.

    Lemma. Loss that all detectors share commutes with the optics, so Eve can apply it herself. The
    `efficiencies` may therefore be divided by the greatest of their `gains`.
    """

    modes: Array
    bases: Array
    probabilities: Array
    passive: bool
    efficiencies: Array
    dark_counts: Array
    model: Squashing

    @property
    def size(self) -> int:
        """The number of modes of the light."""
        return int(self.modes.shape[2])

    @cached_property
    def operators(self) -> Array:
        """The chance that one photon reaches each detector."""
        return np.array([reduce(linalg.add, map(linalg.projector, rows)) for rows in self.modes])

    @cached_property
    def orthogonal(self) -> Array:
        """For each basis, whether its operators are projectors that do not overlap."""
        misses = []
        for basis in range(len(self.probabilities)):
            rows = self.modes[self.bases == basis].reshape(-1, self.size)
            rows = rows[rows.any(axis=1)]
            misses.append(linalg.largest(rows @ linalg.dagger(rows) - np.eye(len(rows))))
        return np.array(misses) <= linalg.TOLERANCE

    def gains(self, efficiencies: Array) -> Array:
        """For each basis, the greatest chance that it registers a photon at these efficiencies."""
        gains = []
        for basis, orthogonal in enumerate(self.orthogonal):
            best = efficiencies[members := self.bases == basis].max()
            total = np.tensordot(efficiencies[members], self.operators[members], 1)
            gain = best if orthogonal else linalg.eigenvalues(total).max()
            # No operator is larger than the sum, so only rounding separates the two.
            gains.append(best if gain <= best * (1 + 4 * linalg.EPSILON) else gain)
        return np.array(gains)

    def effects(self, photons: int) -> Array:
        """The operator of each label on this many photons."""
        computed, more = self._effects
        computed += itertools.islice(more, max(photons + 1 - len(computed), 0))
        return computed[photons]

    def on_photons(self, reaching: Array) -> Iterator[Array]:
        """The labels' operators on 0, 1, 2, … photons, if one reaches each detector by `reaching`.

        With the assumption of one photon, they end there.
        """
        seen = self.registered(reaching)
        lost = linalg.without_dust(np.eye(seen.shape[-1]) - seen.sum(axis=-3), 1.0)
        if self.model != "one photon":
            for results in clicks.photon_results(seen, lost, self.dark):
                yield linalg.real_if_exact(np.einsum("ayr,...arij->...yij", self.readout, results))
            return
        yield self.given_hit[:, -1].sum(axis=0)[:, None, None]
        fates = np.concatenate([seen, lost[..., None, :, :]], axis=-3)
        yield linalg.real_if_exact(np.einsum("aky,...akij->...yij", self.given_hit, fates))

    def registered(self, reaching: Array) -> Array:
        """By arrangement, the operator with which each detector registers one photon."""
        shares = self.present * self.efficiencies
        if self.passive:
            shares = shares * self.probabilities[self.bases]
        return np.asarray(shares[:, :, None, None] * reaching[..., None, :, :, :])

    @cached_property
    def dark(self) -> Array:
        """By arrangement, each detector's dark count."""
        return np.asarray(self.present * self.dark_counts)

    @cached_property
    def readout(self) -> Array:
        """The chance of each arrangement and label, given one of the results of `clicks`."""
        readout = self.chances[:, None, None] * np.eye(len(self.modes) + 2)
        if self.model == "flags":
            return np.asarray(readout)
        readout[:, :-2, -1] = self.chances[:, None] * self.present / 2
        return np.asarray(readout[:, :-1])

    @cached_property
    def given_hit(self) -> Array:
        """With one photon: the chance of each arrangement and label, given who registers it."""
        hit = np.eye(len(self.modes) + 1, len(self.modes))
        labels = clicks.one_click_at_random(np.maximum(self.dark[:, None], hit))
        return np.asarray(labels * self.chances[:, None, None])

    @cached_property
    def _effects(self) -> tuple[list[Array], Iterator[Array]]:
        return [], self.on_photons(self.operators)

    @cached_property
    def chances(self) -> Array:
        """Of each arrangement."""
        return np.ones(1) if self.passive else self.probabilities

    @cached_property
    def present(self) -> Array:
        """Which detectors each arrangement has."""
        return np.asarray((np.arange(len(self.chances))[:, None] == self.bases) | self.passive)
