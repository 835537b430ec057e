"""The `systems` of a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_dimension
from qkdrate.language.place import Place, shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section
from qkdrate.language.values import as_dimension, as_effect, as_items, as_povm
from qkdrate.model.device import Device, measuring, summed
from qkdrate.model.mixture import Mixture
from qkdrate.model.sending import sending
from qkdrate.premise import Premise
from qkdrate.problem import Array
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.detectors import NO_OUTCOME, Detectors, read_detectors
from qkdrate.protocol.devices.lasers import read_coherent
from qkdrate.protocol.devices.memory import (
    Effect,
    correlation_premise,
    effects_of,
    read_recovery,
    recovery_premises,
    with_correlations,
)
from qkdrate.protocol.devices.pulses import read_pulses
from qkdrate.protocol.devices.quadratures import QuadratureReceiver, read_heterodyne, read_homodyne
from qkdrate.protocol.devices.relay import read_relay
from qkdrate.protocol.devices.source_limits import mixture_of, with_tolerances
from qkdrate.protocol.devices.sources import Source, read_gram, read_signals
from qkdrate.protocol.devices.tolerances import Tolerance
from qkdrate.protocol.document.labelled import read_labelled
from qkdrate.protocol.document.schema.systems import SYSTEM_KINDS
from qkdrate.simulation.memory import Recovery
from qkdrate.simulation.relay import Relay

_SOURCES = {"signals", "gram", "coherent", "pulses"}
_RECEIVERS: dict[str, Callable[[Section, Scope], Detectors | QuadratureReceiver]] = {
    "detectors": read_detectors,
    "heterodyne": read_heterodyne,
    "homodyne": read_homodyne,
}


@dataclass(frozen=True, eq=False)
class System:
    """One tensor factor. Each of its `labels` has one of the `effects`; a plain one has none."""

    name: str
    place: Place
    kind: str
    dimension: int
    labels: tuple[str, ...] = ()
    effects: Array = field(default_factory=lambda: np.zeros((0, 0, 0)))
    source: Source | None = None
    receiver: Detectors | QuadratureReceiver | None = None
    relay: Relay | None = None
    relay_place: Place | None = None
    mixture: Mixture | None = None
    #: Whether it is the only source.
    alone: bool = True
    #: Of detectors, a relay's included. Without the `rule`, a dead time is taken for a loss.
    recovery: Recovery = field(default_factory=Recovery)
    has_rule: bool = True
    #: The memory that a key must pay for.
    memory: tuple[Effect, ...] = ()

    @property
    def public(self) -> bool:
        return self.kind == "outcomes"

    @cached_property
    def device(self) -> Device:
        """A source within its tolerances, or else the nominal device."""
        if self.source is not None and self.mixture is not None:
            with self.place:
                return sending(self.mixture, self.source.chances, alone=self.alone)
        if isinstance(self.receiver, Detectors):
            return self.receiver.nominal
        silent = self.positions.get(NO_OUTCOME) if self.labels else 0
        return measuring(self.povm, np.arange(self.dimension) * self.public, silent)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def members(self) -> dict[str, Sequence[int]]:
        """The labels that a name stands for: one, or all the rings of a region."""
        members: dict[str, Sequence[int]] = {name: [n] for name, n in self.positions.items()}
        if isinstance(receiver := self.receiver, QuadratureReceiver):
            members |= {region: receiver.rings_of(region) for region in receiver.regions}
        return members

    @property
    def povm(self) -> Array:
        """The effects, or the identity alone for a system that is not measured."""
        return self.effects if self.labels else np.eye(self.dimension)[None]

    def effect(self, labels: Sequence[int]) -> Array:
        """That of any of these labels."""
        return summed(self.povm[list(labels)])

    @property
    def proven_recovery(self) -> Recovery:
        """What the proof covers. A relay is Eve's, and a hold-off covers any shorter dead time."""
        if self.receiver is None:
            return Recovery()
        is_covered = self.has_rule and self.recovery.alone
        return self.recovery if is_covered else replace(self.recovery, dead_time=0)

    @property
    def unproven(self) -> str | None:
        if self.has_rule:
            return None
        return (
            f"This is an estimate, and no proven key. With dead_time_rule: false, the dead time of "
            f"{self.name} only lowers each detector's efficiency. But two clicks within a dead "
            "time must differ, which even a passive eavesdropper sees."
        )

    @property
    def tolerances(self) -> tuple[Tolerance, ...]:
        """Those that are not 0."""
        if isinstance(self.receiver, Detectors):
            return self.receiver.tolerances
        return self.source.tolerances if self.source else ()

    @property
    def premises(self) -> list[Premise]:
        """What is assumed of this device, beyond that it is as the file describes it."""
        own = list(self.receiver.premises(self.name)) if self.receiver else []
        if self.source is not None:
            own += self.source.premises
            if self.source.side_channel is not None:
                text = f"The rate trusts that {self.name} leaks no more than its side_channel."
                own.append(Premise("side_channel", text))
            if self.source.correlations is not None:
                own.append(correlation_premise(self.name, self.source.correlations))
        own += recovery_premises(self.name, self.proven_recovery)
        own += [tolerance.premise(self.name) for tolerance in self.tolerances]
        return [replace(premise, id=f"{self.name}.{premise.id}") for premise in own]

    def unknown_label(self, label: str) -> str:
        if not self.labels:
            return f"{self.name} has no labels. Give it signals, a measurement or outcomes."
        if self.kind == "outcomes" and self.place.path == "phase_slices.count":
            count = len(self.labels) - 1
            return f"there is no slice '{shorten(label)}'. The {count} slices are 0 to {count - 1}."
        return unknown(f"label of {self.name}", label, self.labels)


