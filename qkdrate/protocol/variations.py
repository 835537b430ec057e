"""Edits that give a file's devices other intensities, efficiencies, dark counts or kets.

No key rests on them: they ask what other devices would show, or which would explain some counts.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.choices import choices
from qkdrate.protocol.devices.detectors import SEVERAL_CLICKS, Detectors, as_efficiency
from qkdrate.protocol.devices.slices import SlicedSpace, means_of
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.document.edits import Edits
from qkdrate.protocol.document.labelled import read_by_label
from qkdrate.protocol.point import Point

#: By label, for the nominal value and each limit: the value, and the text of each key below.
_Rows = dict[str, list[tuple[str, dict[tuple[str, ...], str]]]]
#: Where a vacuum may hold light, the search for its intensity starts here.
_FAINT = 1e-3


@dataclass(frozen=True, eq=False)
class Quantity:
    """The numbers at these `paths` of a file. The `chosen` ones vary, all by one factor."""

    name: str
    paths: Sequence[tuple[str, ...]]
    stated: Array
    chosen: Array
    most: float = math.inf
    #: Without a count of several clicks, a receiver has unequal detectors only for one photon.
    one_photon: bool = False

    def _times(self, factor: float) -> Array:
        start = self.stated if self.stated[self.chosen].any() else _FAINT
        return np.where(self.chosen, factor * start, self.stated)

    def edits(self, factor: float) -> Edits:
        values = self._times(factor)
        values /= max(values.max() / self.most, 1)
        assumed = [((*self.paths[0][:2], "assume_one_photon"), "true")] * self.one_photon
        return (*zip(self.paths, map(repr, values.tolist()), strict=True), *assumed)

    def rounded(self, factor: float, digits: int) -> tuple[float, str]:
        """A factor nearby that can be said with so many digits, and the saying."""
        (start, *others), values = np.unique(self._times(1)[self.chosen]), self._times(factor)
        scaled = f", and all are then divided by {values.max():.{digits}g}"
        scaled *= bool(values.max() > self.most)
        scaled += " (with assume_one_photon, as multi is not counted)" * self.one_photon
        if others:
            factor = float(f"{factor:.{digits}g}")
            return factor, f"{self.name} is {factor:.9g} times the stated one{scaled}"
        value, stated = float(f"{factor * start:.{digits}g}"), self.stated[self.chosen][0]
        return value / start, f"{self.name} is {value:.9g} and not {stated:g}{scaled}"


def quantities(point: Point) -> Iterator[Quantity]:
    """Each intensity and each signal's strength, and the efficiency of each detector and basis."""
    for system in (
        point.space.slots if isinstance(point.space, SlicedSpace) else point.space.systems
    ):
        device, of = ("systems", system.name), f"of {system.name}"
        if system.kind == "pulses" and system.source:
            means = np.array([float(f"{mean:.13g}") for mean in means_of(system.source)])
            listed: list[tuple[str, ...]] = [(*device, "pulses", n) for n in system.labels]
            for number in np.flatnonzero(means):
                chosen = np.arange(len(means)) == number
                yield Quantity(f"the intensity {system.labels[number]} {of}", listed, means, chosen)
        if (source := system.source) and source.intensities and source.amplitudes is not None:
            means = (np.abs(source.amplitudes) ** 2).sum(axis=2).ravel()
            means = np.array([float(f"{mean:.13g}") for mean in means])
            paths: list[tuple[str, ...]] = [
                (*device, "intensities", i, n) for i in source.intensities for n in source.labels
            ]
            for axis, kind, names in (
                (-2, "intensity", source.intensities),
                (-1, "intensity of the signal", source.labels),
            ):
                for name in names:
                    chosen = np.array([path[axis] == name for path in paths])
                    yield Quantity(f"the {kind} {name} {of}", paths, means, chosen)
        if isinstance(system.receiver, Detectors):
            bases = choices(system)[0]
            labels, bases = np.array(system.labels)[bases >= 0], bases[bases >= 0]
            entry, names = point.document["systems"][system.name], labels.tolist()
            stated = np.ones(len(names))
            if "efficiencies" in entry:
                stated = read_by_label(entry["efficiencies"], point.scope, names, as_efficiency, 1)
            paths = [(*device, "efficiencies", name) for name in names]
            one_photon = SEVERAL_CLICKS not in system.labels and "assume_one_photon" not in entry
            groups = [*np.eye(len(names), dtype=bool), *(bases == n for n in np.unique(bases))]
            named = {" and ".join(labels[group]): group for group in groups if not group.all()}
            for name, chosen in named.items():
                # Raising these above 1 is lowering the others, which may have its own turn.
                most = math.inf if " and ".join(labels[~chosen]) in named else 1
                yield Quantity(
                    f"the efficiency {name} {of}", paths, stated, chosen, most, one_photon
                )


def corners(point: Point) -> tuple[Edits, dict[str, dict[str, Edits]]]:
    """Edits that write out the nominal devices, and for each number those for its two limits."""
    nominal: list[tuple[tuple[str, ...], str | None]] = []
    ends: dict[str, dict[str, Edits]] = {}
    for stated in point.space.tolerances:
        system = next(system for system in point.space.systems if system.name == stated.system)
        limits, device = stated.tolerance, ("systems", stated.system)
        nominal += stated.edits(0, 1)
        key = system.kind if limits.key == "angle" else limits.key
        has_intensities = bool(system.source and system.source.intensities)
        if key == "intensities" and not has_intensities:
            key = "pulses" if system.kind == "pulses" else "decoys"
        if limits.key == "angle":
            rows = _turned(system, limits.value)
        else:
            most = 1 if limits.key == "efficiencies" else math.inf
            rows = {}
            for label, *row in zip(
                limits.labels, limits.nominal, limits.low, limits.high, strict=False
            ):
                paths = [(label, n) for n in system.labels] if has_intensities else [(label,)]
                if key == "decoys" and label not in point.document["systems"][system.name][key]:
                    continue
                rows[label] = [
                    (f"{end.mean():.6g}", dict(zip(paths, map(repr, end.tolist()), strict=True)))
                    for end in np.minimum(row, most)
                ]
        for label, options in rows.items():
            exact, *others = (
                (said, tuple(((*device, key, *path), text) for path, text in texts.items()))
                for said, texts in options
            )
            nominal += exact[1]
            ends[f"{stated.name}.{label}"] = dict(other for other in others if other != exact)
    return tuple(nominal), ends


def _turned(system: System, angle: float) -> _Rows:
    """Each signal as it is, and turned away from and towards the next one that is not parallel."""
    source = system.source
    assert source is not None
    kets = source.modes if source.intensities else source.kets
    if kets is None:
        return {}
    rows: _Rows = {}
    for number, (label, ket) in enumerate(zip(source.labels, kets, strict=True)):
        across = (other - ket * np.vdot(ket, other) for other in np.roll(kets, -number, axis=0))
        way = next((v / norm for v in across if (norm := np.linalg.norm(v)) > 1e-6), None)
        rows[label] = [
            (f"{turn:+.6g}", {(label,): _written(ket * math.cos(turn) + way * math.sin(turn))})
            for turn in (0, -angle, angle)
            if way is not None
        ] or [("0", {(label,): _written(ket)})]
    return rows


def _written(ket: Array) -> str:
    return f"[{', '.join(f'{z.real!r} + {z.imag!r} * 1j' for z in (ket + 0j).tolist())}]"
