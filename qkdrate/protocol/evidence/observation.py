"""What the parties see: simulated from a `state`, `channel` or `link`, or read from `data`."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.limits import PASS_PRODUCTS, spend
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section, Word
from qkdrate.language.values import as_real
from qkdrate.problem import Array, Operators
from qkdrate.protocol.devices.link import simulate_link
from qkdrate.protocol.devices.receivers import Heterodyne
from qkdrate.protocol.devices.space import Operator, Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.document.sidefiles import SideFiles
from qkdrate.protocol.evidence.simulation import read_state, send_signals
from qkdrate.protocol.evidence.span import implied_averages
from qkdrate.quantum import detection, linalg

DEFAULT_FAILURE_PROBABILITY = 1e-10


@dataclass(frozen=True, eq=False)
class Observation:
    """Tables have an axis for the intensity, then one for each system that has labels.

    A simulation knows the `state`, or else the `outcomes` and the `averages` of the observables.
    Data has the frequencies as `outcomes`, and `limits` on them. `key_share` is then the observed
    fraction of pulses at the first intensity.
    """

    space: Space
    state: Array | None = None
    outcomes: Array | None = None
    averages: Array | None = None
    limits: tuple[Array, Array] | None = None
    key_share: float | None = None
    notes: tuple[str, ...] = ()

    def observables(self, system: System) -> tuple[tuple[str, ...], Array]:
        """The names and operators of what a system's statistics constrain."""
        if isinstance(system.receiver, Heterodyne) and self.limits is None:
            return detection.MOMENTS, detection.moment_operators(system.dimension)
        return system.labels, system.effects

    @cached_property
    def probabilities(self) -> Array:
        if self.outcomes is not None:
            return self.outcomes
        return np.maximum(self._table([system.effects for system in self.space.systems]), 0)

    @cached_property
    def statistics(self) -> tuple[Array, Array]:
        """The lower and upper limits on the joint averages of the observables."""
        if self.limits is not None:
            return self.limits
        averages = self.averages
        if averages is None and any(system.kind == "heterodyne" for system in self.space.systems):
            averages = self._table([self.observables(system)[1] for system in self.space.systems])
        averages = self.probabilities if averages is None else averages
        return averages, averages

    def _table(self, stacks: list[Array]) -> Array:
        """The state's average of each product of operators. An empty stack is traced over."""
        assert self.state is not None
        table = self.state[None]
        for stack, size in zip(stacks, self.space.dimensions, strict=True):
            operators = stack if len(stack) else np.eye(size)[None]
            rest = table.shape[1] // size
            spend(entries=len(table) * len(operators) * rest**2, products=table.size * len(stack))
            split = table.reshape(-1, size, rest, size, rest).transpose(0, 3, 1, 2, 4)
            table = linalg.product(
                operators.reshape(-1, size**2), split.reshape(-1, size**2, rest**2)
            ).reshape(-1, rest, rest)
        return table.real.reshape(1, *(len(stack) for stack in stacks if len(stack)))

    def average(self, operator: Operator) -> complex:
        """Tr ρ·operator. Without a state, the operator must be a combination of measured ones."""
        matrix = self.space.matrix(operator)
        if self.state is not None:
            spend(products=PASS_PRODUCTS * matrix.size)
            return complex(linalg.product(matrix.ravel(), self.state.T.ravel())[0])
        known, values = self._measured
        found = implied_averages(Operators.of([matrix], len(matrix)), known, values)
        if found is None:
            raise InputError(
                "the outcome statistics do not fix this average. Use a combination of outcomes, "
                "such as A('H') * B('V')."
            )
        return float(linalg.without_dust(found[0], found[1] / (8 * linalg.EPSILON))[0])

    @cached_property
    def _measured(self) -> tuple[Operators, Array]:
        """The operators whose averages at the first intensity are known, and those averages."""
        stacks = [[system.effects for system in self.space.systems]]
        values = [self.probabilities[0].ravel()]
        if self.averages is not None:
            stacks.append([self.observables(system)[1] for system in self.space.systems])
            values.append(self.averages[0].ravel())
        operators = itertools.chain.from_iterable(map(products, stacks))
        return Operators.of(operators, self.space.dimension), np.concatenate(values)


def products(stacks: list[Array]) -> Iterator[Array]:
    """Each tensor product of one operator from every stack, in the order of a table's cells."""
    size = math.prod(stack.shape[1] for stack in stacks)
    count = math.prod(len(stack) for stack in stacks)
    spend(50 * count, products=PASS_PRODUCTS * count * size**2)
    return map(linalg.kron, itertools.product(*stacks))


def data_file(document: Section) -> Word | None:
    data = document.get("data")
    return data["file"] if isinstance(data, Section) else data


def observe(
    document: Section, scope: Scope, space: Space, side_files: SideFiles
) -> Observation | None:
    if "state" in document:
        return Observation(space, read_state(document["state"], scope, space))
    if "channel" in document:
        return Observation(space, send_signals(document["channel"], scope, space))
    if "link" in document:
        outcomes, averages = simulate_link(document["link"], scope, space)
        return Observation(space, outcomes=outcomes, averages=averages)
    if (file := data_file(document)) is None:
        return None
    if plain := [system for system in space.systems if not system.labels]:
        raise file.place.error(
            f"counts need a label from every system, but {plain[0].name} has none."
        )
    failure, place = DEFAULT_FAILURE_PROBABILITY, file.place
    if isinstance(document["data"], Section) and "failure_probability" in document["data"]:
        formula = document["data"]["failure_probability"]
        failure, place = scope.read(formula, as_real), formula.place
    labels = tuple((system.name, system.labels) for system in space.systems)
    contents = (side_files.texts[file.text], side_files.shown(file.text))
    with place:
        counts, limits = _counts(*contents, labels, tuple(space.intensities.items()), failure)
    totals = _totals(counts)
    note = (
        f"This is an asymptotic rate with statistical margins on {int(totals.sum()):.3g} counted "
        f"signals (failure probability {failure:g}), not a finite-size key length."
    )
    share = float(totals.flat[0] / totals.sum())
    return Observation(space, None, counts / totals, None, limits, share, (note,))


def _totals(counts: Array) -> Array:
    return np.asarray(counts.sum(axis=tuple(range(1, counts.ndim)), keepdims=True))


@lru_cache(maxsize=4)
def _counts(
    data: bytes,
    file: str,
    labels: tuple[tuple[str, tuple[str, ...]], ...],
    intensities: tuple[tuple[str, float], ...],
    failure_probability: float,
) -> tuple[Array, tuple[Array, Array]]:
    """The counts and the limits on their probabilities, which a sweep need not find again."""
    from qkdrate.protocol.evidence.counts import clopper_pearson, read_counts

    counts = read_counts(data, file, dict(labels), dict(intensities) or None)
    counts = counts if intensities else counts[None]
    return counts, clopper_pearson(counts, _totals(counts), failure_probability)
