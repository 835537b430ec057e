"""The problem's constraints: the file's own, the observed statistics, and the sources' marginal."""

import math
from dataclasses import dataclass, field

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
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
from qkdrate.model.assembly import Rows
from qkdrate.model.device import taken
from qkdrate.model.events import Events
from qkdrate.problem import Problem
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.devices.space import Operator, Space
from qkdrate.protocol.evidence.bases import basis_events
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.observation import observables
from qkdrate.protocol.evidence.outcomes import Tally
from qkdrate.quantum import linalg

MAX_CONSTRAINTS = 20_000
_LARGEST_NUMBER = 1e50
# As a share of each probability, or of a typical one if that is larger.
_ROOM = 1e-7


@dataclass(frozen=True, eq=False)
class Stated:
    """A constraint whose limits the file gives, in the file's own space."""

    place: Place
    operator: Operator
    lower: float
    upper: float


@dataclass(eq=False)
class Constraints:
    """The rows that a user would recognise. Those of the sources' marginal follow them.

    `tally` is what any data says, in the rows from `tally_start` on. With `has_every_outcome`, the
    rows fix the whole table of outcomes.
    """

    space: Space
    stacks: list[Rows] = field(default_factory=list)
    count: int = 0
    stated: list[Stated] = field(default_factory=list)
    tally: Tally | None = None
    tally_start: int = 0
    has_every_outcome: bool = False
    _entries: int = 0
    _dense_entries: int = 0

    def add(self, names: list[str], operators: Entries, lower: Value, upper: Value) -> None:
        if self.count + len(names) > MAX_CONSTRAINTS:
            raise InputError(f"there are more than {MAX_CONSTRAINTS:,} constraints, the limit.")
        self._entries += len(operators.value)
        check_size("the constraints", entries=self._entries)
        self.stacks.append(Rows(names, operators, np.array(lower, float), np.array(upper, float)))
        self.count += len(names)

    def add_events(self, events: Events, lower: Array, upper: Array) -> None:
        self.add(events.names, events.operators(self.space.assembly), lower, upper)

    def add_matrix(self, name: str, matrix: Array, lower: float, upper: float) -> None:
        """A constraint in the file's own space."""
        self._dense_entries += matrix.size + self.space.assembly.size * self.space.dimension
        check_size("the constraints", products=15 * self._dense_entries)
        least, most = _lost_coherence(matrix, self.space)
        self.add([name], self.space.pull_back(matrix), [lower - most], [upper - least])

    def problem(self, kraus: Entries | None = None, key: Array | None = None) -> Problem:
        """These rows, the devices' limits and the marginal, with a key or else without."""
        return self.space.assembly.problem(self.stacks, kraus, key)


def read_constraints(document: Section, scope: Scope, evidence: Evidence) -> Constraints:
    constraints = Constraints(evidence.joint.space)
    listed = document.get("constraints", {})
    numbered = ((f"constraints[{n}]", entry) for n, entry in enumerate(listed))
    for name, entry in listed.items() if isinstance(listed, dict) else numbered:
        if "when" not in entry or scope.read(entry["when"], as_condition):
            _add_own(name, entry, scope, evidence, constraints)
    with document["systems"].place:
        _add_statistics(evidence, constraints)
    return constraints


def _add_own(
    name: str, entry: Section, scope: Scope, evidence: Evidence, rows: Constraints
) -> None:
    formula, space, read = entry["operator"], rows.space, scope.read_undoubted
    value = read(formula, lambda value: value)
    several = isinstance(value, list) and not is_array(value)
    operators = value if several else [value]
    limits = {
        key: read(entry[key], lambda v: _limits(v, len(operators), several))
        for key in ("value", "min", "max")
        if key in entry
    }
    lower = limits.get("value") or limits.get("min") or [-math.inf] * len(operators)
    upper = limits.get("value") or limits.get("max") or [math.inf] * len(operators)
    for position, (item, low, high) in enumerate(zip(operators, lower, upper, strict=True)):
        with formula.item_place(position) if several else formula.place:
            if 0 not in evidence.joint.sent:
                raise InputError("this is an average at the first intensity, which is never sent.")
            operator = space.operator(item)
            matrix = _checked(space.matrix(operator))
            if limits:
                _check_after_common_loss(matrix, space)
                rows.stated.append(Stated(entry.place, operator, low, high))
            else:
                low, high = _simulated(evidence, matrix)
            rows.add_matrix(f"{name}[{position}]" if several else name, matrix, low, high)


def _checked(matrix: Array) -> Array:
    if linalg.largest(matrix) > _LARGEST_NUMBER:
        raise InputError(f"the operator has an entry above {_LARGEST_NUMBER:g}. Scale it down.")
    check_hermitian(matrix)
    return matrix


