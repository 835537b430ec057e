"""Heterodyne and homodyne receivers, on the Fock levels up to a cut-off.

Trusted efficiency η and electronic noise ν give a coherent state's outcome the mean √η·α and the
variance 1 + ν, in shot-noise units. That is an ideal receiver behind the transmittance η/(1 + ν),
whose outcome is then stretched by √(1 + ν). Eve does not get the light that is lost there.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from qkdrate.entries import Array
from qkdrate.language.builtins.operators import sector_effects
from qkdrate.language.limits import check_size
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_dimension, as_integer, as_within
from qkdrate.protocol.devices.detectors import NO_OUTCOME, as_efficiency
from qkdrate.protocol.document.labelled import read_probabilities
from qkdrate.quantum import detection, linalg


@dataclass(frozen=True, eq=False)
class Quadratures(ABC):
    """Outcomes nearer to the origin than `margin`, before they are stretched, get no region."""

    labels: tuple[str, ...]
    effects: Array
    efficiency: float
    electronic_noise: float
    margin: float

    def on_pulses(self, centres: Array, noise: float) -> Array:
        """The chance of each label, on a new last axis, for displaced thermal states."""
        passed = self.efficiency / (1 + self.electronic_noise)
        return self._ideal(math.sqrt(passed) * centres, passed * noise)[..., : len(self.labels)]

    @abstractmethod
    def _ideal(self, centres: Array, noise: float) -> Array:
        """The chance of each region, and then of none."""

    def notes(self, name: str) -> list[str]:
        notes = [
            "The cut-off at the receiver is an assumption: the rate holds only if no more "
            f"photons than that reach {name}."
        ]
        if self.efficiency < 1 or self.electronic_noise:
            notes.append(
                f"The rate trusts the efficiency and electronic noise of {name}: they must be as "
                "calibrated, and out of Eve's reach."
            )
        return notes


@dataclass(frozen=True, eq=False)
class Heterodyne(Quadratures):
    sectors: int

    def _ideal(self, centres: Array, noise: float) -> Array:
        nodes = 16 * (self.sectors + 8 + 8 * linalg.largest(centres))
        check_size("this link", entries=2 * centres.size * nodes)
        return detection.sector_probabilities(centres, noise, self.sectors, self.margin)


@dataclass(frozen=True, eq=False)
class Homodyne(Quadratures):
    """It measures q or p, with these `probabilities`, and keeps the sign."""

    probabilities: Array

    @property
    def basis_of_label(self) -> Array:
        return np.array([0, 0, 1, 1, -1][: len(self.labels)])

    def _ideal(self, centres: Array, noise: float) -> Array:
        signs = detection.half_line_probabilities(centres, noise, self.margin)
        kept = signs * np.repeat(self.probabilities, 2)
        rest = np.maximum(1 - kept.sum(axis=-1, keepdims=True), 0) * (self.margin > 0)
        return np.concatenate([kept, rest], axis=-1)


def read_heterodyne(entry: Section, scope: Scope) -> Heterodyne:
    settings = entry["heterodyne"]
    levels, efficiency, noise, radius = _read_settings(settings, scope, "radius")
    sectors = scope.read(settings["sectors"], as_dimension)
    with settings.place:
        ideal = sector_effects(levels, sectors, radius)
        # The label exists at radius 0 too, so that a sweep of the radius can start there.
        ideal += [np.zeros_like(ideal[0])] * (radius == 0 and "radius" in settings)
        effects = _behind_loss(np.array(ideal), efficiency / (1 + noise))
    labels = (*map(str, range(sectors)), NO_OUTCOME)[: len(effects)]
    return Heterodyne(labels, effects, efficiency, noise, radius, sectors)


def read_homodyne(entry: Section, scope: Scope) -> Homodyne:
    settings = entry["homodyne"]
    levels, efficiency, noise, threshold = _read_settings(settings, scope, "threshold")
    probabilities = read_probabilities(entry.get("probabilities"), scope, ["q", "p"], "quadratures")
    if not probabilities.all():
        raise entry["probabilities"].place.error(
            "the rate rests on the moments of both q and p, so measure each in some rounds."
        )
    with settings.place:
        check_size("this receiver", entries=12 * levels**2)
        signs = detection.half_line_operators(levels, threshold)
        ideal = list(np.repeat(probabilities, 2)[:, None, None] * signs)
        if "threshold" in settings:
            ideal.append(linalg.add(np.eye(levels), -np.sum(ideal, axis=0)) * (threshold > 0))
        effects = _behind_loss(np.array(ideal), efficiency / (1 + noise))
    labels = ("q+", "q-", "p+", "p-", NO_OUTCOME)[: len(effects)]
    return Homodyne(labels, effects, efficiency, noise, threshold, probabilities)


def _read_settings(settings: Section, scope: Scope, margin: str) -> tuple[int, float, float, float]:
    """The number of levels, the efficiency, the electronic noise and the ideal margin."""
    cutoff = scope.read(settings["cutoff"], lambda v: as_integer(as_within(v, 1, math.inf)))
    efficiency, noise, width = (
        scope.read(settings[key], read) if key in settings else default
        for key, read, default in (
            ("efficiency", as_efficiency, 1.0),
            ("electronic_noise", lambda v: as_within(v, 0, 1e6, "the noise"), 0.0),
            (margin, lambda v: as_within(v, 0, 100, f"the {margin}"), 0.0),
        )
    )
    if efficiency / (1 + noise) == 0:
        raise settings.places["efficiency"].error("nothing is measured. Give one above 0.")
    return cutoff + 1, efficiency, noise, width / math.sqrt(1 + noise)


def _behind_loss(effects: Array, transmittance: float) -> Array:
    if transmittance < 1:
        check_size("this receiver", products=30 * effects.size * effects.shape[1])
    return detection.behind_loss(effects, transmittance)