def read_systems(
    section: Section, scope: Scope, kept: Callable[[str, Callable[[], System]], System]
) -> list[System]:
    """`kept` gives the system of a name, and has the means to build it if need be."""
    systems = []
    dimension = 1
    alone = (
        sum(isinstance(e, Section) and not _SOURCES.isdisjoint(e) for e in section.values()) == 1
    )
    for name, entry in section.items():
        with section.places[name]:
            build = partial(_system, name, section.places[name], entry, scope, alone)
            systems.append(kept(name, build))
            dimension = check_dimension(dimension * systems[-1].dimension, "the joint dimension")
    return systems


def _system(name: str, place: Place, entry: Formula | Section, scope: Scope, alone: bool) -> System:
    if isinstance(entry, Formula):
        return System(name, place, "dimension", scope.read(entry, as_dimension))
    kind = next(kind for kind in SYSTEM_KINDS if kind in entry)
    if kind == "dimension":
        return _system(name, place, entry[kind], scope, alone)
    source = receiver = relay = mixture = None
    if kind in _SOURCES:
        readers = {"signals": read_signals, "gram": read_gram, "pulses": read_pulses}
        read = readers.get(kind, partial(read_coherent, alone=alone))
        source = with_correlations(with_tolerances(read(entry, scope), entry, scope), entry, scope)
        with entry.place:
            mixture = mixture_of(source)
        labels, effects = (
            source.labels,
            _projectors(_signal_of_register(mixture, len(source.labels))),
        )
    elif kind in _RECEIVERS:
        receiver = _RECEIVERS[kind](entry, scope)
        labels, effects = receiver.labels, receiver.effects
    elif kind == "outcomes":
        relay = read_relay(entry, scope) if "relay" in entry else None
        labels = relay.labels if relay else _distinct(entry[kind])
        effects = _projectors(np.arange(len(labels)))
    else:
        povm = read_labelled(entry[kind], scope, lambda v: as_items(v, "effects"), as_effect)
        with entry[kind].place:
            labels, effects = tuple(povm), as_povm(list(povm.values()))
    roles = source, receiver, relay, entry["relay"].place if relay else None, mixture, alone
    recovery, has_rule = read_recovery(entry, scope)
    memory = effects_of(
        name, entry, recovery if receiver else None, source.correlations if source else None
    )
    return System(
        name, place, kind, effects.shape[1], labels, effects, *roles, recovery, has_rule, (*memory,)
    )


def _signal_of_register(mixture: Mixture, signals: int) -> Array:
    """A file sees a source as the register that purifies it."""
    owners = np.arange(max(signals, mixture.register.max() + 1)).clip(0, signals - 1)
    owners[mixture.register] = mixture.signal
    return owners


def _projectors(owners: Array) -> Array:
    """For each label, the projector on the basis states that it owns."""
    levels, count = np.arange(len(owners)), int(owners.max()) + 1
    check_size("these labels", entries=count * len(levels) ** 2 / 4)
    effects = np.zeros((count, len(levels), len(levels)))
    effects[owners, levels, levels] = 1
    return effects


def _distinct(words: Items | Section) -> tuple[str, ...]:
    if isinstance(words, Section):
        raise words.place.error("sets of clicks need a relay beside them. Add it, or list labels.")
    labels: dict[str, None] = {}
    for word in words:
        if word.text in labels:
            raise word.place.error(f"the label '{shorten(word.text)}' is repeated.")
        labels[word.text] = None
    return tuple(labels)
