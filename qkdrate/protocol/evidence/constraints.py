"""The problem's constraints: the file's own, the observed statistics, and the sources' marginal."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.limits import PASS_PRODUCTS, spend
from qkdrate.language.place import Place
from qkdrate.language.shapes import Section
from qkdrate.language.values import (
    NUMBER,
    Value,
    as_condition,
    as_list,
    as_real,
    check_hermitian,
    describe,
    is_array,
    spectrum,
)
from qkdrate.problem import Array, Operators
from qkdrate.protocol.devices.space import Operator, Space
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.evidence.observation import Observation, products
from qkdrate.quantum import linalg

MAX_CONSTRAINTS = 20_000
_LARGEST_NUMBER = 1e50
_OUTWARDS = 1e-12


@dataclass(frozen=True, eq=False)
class Stated:
    """A constraint whose limits the file gives, in the file's own space."""

    place: Place
    operator: Operator
    lower: float
    upper: float


@dataclass(eq=False)
class Constraints:
    """The first `named` rows are those that the user would recognise."""

    operators: Operators = field(init=False)
    names: list[str] = field(default_factory=list)
    lower: list[float] = field(default_factory=list)
    upper: list[float] = field(default_factory=list)
    stated: list[Stated] = field(default_factory=list)
    named: int = 0
    has_statistics: bool = False

    def row(self, name: str, operator: Array, lower: float, upper: float) -> Array:
        """Record a row, and pass its operator on to be stored."""
        if len(self.names) == MAX_CONSTRAINTS:
            raise InputError(f"there are more than {MAX_CONSTRAINTS:,} constraints, the limit.")
        # Each stored entry has three indices, and is copied once.
        entries = 5 * int(np.count_nonzero(operator))
        spend(20, entries=entries, products=PASS_PRODUCTS * operator.size)
        self.names.append(name)
        self.lower.append(lower)
        self.upper.append(upper)
        return operator


def read_constraints(instance: Instance) -> Constraints:
    constraints = Constraints()
    space, document = instance.space, instance.document

    def operators() -> Iterator[Array]:
        listed = document.get("constraints", {})
        numbered = ((f"constraints[{n}]", entry) for n, entry in enumerate(listed))
        for name, entry in listed.items() if isinstance(listed, dict) else numbered:
            if "when" not in entry or instance.scope.read(entry["when"], as_condition):
                yield from _own_rows(name, entry, instance, constraints)
        with document["systems"].place:
            if (observation := _observed_statistics(instance)) is not None:
                constraints.has_statistics = True
                yield from _statistics_rows(observation, constraints)
            constraints.named = len(constraints.names)
            for name, operator, value in space.marginal():
                yield constraints.row(name, operator, value, value)

    constraints.operators = Operators.of(operators(), space.size)
    return constraints


def _own_rows(name: str, entry: Section, instance: Instance, rows: Constraints) -> Iterator[Array]:
    formula, space = entry["operator"], instance.space
    value = instance.scope.value(formula)
    several = isinstance(value, list) and not is_array(value)
    operators = value if several else [value]
    limits = {
        key: instance.scope.read(entry[key], lambda v: _limits(v, len(operators), several))
        for key in ("value", "min", "max")
        if key in entry
    }
    lower = limits.get("value") or limits.get("min") or [-math.inf] * len(operators)
    upper = limits.get("value") or limits.get("max") or [math.inf] * len(operators)
    for position, (item, low, high) in enumerate(zip(operators, lower, upper, strict=True)):
        with formula.item_place(position) if several else formula.place:
            operator = space.operator(item)
            matrix = _checked(space.matrix(operator))
            if limits:
                rows.stated.append(Stated(entry.place, operator, low, high))
            else:
                low = high = _simulated(instance.observation, matrix)
            if tail := sum(source.probabilities @ source.tail[0] for source in space.sources):
                ends = spectrum(matrix)
                low, high = _widened(
                    low, high, tail * min(ends.min(), 0), tail * max(ends.max(), 0)
                )
            row_name = f"{name}[{position}]" if several else name
            yield rows.row(row_name, space.pull_back(matrix), low, high)


