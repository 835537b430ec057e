"""Heterodyne and homodyne receivers, on the Fock levels up to a cut-off.

Trusted efficiency η and electronic noise ν give a coherent state's outcome the mean √η·α and the
variance 1 + ν, in shot-noise units. That is an ideal receiver behind the transmittance η/(1 + ν),
whose outcome is then stretched by √(1 + ν). Eve does not get the light that is lost there.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from qkdrate.language.limits import check_dimension, check_size
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_dimension, as_integer, as_list, as_within
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.detectors import NO_OUTCOME, as_efficiency
from qkdrate.protocol.devices.sources import STEP
from qkdrate.protocol.document.labelled import read_each, read_probabilities
from qkdrate.quantum import detection, linalg

# A ring is a difference of two regions. In a thin one, their rounding would constrain Eve.
_THINNEST_RING = 0.05


@dataclass(frozen=True, eq=False)
class Quadratures(ABC):
    """The `regions` begin at the first of the `edges`, and the others cut them into rings.

    Edges are distances from the origin, before outcomes are stretched.
    """

    labels: tuple[str, ...]
    effects: Array
    regions: tuple[str, ...]
    efficiency: float
    electronic_noise: float
    edges: Array

    def on_pulses(self, centres: Array, noise: float) -> Array:
        """The chance of each label, on a new last axis, for displaced thermal states."""
        passed = self.efficiency / (1 + self.electronic_noise)
        beyond = [self._ideal(math.sqrt(passed) * centres, passed * noise, e) for e in self.edges]
        chances = _in_rings(np.moveaxis(np.array(beyond), -1, 1))[: len(self.labels)]
        return np.maximum(np.moveaxis(chances, 0, -1), 0)

    @property
    def levels(self) -> int:
        return int(self.effects.shape[1])

    @property
    def has_rings(self) -> bool:
        return len(self.edges) > 1

    def rings_of(self, region: str) -> range:
        """The positions of the labels that make up a region."""
        count = len(self.edges)
        return range(start := self.regions.index(region) * count, start + count)

    @abstractmethod
    def _ideal(self, centres: Array, noise: float, edge: float) -> Array:
        """The chance of each region beyond this edge, and then of the rest."""

    def premises(self, name: str) -> Iterator[Premise]:
        yield Premise(
            "cutoff",
            "The cut-off at the receiver is an assumption: the rate holds only if no more "
            f"photons than that reach {name}.",
        )
        if self.efficiency < 1 or self.electronic_noise:
            yield Premise(
                "calibration",
                f"The rate trusts the efficiency and electronic noise of {name}: they must be as "
                "calibrated, and out of Eve's reach.",
            )

    def notes(self, name: str, *, finite: bool) -> list[str]:
        advice = (
            f"A key length rests on counted outcomes, and those of {name} hardly show the noise. "
            "Add rings: [0.5, 1, 1.5, 2, 2.5, 3] beside its cutoff."
        )
        return [advice] * (finite and not self.has_rings)


@dataclass(frozen=True, eq=False)
class Heterodyne(Quadratures):
    def _ideal(self, centres: Array, noise: float, edge: float) -> Array:
        nodes = 16 * (len(self.regions) + 8 + 8 * linalg.largest(centres))
        check_size("this link", entries=2 * centres.size * nodes * len(self.edges))
        return detection.sector_probabilities(centres, noise, len(self.regions), edge)


@dataclass(frozen=True, eq=False)
class Homodyne(Quadratures):
    """It measures q or p, with these `probabilities`, and keeps the sign."""

    probabilities: Array

    @property
    def basis_of_label(self) -> Array:
        return np.append(np.repeat([0, 1], 2 * len(self.edges)), -1)[: len(self.labels)]

    def _ideal(self, centres: Array, noise: float, edge: float) -> Array:
        signs = detection.half_line_probabilities(centres, noise, edge)
        kept = signs * np.repeat(self.probabilities, 2)
        rest = np.maximum(1 - kept.sum(axis=-1, keepdims=True), 0) * (edge > 0)
        return np.concatenate([kept, rest], axis=-1)


def read_heterodyne(entry: Section, scope: Scope) -> Heterodyne:
    settings = entry["heterodyne"]
    sectors = scope.read(settings["sectors"], as_dimension)

    def beyond(levels: int, edge: float) -> Array:
        return detection.sector_operators(levels, sectors, edge)

    return Heterodyne(*_read(settings, scope, "radius", tuple(map(str, range(sectors))), beyond))


def read_homodyne(entry: Section, scope: Scope) -> Homodyne:
    probabilities = read_probabilities(entry.get("probabilities"), scope, ["q", "p"], "quadratures")
    if not probabilities.all():
        raise entry["probabilities"].place.error(
            "the rate rests on the moments of both q and p, so measure each in some rounds."
        )

    def beyond(levels: int, edge: float) -> Array:
        signs = detection.half_line_operators(levels, edge)
        kept = np.repeat(probabilities, 2)[:, None, None] * signs
        return np.array([*kept, linalg.add(np.eye(levels), -kept.sum(axis=0)) * (edge > 0)])

    regions = ("q+", "q-", "p+", "p-")
    return Homodyne(*_read(entry["homodyne"], scope, "threshold", regions, beyond), probabilities)


def _read(
    settings: Section,
    scope: Scope,
    margin: str,
    regions: tuple[str, ...],
    beyond: Callable[[int, float], Array],
) -> tuple[tuple[str, ...], Array, tuple[str, ...], float, float, Array]:
    """The fields of `Quadratures`. `beyond` gives the ideal regions past an edge, and the rest."""
    levels = 1 + scope.read(settings["cutoff"], lambda v: as_integer(as_within(v, 1, math.inf)))
    efficiency, noise, width = (
        scope.read(settings[key], read) if key in settings else default
        for key, read, default in (
            ("efficiency", as_efficiency, 1.0),
            ("electronic_noise", lambda v: as_within(v, 0, 1e6, "the noise"), 0.0),
            (margin, lambda v: as_within(v, 0, 100, f"the {margin}"), 0.0),
        )
    )
    if (passed := efficiency / (1 + noise)) == 0:
        raise settings.places["efficiency"].error("nothing is measured. Give one above 0.")
    edges, labels = [width], regions
    if "rings" in settings:
        edges += read_each(settings["rings"], scope, as_list, lambda v: as_within(v, 0, 100))
        if (np.diff(edges).round(12) < _THINNEST_RING).any():
            raise settings.places["rings"].error(
                f"list rising distances, at least {_THINNEST_RING} beyond the {margin} and apart."
            )
    stretched = np.array(edges) / math.sqrt(1 + noise)
    with settings.place:
        check_dimension(levels)
        count = check_dimension(len(regions) * len(edges), "the number of labels")
        check_size("this receiver", (2 * count + 4) * levels**2, STEP * len(edges) * levels)
        if "rings" in settings:
            labels = tuple(f"{region}_{ring}" for region in regions for ring in range(len(edges)))
        # The label exists at a margin of 0 too, so that a sweep of it can start there.
        labels += (NO_OUTCOME,) * (margin in settings)
        ideal = _in_rings(np.array([beyond(levels, edge) for edge in stretched]))[: len(labels)]
        effects = _behind_loss(linalg.real_if_exact(ideal), passed)
    return labels, effects, regions, efficiency, noise, stretched


def _in_rings(beyond: Array) -> Array:
    """Each ring of each region, then the middle, from what lies beyond each edge by region."""
    rings = -np.diff(beyond[:, :-1], axis=0, append=0).swapaxes(0, 1)
    return np.concatenate([rings.reshape(-1, *beyond.shape[2:]), beyond[0, -1:]])


def _behind_loss(effects: Array, transmittance: float) -> Array:
    if transmittance < 1:
        check_size("this receiver", products=30 * effects.size * effects.shape[1])
    return detection.behind_loss(effects, transmittance)
