"""A receiver's `heterodyne` or `homodyne`: reading it, and what is said of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.language.limits import check_dimension
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_dimension, as_integer, as_list, as_within
from qkdrate.model.bounded_range import Disc, states_to_follow
from qkdrate.model.quadratures import Quadratures
from qkdrate.premise import Premise
from qkdrate.problem.entries import Array
from qkdrate.problem.size import STEP, check_size
from qkdrate.protocol.devices.detectors import NO_OUTCOME, as_efficiency
from qkdrate.protocol.document.labelled import read_each, read_probabilities

BEYOND = "beyond"

# A ring is a difference of two regions. In a thin one, their rounding would constrain Eve.
_THINNEST_RING = 0.05
# A range gets the fewest photons whose tail, beside the vacuum's chance of beyond, is this small.
_TAIL_AT_VACUUM, _MOST_TAIL = 3e-8, 3e-4
_MOST_PHOTONS, _MOST_FOLLOWED = 100, 300


@dataclass(frozen=True, eq=False)
class QuadratureReceiver:
    """With a range, written at `place`, the `distances` are each effect's κ from the real one."""

    labels: tuple[str, ...]
    regions: tuple[str, ...]
    optics: Quadratures
    effects: Array
    place: Place
    distances: Array | None = None

    @property
    def has_rings(self) -> bool:
        return len(self.optics.edges) > 1

    def rings_of(self, region: str) -> range:
        """The positions of the labels that make up a region."""
        count = len(self.optics.edges)
        return range(start := self.regions.index(region) * count, start + count)

    def premises(self, name: str) -> Iterator[Premise]:
        if self.optics.range is None:
            yield Premise(
                "cutoff",
                "The cut-off at the receiver is an assumption: the rate holds only if no more "
                f"photons than that reach {name}.",
            )
        else:
            yield Premise(
                "range",
                f"No photon cut-off is assumed. The rate trusts that {name} reports every outcome "
                f"further out than {self.optics.range:g} as {BEYOND}, however bright the light.",
            )
        if self.optics.transmittance < 1 or self.optics.electronic_noise:
            yield Premise(
                "calibration",
                f"The rate trusts the efficiency and electronic noise of {name}: they must be as "
                "calibrated, and out of Eve's reach.",
            )

    def notes(self, name: str, *, finite: bool) -> Iterator[str]:
        if self.optics.range is not None:
            if not self.has_rings:
                yield (
                    f"With a range the key rests on counted outcomes, and those of {name} hardly "
                    "show the noise. Add rings within it, about 0.5 apart."
                )
            return
        if self.optics.probabilities is None:
            rings = "" if self.has_rings else ", and rings about 0.5 apart within it"
            yield (
                f"To do without assuming a cut-off, give {name} the range of its outcomes in place "
                f"of the cutoff, as in range: {max(self.optics.edges[-1] + 0.5, 3):.3g}{rings}."
            )
        if finite and not self.has_rings:
            yield (
                f"A key length rests on counted outcomes, and those of {name} hardly show the "
                "noise. Add rings: [0.5, 1, 1.5, 2, 2.5, 3] beside its cutoff."
            )


def read_heterodyne(entry: Section, scope: Scope) -> QuadratureReceiver:
    sectors = scope.read(entry["heterodyne"]["sectors"], as_dimension)
    return _read(entry["heterodyne"], scope, "radius", tuple(map(str, range(sectors))))


def read_homodyne(entry: Section, scope: Scope) -> QuadratureReceiver:
    probabilities = read_probabilities(entry.get("probabilities"), scope, ["q", "p"], "quadratures")
    if not probabilities.all():
        raise entry["probabilities"].place.error(
            "the rate rests on the moments of both q and p, so measure each in some rounds."
        )
    return _read(entry["homodyne"], scope, "threshold", ("q+", "q-", "p+", "p-"), probabilities)


def _read(
    settings: Section,
    scope: Scope,
    margin: str,
    regions: tuple[str, ...],
    probabilities: Array | None = None,
) -> QuadratureReceiver:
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
                f"list rising distances, at least {_THINNEST_RING} beyond the {margin} and apart."
            )
        with settings.place:
            check_dimension(len(regions) * len(edges), "the number of labels")
        labels = tuple(f"{region}_{ring}" for region in regions for ring in range(len(edges)))
    # The label exists at a margin of 0 too, so that a sweep of it can start there.
    labels += (NO_OUTCOME,) * (middle := margin in settings)
    optics = Quadratures(len(regions), np.array(edges), middle, efficiency, noise, probabilities)
    if "range" in settings:
        return _bounded(settings, scope, (*labels, BEYOND), regions, optics)
    cutoff = scope.read(settings["cutoff"], lambda v: as_integer(as_within(v, 1, math.inf)))
    with settings.place:
        _check_size(optics, cutoff + 1)
        check_size(
            "this receiver",
            products=30 * len(labels) * (cutoff + 1) ** 3 * (optics.transmittance < 1),
        )
        return QuadratureReceiver(labels, regions, optics, optics.effects(cutoff), settings.place)


def _check_size(optics: Quadratures, dimension: int) -> None:
    entries = (2 * optics.regions * len(optics.edges) + 4) * check_dimension(dimension) ** 2
    check_size("this receiver", entries, STEP * len(optics.edges) * dimension)


def _bounded(
    settings: Section,
    scope: Scope,
    labels: tuple[str, ...],
    regions: tuple[str, ...],
    optics: Quadratures,
) -> QuadratureReceiver:
    end = scope.read(settings["range"], lambda v: as_within(v, _THINNEST_RING, 1e6, "the range"))
    if round(end - optics.edges[-1], 12) < _THINNEST_RING:
        raise settings.places["rings" if len(optics.edges) > 1 else "radius"].error(
            f"{optics.edges[-1]:g} is not within the range, {end:g}, which closes the last ring. "
            f"Keep at least {_THINNEST_RING} inside it."
        )
    place, optics, edges = (
        settings.places["range"],
        replace(optics, range=end),
        len(optics.edges) + 1,
    )
    too_wide = place.error(
        f"this needs more than {_MOST_PHOTONS} photon levels, the limit. They grow as the square "
        "of the range over the efficiency. Give a narrower one, and count the rest as beyond."
    )
    if (followed := states_to_follow(optics, _MOST_FOLLOWED)) is None:
        raise too_wide
    with place:
        check_size("this receiver", 4 * edges * followed**2, 10 * edges * followed**3)
        distances = (disc := Disc.of(optics, followed)).distances()
        enough = distances.sum(axis=1) <= min(_TAIL_AT_VACUUM / disc.beyond[0], _MOST_TAIL)
        if not enough[:_MOST_PHOTONS].any():
            raise too_wide
        _check_size(optics, (photons := int(enough.argmax())) + 2)
    return QuadratureReceiver(
        labels, regions, optics, disc.effects(photons), place, distances[photons]
    )
