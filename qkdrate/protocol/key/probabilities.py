"""The statistics that error correction pays for."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem import Problem
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.devices.space import Operator
from qkdrate.protocol.evidence.constraints import Constraints
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.span import Span

AGREEMENT = 1e-9


class Probabilities:
    """The probabilities of outcomes, from the equality constraints or else from the observation."""

    def __init__(self, evidence: Evidence, constraints: Constraints) -> None:
        self._evidence = evidence
        self._space = constraints.space
        self._observation = evidence.observation
        self._constraints = constraints
        self._used_observation = self._has_unchecked = False

    def table(self, setting: int) -> Array | None:
        """The observed table, unless the constraints describe another."""
        # Where every outcome is a constraint, a contradiction leaves no state and so no rate.
        if self._observation is None or (
            not self._constraints.has_every_outcome and self._contradiction
        ):
            return None
        self._used_observation = True
        return np.asarray(self._observation.probabilities[setting])

    def of(self, effects: list[Operator]) -> Array | None:
        """Each effect's probability at the first intensity, rounded up; None if one is open."""
        simulated = self._observation is not None and self._observation.state is not None
        if self._constraints.stated or not simulated:
            if (implied := self._implied(effects)) is not None:
                return implied
            if self._contradiction is not None:
                raise self._contradiction
        if self._observation is None:
            return None
        try:
            averages = np.array([self._observation.average(effect) for effect in effects]).real
        except InputError:
            return None
        self._used_observation = True
        return np.maximum(averages[:, 0] + averages[:, 1] * (not simulated), 0)

    def premise(self) -> Problem | None:
        """Constraints that some state must meet for the costs to be those of real rounds.

        There are some if a simulation supplied costs, but cannot tell whether it meets the file's
        own constraints.
        """
        if (
            not (self._used_observation and self._has_unchecked)
            or self._constraints.has_every_outcome
        ):
            return None
        assert self._observation is not None
        rows, joint = Constraints(self._space), self._evidence.joint
        for stated in self._constraints.stated:
            matrix = self._space.matrix(stated.operator)
            rows.add_matrix(stated.place.path, matrix, stated.lower, stated.upper)
        events = joint.each([0])
        values = events.totals(self._observation.probabilities)
        names = [f"the simulated {name}" for name in events.names]
        rows.add_events(
            replace(events, names=names), values * (1 - AGREEMENT), values * (1 + AGREEMENT)
        )
        return rows.problem()

    def _implied(self, effects: list[Operator]) -> Array | None:
        probabilities = []
        for effect in effects:
            matrix = self._space.matrix(effect)
            # The file's own constraints give the most digits, where they suffice.
            average = self._stated.average(Entries.of(matrix[None]))
            if average is None and not self._space.tagged_coherence(matrix).any():
                average = self._all.average(self._space.pull_back(matrix))
            if average is None:
                return None
            probabilities.append(sum(average))
        return np.clip(probabilities, 0, 1)

    @cached_property
    def _stated(self) -> Span:
        equalities = [row for row in self._constraints.stated if row.lower == row.upper]
        none = Entries.of(np.zeros((0, self._space.dimension, self._space.dimension)))
        known = [Entries.of(self._space.matrix(row.operator)[None]) for row in equalities]
        return Span(Entries.joined([none, *known]), np.array([row.lower for row in equalities]))

    @cached_property
    def _all(self) -> Span:
        """Every equality on the assembly, the marginal and the trace included."""
        problem = self._constraints.problem()
        rows = problem.operators.entries
        rows = rows.where((problem.lower == problem.upper)[rows.index])
        if problem.marginal is not None:
            return Span(rows, problem.lower)
        trace = Entries.identity(problem.dimension)
        return Span(Entries.joined([rows, trace]), np.append(problem.lower, 1))

    @cached_property
    def _contradiction(self) -> InputError | None:
        """A simulation that breaks a constraint says nothing about the cost of real rounds."""
        if self._observation is None or self._evidence.measurement is not None:
            return None
        for stated in self._constraints.stated:
            try:
                average, doubt = self._observation.average(stated.operator)
            except InputError:
                self._has_unchecked = True
                continue
            slack = AGREEMENT * abs(average) + 8 * doubt
            if not stated.lower - slack <= average.real <= stated.upper + slack:
                return stated.place.error(
                    f"the simulation gives {average.real:.10g} here, so it cannot also supply the "
                    "cost of error correction. Make the two agree, or leave out the value."
                )
        return None
