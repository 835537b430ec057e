"""The statistics that error correction pays for, and what it pays."""

import math
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_real
from qkdrate.problem import Array, Operators
from qkdrate.protocol.document.schema import COSTS
from qkdrate.protocol.evidence.constraints import Constraints
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.evidence.span import implied_averages
from qkdrate.quantum import linalg

# Covers the rounding of the few operations between a table and its cost.
ROUND_UP = 1 + 64 * linalg.EPSILON

_AGREEMENT = 1e-9
_MOST_EFFICIENCY = 1e6


class Probabilities:
    """The probabilities of outcomes, from the equality constraints or else from the simulation."""

    def __init__(self, instance: Instance, constraints: Constraints) -> None:
        self._space = instance.space
        self._observation = instance.observation
        self._constraints = constraints

    def table(self) -> Array | None:
        """The observed table at the first intensity, unless the constraints describe another."""
        if self._observation is None:
            return None
        if not self._constraints.has_statistics and self._contradiction is not None:
            return None
        return np.asarray(self._observation.probabilities[0])

    def of(self, effects: list[Array]) -> Array | None:
        """The probability of each effect, rounded up, or None if any of them is unknown."""
        simulated = self._observation is not None and self._observation.state is not None
        if self._constraints.stated or not simulated:
            if (implied := self._implied(effects)) is not None:
                return implied
            if self._contradiction is not None:
                raise self._contradiction
        if self._observation is None:
            return None
        try:
            return np.maximum([self._observation.average(effect).real for effect in effects], 0)
        except InputError:
            return None

    def _implied(self, effects: list[Array]) -> Array | None:
        space, constraints = self._space, self._constraints
        if any(source.tail[0].any() for source in space.sources):
            return None
        known = constraints.operators
        levels = np.arange(space.size)
        with_trace = Operators(
            len(known) + 1,
            space.size,
            np.append(known.index, np.full(space.size, len(known))),
            np.append(known.row, levels),
            np.append(known.column, levels),
            np.append(known.value, np.ones(space.size)),
        )
        lower, upper = np.append(constraints.lower, 1), np.append(constraints.upper, 1)
        targets = Operators.of(map(space.pull_back, effects), space.size)
        found = implied_averages(targets, with_trace, lower, lower == upper)
        return None if found is None else np.clip(found[0] + found[1], 0, 1)

    @cached_property
    def _contradiction(self) -> InputError | None:
        """A simulation that breaks a constraint says nothing about the cost of real rounds."""
        observation = self._observation
        if observation is None or observation.limits is not None:
            return None
        for stated in self._constraints.stated:
            try:
                average = observation.average(stated.operator).real
            except InputError:
                continue
            slack = _AGREEMENT * abs(average) + 64 * linalg.EPSILON
            if not stated.lower - slack <= average <= stated.upper + slack:
                return stated.place.error(
                    f"the simulation gives {average:.10g} here, so it cannot also supply the cost "
                    "of error correction. Make the two agree, or leave out the value."
                )
        return None


def read_efficiency(section: Section | None, scope: Scope) -> float:
    if section is None or "efficiency" not in section:
        return 1.0
    efficiency = scope.read(section["efficiency"], as_real)
    if not 1 <= efficiency <= _MOST_EFFICIENCY:
        raise section["efficiency"].place.error(
            f"this is {efficiency:.15g}, but must be at least 1, and at most a million. "
            "It multiplies the Shannon limit: 1.16 is typical."
        )
    return efficiency


def check_efficiency_only(section: Section | None, reason: str) -> None:
    for key in COSTS:
        if section is not None and key in section:
            raise section.places[key].error(f"{reason} Only efficiency belongs here.")


def agrees(stated: float, derived: float) -> bool:
    return math.isclose(stated, derived, rel_tol=_AGREEMENT, abs_tol=1e-13)
