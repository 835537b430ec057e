"""From a protocol with a `finite` section to the classes of its rounds."""

from dataclasses import replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.shapes import Section
from qkdrate.language.values import Value, as_real
from qkdrate.problem.classes import Classes
from qkdrate.problem.entries import Array, Entries
from qkdrate.protocol.evidence.constraints import Constraints
from qkdrate.protocol.evidence.hints import misfit_hints
from qkdrate.protocol.evidence.instance import Instance
from qkdrate.protocol.evidence.measurement import as_rounds
from qkdrate.protocol.finite.blocks import read_block
from qkdrate.protocol.finite.ledger import SECRET, Block, Ledger
from qkdrate.protocol.finite.partition import draw_up, reordered
from qkdrate.protocol.key.announcement import join
from qkdrate.protocol.key.sifting import Sifting
from qkdrate.protocol.model import Compiled, Finite

DEFAULT_EPSILON = 1e-10

_ASYMPTOTIC = "or ask for the rate with --asymptotic."


def compile_round(instance: Instance) -> Compiled:
    section, read = instance.document["finite"], instance.scope.read
    _check_provable(instance)
    epsilon = read(section["epsilon"], _epsilon) if "epsilon" in section else DEFAULT_EPSILON
    test = read(section["test"], _test) if "test" in section else 0.0
    sifting, statistics = Sifting(instance), instance.document.get("statistics")
    by_bases = statistics is not None and statistics.text == "bases"
    ledger = draw_up(instance, sifting, tests=test > 0, by_bases=by_bases)
    assert instance.cells.shares is not None
    secret = (ledger.classes[SECRET] >= 0) * (1 - test)
    revealed = np.where(ledger.classes[SECRET] >= 0, test, 1)
    chances = np.stack([revealed, secret]) * instance.cells.shares[:, None]
    public = np.setdiff1d(np.arange(len(ledger.names)), ledger.classes[SECRET])
    if not public.size:
        raise section.place.error(
            "every round gives key, so none is left to test the channel. Add test: 10%."
        )
    block = _block(instance, ledger, chances)
    rest = public[_near_largest(block.counts[public])[0]]
    ledger = reordered(ledger, rest)
    counts = np.append(np.delete(block.counts, rest), block.counts[rest])
    block = replace(block, counts=counts)
    operators = _operators(instance, ledger, chances)
    diagonal = operators.where(operators.row == operators.column)
    traces = np.bincount(diagonal.index, diagonal.value.real, len(counts))
    # This choice must not depend on the order of the classes, which the data sets.
    traces[ledger.classes[SECRET][ledger.classes[SECRET] >= 0]] = -1
    uncounted = min(_near_largest(traces), key=lambda n: (ledger.classes == n).argmax())
    classes = _classes(instance, sifting, ledger, chances, operators, counts / block.rounds)
    measured = instance.measurement is not None
    finite = Finite(
        classes,
        ledger,
        block,
        epsilon,
        measured,
        int(uncounted),
        misfit_hints(instance) if measured else (),
    )
    return Compiled(
        classes.problem,
        leak=block.leak / block.rounds,
        pass_probability=min(block.kept / block.rounds, 1.0),
        finite=finite,
    )


def _near_largest(values: Array) -> Array:
    """So that rounding does not decide between equals."""
    return np.flatnonzero(values >= values.max() * (1 - 1e-9))


def _check_provable(instance: Instance) -> None:
    """Refuse whatever has no place in the proof."""
    document = instance.document
    for key in ("key_map", "announcements"):
        if key in document:
            raise document.places[key].error(
                "a finite-size proof needs the outcome of every round. Give each system signals "
                f"or a measurement, and write sifting and key instead; {_ASYMPTOTIC}"
            )
    if document.get("constraints"):
        raise document.places["constraints"].error(
            "a finite-size proof rests on counted outcomes alone. Describe the measurements that "
            f"show these averages, and remove this; {_ASYMPTOTIC}"
        )
    if instance.measurement is not None and instance.measurement.systematic:
        raise (
            document["data"]
            .places["systematic"]
            .error(
                "a finite-size proof needs devices that are exactly as described. Describe them "
                f"better and remove this, {_ASYMPTOTIC}"
            )
        )
    if (statistics := document.get("statistics")) is not None:
        if statistics.text == "none":
            raise statistics.place.error("a key length rests on statistics. Remove this line.")
        if statistics.text == "bases" and not instance.bases:
            raise statistics.place.error(
                "say what the bases are, as in bases: {Z: [H, V], X: [D, A]}."
            )
    for system in instance.space.systems:
        place = document["systems"].places[system.name]
        if not system.labels:
            raise place.error("a key length needs the outcomes of every system. Give it labels.")
        if system.source and system.source.intensities and system.source.shares is None:
            raise place.error(
                "a key length depends on how often each intensity is sent. "
                "Add intensity_probabilities."
            )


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


def _block(instance: Instance, ledger: Ledger, chances: Array) -> Block:
    section, read = instance.document["finite"], instance.scope.read
    rounds = read(section["rounds"], as_rounds) if "rounds" in section else None
    if (measurement := instance.measurement) is not None:
        if isinstance(data := instance.document["data"], Section) and "rounds" in data:
            rounds = read(data["rounds"], as_rounds)
        with measurement.place:
            return read_block(ledger, *measurement.content, rounds)
    if instance.observation is None:
        raise section.place.error("a key length needs a state, channel, link or data. Add one.")
    if rounds is None:
        raise section.place.error("say how many signals are sent, as in rounds: 1e10.")
    table = instance.observation.probabilities.reshape(chances.shape[1:])
    return ledger.block(chances * table * rounds, rounds)


def _operators(instance: Instance, ledger: Ledger, chances: Array) -> Entries:
    """For each class, the operator whose average is its probability."""
    cells = instance.cells
    layer, setting, outcome = np.nonzero(chances)
    every = cells.operators(cells.each(range(chances.shape[1])))
    own = every.sums(len(layer), np.arange(len(layer)), setting * cells.outcomes + outcome)
    own = own.scaled(chances[layer, setting, outcome][own.index])
    owners = ledger.classes[layer, setting, outcome]
    return own.sums(len(ledger.names), owners, np.arange(len(layer)))


def _classes(
    instance: Instance,
    sifting: Sifting,
    ledger: Ledger,
    chances: Array,
    operators: Entries,
    frequencies: Array,
) -> Classes:
    announcements, owners = [], []
    for setting in instance.cells.giving_key:
        for entry in sifting.entries:
            cell = (SECRET, setting, entry.outcomes[0])
            announcements.append(sifting.announcement(entry, setting).weighted(chances[cell]))
            owners.append(ledger.classes[cell])
    kraus, key, announced = join(announcements, instance.space)
    rows, listed = Constraints(instance.space), np.arange(len(frequencies) - 1)
    names = [f"P({name})" for name in ledger.names[:-1]]
    rows.add(names, operators.sums(len(listed), listed, listed), *[frequencies[:-1]] * 2)
    return Classes(rows.problem(kraus, key), len(frequencies), np.array(owners)[announced])
