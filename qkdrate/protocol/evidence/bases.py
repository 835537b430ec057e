"""The `bases` of a file: which rounds are detections in each, and which of those are errors."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from qkdrate.language.place import Place, listing, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section, Word
from qkdrate.model.events import Events
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.choices import choices
from qkdrate.protocol.devices.detectors import NO_OUTCOME, SEVERAL_CLICKS, Detectors
from qkdrate.protocol.evidence.outcomes import JointOutcomes
from qkdrate.protocol.evidence.selection import (
    Selection,
    check_disjoint,
    groups_of,
    read_selection,
    words_of,
)


@dataclass(frozen=True, eq=False)
class Basis:
    name: str
    place: Place
    joint: JointOutcomes
    entries: list[Selection]
    #: The sets of outcomes that are counted.
    kinds: ClassVar[tuple[str, ...]] = ("detections", "errors")

    @cached_property
    def detections(self) -> Array:
        return np.concatenate([entry.outcomes for entry in self.entries])

    @cached_property
    def errors(self) -> Array:
        private = [not system.public for system in self.joint.space.labelled]
        wrong = [
            (np.ptp(entry.symbols[private], axis=0) > 0) & _compares(entry)
            for entry in self.entries
        ]
        return self.detections[np.concatenate(wrong)]

    def event(self, kind: str, setting: int) -> tuple[str, int, Array]:
        """The `detections` or the `errors`, as `Events.of` takes them."""
        return f"P({self.name} {kind}{self.joint.given(setting)})", setting, getattr(self, kind)

    def chosen(self, setting: int = 0, *, by_sources: bool) -> float | None:
        """How often everyone, or the sources alone, choose this basis. None if it is not clear."""
        space = self.joint.space
        systems, sent = (
            space.labelled,
            dict(zip(space.systems, space.settings[setting], strict=True)),
        )
        labels = np.unravel_index(self.detections, self.joint.shape)
        ids, chances = [np.zeros(len(self.detections), int)], [np.ones(1)]
        for system, label in zip(systems, labels, strict=True):
            if system.source or not by_sources:
                choice, probabilities = choices(system, sent[system])
                ids.append(choice[label])
                chances.append(probabilities)
        if (np.array(ids) < 0).any():
            return None
        return math.fsum(
            math.prod(chance[n] for chance, n in zip(chances, combination, strict=True))
            for combination in set(zip(*ids, strict=True))
        )


def _compares(entry: Selection) -> bool:
    """Where a receiver has only `multi` or `none`, it has no value that could be wrong."""
    for system, groups in zip(entry.joint.space.labelled, entry.groups, strict=True):
        labels = {system.labels[n] for group in groups for n in group}
        if isinstance(system.receiver, Detectors) and labels <= {SEVERAL_CLICKS, NO_OUTCOME}:
            return False
    return True


def read_bases(section: Section, scope: Scope, joint: JointOutcomes) -> list[Basis]:
    if sum(not system.public for system in joint.space.labelled) < 2:
        raise section.place.error("bases compare two parties, so two systems need labels.")
    bases = []
    for name, listed in section.items():
        if isinstance(listed, Section):
            entries = [read_selection(listed, scope, joint)]
        elif isinstance(listed, Items) and any(isinstance(item, Section) for item in listed):
            if not all(isinstance(item, Section) for item in listed):
                raise listed.place.error("list either labels, or entries such as {A: [H], B: [H]}.")
            entries = [read_selection(item, scope, joint) for item in listed]
        else:
            entries = [_for_both_parties(listed, scope, joint)]
        check_disjoint(entries, "Give each joint outcome to one entry.")
        bases.append(Basis(name, section.places[name], joint, entries))
    return bases


def basis_events(bases: list[Basis], settings: list[int]) -> Events:
    return Events.of([b.event(kind, s) for s in settings for b in bases for kind in b.kinds])


def _for_both_parties(listed: Word | Items, scope: Scope, joint: JointOutcomes) -> Selection:
    systems = joint.space.labelled
    if public := [system for system in systems if system.public]:
        raise listed.place.error(
            f"say which outcomes of {public[0].name} count: write this like an entry of sifting."
        )
    nested = words_of(listed, scope, systems[0])
    known = [label for system in systems for label in system.labels]
    for word in (word for group in nested for word in group):
        if not any(word.text in system.members for system in systems):
            raise word.place.error(unknown("label", word.text, dict.fromkeys(known)))
    groups = []
    for system in systems:
        # A missing label leaves its symbol empty, so that the others keep their numbers.
        groups.append(
            groups_of([[w for w in g if w.text in system.members] for g in nested], system)
        )
        if not any(groups[-1]):
            raise listed.place.error(
                f"{system.name} has none of these labels. It has {listing(system.labels)}."
            )
    return Selection(listed.place, joint, tuple(groups))