def _checked(matrix: Array) -> Array:
    if linalg.largest(matrix) > _LARGEST_NUMBER:
        raise InputError(f"the operator has an entry above {_LARGEST_NUMBER:g}. Scale it down.")
    check_hermitian(matrix)
    return matrix


def _limits(value: Value, count: int, several: bool) -> list[float]:
    if not several:
        value = [value]
    elif isinstance(value, NUMBER) or len(as_list(value)) != count:
        raise InputError(f"there are {count} operators, so {describe(value)} does not match them.")
    limits = [float(as_real(item)) for item in as_list(value)]
    if any(abs(limit) > _LARGEST_NUMBER for limit in limits):
        raise InputError(
            f"this is above {_LARGEST_NUMBER:g}. Leave out a limit that is not needed."
        )
    return limits


def _simulated(observation: Observation | None, matrix: Array) -> float:
    if observation is None or observation.limits is not None:
        raise InputError("give this a value, min or max, or add a state or channel to simulate it.")
    return observation.average(matrix).real


def _widened(low: Array | float, high: Array | float, least: Value, most: Value) -> Value:
    """Limits on an average without a part that lies between `least` and `most`.

    They are rounded outwards by more than the simulation's own rounding. A faint decoy's tail is
    smaller than that, and intervals that narrow would contradict each other.
    """
    margin = np.where(least < most, _OUTWARDS, 0)
    low, high = np.subtract(low, most), np.subtract(high, least)
    return (low * (1 - margin * np.sign(low)))[()], (high * (1 + margin * np.sign(high)))[()]


def _observed_statistics(instance: Instance) -> Observation | None:
    choice, observation = instance.document.get("statistics"), instance.observation
    if choice is not None and choice.text == "none":
        if "data" in instance.document:
            raise choice.place.error("counts are used only as statistics. Remove this line.")
        return None
    if observation is not None and len(instance.space.labelled) == len(instance.space.systems):
        return observation
    if choice is not None:
        raise choice.place.error(
            "statistics need labels on every system, and a state, channel, link or data."
        )
    return None


def _statistics_rows(observation: Observation, rows: Constraints) -> Iterator[Array]:
    space = observation.space
    names, stacks = zip(*map(observation.observables, space.systems), strict=True)
    if math.prod(map(len, names)) > MAX_CONSTRAINTS:
        raise InputError(f"there are more than {MAX_CONSTRAINTS:,} joint outcomes, the limit.")
    lower, upper = _widened(*observation.statistics, 0, _tail_weights(space))
    cells = [
        [f"{system.name}={label}" for label in labels]
        for system, labels in zip(space.systems, names, strict=True)
    ]
    for intensity, given in enumerate([f" | {name}" for name in space.intensities] or [""]):
        pulled = [f.pull_back(s, intensity) for f, s in zip(space.factors, stacks, strict=True)]
        limits = zip(lower[intensity].flat, upper[intensity].flat, strict=True)
        for cell, operator, (low, high) in zip(
            itertools.product(*cells), products(pulled), limits, strict=True
        ):
            is_probability = names == tuple(system.labels for system in space.systems)
            name = f"{'P' if is_probability else 'E'}({', '.join(cell)}{given})"
            yield rows.row(name, operator, low, high)


def _tail_weights(space: Space) -> Array:
    """For each cell of a table, the most that the sources' left-out parts can add to it."""
    chosen, tail = np.ones(()), np.zeros(())
    for position, system in enumerate(space.systems):
        if system.source is not None:
            shape = [1] * len(space.systems)
            shape[position] = system.dimension
            chosen = chosen * system.source.probabilities.reshape(shape)
            tail = tail + system.source.tail.reshape(-1, *shape)
    return chosen * tail
