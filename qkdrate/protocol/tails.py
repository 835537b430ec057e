"""What a receiver of bounded range needs of a protocol, and the margins that pay for it."""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.model.bounded_range import Partners
from qkdrate.problem import Problem
from qkdrate.problem.entries import Array
from qkdrate.problem.size import MAX_STORED
from qkdrate.problem.tail import ClassTail, Tail
from qkdrate.protocol.devices.quadratures import BEYOND, QuadratureReceiver
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.outcomes import JointOutcomes, Tally
from qkdrate.protocol.key.sifting import Sifting

_MUCH_BEYOND = 0.05

_NEED_LEVELS = {
    "state": "Simulate a link, or give data",
    "channel": "Simulate a link, or give data",
    "constraints": "Let the labels' frequencies constrain Eve",
    "key_map": "Write sifting and key",
    "announcements": "Write sifting and key",
}


def check_range(document: Section, space: Space) -> None:
    """Refuse what speaks of the Fock states of a receiver with a range, and too many of them."""
    if (bounded := _Range.of(space)) is None:
        return
    name, receiver = bounded.system.name, bounded.receiver
    for key, advice in _NEED_LEVELS.items():
        if document.get(key):
            raise document.places[key].error(
                f"this is written on fixed levels, but with a range, {name} takes any number "
                f"of photons. {advice}; or give {name} a cutoff."
            )
    need = f"the range of {name} needs the frequency of every label, {BEYOND} included."
    if (statistics := document.get("statistics")) is not None and statistics.text != "all":
        raise statistics.place.error(f"{need} Remove this line.")
    if "events" in document:
        raise document.places["events"].error(f"{need} Remove the events, and give a full table.")
    if "link" not in document and "data" not in document:
        raise receiver.place.error(f"{need} Add a link or data.")
    for system in space.systems:
        if not system.labels:
            raise system.place.error(
                f"the range of {name} needs the outcomes of every system. Give it labels."
            )
    others = (
        len(d.lower.value)
        for s, d in zip(space.systems, space.devices, strict=True)
        if s is not bounded.system
    )
    if (entries := math.prod(others) * np.count_nonzero(receiver.effects)) > MAX_STORED:
        raise receiver.place.error(
            f"this needs {bounded.system.dimension} levels, and the outcomes' operators would then "
            f"take {entries:.2g} matrix entries. The limit is {MAX_STORED:.0e}. Give a "
            "narrower range, or use fewer rings or signals."
        )


def with_tail(
    problem: Problem, document: Section, scope: Scope, evidence: Evidence, tally: Tally | None
) -> Problem:
    """An asymptotic problem, with the limits of its statistics moved out to those of the model."""
    joint = evidence.joint
    if (bounded := _Range.of(joint.space)) is None:
        return problem
    symbols = bounded.symbols(evidence, sifting := Sifting(document, scope, joint))
    events = joint.existing(joint.sent) if tally is None else tally.events
    assert tuple(events.names) == problem.names[: len(events.names)]
    reach = bounded.partners(joint).margins(events, problem.upper, joint.exists)
    margins = np.zeros(len(problem.names))
    margins[: len(events.names)] = events.totals(reach)
    # Whether or not a table lists them, all outcomes that give key count here.
    weight = reach[joint.giving_key][:, sifting.key_map.entry >= 0].sum(axis=1).max()
    return problem.replaced(
        lower=problem.lower - margins,
        upper=problem.upper + margins,
        tail=Tail(float(weight), symbols),
    )


def class_tail(
    evidence: Evidence, sifting: Sifting, classes: Array, chances: Array
) -> ClassTail | None:
    """`classes` and `chances` are layered tables: of each outcome's class, and its share."""
    if (bounded := _Range.of(evidence.joint.space)) is None:
        return None
    symbols = bounded.symbols(evidence, sifting)
    return ClassTail(bounded.partners(evidence.joint).reach(classes, chances), symbols)


def range_notes(evidence: Evidence) -> list[str]:
    joint = evidence.joint
    if (bounded := _Range.of(joint.space)) is None or evidence.observation is None:
        return []
    table = evidence.observation.probabilities.reshape(-1, joint.outcomes)[joint.sent]
    share = table[:, np.unique(bounded.partners(joint).partner)].sum(axis=1).max()
    note = (
        f"The range is narrow for this light: {share:.0%} of the outcomes of "
        f"{bounded.system.name} are {BEYOND} it, and give no key."
    )
    return [note] * bool(share > _MUCH_BEYOND)


@dataclass(frozen=True, eq=False)
class _Range:
    """A protocol's one receiver of bounded range."""

    system: System
    receiver: QuadratureReceiver

    @classmethod
    def of(cls, space: Space) -> "_Range | None":
        found = [
            cls(system, system.receiver)
            for system in space.systems
            if isinstance(system.receiver, QuadratureReceiver) and system.receiver.optics.range
        ]
        if len(found) > 1:
            raise found[1].receiver.place.error(
                f"{found[0].system.name} has a range too, and the proof covers one such receiver. "
                "Give one of them a cutoff."
            )
        return found[0] if found else None

    def partners(self, joint: JointOutcomes) -> Partners:
        assert self.receiver.distances is not None
        return Partners.of(
            joint.shape, joint.space.labelled.index(self.system), self.receiver.distances
        )

    def symbols(self, evidence: Evidence, sifting: Sifting) -> int:
        """The key's alphabet, once it is checked that the rounds that pay are public."""
        name, measurement = self.system.name, evidence.measurement
        if measurement is not None and measurement.summary is not None:
            raise measurement.place.error(
                f"the range of {name} needs the count of every label. Give a table, not a summary."
            )
        partners = self.partners(evidence.joint).partner
        for entry in sifting.entries:
            if (partners[entry.outcomes] == entry.outcomes).any():
                raise entry.place.error(
                    f"the rounds in which {name} has {BEYOND} give no key. Leave that label out."
                )
        return max(sifting.key_map.alphabets)
