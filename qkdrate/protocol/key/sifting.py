"""The device form of a key: `sifting` and `key`."""

import itertools
import math

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.formula import Formula
from qkdrate.language.limits import spend
from qkdrate.language.place import listing, shorten, unknown
from qkdrate.language.scope import check_names
from qkdrate.language.shapes import Items, Section, Word
from qkdrate.language.values import Value, as_integer, as_list
from qkdrate.problem import Array
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.evidence.observation import products
from qkdrate.protocol.key.announcement import Announcement, stack_roots
from qkdrate.protocol.key.costs import Probabilities, check_efficiency_only, read_efficiency
from qkdrate.quantum import linalg
from qkdrate.quantum.entropy import conditional_entropy

# For each labelled system, a matrix of 0 and 1: rows are groups, and columns are labels.
Groups = dict[str, Array]


def read_sifting(instance: Instance, probabilities: Probabilities) -> list[Announcement]:
    document, space = instance.document, instance.space
    correction = document.get("error_correction")
    check_efficiency_only(correction, "with sifting, the cost follows from the statistics.")
    efficiency = read_efficiency(correction, instance.scope)
    holder = _key_holder(document["key"], space)
    announcements: list[Announcement] = []
    entries = document["sifting"]
    shape = [len(system.labels) for system in space.labelled]
    with entries.place:
        spend(entries=math.prod(shape))
    owners = np.full(shape, -1)
    for number, entry in enumerate(entries):
        with entry.place:
            groups = _entry_groups(entry, instance)
            _claim(owners, number, groups, entries, space)
            table = _table(groups, space, probabilities)
            rows, key = stack_roots(_roots(groups, holder, space))
        leak = efficiency * _shannon_limit(table, holder, space)
        announcements.append(Announcement(rows[None], key, float(table.sum()), leak))
    return announcements


def _key_holder(key: Word, space: Space) -> System:
    systems = {system.name: system for system in space.systems}
    if key.text not in systems:
        raise key.place.error(unknown("system", key.text, systems))
    holder = systems[key.text]
    if not holder.labels:
        raise key.place.error(f"{holder.name} has no labels. Give it signals or a measurement.")
    if holder.public:
        raise key.place.error(
            f"{holder.name} is a public register, so it cannot hold a secret key."
        )
    return holder


def _entry_groups(entry: Section, instance: Instance) -> Groups:
    systems = {system.name: system for system in instance.space.systems}
    groups = {}
    for name, listed in entry.items():
        if name not in systems:
            raise entry.places[name].error(unknown("system", name, systems))
        groups[name] = _groups(listed, systems[name], instance)
    for system in instance.space.labelled:
        if system.name not in groups:
            raise InputError(
                f"list the kept outcomes of {system.name} too, from: {listing(system.labels)}."
            )
    return groups


def _groups(listed: Word | Items, system: System, instance: Instance) -> Array:
    positions = {label: position for position, label in enumerate(system.labels)}
    if isinstance(listed, Items):
        nested = [item if isinstance(item, Items) else [item] for item in listed]
    elif listed.text in positions or not listed.text.endswith((")", "]")):
        nested = [[listed]]
    else:
        nested = _computed(listed, instance)
    spend(sum(map(len, nested)), entries=len(nested) * len(positions))
    matrix = np.zeros((len(nested), len(positions)))
    for row, group in zip(matrix, nested, strict=True):
        if system.public and len(group) > 1:
            raise group[0].place.error("a public register's outcomes cannot be grouped.")
        for word in group:
            if word.text not in positions:
                raise word.place.error(system.unknown_label(word.text))
            if matrix[:, positions[word.text]].any():
                raise word.place.error(f"the outcome '{shorten(word.text)}' is listed twice.")
            row[positions[word.text]] = 1
    return matrix


def _computed(word: Word, instance: Instance) -> list[list[Word]]:
    """Outcomes given by an expression, such as range(d)."""
    formula = Formula.of_text(word.text, word.place)
    check_names([formula], instance.scope.names, "Declare it under parameters or define.")

    def label(value: Value) -> Word:
        return Word(value if isinstance(value, str) else str(as_integer(value)), word.place)

    def nested(value: Value) -> list[list[Word]]:
        groups = [item if isinstance(item, list) else [item] for item in as_list(value)]
        if not groups or not all(groups):
            raise InputError("the list is empty.")
        spend(sum(map(len, groups)))
        return [[label(item) for item in group] for group in groups]

    return instance.scope.read(formula, nested)


def _claim(owners: Array, number: int, groups: Groups, entries: Items, space: Space) -> None:
    """Mark each joint outcome that an entry keeps with its number, unless another has it."""
    kept = [np.flatnonzero(groups[system.name].any(axis=0)) for system in space.labelled]
    cells = np.ix_(*kept)
    spend(200, products=owners.size * sum(map(len, kept)))
    if len(taken := np.argwhere(owners[cells] >= 0)):
        outcome = tuple(labels[n] for labels, n in zip(kept, taken[0], strict=True))
        other = entries[owners[outcome]].place
        names = (f"{s.name}={s.labels[n]}" for s, n in zip(space.labelled, outcome, strict=True))
        raise InputError(
            f"this overlaps {other.path} on line {other.line}: both keep {listing(names)}. "
            "Give each joint outcome to one entry."
        )
    owners[cells] = number


def _grouped_effects(groups: Groups, system: System) -> Array:
    if not system.labels:
        return np.eye(system.dimension)[None]
    flat = system.effects.reshape(len(system.labels), -1)
    spend(entries=len(groups[system.name]) * flat.shape[1])
    return linalg.product(groups[system.name], flat).reshape(-1, system.dimension, system.dimension)


def _table(groups: Groups, space: Space, probabilities: Probabilities) -> Array:
    """The probability of each combination of groups, with an axis for each labelled system."""
    matrices = [groups[system.name] for system in space.labelled]
    if (table := probabilities.table()) is not None:
        for matrix in matrices:
            table = np.tensordot(table, matrix, (0, 1))
        return table
    spend(entries=math.prod(map(len, matrices)) * space.dimension**2)
    effects = list(products([_grouped_effects(groups, system) for system in space.systems]))
    if (found := probabilities.of(effects)) is None:
        raise InputError(
            "error correction needs the statistics of these outcomes. "
            "Add a state, channel, link or data, or constraints that fix them."
        )
    return found.reshape([len(matrix) for matrix in matrices])


def _roots(groups: Groups, holder: System, space: Space) -> list[Array]:
    """For each key symbol, a root of the effect "this symbol, and this announcement"."""
    choices = []
    for system in space.systems:
        effects = _grouped_effects(groups, system)
        if system is not holder:
            effects = linalg.without_dust(effects.sum(axis=0), np.abs(effects).sum(axis=0))[None]
        choices.append([space.root(effect) for effect in effects])
    spend(entries=math.prod(sum(map(len, roots)) for roots in choices) * space.dimension)
    return [linalg.kron(roots) for roots in itertools.product(*choices)]


def _shannon_limit(table: Array, holder: System, space: Space) -> float:
    """H(key | the other party's outcome, the public outcomes), in bits per signal.

    If several other systems have private outcomes, each is a party, and the worst one counts.
    """
    systems = space.labelled
    others = {n for n, system in enumerate(systems) if system is not holder and not system.public}
    table_of = (table.sum(axis=tuple(others - {n}), keepdims=True) for n in others or [-1])
    axis = systems.index(holder)
    return max(
        conditional_entropy(np.moveaxis(seen, axis, 0).reshape(table.shape[axis], -1))
        for seen in table_of
    )
