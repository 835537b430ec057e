"""Outcomes chosen and grouped into symbols, as an entry of `sifting` or of `bases` lists them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_dimension
from qkdrate.language.place import Place, listing, shorten, unknown
from qkdrate.language.scope import Scope, check_names
from qkdrate.language.shapes import Items, Section, Word
from qkdrate.language.values import Value, as_integer, as_list
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.slices import SLICE, SlicedSpace
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.outcomes import JointOutcomes

#: For each symbol, the positions of its labels.
Groups = tuple[tuple[int, ...], ...]


@dataclass(frozen=True, eq=False)
class Selection:
    """`groups` has an item for each system with labels."""

    place: Place
    joint: JointOutcomes
    groups: tuple[Groups, ...]

    @cached_property
    def outcomes(self) -> Array:
        labels = ([label for group in groups for label in group] for groups in self.groups)
        return np.ravel_multi_index(np.ix_(*labels), self.joint.shape).ravel()

    @cached_property
    def symbols(self) -> Array:
        """For each system, its symbol in each of the `outcomes`."""
        symbols = ([n for n, group in enumerate(groups) for _ in group] for groups in self.groups)
        return np.array(np.broadcast_arrays(*np.ix_(*symbols))).reshape(len(self.groups), -1)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.groups))


def read_selection(
    entry: Section, scope: Scope, joint: JointOutcomes, *, partial: bool = False
) -> Selection:
    """A system that a `partial` entry leaves out may have any label, and so may any slice."""
    systems = {system.name: system for system in joint.space.systems}
    groups = {}
    for name, listed in entry.items():
        if name not in systems:
            raise entry.places[name].error(unknown("system", name, systems))
        groups[name] = groups_of(words_of(listed, scope, systems[name]), systems[name])
    for system in joint.space.labelled:
        if partial or (system.name == SLICE and isinstance(joint.space, SlicedSpace)):
            groups.setdefault(system.name, tuple((n,) for n in range(len(system.labels))))
        if system.name not in groups:
            raise entry.place.error(
                f"list the kept outcomes of {system.name} too, from: {listing(system.labels)}."
            )
    return Selection(entry.place, joint, tuple(groups[s.name] for s in joint.space.labelled))


def words_of(listed: Word | Items, scope: Scope, system: System) -> list[list[Word]]:
    if isinstance(listed, Items):
        return [item if isinstance(item, Items) else [item] for item in listed]
    if listed.text in system.members or not listed.text.endswith((")", "]")):
        return [[listed]]
    return _computed(listed, scope)


def groups_of(nested: list[list[Word]], system: System) -> Groups:
    seen: set[int] = set()
    for group in nested:
        if system.public and len(group) > 1:
            raise group[0].place.error("a public register's outcomes cannot be grouped.")
        for word in group:
            if word.text not in system.members:
                raise word.place.error(system.unknown_label(word.text))
            if seen.intersection(system.members[word.text]):
                raise word.place.error(f"the outcome '{shorten(word.text)}' is listed twice.")
            seen.update(system.members[word.text])
    return tuple(tuple(n for word in group for n in system.members[word.text]) for group in nested)


def _computed(word: Word, scope: Scope) -> list[list[Word]]:
    """Outcomes given by an expression, such as range(d)."""
    formula = Formula.of_text(word.text, word.place)
    check_names([formula], scope.names, "Declare it under parameters or define.")

    def label(value: Value) -> Word:
        return Word(value if isinstance(value, str) else str(as_integer(value)), word.place)

    def nested(value: Value) -> list[list[Word]]:
        groups = [item if isinstance(item, list) else [item] for item in as_list(value)]
        if not groups or not all(groups):
            raise InputError("the list is empty.")
        check_dimension(sum(map(len, groups)), "the number of outcomes")
        return [[label(item) for item in group] for group in groups]

    return scope.read(formula, nested)


def check_disjoint(selections: list[Selection], advice: str) -> None:
    owners: dict[int, Selection] = {}
    for selection in selections:
        for outcome in selection.outcomes.tolist():
            if (other := owners.setdefault(outcome, selection)) is not selection:
                joint = selection.joint
                labels = zip(
                    joint.space.labelled, np.unravel_index(outcome, joint.shape), strict=True
                )
                raise selection.place.error(
                    f"this overlaps {other.place.named}: both keep "
                    f"{listing(f'{s.name}={s.labels[n]}' for s, n in labels)}. {advice}"
                )
