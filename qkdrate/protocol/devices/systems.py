"""The `systems` of a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_dimension, check_size
from qkdrate.language.place import Place, shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section
from qkdrate.language.values import as_dimension, as_effect, as_items, as_povm
from qkdrate.premise import Premise
from qkdrate.problem import Array
from qkdrate.protocol.devices.detectors import Detectors, read_detectors
from qkdrate.protocol.devices.lasers import read_coherent
from qkdrate.protocol.devices.quadratures import Quadratures, read_heterodyne, read_homodyne
from qkdrate.protocol.devices.relay import Relay, read_relay
from qkdrate.protocol.devices.source_limits import with_tolerances
from qkdrate.protocol.devices.sources import Source, read_gram, read_signals
from qkdrate.protocol.devices.tolerances import Tolerance
from qkdrate.protocol.document.labelled import read_labelled
from qkdrate.protocol.document.schema.systems import SYSTEM_KINDS
from qkdrate.quantum import linalg

_SOURCES = {"signals": read_signals, "gram": read_gram, "coherent": read_coherent}
_RECEIVERS: dict[str, Callable[[Section, Scope], Detectors | Quadratures]] = {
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
    receiver: Detectors | Quadratures | None = None
    relay: Relay | None = None

    @property
    def public(self) -> bool:
        return self.kind == "outcomes"

    @property
    def blocks(self) -> Array:
        """The block of each level, for a system that is no source. Nothing measured joins two."""
        if isinstance(self.receiver, Detectors):
            return self.receiver.squashed.blocks
        return np.arange(self.dimension) * self.public

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @cached_property
    def members(self) -> dict[str, Sequence[int]]:
        """The labels that a name stands for: one, or all the rings of a region."""
        members: dict[str, Sequence[int]] = {name: [n] for name, n in self.positions.items()}
        if isinstance(receiver := self.receiver, Quadratures):
            members |= {region: receiver.rings_of(region) for region in receiver.regions}
        return members

    @property
    def povm(self) -> Array:
        """The effects, or the identity alone for a system that is not measured."""
        return self.effects if self.labels else np.eye(self.dimension)[None]

    def effect(self, labels: Sequence[int]) -> Array:
        """That of any of these labels."""
        effects = self.povm[list(labels)]
        return linalg.without_dust(effects.sum(axis=0), np.abs(effects).sum(axis=0))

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
        own += [tolerance.premise(self.name) for tolerance in self.tolerances]
        return [replace(premise, id=f"{self.name}.{premise.id}") for premise in own]

    def unknown_label(self, label: str) -> str:
        if not self.labels:
            return f"{self.name} has no labels. Give it signals, a measurement or outcomes."
        return unknown(f"label of {self.name}", label, self.labels)


def read_systems(
    section: Section, scope: Scope, kept: Callable[[str, Callable[[], System]], System]
) -> list[System]:
    """`kept` gives the system of a name, and has the means to build it if need be."""
    systems = []
    dimension = 1
    for name, entry in section.items():
        with section.places[name]:
            systems.append(kept(name, partial(_system, name, section.places[name], entry, scope)))
            dimension = check_dimension(dimension * systems[-1].dimension, "the joint dimension")
    return systems


def _system(name: str, place: Place, entry: Formula | Section, scope: Scope) -> System:
    if isinstance(entry, Formula):
        return System(name, place, "dimension", scope.read(entry, as_dimension))
    kind = next(kind for kind in SYSTEM_KINDS if kind in entry)
    if kind == "dimension":
        return _system(name, place, entry[kind], scope)
    source = receiver = relay = None
    if kind in _SOURCES:
        source = with_tolerances(_SOURCES[kind](entry, scope), entry, scope)
        labels, effects = source.labels, _projectors(source.signal_of_level)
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
    return System(name, place, kind, effects.shape[1], labels, effects, source, receiver, relay)


def _projectors(owners: Array) -> Array:
    """For each label, the projector on the levels that it owns."""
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
