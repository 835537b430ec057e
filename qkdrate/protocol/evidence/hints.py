"""What a table shows for certain about its sources, should it fit no state."""

from collections.abc import Iterator

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.evidence import Evidence

# A difference is pointed out from this many standard deviations.
_SIGNIFICANT = 6


def misfit_hints(evidence: Evidence) -> tuple[str, ...]:
    measurement, space = evidence.measurement, evidence.joint.space
    if measurement is None or measurement.table is None or measurement.pooled.size:
        return ()
    if space.is_paired:
        return ()
    at = [name and f" at {name}" for name in map(space.setting_name, range(len(space.settings)))]
    hints: list[str] = []
    counts = measurement.table.counts.astype(float)
    for axis, system in enumerate(space.systems, 1):
        if system.source is not None:
            table = np.moveaxis(counts, axis, 1).reshape(len(counts), len(system.labels), -1)
            intensities = [setting[axis - 1] for setting in space.settings]
            hints += _wrong_probabilities(system, intensities, table.sum(axis=2), at)
    return tuple(hints)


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
