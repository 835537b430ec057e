"""The commonest reasons why data fits no state, recognised from the data itself."""

from collections.abc import Iterator

import numpy as np

from qkdrate.model.detectors import DetectorArray
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.choices import choices
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.summary import Reading
from qkdrate.simulation.clicks import traces

# A difference is pointed out from this many standard deviations.
_SIGNIFICANT = 6
# Eve may treat signals differently, but honest links seldom do by more than this.
_UNEVEN_SIGNALS = 1.1
_CALIBRATE = (
    "No choice of statistics hides that. Give the real probabilities of the bases, or write the "
    "calibrated loss into the receiver's efficiencies."
)


def misfit_hints(evidence: Evidence) -> tuple[str, ...]:
    measurement, space = evidence.measurement, evidence.joint.space
    assert measurement is not None
    if measurement.summary is not None:
        return tuple(_uneven_gains(measurement.summary.readings, space))
    assert measurement.table is not None
    at = [name and f" at {name}" for name in map(space.setting_name, range(len(space.settings)))]
    hints: list[str] = []
    counts = measurement.table.counts.astype(float)
    for axis, system in enumerate(space.systems, 1):
        table = np.moveaxis(counts, axis, 1).reshape(len(counts), len(system.labels), -1)
        if system.source is not None and not measurement.pooled.size:
            own = [setting[axis - 1] for setting in space.settings]
            hints += _wrong_probabilities(system, own, table.sum(axis=2), at)
            hints += _uneven_signals(system, np.moveaxis(counts, axis, 1), at, space)
        elif system.source is None and not system.public:
            hints += _lossy_basis(system, table.sum(axis=2), at)
    if evidence.wanted != "bases" and _has_own_receiver(space):
        hints.append(
            "Detectors that differ in efficiency also break a full table: describe calibrated "
            "ones, or list the bases and write statistics: bases."
        )
    return tuple(hints)


def _has_own_receiver(space: Space) -> bool:
    """A relay is Eve's, so nothing that the file says of its detectors can make counts fit."""
    return any(system.source is None and not system.public for system in space.systems)


def _wrong_probabilities(
    system: System, intensities: list[int], sent: Array, at: list[str]
) -> Iterator[str]:
    assert system.source is not None
    totals, stated = sent.sum(axis=1, keepdims=True), system.source.chances[intensities]
    deviations = np.abs(sent - totals * stated) / np.sqrt(totals * stated * (1 - stated) + 1)
    if deviations.max() > _SIGNIFICANT:
        setting, label = np.unravel_index(deviations.argmax(), sent.shape)
        overall = sent.sum(axis=0) / sent.sum()
        advice = "Give the real probabilities."
        if (np.abs(sent - totals * overall) > _SIGNIFICANT * np.sqrt(totals * overall + 1)).any():
            advice = "They depend on the intensity: give them as probabilities_by_intensity."
        yield (
            f"{system.name} sent {system.labels[label]} in "
            f"{100 * sent[setting, label] / totals[setting, 0]:.3g}% of the rounds{at[setting]}, "
            f"but the file says {100 * stated[setting, label]:.3g}%. {advice}"
        )


def _uneven_signals(system: System, counts: Array, at: list[str], space: Space) -> Iterator[str]:
    others = [other for other in space.systems if other is not system]
    if len(others) != 1 or "none" not in others[0].labels or not space.with_intensities:
        return
    sent = np.maximum(counts.sum(axis=2), 1)
    clicks = sent - counts[:, :, others[0].positions["none"]]
    found = [_ratio(*pair) for pair in zip(clicks, sent, strict=True)]
    setting = int(np.argmin([ratio for ratio, _, _ in found]))
    ratio, weak, strong = found[setting]
    if ratio * _UNEVEN_SIGNALS < 1:
        yield (
            f"The signal {system.labels[weak]} is detected {ratio:.2f} times as often as "
            f"{system.labels[strong]}{at[setting]}, so their intensities may differ. "
            "Calibrate each."
        )


def _lossy_basis(system: System, counts: Array, at: list[str]) -> Iterator[str]:
    choice, probabilities = choices(system)
    bases = [n for n, p in enumerate(probabilities) if 0 < p < 1 and (choice == n).any()]
    if len(bases) < 2:
        return
    clicks = np.array([counts[:, choice == n].sum(axis=1) for n in bases]).T
    names = ["/".join(np.array(system.labels)[choice == n]) for n in bases]
    if isinstance(system.receiver, Detectors):
        probabilities = probabilities * _share_seen(system.receiver.array)
    if not probabilities[bases].all():
        return
    found = [_ratio(row, probabilities[bases]) for row in clicks]
    facts = [
        f"{names[weak]} registers {ratio:.3f} times as much light as {names[strong]}{place}"
        for (ratio, weak, strong), place in zip(found, at, strict=True)
        if ratio < 1
    ]
    if facts:
        fixed = len({(weak, strong) for ratio, weak, strong in found if ratio < 1}) == 1
        advice = _CALIBRATE if fixed else "No fixed loss does that: check the modulators."
        yield f"The bases of {system.name} differ: {', and '.join(facts[:3])}. {advice}"


def _uneven_gains(readings: list[Reading], space: Space) -> Iterator[str]:
    if not _has_own_receiver(space):
        return
    receivers = [system.receiver for system in space.systems]
    if any(isinstance(r, Detectors) and np.ptp(_share_seen(r.array)) for r in receivers):
        return
    for setting in dict.fromkeys(reading.setting for reading in readings):
        rows = [(r, r.gain, r.detections) for r in readings if r.setting == setting]
        # A rate without counts is taken as exact.
        known = [(r, g, d[1] if r.counted else 1e12) for r, g, d in rows if g and d]
        if len(known) > 1:
            gains, clicks = np.array([row[1:] for row in known]).T
            ratio, weak, strong = _ratio(clicks, clicks / gains)
            if ratio < 1:
                name = space.setting_name(setting)
                yield (
                    f"The basis {known[weak][0].basis.name} registers {ratio:.3f} times as much "
                    f"light as {known[strong][0].basis.name}{name and f' at {name}'}. {_CALIBRATE}"
                )
                return


def _share_seen(array: DetectorArray) -> Array:
    return np.asarray(np.bincount(array.bases, array.efficiencies * traces(array)) / array.size)


def _ratio(clicks: Array, chances: Array) -> tuple[float, int, int]:
    """The least clicks/chances over the greatest (1 if chance explains it), and their places."""
    rates = clicks / chances
    weak, strong = int(rates.argmin()), int(rates.argmax())
    deviation = np.hypot(*(np.sqrt(clicks[n] + 1) / chances[n] for n in (weak, strong)))
    significant = rates[strong] - rates[weak] > _SIGNIFICANT * deviation
    return float(rates[weak] / rates[strong]) if significant else 1.0, weak, strong