def _check_after_common_loss(matrix: Array, space: Space) -> None:
    """Loss that all detectors share is put down to Eve, so a receiver's states lie behind it.

    A stated average of anything but its outcomes would be taken for one after that loss.
    """
    split = matrix.reshape(space.dimensions * 2)
    for axis, system in enumerate(space.systems):
        if isinstance(own := system.receiver, Detectors) and own.common_efficiency < 1:
            local = np.moveaxis(split, (axis, axis + len(space.systems)), (0, 1))
            local = local.reshape(system.dimension**2, -1)
            effects = system.effects.reshape(len(system.effects), -1).T
            left = local - effects @ np.linalg.lstsq(effects, local)[0]
            if linalg.largest(left) > linalg.TOLERANCE * linalg.largest(matrix):
                raise InputError(
                    f"this is no combination of the outcomes of {system.name}, so it is unclear "
                    "whether it holds before or after the loss in its detectors. Use labels, as "
                    f"in {system.name}('{system.labels[0]}'), or leave out the value."
                )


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


def _simulated(evidence: Evidence, matrix: Array) -> tuple[float, float]:
    observation = evidence.observation
    if observation is None or evidence.measurement is not None:
        raise InputError("give this a value, min or max, or add a state or channel to simulate it.")
    average, doubt = observation.average(matrix)
    # The bound itself allows for the rounding of one product of an operator and a state.
    doubt *= observation.state is None
    return average.real - doubt, average.real + doubt


def _lost_coherence(matrix: Array, space: Space) -> tuple[float, float]:
    """The least and the most that coherence between tagged signals adds to an average.

    The real source has that coherence, and the tagged one that stands for it does not.
    """
    weights = [
        weight
        for system in space.systems
        if (source := system.source) and (mixture := system.mixture)
        if (weight := source.probabilities[mixture.signal] @ (mixture.low[0] * mixture.tagged))
    ]
    if not weights or not (coherence := space.tagged_coherence(matrix)).any():
        return 0, 0
    # With several sources, a part may lose only some of the coherence.
    ends = (
        spectrum(coherence) if len(weights) == 1 else np.ptp(spectrum(matrix)) * np.array([-1, 1])
    )
    return sum(weights) * ends.min(), sum(weights) * ends.max()


def _has_rings(space: Space) -> bool:
    """Whether a receiver of quadratures counts outcomes, which then stand in for its moments."""
    receivers = (system.receiver for system in space.systems)
    return any(isinstance(own, QuadratureReceiver) and own.has_rings for own in receivers)


def _add_statistics(evidence: Evidence, rows: Constraints) -> None:
    choice, joint, space = evidence.statistics, evidence.joint, rows.space
    wanted, bases = evidence.wanted, evidence.bases
    measurement, observation = evidence.measurement, evidence.observation
    if choice is not None and wanted == "none":
        if measurement is not None:
            raise choice.place.error("counts are used only as statistics. Remove this line.")
        return
    evidence.check_bases_given()
    if measurement is not None:
        rows.tally = tally = measurement.tally(bases if wanted == "bases" else None)
        rows.tally_start, rows.has_every_outcome = rows.count, True
        limits = tally.widened(measurement.systematic)
        rows.add_events(tally.events, *limits)
    elif observation is None or len(space.labelled) < len(space.systems):
        if choice is not None:
            raise choice.place.error(
                "statistics need labels on every system, and a state, channel, link or data."
            )
    elif wanted == "all" and observation.moments is not None and not _has_rings(space):
        labels, stacks = zip(*map(observables, space.systems), strict=True)
        names = [f"E({name}{joint.given(s)})" for s in joint.sent for name in joint.names(labels)]
        sent = (
            np.arange(observation.moments.size).reshape(len(space.settings), -1)[joint.sent].ravel()
        )
        if space.assembly.has_slack:
            advice = "Add rings to the receiver, so that it counts outcomes"
            raise space.refusal("the moments of quadratures", advice)
        factors = [
            Entries.of(stack) if isinstance(system.receiver, QuadratureReceiver) else device.lower
            for system, device, stack in zip(space.systems, space.devices, stacks, strict=True)
        ]
        operators = taken(space.assembly.products(factors), sent)
        rows.add(names, operators, *[observation.moments.ravel()[sent]] * 2)
    else:
        rows.has_every_outcome = wanted == "all"
        if wanted == "all":
            events, operators = joint.simulated, joint.simulated_operators
        else:
            events = basis_events(bases, joint.sent)
            operators = events.operators(space.assembly)
        values = events.totals(observation.probabilities)
        room = _room(space, values)
        rows.add(events.names, operators, values - room, values + room)


def _room(space: Space, values: Array) -> Array:
    """With tolerances, how far events may be from their simulated probabilities.

    Dark counts at their least possible value leave no interior, and the unknown errors join those
    levels to all others. The multipliers would then grow until rounding took much of the bound.
    """
    if not ((space.tolerances or space.assembly.has_slack) and values.any()):
        return 0 * values
    return np.asarray(_ROOM * np.maximum(values, np.median(values[values > 0])))
