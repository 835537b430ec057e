"""The `systems` of a file."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_dimension, check_size
from qkdrate.language.place import Place, shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section
from qkdrate.language.values import as_dimension, as_effect, as_items, as_povm
from qkdrate.problem import Array
from qkdrate.protocol.devices.receivers import (
    Detectors,
    Heterodyne,
    read_detectors,
    read_heterodyne,
)
from qkdrate.protocol.devices.sources import Source, read_coherent, read_gram, read_signals
from qkdrate.protocol.document.labelled import read_labelled
from qkdrate.protocol.document.schema import SYSTEM_KINDS

_SOURCES = {"signals": read_signals, "gram": read_gram, "coherent": read_coherent}
_RECEIVERS: dict[str, Callable[[Section, Scope], Detectors | Heterodyne]] = {
    "detectors": read_detectors,
    "heterodyne": read_heterodyne,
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
    receiver: Detectors | Heterodyne | None = None

    @property
    def public(self) -> bool:
        return self.kind == "outcomes"

    @cached_property
    def positions(self) -> dict[str, int]:
        return {label: position for position, label in enumerate(self.labels)}

    @property
    def povm(self) -> Array:
        """The effects, or the identity alone for a system that is not measured."""
        return self.effects if self.labels else np.eye(self.dimension)[None]

    def unknown_label(self, label: str) -> str:
        if not self.labels:
            return f"{self.name} has no labels. Give it signals, a measurement or outcomes."
        return unknown(f"label of {self.name}", label, self.labels)


def read_systems(section: Section, scope: Scope) -> list[System]:
    systems = []
    dimension = 1
    for name, entry in section.items():
        with section.places[name]:
            systems.append(_system(name, section.places[name], entry, scope))
            dimension = check_dimension(dimension * systems[-1].dimension, "the joint dimension")
    with_decoys = [system for system in systems if system.source and system.source.intensities]
    if len(with_decoys) > 1:
        raise with_decoys[1].place.error("only one source can have intensities.")
    return systems


def _system(name: str, place: Place, entry: Formula | Section, scope: Scope) -> System:
    if isinstance(entry, Formula):
        return System(name, place, "dimension", scope.read(entry, as_dimension))
    kind = next(kind for kind in SYSTEM_KINDS if kind in entry)
    if kind == "dimension":
        return _system(name, place, entry[kind], scope)
    source = receiver = None
    if kind in _SOURCES:
        source = _SOURCES[kind](entry, scope)
        labels, effects = source.labels, _levels(len(source.labels))
    elif kind in _RECEIVERS:
        receiver = _RECEIVERS[kind](entry, scope)
        labels, effects = receiver.labels, receiver.effects
    elif kind == "outcomes":
        labels = _distinct(entry[kind])
        effects = _levels(len(labels))
    else:
        povm = read_labelled(entry[kind], scope, lambda v: as_items(v, "effects"), as_effect)
        with entry[kind].place:
            labels, effects = tuple(povm), as_povm(list(povm.values()))
    return System(name, place, kind, effects.shape[1], labels, effects, source, receiver)


def _levels(count: int) -> Array:
    check_size("these labels", entries=count**3 / 4)
    effects = np.zeros((count,) * 3)
    effects[np.diag_indices(count, 3)] = 1
    return effects


def _distinct(words: Items) -> tuple[str, ...]:
    labels: dict[str, None] = {}
    for word in words:
        if word.text in labels:
            raise word.place.error(f"the label '{shorten(word.text)}' is repeated.")
        labels[word.text] = None
    return tuple(labels)
