"""A receiver with flags gives key only if the statistics say how often several detectors click."""

import numpy as np

from qkdrate.language.shapes import Section
from qkdrate.protocol.devices.detectors import SEVERAL_CLICKS, Detectors
from qkdrate.protocol.evidence.evidence import Evidence


def check_several_clicks_counted(document: Section, evidence: Evidence) -> None:
    """Refuse statistics by basis that leave Eve free to send nothing but flags."""
    joint, statistics, measurement = evidence.joint, evidence.statistics, evidence.measurement
    if measurement is not None and measurement.summary is not None:
        bases = [r.basis for r in measurement.summary.readings if r.detections is not None]
        place = document.places["data"]
    elif evidence.wanted == "bases":
        bases = evidence.bases
        place = statistics.place if statistics else document.places["events"]
    else:
        return
    bases = [basis for basis in bases if basis.entries]
    if not bases or document.get("constraints"):
        return
    systems = joint.space.labelled
    counted = np.unravel_index(np.concatenate([basis.detections for basis in bases]), joint.shape)
    for system, labels in zip(systems, counted, strict=True):
        flagged = isinstance(system.receiver, Detectors) and system.receiver.array.model == "flags"
        if flagged and system.positions[SEVERAL_CLICKS] not in labels:
            entry = ", ".join(
                f"{s.name}: {SEVERAL_CLICKS if s is system else '[' + ', '.join(s.labels) + ']'}"
                for s in systems
            )
            kind = "event" if evidence.has_events else "basis"
            raise place.error(
                f"these statistics do not say how often several detectors of {system.name} click, "
                "so nothing limits the photons that Eve sends, and there is no key. Count those "
                f"rounds as a further {kind}, {SEVERAL_CLICKS}: {{{entry}}}. If they were not "
                f"recorded, assume_one_photon: true under {system.name} assumes the problem away."
            )
