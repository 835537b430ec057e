"""What the parties would see, simulated from a `state`, `channel` or `link`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.model.assembly import tensor
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.link import Simulated, read_link, simulate_link, with_memory
from qkdrate.protocol.devices.profile import Profile, read_profile, simulate_profile
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.devices.space import Operator, Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.document.sidefiles import SideFiles
from qkdrate.protocol.evidence.simulation import read_state, send_signals
from qkdrate.protocol.evidence.span import Span
from qkdrate.quantum import detection, linalg


def observables(system: System) -> tuple[tuple[str, ...], Array]:
    """The names and operators of what a simulation constrains: moments, or else the outcomes."""
    if isinstance(system.receiver, QuadratureReceiver):
        return detection.MOMENTS, detection.moment_operators(system.dimension)
    return system.labels, system.effects


@dataclass(frozen=True, eq=False)
class Observation:
    """The honest `state`, or else tables of the `outcomes` and of any `averages` of moments."""

    space: Space
    state: Array | None = None
    outcomes: Array | None = None
    averages: Array | None = None
    #: Outcomes of which only the sum is known.
    pooled: Array | None = None
    notes: tuple[str, ...] = ()
    #: The rows that these are the averages of, if the link changes.
    profile: Profile | None = None
    #: As in `Simulated`.
    crowded: Array | None = None
    dropped: float = 0.0
    pairs: float | None = None

    @cached_property
    def probabilities(self) -> Array:
        if self.outcomes is not None:
            return self.outcomes
        return np.maximum(self._table([system.effects for system in self.space.systems]), 0)

    @cached_property
    def moments(self) -> Array | None:
        """The joint averages of the observables, where they are not the outcomes."""
        receivers = (system.receiver for system in self.space.systems)
        if self.state is None or not any(isinstance(r, QuadratureReceiver) for r in receivers):
            return self.averages
        return self._table([observables(system)[1] for system in self.space.systems])

    def _table(self, stacks: list[Array]) -> Array:
        """The state's average of each product of operators. An empty stack is traced over."""
        assert self.state is not None
        table = self.state[None]
        for stack, size in zip(stacks, self.space.dimensions, strict=True):
            operators = stack if len(stack) else np.eye(size)[None]
            rest = table.shape[1] // size
            check_size(
                "the statistics", len(table) * len(operators) * rest**2, table.size * len(stack)
            )
            split = table.reshape(-1, size, rest, size, rest).transpose(0, 3, 1, 2, 4)
            table = linalg.product(
                operators.reshape(-1, size**2), split.reshape(-1, size**2, rest**2)
            ).reshape(-1, rest, rest)
        return table.real.reshape(1, *(len(stack) for stack in stacks if len(stack)))

    def average(self, operator: Operator) -> tuple[complex, float]:
        """Tr ρ·operator at the first intensity, and how far off it may be.

        Without a state, the operator must be a combination of measured ones.
        """
        matrix = self.space.matrix(operator)
        if self.state is not None:
            terms = np.abs(matrix.ravel()) @ np.abs(self.state.T.ravel())
            average = linalg.product(matrix.ravel(), self.state.T.ravel())[0]
            return complex(average), 8 * linalg.EPSILON * float(terms)
        found = self._measured.average(Entries.of(matrix[None]))
        if found is None or not linalg.is_hermitian(matrix):
            raise InputError(
                "the outcome statistics do not fix this average. Use a combination of outcomes, "
                "such as A('H') * B('V')."
            )
        return found

    @cached_property
    def _measured(self) -> Span:
        systems = self.space.systems
        joint, table = tensor([Entries.of(s.povm) for s in systems]), self.probabilities[0].ravel()
        if self.pooled is not None and self.pooled.size:
            outcomes = np.arange(len(table))
            sums = np.where(np.isin(outcomes, self.pooled), self.pooled[0], outcomes)
            joint, table = (
                joint.sums(len(table), sums, outcomes),
                np.bincount(sums, table, len(table)),
            )
        # The effects that touch a state add up to the identity there, so they bound its weight.
        diagonal = joint.where(joint.row == joint.column)
        caps = np.bincount(diagonal.row, table[diagonal.index], self.space.dimension)
        if self.averages is None:
            return Span(joint, table, caps)
        moments = tensor([Entries.of(observables(system)[1]) for system in systems])
        return Span(Entries.joined([joint, moments]), np.append(table, self.averages[0]), caps)


def simulate(document: Section, scope: Scope, space: Space, files: SideFiles) -> Observation | None:
    profile = None
    if "link" in document:
        profile = read_profile(link := read_link(document["link"], scope, space), scope, files)
        table = simulate_profile(link, profile, space) if profile else simulate_link(link, space)
    elif "state" in document or "channel" in document:
        read, key = (read_state, "state") if "state" in document else (send_signals, "channel")
        observation = Observation(space, read(document[key], scope, space))
        if not any(system.proven_recovery for system in space.systems):
            return observation
        table = with_memory(Simulated(observation.probabilities), space)
    else:
        return None
    return Observation(
        space,
        None,
        table.outcomes,
        table.moments,
        None,
        table.notes,
        profile,
        table.crowded,
        table.dropped,
        table.pairs,
    )
