"""Heterodyne and homodyne receivers, on the Fock levels up to a cut-off or within a range.

Trusted efficiency η and electronic noise ν give a coherent state's outcome the mean √η·α and the
variance 1 + ν, in shot-noise units. That is an ideal receiver behind the transmittance η/(1 + ν),
whose outcome is then stretched by √(1 + ν). Eve does not get the light that is lost there.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.language.limits import check_dimension, check_size
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_dimension, as_integer, as_list, as_within
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.detectors import NO_OUTCOME, as_efficiency
from qkdrate.protocol.devices.sources import STEP
from qkdrate.protocol.document.labelled import read_each, read_probabilities
from qkdrate.quantum import detection, linalg
from qkdrate.quantum.bounded_range import Disc, levels_to_follow

BEYOND = "beyond"

# A ring is a difference of two regions. In a thin one, their rounding would constrain Eve.
_THINNEST_RING = 0.05
# A range gets the fewest levels whose tail, beside the vacuum's chance of beyond, is this small.
_TAIL_AT_VACUUM, _MOST_TAIL = 3e-8, 3e-4
_MOST_PHOTONS, _MOST_FOLLOWED = 100, 300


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
        chances = _in_rings(self._past(self.edges, centres, noise))[: len(self.labels)]
        return np.maximum(np.moveaxis(chances, 0, -1), 0)

    def _past(self, edges: Array, centres: Array, noise: float) -> Array:
        """For each edge, the chance of each region beyond it and then of the rest."""
        passed = self.efficiency / (1 + self.electronic_noise)
        past = [self._ideal(math.sqrt(passed) * centres, passed * noise, edge) for edge in edges]
        return np.moveaxis(np.array(past), -1, 1)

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

    def _bound(self, name: str) -> Premise:
        """What keeps the levels finite."""
        return Premise(
            "cutoff",
            "The cut-off at the receiver is an assumption: the rate holds only if no more "
            f"photons than that reach {name}.",
        )

    def premises(self, name: str) -> Iterator[Premise]:
        yield self._bound(name)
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
    def labels_of(self, outcomes: Array) -> Array:
        """The position of the label of each outcome γ."""
        sectors, rings = len(self.regions), len(self.edges)
        sector = np.floor(np.angle(outcomes) * (sectors / (2 * math.pi)) + 0.5).astype(int)
        edges = self.edges * math.sqrt(1 + self.electronic_noise)
        ring = edges.searchsorted(np.abs(outcomes), "right") - 1
        return np.where(ring < 0, sectors * rings, sector % sectors * rings + ring)

    def _ideal(self, centres: Array, noise: float, edge: float) -> Array:
        nodes = 16 * (len(self.regions) + 8 + 8 * linalg.largest(centres))
        check_size("this link", entries=2 * centres.size * nodes * len(self.edges))
        return detection.sector_probabilities(centres, noise, len(self.regions), edge)

    def notes(self, name: str, *, finite: bool) -> list[str]:
        last = self.edges[-1] * math.sqrt(1 + self.electronic_noise)
        rings = "" if self.has_rings else ", and rings about 0.5 apart within it"
        advice = (
            f"To do without assuming a cut-off, give {name} the range of its outcomes in place of "
            f"the cutoff, as in range: {max(last + 0.5, 3):.3g}{rings}."
        )
        return [advice, *super().notes(name, finite=finite)]


@dataclass(frozen=True, eq=False)
class BoundedHeterodyne(Heterodyne):
    """Outcomes further out than `range`, which is not stretched, have the last label.

    The effects are those of a model whose last level stands for all higher photon numbers. Each
    differs from the real one by at most its `tail` times the real effect of the last label.
    """

    range: float
    tail: Array
    place: Place

    def labels_of(self, outcomes: Array) -> Array:
        within = np.abs(outcomes) <= self.range
        return np.where(within, super().labels_of(outcomes), len(self.labels) - 1)

    def on_pulses(self, centres: Array, noise: float) -> Array:
        end = self.range / math.sqrt(1 + self.electronic_noise)
        past = self._past(np.append(self.edges, end), centres, noise)
        beyond = past[-1, :-1].copy()
        past[:, :-1] -= beyond
        within = _in_rings(past[:-1])[: len(self.labels) - 1]
        return np.maximum(np.moveaxis(np.array([*within, beyond.sum(axis=0)]), 0, -1), 0)

    def _bound(self, name: str) -> Premise:
        return Premise(
            "range",
            f"No photon cut-off is assumed. The rate trusts that {name} reports every outcome "
            f"further out than {self.range:g} as {BEYOND}, however bright the light.",
        )

    def notes(self, name: str, *, finite: bool) -> list[str]:
        advice = (
            f"With a range the key rests on counted outcomes, and those of {name} hardly show the "
            "noise. Add rings within it, about 0.5 apart."
        )
        return [advice] * (not self.has_rings)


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
    layout = _Layout.read(settings, scope, "radius", tuple(map(str, range(sectors))))
    if "range" in settings:
        return _bounded(settings, scope, layout)

    def beyond(levels: int, edge: float) -> Array:
        return detection.sector_operators(levels, sectors, edge)

    return Heterodyne(*layout.fields(_up_to_cutoff(settings, scope, layout, beyond)))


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

    settings = entry["homodyne"]
    layout = _Layout.read(settings, scope, "threshold", ("q+", "q-", "p+", "p-"))
    return Homodyne(*layout.fields(_up_to_cutoff(settings, scope, layout, beyond)), probabilities)


@dataclass(frozen=True)
class _Layout:
    """A receiver as the file gives it, but for what bounds its levels."""

    labels: tuple[str, ...]
    regions: tuple[str, ...]
    efficiency: float
    noise: float
    edges: list[float]

    @classmethod
    def read(
        cls, settings: Section, scope: Scope, margin: str, regions: tuple[str, ...]
    ) -> "_Layout":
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
        edges, labels = [width], regions
        if "rings" in settings:
            edges += read_each(settings["rings"], scope, as_list, lambda v: as_within(v, 0, 100))
            if (np.diff(edges).round(12) < _THINNEST_RING).any():
                raise settings.places["rings"].error(
                    f"list rising distances, at least {_THINNEST_RING} beyond the {margin} and "
                    "apart."
                )
            with settings.place:
                check_dimension(len(regions) * len(edges), "the number of labels")
            labels = tuple(f"{region}_{ring}" for region in regions for ring in range(len(edges)))
        # The label exists at a margin of 0 too, so that a sweep of it can start there.
        return cls(labels + (NO_OUTCOME,) * (margin in settings), regions, efficiency, noise, edges)

    @property
    def passed(self) -> float:
        return self.efficiency / (1 + self.noise)

    def ideal(self, *distances: float) -> Array:
        """Distances as the ideal receiver behind the loss sees them."""
        return np.array(distances) / math.sqrt(1 + self.noise)

    def check_size(self, levels: int) -> None:
        check_dimension(levels)
        entries = (2 * len(self.regions) * len(self.edges) + 4) * levels**2
        check_size("this receiver", entries, STEP * len(self.edges) * levels)

    def fields(
        self, effects: Array
    ) -> tuple[tuple[str, ...], Array, tuple[str, ...], float, float, Array]:
        """Those of `Quadratures`."""
        edges = self.ideal(*self.edges)
        return self.labels, effects, self.regions, self.efficiency, self.noise, edges


def _up_to_cutoff(
    settings: Section, scope: Scope, layout: _Layout, beyond: Callable[[int, float], Array]
) -> Array:
    """The effects. `beyond` gives the ideal regions past an edge, and the rest."""
    levels = 1 + scope.read(settings["cutoff"], lambda v: as_integer(as_within(v, 1, math.inf)))
    with settings.place:
        layout.check_size(levels)
        past = np.array([beyond(levels, edge) for edge in layout.ideal(*layout.edges)])
        effects = linalg.real_if_exact(_in_rings(past)[: len(layout.labels)])
        if layout.passed < 1:
            check_size("this receiver", products=30 * effects.size * levels)
        return detection.behind_loss(effects, layout.passed)


def _bounded(settings: Section, scope: Scope, layout: _Layout) -> BoundedHeterodyne:
    place, sectors = settings.places["range"], len(layout.regions)
    end = scope.read(settings["range"], lambda v: as_within(v, _THINNEST_RING, 1e6, "the range"))
    if round(end - layout.edges[-1], 12) < _THINNEST_RING:
        raise settings.places["rings" if len(layout.edges) > 1 else "radius"].error(
            f"{layout.edges[-1]:g} is not within the range, {end:g}, which closes the last ring. "
            f"Keep at least {_THINNEST_RING} inside it."
        )
    edges = layout.ideal(*layout.edges, end)
    too_wide = place.error(
        f"this needs more than {_MOST_PHOTONS} photon levels, the limit. They grow as the square "
        "of the range over the efficiency. Give a narrower one, and count the rest as beyond."
    )
    if (followed := levels_to_follow(edges[-1], layout.passed, _MOST_FOLLOWED)) is None:
        raise too_wide
    with place:
        check_size("this receiver", 4 * len(edges) * followed**2, 10 * len(edges) * followed**3)
        disc = Disc.of(sectors, edges, layout.passed, followed)
        enough = disc.totals() <= min(_TAIL_AT_VACUUM / disc.beyond[0], _MOST_TAIL)
        if not enough[:_MOST_PHOTONS].any():
            raise too_wide
        layout.check_size((photons := int(enough.argmax())) + 2)
    *rings, middle, beyond = disc.distances()[photons]
    kept = np.append(np.arange(len(layout.labels)), -1)
    layout = replace(layout, labels=(*layout.labels, BEYOND))
    effects = linalg.real_if_exact(disc.model(photons)[kept])
    tail = np.array([*rings * sectors, middle, beyond])[kept]
    return BoundedHeterodyne(*layout.fields(effects), end, tail, place)


def _in_rings(beyond: Array) -> Array:
    """Each ring of each region, then the middle, from what lies beyond each edge by region."""
    rings = -np.diff(beyond[:, :-1], axis=0, append=0).swapaxes(0, 1)
    return np.concatenate([rings.reshape(-1, *beyond.shape[2:]), beyond[0, -1:]])
