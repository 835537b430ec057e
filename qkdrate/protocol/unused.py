"""Settings that a file states, and that have no effect on its result."""

from collections.abc import Iterator

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.syntax import canonical
from qkdrate.language.values import as_real
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.document.names import names_used
from qkdrate.protocol.evidence.evidence import Evidence


def unused_settings(document: Section, scope: Scope, evidence: Evidence) -> list[str]:
    found = [*_names(document), *_of_counts(document, evidence), *_of_link(document, evidence)]
    found += _of_systems(document, evidence.joint.space, scope)
    return [f"{setting} has no effect: {reason}." for setting, reason in found]


def _names(document: Section) -> Iterator[tuple[str, str]]:
    used = names_used(document, document.keys() - {"parameters", "define"})
    for key in ("parameters", "define"):
        for name in document.get(key, ()):
            if canonical(name) not in used:
                yield f"{key}.{name}", "nothing uses it"


def _of_counts(document: Section, evidence: Evidence) -> Iterator[tuple[str, str]]:
    data, is_finite = evidence.measurement, "finite" in document
    if "columns" in document and data is None and not is_finite:
        yield "columns", "no counts are read"
    if evidence.bases and evidence.wanted != "bases" and not (data and data.summary):
        key = "events" if evidence.has_events else "bases"
        yield key, f"only a summary, or statistics: {key}, uses them"
    if "pairing" in document and data is not None and not is_finite:
        yield "pairing.span", "the counts show the pairs"
    if data is None:
        return
    if data.summary is not None and evidence.statistics and evidence.wanted == "all":
        known = "its events" if evidence.has_events else "the detections and errors of its bases"
        yield "statistics", f"a summary has only {known}"
    if "failure_probability" in data.places and is_finite:
        yield "data.failure_probability", "a key length has epsilon instead"
    elif "failure_probability" in data.places and data.summary and not data.summary.has_counts:
        yield "data.failure_probability", "rates without counts get no margin"


def _of_link(document: Section, evidence: Evidence) -> Iterator[tuple[str, str]]:
    if (link := document.get("link")) is None:
        return
    space = evidence.joint.space
    has_detectors = any(isinstance(system.receiver, Detectors) for system in space.systems)
    is_random = any(set(source.phases) == {0} for source in space.sources)
    is_random &= "phase_slices" not in document or space.is_paired
    for arm in (link, *link.get("arms", {}).values()):
        if "phase" in arm and (has_detectors or is_random):
            reason = "threshold detectors do not see it" if has_detectors else "it is random anyway"
            yield arm.places["phase"].path, reason


def _of_systems(document: Section, space: Space, scope: Scope) -> Iterator[tuple[str, str]]:
    for system in space.systems:
        if system.recovery.dead_time and not system.recovery.alone:
            yield f"systems.{system.name}.dead_time", "the hold_off is at least as long"
        if (source := system.source) is None:
            continue
        own, path = document["systems"][system.name], f"systems.{system.name}"
        named = own.get("probabilities_by_intensity", ())
        if "probabilities" in own and named and len(named) == len(source.intensities):
            yield f"{path}.probabilities", "every intensity has its own"
        if "phases" in own and (parts := source.phases[0]):
            for key, most in (("cutoff", parts - 1), ("tagged_from", parts)):
                if key in own and scope.read(own[key], as_real) >= most:
                    yield f"{path}.{key}", f"with {parts} phases, photons count modulo {parts}"
