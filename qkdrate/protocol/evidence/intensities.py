"""What the check of a laser's intensities needs of a protocol, and that check on its `data`."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qkdrate.data.blocks.intensity_check import (
    FALSE_ALARMS,
    BlockCheck,
    Detection,
    Gain,
    Gains,
    Intensity,
    IntensityCheck,
)
from qkdrate.model.mixture import weights_of
from qkdrate.protocol.compiled import Finite
from qkdrate.protocol.devices.detectors import NO_OUTCOME, SEVERAL_CLICKS, Detectors
from qkdrate.protocol.devices.sources import Source
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.outcomes import Tally


def intensity_check(evidence: Evidence) -> IntensityCheck | None:
    """None unless one laser with three or more intensities faces threshold detectors."""
    space = evidence.joint.space
    receivers = [system for system in space.systems if isinstance(system.receiver, Detectors)]
    if len(space.systems) != 2 or len(receivers) != 1 or len(space.with_intensities) != 1:
        return None
    if len((source := space.sources[0]).intensities) < 3:
        return None
    recovery = receivers[0].recovery
    detections = tuple(_detections(evidence, space.systems.index(receivers[0])))
    return IntensityCheck(
        _intensities(source), detections, bool(recovery.hold_off or recovery.dead_time)
    )


def _intensities(source: Source) -> tuple[Intensity, ...]:
    assert source.amplitudes is not None
    tolerances = {tolerance.key: tolerance for tolerance in source.tolerances}
    low = high = weights_of(source.amplitudes)
    if (limits := tolerances.get("intensities")) is not None:
        low, high = limits.low, limits.high
    if (correlations := source.correlations) is not None:
        low, high = low * np.prod(1 - correlations.shifts), high * np.prod(1 + correlations.shifts)
    if (leakage := tolerances.get("leakage")) is not None:
        # Coherent states have the fidelity exp(−|α − β|²).
        reach = math.sqrt(-math.log(max(1 - leakage.value, 1e-300)))
        low, high = np.maximum(np.sqrt(low) - reach, 0) ** 2, (np.sqrt(high) + reach) ** 2
    return tuple(
        Intensity(
            name, mean, float(least[sent].min(initial=mean)), float(most[sent].max(initial=mean))
        )
        for (name, mean), least, most, sent in zip(
            source.intensities.items(), low, high, source.chances > 0, strict=True
        )
    )


def _detections(evidence: Evidence, receiver: int) -> Iterator[Detection]:
    """Those of each basis, and all clicks together."""
    joint = evidence.joint
    numbers = np.unravel_index(np.arange(joint.outcomes), joint.shape)
    labels = np.array(joint.space.systems[receiver].labels)[numbers[receiver]]
    candidates = [(np.flatnonzero(labels != NO_OUTCOME), 1.0)]
    # An event may hold only some of a basis's clicks, whose gain follows another curve.
    for basis in () if evidence.has_events else evidence.bases:
        both, sources = (basis.chosen(by_sources=by) for by in (False, True))
        if sources and not np.isin(labels[basis.detections], [NO_OUTCOME, SEVERAL_CLICKS]).any():
            candidates.append((basis.detections, min(both / sources, 1) if both else 1.0))
    for outcomes, share in candidates:
        chances = joint.space.sources[0].chances[:, np.unique(numbers[1 - receiver][outcomes])]
        sent = chances.sum(axis=1)
        # Signals may differ in their loss, so each intensity must send the same mixture of them.
        mixtures = chances[sent > 0] / sent[sent > 0, None]
        if np.allclose(mixtures, mixtures[:1], rtol=1e-9, atol=0):
            yield Detection(outcomes.tolist(), np.minimum(sent, 1).tolist(), float(share))


def intensity_warnings(
    check: IntensityCheck | None, evidence: Evidence, finite: Finite | None
) -> tuple[str, ...]:
    """On the file's own counts."""
    if check is None or (measurement := evidence.measurement) is None:
        return ()
    if finite is not None:
        return BlockCheck(check, finite.class_map).warnings(finite.block)
    if measurement.summary is not None and measurement.summary.has_bare_rates:
        # Without counts, nothing says how far chance can move a rate.
        return ()
    tally = replace(measurement, failure_probability=FALSE_ALARMS).tally(None)
    lower, upper = tally.widened(measurement.systematic)
    tally = replace(tally, lower=lower, upper=upper)
    return check.warnings([_gains(check, detection, tally) for detection in check.detections])


def _gains(check: IntensityCheck, detection: Detection, tally: Tally) -> Gains:
    """At each intensity at which some of the tally's events make up the detection."""
    events, gains = tally.events, {}
    sizes = np.bincount(events.event, minlength=len(events.names))
    inside = np.bincount(events.event, np.isin(events.outcome, detection.outcomes), len(sizes))
    for setting in check.order:
        rows = (events.setting == setting) & (inside == sizes)
        if (whole := rows & (sizes == len(detection.outcomes))).any():
            rows = np.arange(len(rows)) == whole.argmax()
        covered = np.sort(events.outcome[rows[events.event]])
        trials = detection.sent[setting] * detection.share
        if trials and np.array_equal(covered, np.sort(detection.outcomes)):
            limits = (tally.observed, tally.lower, tally.upper)
            gains[setting] = Gain(*(float(values[rows].sum()) / trials for values in limits))
    return gains
