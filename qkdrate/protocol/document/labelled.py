"""Lists whose items may have labels, and lists of probabilities."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_dimension
from qkdrate.language.place import Place, shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import NUMBER, Value, as_list, as_probability
from qkdrate.problem import Array
from qkdrate.quantum.linalg import TOLERANCE

T = TypeVar("T")


def read_each(
    formula: Formula,
    scope: Scope,
    split: Callable[[Value], list[Value]],
    read: Callable[[Value], T],
) -> list[T]:
    """Read each item of a list, with errors at that item's place."""
    results = []
    for position, item in enumerate(scope.read(formula, split)):
        with formula.item_place(position):
            results.append(read(item))
    return results


def read_labelled(
    entry: Formula | Section,
    scope: Scope,
    split: Callable[[Value], list[Value]],
    read: Callable[[Value], T],
) -> dict[str, T]:
    """A mapping from labels, or a list with the labels 0, 1, …"""
    if isinstance(entry, Section):
        items = {label: scope.read(formula, read) for label, formula in entry.items()}
    else:
        items = {str(n): item for n, item in enumerate(read_each(entry, scope, split, read))}
    if not items:
        raise entry.place.error("the list is empty.")
    with entry.place:
        check_dimension(len(items), "the number of items")
    return items


def read_for_each(
    entry: Formula | Section,
    scope: Scope,
    labels: Sequence[str],
    what: str,
    nouns: tuple[str, str],
    read: Callable[[Value], T],
) -> list[T]:
    """An item for each label, from a list or a mapping. `nouns` name one item and several."""
    given = read_labelled(entry, scope, as_list, read)
    if isinstance(entry, Section):
        _check_known(entry, labels)
        if missing := [label for label in labels if label not in given]:
            raise entry.place.error(f"the {nouns[0]} of '{shorten(missing[0])}' is missing.")
        return [given[label] for label in labels]
    if len(given) != len(labels):
        raise entry.place.error(f"there are {len(given)} {nouns[1]} for {len(labels)} {what}.")
    return list(given.values())


def read_by_label(
    entry: Formula | Section,
    scope: Scope,
    labels: Sequence[str],
    read: Callable[[Value], float],
    default: float | None = None,
) -> Array:
    """One number for all labels, or one for each. A mapping may leave some to the `default`."""
    if isinstance(entry, Section) and default is not None:
        _check_known(entry, labels)
        return np.array([scope.read(entry[n], read) if n in entry else default for n in labels])
    if isinstance(entry, Formula) and scope.read(entry, lambda value: isinstance(value, NUMBER)):
        return np.full(len(labels), float(scope.read(entry, read)))
    return np.array(read_for_each(entry, scope, labels, "labels", ("value", "values"), read), float)


def read_probabilities(
    entry: Formula | Section | None, scope: Scope, labels: Sequence[str], what: str
) -> Array:
    """One probability for each label, and equal ones if the file gives none."""
    if entry is None:
        return np.full(len(labels), 1 / len(labels))
    nouns = ("probability", "probabilities")
    given = read_for_each(entry, scope, labels, what, nouns, as_probability)
    return normalised(given, entry.place, "Give exact ones, such as 1 / 3.")


def normalised(probabilities: list[float], place: Place, advice: str) -> Array:
    if abs((total := math.fsum(probabilities)) - 1) > TOLERANCE:
        raise place.error(f"the probabilities sum to {total:.13g}, not 1. {advice}")
    return np.array(probabilities) / total


def _check_known(entry: Section, labels: Sequence[str]) -> None:
    for label, place in entry.places.items():
        if label not in labels:
            raise place.error(unknown("label", label, labels))
