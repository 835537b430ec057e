"""Refusing whatever has no place in the proof of a key length."""

from qkdrate.language.shapes import Section
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.evidence.evidence import Evidence

_ASYMPTOTIC = "or ask for the rate with --asymptotic."


def check_provable(document: Section, space: Space) -> None:
    for key in ("key_map", "announcements"):
        if key in document:
            raise document.places[key].error(
                "a finite-size proof needs the outcome of every round. Give each system signals "
                f"or a measurement, and write sifting and key instead; {_ASYMPTOTIC}"
            )
    if document.get("constraints"):
        raise document.places["constraints"].error(
            "a finite-size proof rests on counted outcomes alone. Describe the measurements that "
            f"show these averages, and remove this; {_ASYMPTOTIC}"
        )
    if (statistics := document.get("statistics")) is not None and statistics.text == "none":
        raise statistics.place.error("a key length rests on statistics. Remove this line.")
    for system in space.systems:
        place = system.place
        if not system.labels:
            raise place.error("a key length needs the outcomes of every system. Give it labels.")
        if system.source and system.source.intensities and system.source.shares is None:
            raise place.error(
                "a key length depends on how often each intensity is sent. "
                "Add intensity_probabilities."
            )


def check_provable_evidence(evidence: Evidence) -> None:
    evidence.check_bases_given()
    if (data := evidence.measurement) is not None and data.systematic:
        raise data.places["systematic"].error(
            "a finite-size proof needs devices that are exactly as described. Describe them "
            f"better and remove this, {_ASYMPTOTIC}"
        )
