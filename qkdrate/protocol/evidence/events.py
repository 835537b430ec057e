"""The `events` of a file: named sets of outcomes, each of which has one count."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from qkdrate.data.counts.header import is_reserved
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.outcomes import JointOutcomes
from qkdrate.protocol.evidence.selection import check_disjoint, read_selection

OTHER = "other"


@dataclass(frozen=True, eq=False)
class Event(Basis):
    """It is read and counted as the detections of a basis that has no errors."""

    outcomes: Array
    kinds: ClassVar[tuple[str, ...]] = ("detections",)

    @cached_property
    def detections(self) -> Array:
        return self.outcomes

    @cached_property
    def errors(self) -> Array:
        return self.outcomes[:0]

    def event(self, kind: str, setting: int) -> tuple[str, int, Array]:
        return f"P({self.name}{self.joint.given(setting)})", setting, self.outcomes


def read_events(section: Section, scope: Scope, joint: JointOutcomes) -> list[Event]:
    """Those of the file, and then that of all other outcomes, which may be empty."""
    if plain := [system for system in joint.space.systems if not system.labels]:
        raise section.place.error(f"events need labels, but {plain[0].name} has none.")
    events, possible = [], joint.space.possible
    for name, listed in section.items():
        place = section.places[name]
        if name.casefold() == OTHER:
            raise place.error("the event other is all the rest. Leave it out.")
        if is_reserved(name):
            raise place.error("a file of counts has another use for this name. Choose another.")
        items = [listed] if isinstance(listed, Section) else listed
        entries = [read_selection(item, scope, joint, partial=True) for item in items]
        for entry in entries:
            if not possible[entry.outcomes].any():
                raise entry.place.error(
                    "this never occurs: a round has a slice just if both labels are among those "
                    "announced under phase_slices."
                )
        outcomes = np.concatenate([entry.outcomes for entry in entries])
        events.append(Event(name, place, joint, entries, outcomes[possible[outcomes]]))
    entries = [entry for event in events for entry in event.entries]
    check_disjoint(entries, "Events must not overlap: give each outcome to one.")
    named = np.concatenate([event.outcomes for event in events])
    rest = np.setdiff1d(np.flatnonzero(possible), named)
    return [*events, Event(OTHER, section.place, joint, [], rest)]


def key_events(bases: Sequence[Basis], entry: Array, place: Place) -> list[Basis]:
    """Those that make up the key's rounds, which have an `entry` of the sifting at `place`."""
    events = [event for event in bases if (entry[event.detections] >= 0).any()]
    for event in events:
        is_kept, names = entry[event.detections] >= 0, event.joint.names
        if event.name == OTHER:
            raise place.error(
                f"the key's rounds must be exactly some of the events, but none holds "
                f"{names()[event.detections[is_kept][0]]}. Add an event for such rounds."
            )
        if not is_kept.all():
            kept, other = (names()[event.detections[m][0]] for m in (is_kept, ~is_kept))
            raise event.place.error(
                f"the key's rounds must be exactly some of the events, but this one holds both "
                f"{kept}, which gives key, and {other}, which does not. Split it."
            )
    return events
