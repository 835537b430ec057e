"""What a file amounts to, in rows of a label and a text."""

from collections.abc import Iterator, Mapping

import numpy as np

from qkdrate.language.place import listing
from qkdrate.language.shapes import Section
from qkdrate.model.mixture import Mixture, weights_of
from qkdrate.model.receivers import least_multi
from qkdrate.problem import Problem
from qkdrate.protocol.compiled import Compiled, Parameter
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.sources import Source
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.events import Event
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.summary import Reading
from qkdrate.protocol.key.flips import holder_of

Rows = list[tuple[str, str]]

_KINDS = {
    "signals": "signals",
    "gram": "signals",
    "coherent": "coherent signals",
    "pulses": "phase-randomised pulses",
    "measurement": "measurement",
    "detectors": "threshold detectors",
    "heterodyne": "heterodyne sectors",
    "homodyne": "homodyne signs",
    "outcomes": "public outcomes",
}


#: What a protocol can be about, from the simplest on, and the keys that show it.
TOPICS = {
    "States and operators": {"systems"},
    "Single photons": {"signals"},
    "Real sources and detectors": {"link"},
    "Continuous variables": {"heterodyne", "homodyne"},
    "Two arms": {"outcomes", "pairs"},
    "Measured data": {"data"},
    "Keys of finite size": {"finite"},
    "Long distances": {"phase_slices"},
    "Real links": {"clock"},
}


def topic_of(document: Section) -> str:
    """The last of the `TOPICS` that a file touches."""
    systems = [entry for entry in document["systems"].values() if isinstance(entry, Section)]
    keys = {key for section in (document, document.get("link", {}), *systems) for key in section}
    return [topic for topic, signs in TOPICS.items() if signs & keys][-1]


def describe_problem(problem: Problem) -> Rows:
    equalities = int((problem.lower == problem.upper).sum())
    inequalities = len(problem.names) - equalities
    sizes = np.bincount(problem.blocks)
    return [
        ("dimension", str(problem.dimension)),
        *[("blocks", f"{len(sizes)}, of up to {sizes.max()} levels")] * (len(sizes) > 1),
        ("constraints", f"{equalities} equalities, {inequalities} inequalities"),
    ]


def describe_protocol(
    document: Section, evidence: Evidence, compiled: Compiled, declared: Mapping[str, Parameter]
) -> Rows:
    space, measurement, rows = evidence.joint.space, evidence.measurement, []
    for system in space.systems:
        rows.append((f"system {system.name}", _system(system)))
        if isinstance(system.receiver, Detectors):
            rows.append((f"model of {system.name}", _model(system.receiver)))
    rows += [(effect.name, effect.text) for effect in compiled.memory]
    rows += [("clock", f"{compiled.clock:,.13g} rounds a second")] if compiled.clock else []
    if declared:
        values = compiled.parameters
        settings = (f"{n} = {values[n]:.10g} {p.unit or ''}".strip() for n, p in declared.items())
        rows.append(("parameters", ", ".join(settings)))
    if measurement is not None and measurement.summary is not None:
        rows += [_reading(r, space) for r in measurement.summary.readings]
    if profile := evidence.observation and evidence.observation.profile:
        rows.append(("profile", f"{profile.rows.total():,} of {profile.total:,} rows are kept"))
    rows += describe_problem(compiled.problem)
    if (finite := compiled.finite) is not None:
        size = f"{finite.block.rounds:,} rounds in {finite.classes.count} classes"
        if finite.block.pairs is not None:
            size = size.replace("rounds", f"slots, with {finite.block.pairs:,.0f} pairs")
        rows.append(("finite size", f"{size}, epsilon {finite.epsilon:g}"))
    if "sifting" in document:
        key = f"the outcome of {holder_of(document).text}, in {_count(document['sifting'])}"
    elif "announcements" in document:
        key = f"a key map for each of {_count(document['announcements'])}"
    else:
        key = "a key map" + " after post-selection" * ("postselect" in document)
    rows.append(("key", key))
    rows.append(("pass probability", f"{compiled.pass_probability:.6g}"))
    rows.append(("leak", f"{compiled.leak:.6g} bits per signal"))
    rows += [("warning", warning) for warning in compiled.unproven]
    return rows + [("note", note) for note in compiled.notes]


def _reading(reading: Reading, space: Space) -> tuple[str, str]:
    """A summary's row as it was understood, to hold against the paper's."""
    facts, unit = [], "detections per pulse"
    if isinstance(reading.basis, Event):
        unit = "of the pairs" if space.is_paired else "of the rounds"
    if reading.gain is not None:
        facts.append(f"gain {reading.gain:.4g}")
    elif reading.detections is not None:
        facts.append(f"{reading.probability(reading.detections[1]):.4g} {unit}")
    if reading.error_rate is not None:
        facts.append(f"error rate {100 * sum(reading.error_rate) / 2:.3g}%")
    name = ", ".join(filter(None, [reading.basis.name, space.setting_name(reading.setting)]))
    return f"{'event' if isinstance(reading.basis, Event) else 'basis'} {name}", ", ".join(
        facts
    ) or "no gain"


def _count(entries: list[object]) -> str:
    return f"{len(entries)} announcement" + "s" * (len(entries) != 1)


def _system(system: System) -> str:
    if not system.labels:
        return f"{system.dimension} levels"
    text = f"{_KINDS[system.kind]} {listing(system.labels)}"
    if system.source is not None and system.mixture is not None:
        return "; ".join([text, *_source(system.source, system.mixture)])
    if system.relay is not None:
        return f"{text}, from a relay with the detectors {listing(system.relay.detectors)}"
    return text if system.public or system.source else f"{text} on {system.dimension} levels"


def _source(source: Source, mixture: Mixture) -> Iterator[str]:
    if source.intensities and source.amplitudes is not None:
        spans = (
            sorted({f"{mean:g}" for mean in (own.min(), own.max())}, key=float)
            for own in weights_of(source.amplitudes)
        )
        named = zip(source.intensities, spans, strict=True)
        yield "intensities " + listing(f"{name} = {' to '.join(span)}" for name, span in named)
    if source.ensemble is not None:
        yield "density matrices, whose purification is private"
    if source.photon_numbers is not None:
        numbers = source.photon_numbers
        mean, several = numbers @ np.arange(len(numbers)), numbers[2:].sum()
        yield f"{mean:g} photons on average, and several with probability {several:g}"
    if (side := source.side_channel) is not None:
        yield f"a side channel with overlaps down to {np.abs(side @ side.conj().T).min():.9g}"
    if (beyond := mixture.tagged & ~mixture.keyed).any():
        yield f"weight beyond the cut-off {mixture.high[:, beyond].max():.1e}"


def _model(detectors: Detectors) -> str:
    array, tracked = detectors.array, detectors.photons
    photons = f"{tracked} photon" + "s" * (tracked > 1)
    floor = least_multi(array, tracked) if array.model == "flags" else 0
    model = {
        "exact": "squashed exactly to a qubit and the vacuum",
        "one photon": "at most one photon, by assumption",
        "flags": f"{photons} tracked, then flags with λ = {floor:.6g}",
    }[array.model]
    text = f"{'passive' if array.passive else 'active'} choice; {model}"
    if detectors.common_efficiency < 1:
        text += f"; the common efficiency {detectors.common_efficiency:g} is put down to Eve"
    return text
