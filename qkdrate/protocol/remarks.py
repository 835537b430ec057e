"""What is said beside a result: the premises that the stages made, and their notes."""

from dataclasses import replace

import numpy as np

from qkdrate.language.shapes import Section
from qkdrate.premise import DEVICES, NOMINAL, Premise
from qkdrate.protocol.compiled import Compiled
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.key.costs import has_public_errors
from qkdrate.protocol.tails import range_notes

_CONSTRAINTS = Premise("constraints", "The state meets the constraints that the file states.")
_SIMULATED = Premise(
    "statistics", "The statistics are simulated, and a real system would show the same ones."
)
_PUBLIC_ERRORS = Premise(
    "public_errors",
    "The errors of the key rounds are counted by error correction, and not estimated. Its replies "
    "follow from the key holder's messages, public randomness and the differences. A frame that "
    "fails is disclosed, and counts in the errors and the leak.",
)
_PUBLIC_ERRORS_OF_A_BLOCK = replace(
    _PUBLIC_ERRORS,
    text=f"{_PUBLIC_ERRORS.text} The counts are announced once the keys have been compared, by a "
    "hash that is one bit longer than correctness needs. If that errs they may be wrong, so "
    "secrecy alone fails with its own epsilon plus half that of correctness.",
)
_LOPSIDED = (
    "Error correction is charged H(key | the other's label), times its efficiency. Where errors "
    "are lopsided, as in sending or not, that is well below h(error rate), and the code must be "
    "made for it."
)


def _states_its_leak(evidence: Evidence) -> bool:
    return evidence.measurement is not None and evidence.measurement.record.leak is not None


def _of_devices(evidence: Evidence) -> list[Premise]:
    space, is_simulated = evidence.joint.space, evidence.observation and not evidence.measurement
    return [*space.premises, *[NOMINAL] * bool(is_simulated and space.tolerances)]


def premises_of(document: Section, evidence: Evidence, compiled: Compiled) -> tuple[Premise, ...]:
    """Those of the devices come first. Those of one block of counts are the block's own."""
    premises = [DEVICES, *_of_devices(evidence)]
    premises += [_CONSTRAINTS] * bool(document.get("constraints"))
    if has_public_errors(document.get("error_correction")):
        premises.append(_PUBLIC_ERRORS if compiled.finite is None else _PUBLIC_ERRORS_OF_A_BLOCK)
    if compiled.finite is None and evidence.measurement is not None:
        premises += evidence.measurement.premises
    elif compiled.finite is None and evidence.observation is not None:
        premises.append(_SIMULATED)
    return tuple(premises)


def _misalignment_notes(document: Section, evidence: Evidence) -> list[str]:
    """A basis that compares some of the modes sees only some of the stray photons."""
    link, notes = document.get("link", {}), []
    for system in evidence.joint.space.systems:
        is_stated = "misalignment" in {*link, *link.get("arms", {}).get(system.name, ())}
        if is_stated and isinstance(system.receiver, Detectors):
            counts, modes = np.bincount(system.receiver.array.bases), system.receiver.array.size
            if fewer := [count for count in counts if 1 < count < modes]:
                notes.append(
                    f"misalignment spreads photons over all {modes} modes, and a basis of "
                    f"{system.name} has only {fewer[0]} detectors. So it causes fewer errors "
                    "there than its value."
                )
    return notes


def notes_on(document: Section, evidence: Evidence, compiled: Compiled) -> tuple[str, ...]:
    space, measurement = evidence.joint.space, evidence.measurement
    finite = compiled.finite is not None
    notes = [*dict.fromkeys(premise.text for premise in _of_devices(evidence))]
    for system in space.systems:
        if isinstance(system.receiver, QuadratureReceiver):
            notes += system.receiver.notes(system.name, finite=finite)
    notes += range_notes(evidence) + _misalignment_notes(document, evidence)
    notes += evidence.observation.notes if evidence.observation else ()
    profile = evidence.observation and evidence.observation.profile
    if profile and profile.rounds and not finite:
        notes.append("The profile's rounds have no effect on an asymptotic rate.")
    if "phase_slices" in document and not space.is_paired and not _states_its_leak(evidence):
        notes.append(_LOPSIDED)
    private = [system for system in space.labelled if not system.public]
    if "sifting" in document and len(private) > 2:
        notes.append("Error correction is paid for the system that knows least about the key.")
    if measurement is not None:
        notes += measurement.notes(finite=finite)
    if compiled.finite is not None:
        notes += compiled.finite.block.notes
    return tuple(notes)
