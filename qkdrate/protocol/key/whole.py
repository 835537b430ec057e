"""The key of an asymptotic rate, per signal sent at whichever intensity."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qkdrate.data.blocks.block import uncompared_note
from qkdrate.data.blocks.from_events import NO_SPLIT
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.model.correction import Split
from qkdrate.model.guard import check_cost, spread
from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.constraints import Constraints
from qkdrate.protocol.evidence.events import key_events
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.summary import Reading
from qkdrate.protocol.key.costs import has_public_errors
from qkdrate.protocol.key.key_map import Key, read_key_maps
from qkdrate.protocol.key.memory import payments_of_rate
from qkdrate.protocol.key.probabilities import Probabilities
from qkdrate.protocol.key.sifting import Sifting

# Counts whose key intensities are this far from the file's proportions get a note.
_OTHER_PROPORTIONS = 1.02


class _Cost(NamedTuple):
    """Of some kept rounds, per signal sent at their setting. The guard takes the `table`."""

    passing: float
    leak: float
    table: Array
    error_rate: float | None
    note: str | None = None


def whole_key(
    document: Section,
    scope: Scope,
    evidence: Evidence,
    probabilities: Probabilities,
    constraints: Constraints,
) -> Key:
    settings = evidence.joint.giving_key
    credited, charged, notes = _shares(evidence)
    if "sifting" not in document:
        if settings != [0]:
            raise document["systems"].place.error(
                "a key_map acts at the first intensity. For key_intensities, write sifting instead."
            )
        if has_public_errors(document.get("error_correction")):
            raise (
                document["error_correction"]
                .places["errors"]
                .error(
                    "public errors need the other party's symbols. Write sifting and key instead."
                )
            )
        key = read_key_maps(document, scope, probabilities, constraints)
        announcements = [a.weighted(credited[0]) for a in key.announcements]
        return Key(announcements, credited[0] * key.pass_probability, charged[0] * key.leak)
    sifting = Sifting(document, scope, evidence.joint)
    if evidence.has_events:
        key_events(evidence.bases, sifting.key_map.entry, document.places["sifting"])
    announcements = [
        announcement.weighted(credited[setting])
        for setting in settings
        for entry in sifting.entries
        for announcement in sifting.announcements(entry, setting).values()
    ]
    costs = [(s, cost) for s in settings for cost in _costs(sifting, s, evidence, probabilities)]
    leak = math.fsum(charged[setting] * cost.leak for setting, cost in costs)
    check_cost(sifting.key_map, leak, [credited[setting] * cost.table for setting, cost in costs])
    notes += dict.fromkeys(cost.note for _, cost in costs if cost.note)
    passing = math.fsum(credited[setting] * cost.passing for setting, cost in costs)
    rows, tail = payments_of_rate(sifting, evidence, credited, passing)
    for row in rows:
        constraints.add(*row)
    known = [(credited[s] * c.passing, c.error_rate) for s, c in costs if c.error_rate is not None]
    compared = math.fsum(share for share, _ in known)
    error_rate = math.fsum(map(math.prod, known)) / compared if compared else None
    return Key(announcements, passing, leak, tuple(notes), tail, error_rate)


def _costs(
    sifting: Sifting, setting: int, evidence: Evidence, probabilities: Probabilities
) -> Iterator[_Cost]:
    if (measurement := evidence.measurement) is not None:
        if measurement.summary is not None and evidence.has_events:
            yield _cost_of_events(sifting, evidence, measurement.summary.readings, setting)
            return
        if measurement.summary is not None:
            for reading in _key_readings(sifting, measurement.summary.readings, setting):
                yield _cost_of_row(sifting, reading)
            return
        for entry in sifting.entries:
            measurement.check_known(entry.outcomes, entry.place)
    table, key_map = sifting.table(setting, probabilities), sifting.key_map
    kept, leak = math.fsum(table[key_map.entry >= 0]), key_map.cost(sifting.code, table)
    yield _Cost(kept, leak, table, key_map.error_rate(table))


def _cost_of_events(
    sifting: Sifting, evidence: Evidence, readings: list[Reading], setting: int
) -> _Cost:
    place = sifting.entries[0].place
    events = key_events(evidence.bases, sifting.key_map.entry, place)
    split = Split(sifting.key_map, [event.detections for event in events])
    if not split.shows_errors:
        raise place.error(f"{NO_SPLIT}.")
    most = {
        reading.basis: reading.probability(reading.detections[1])
        for reading in readings
        if reading.setting == setting and reading.detections is not None
    }
    if missing := [event for event in events if event not in most]:
        at = evidence.joint.given(setting).replace("|", "at")
        raise missing[0].place.error(
            f"these rounds give key, but the data has no count of them{at}."
        )
    totals = np.array([most[event] for event in events])
    rate = None if split.wrong is None or not totals.any() else totals @ split.wrong / totals.sum()
    return _Cost(totals.sum(), split.cost(sifting.code, totals), split.table(totals), rate)


def _cost_of_row(sifting: Sifting, reading: Reading) -> _Cost:
    """From the dearer end of each interval of a summary."""
    basis, error_rate = reading.basis, reading.error_rate
    model = sifting.key_map.error_model(basis.detections, basis.errors)
    if reading.detections is None or (error_rate is None and model.is_decisive):
        raise reading.row.place.error(
            "these rounds give key, so error correction needs their detections and errors."
        )
    kept, (lowest, highest) = reading.probability(reading.detections[1]), error_rate or (0, 1)
    table = [1 - lowest, lowest] @ spread(sifting.key_map, basis.detections, basis.errors)
    note = uncompared_note(basis.name) if basis.errors.size and not model.is_decisive else None
    leak, middle = kept * model.cost(sifting.code, lowest, highest), (lowest + highest) / 2
    return _Cost(kept, leak, kept * table, middle if error_rate else None, note)


def _key_readings(sifting: Sifting, readings: list[Reading], setting: int) -> list[Reading]:
    """The rows of a summary whose detections are exactly the sifted rounds."""
    found: list[Reading] = []
    for entry in sifting.entries:
        for reading in (reading for reading in readings if reading.setting == setting):
            if sifting.suits(reading.basis, entry):
                found += [reading] * (reading not in found)
                break
        else:
            at = entry.joint.space.setting_name(setting)
            raise entry.place.error(
                "error correction needs the summary's row for just these outcomes"
                f"{at and f' at the intensity {at}'}. Add it, and list them alike under bases."
            )
    return found


def _shares(evidence: Evidence) -> tuple[list[float], list[float], list[str]]:
    """For each setting, the share of pulses that earns entropy and the one that pays the leak.

    The file and the counts may disagree, and the rate must hold whichever is right. An intensity
    can cost more than it earns, so shares may only be lowered all by one factor. The entropy has
    the file's so lowered, and each intensity pays for the greater of its two.
    """
    stated = np.ones(1)
    for source in evidence.joint.space.sources:
        stated = np.outer(
            stated, np.ones(len(source.chances)) if source.shares is None else source.shares
        ).ravel()
    settings, measurement = evidence.joint.giving_key, evidence.measurement
    if evidence.pairs is not None:
        return [evidence.pairs], [evidence.pairs], []
    if measurement is None:
        return stated.tolist(), stated.tolist(), []
    least, most = np.where(np.isnan(shown := measurement.shares), stated, shown)
    earning = [setting for setting in settings if stated[setting]]
    ratio = min(least[earning] / stated[earning], default=1)
    credited = stated * min(ratio, 1)
    charged = np.maximum(credited, most / max(ratio, 1)) if len(settings) > 1 else credited
    notes = [
        f"The counts have {least[setting]:.3g} of their pulses at "
        f"{evidence.joint.space.setting_name(setting)}, and the file says {stated[setting]:.3g}. "
        "Key is credited at the file's proportions, and error correction is paid at the dearer "
        "ones. Give the real shares as intensity_probabilities."
        for setting in settings
        if charged[setting] > _OTHER_PROPORTIONS * credited[setting]
    ]
    return credited.tolist(), charged.tolist(), notes
