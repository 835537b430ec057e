"""Lists whose items may have labels, and lists of probabilities."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from qkdrate.language.formula import Formula
from qkdrate.language.limits import check_dimension
from qkdrate.language.place import shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import Value, as_list, as_probability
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


def read_probabilities(
    entry: Formula | Section | None, scope: Scope, labels: Sequence[str], what: str
) -> Array:
    """One probability for each label, and equal ones if the file gives none."""
    if entry is None:
        return np.full(len(labels), 1 / len(labels))
    given = read_labelled(entry, scope, as_list, as_probability)
    if isinstance(entry, Section):
        for label, place in entry.places.items():
            if label not in labels:
                raise place.error(unknown("label", label, labels))
        if missing := [label for label in labels if label not in given]:
            raise entry.place.error(f"the probability of '{shorten(missing[0])}' is missing.")
        given = {label: given[label] for label in labels}
    if len(given) != len(labels):
        raise entry.place.error(f"there are {len(given)} probabilities for {len(labels)} {what}.")
    if abs((total := math.fsum(given.values())) - 1) > TOLERANCE:
        raise entry.place.error(
            f"the probabilities sum to {total:.13g}, not 1. Give exact ones, such as 1 / 3."
        )
    return np.array(list(given.values())) / total
