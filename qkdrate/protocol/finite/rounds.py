"""From a protocol with a `finite` section to the classes of its rounds."""

from dataclasses import replace

import numpy as np

from qkdrate.data.blocks.class_map import REVEALED, SECRET, ClassMap
from qkdrate.errors import InputError
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import Value, as_real
from qkdrate.model.events import class_operators, classes_of
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.compiled import Compiled, Finite
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.devices.slices import SlicedSpace
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.evidence.constraints import Constraints
from qkdrate.protocol.evidence.evidence import Evidence
from qkdrate.protocol.evidence.hints import misfit_hints
from qkdrate.protocol.evidence.outcomes import JointOutcomes
from qkdrate.protocol.finite.own_block import own_block
from qkdrate.protocol.finite.partition import draw_up, reordered
from qkdrate.protocol.finite.provable import check_provable_evidence
from qkdrate.protocol.key.memory import memory_of_plan
from qkdrate.protocol.key.sifting import Sifting
from qkdrate.protocol.tails import class_tail

DEFAULT_EPSILON = 1e-10


def compile_round(section: Section, scope: Scope, evidence: Evidence, sifting: Sifting) -> Compiled:
    joint, read = evidence.joint, scope.read
    check_provable_evidence(evidence)
    epsilon, split = _failure_chances(section, scope)
    spent = read(section["authentication"], _bits) if "authentication" in section else None
    test = read(section["test"], _test) if "test" in section else 0.0
    class_map = draw_up(evidence, sifting, test)
    assert joint.shares is not None
    secret = (class_map.classes[SECRET] >= 0) * (1 - test)
    revealed = np.where(class_map.classes[SECRET] >= 0, test, class_map.classes[REVEALED] >= 0)
    chances = np.stack([revealed, secret]) * joint.shares[:, None]
    public = np.setdiff1d(np.arange(len(class_map.names)), class_map.classes[SECRET])
    if not public.size:
        raise section.place.error(
            "every round gives key, so none is left to test the channel. Add test: 10%."
        )
    block = own_block(section, scope, evidence, class_map, chances, epsilon)
    rest = public[_near_largest(block.counts[public])[0]]
    class_map, block = reordered(class_map, block, rest)
    counts = block.counts
    operators = class_operators(joint.space.assembly, class_map.classes, chances)
    diagonal = operators.where(operators.row == operators.column)
    traces = np.bincount(diagonal.index, diagonal.value.real, len(counts))
    # This choice must not depend on the order of the classes, which the data sets.
    traces[class_map.classes[SECRET][class_map.classes[SECRET] >= 0]] = -1
    uncounted = min(_near_largest(traces), key=lambda n: (class_map.classes == n).argmax())
    classes = _classes(joint, sifting, class_map, chances, operators, counts / block.trials)
    classes = replace(
        classes,
        tail=class_tail(evidence, sifting, class_map.classes, chances),
        memory=memory_of_plan(sifting, class_map.classes, chances, block),
    )
    measured = evidence.measurement is not None
    finite = Finite(
        classes,
        class_map,
        block,
        epsilon,
        measured,
        int(uncounted),
        misfit_hints(evidence) if measured else (),
        split,
        spent,
        not measured and _holds_the_simulation(joint.space),
    )
    return Compiled(
        classes.problem,
        leak=block.leak / block.rounds,
        pass_probability=min(block.kept / block.rounds, 1.0),
        finite=finite,
    )


def _holds_the_simulation(space: Space) -> bool:
    """Nominal devices lie within their tolerances, and only an assumption rules out their light."""
    return (space.is_widened or isinstance(space, SlicedSpace)) and not any(
        isinstance(receiver := system.receiver, QuadratureReceiver)
        or (isinstance(receiver, Detectors) and receiver.array.model == "one photon")
        for system in space.systems
    )


def _near_largest(values: Array) -> Array:
    """So that rounding does not decide between equals."""
    return np.flatnonzero(values >= values.max() * (1 - 1e-9))


def _failure_chances(section: Section, scope: Scope) -> tuple[float, tuple[float, float] | None]:
    """Epsilon, and its parts for secrecy and correctness if the file gives those."""
    if not isinstance(stated := section.get("epsilon"), Section):
        return DEFAULT_EPSILON if stated is None else scope.read(stated, _epsilon), None
    secrecy, correctness = (scope.read(stated[key], _epsilon) for key in ("secrecy", "correctness"))
    if secrecy + correctness >= 1:
        raise stated.place.error("these chances of failure must add up to less than 1.")
    return secrecy + correctness, (secrecy, correctness)


def _bits(value: Value) -> int:
    if not 0 <= (bits := as_real(value)) <= 1e15 or bits % 1:
        raise InputError(f"this is {bits:g}, but must be a whole number of bits, such as 512.")
    return int(bits)


def _epsilon(value: Value) -> float:
    if not 1e-300 <= (epsilon := as_real(value)) < 1:
        raise InputError(
            f"this is {epsilon:g}, but a chance of failure lies between 0 and 1, such as 1e-10."
        )
    return float(epsilon)


def _test(value: Value) -> float:
    if not 0 <= (share := as_real(value)) < 1:
        raise InputError(f"this is {share:g}, but must be a share below 1, such as 10%.")
    return float(share)


def _classes(
    joint: JointOutcomes,
    sifting: Sifting,
    class_map: ClassMap,
    chances: Array,
    operators: Entries,
    frequencies: Array,
) -> Classes:
    announcements, owners = [], []
    for setting in joint.giving_key:
        for entry in sifting.entries:
            for outcome, announcement in sifting.announcements(entry, setting).items():
                announcements.append(announcement.weighted(chances[SECRET, setting, outcome]))
                owners.append(class_map.classes[SECRET, setting, outcome])
    constraints, names = Constraints(joint.space), [f"P({name})" for name in class_map.names]
    constraints.add(names, operators, frequencies, frequencies)
    return classes_of(joint.space.assembly, constraints.stacks[0], announcements, owners)
