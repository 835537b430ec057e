"""From the solver's last state to an attack in the terms of the file. No bound rests on it."""

import itertools
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_DIMENSION, budget
from qkdrate.model.correction import KeyMap
from qkdrate.model.device import Device
from qkdrate.model.operators import Registers
from qkdrate.problem.entries import Array, Entries, ranges
from qkdrate.problem.graph import square_at
from qkdrate.protocol.compiled import Compiled
from qkdrate.protocol.devices.slices import SlicedSpace
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.protocol.file import ProtocolFile
from qkdrate.protocol.key.sifting import Sifting
from qkdrate.protocol.point import Point
from qkdrate.study.attack import Attack, PhotonYield


def attack_of(
    source: ProtocolFile, compiled: Compiled, factor: Entries, *, matrices: bool
) -> Attack | None:
    """The attack F F†, with its state or blocks only if `matrices` are asked for."""
    factor = factor.scaled(1 / float(np.linalg.norm(factor.value)))
    if not source.text:
        return Attack(state=_dense(factor)) if matrices else None
    with budget():
        point = source.point(compiled.parameters)
        space, attack = point.space, Attack()
        # Tables beyond the limits of size must not cost the rate.
        with suppress(InputError):
            if labels := {system.name: system.labels for system in space.labelled}:
                attack = Attack(labels, _probabilities(point, factor), _yields(point, factor))
    if not matrices:
        return attack if attack.probabilities else None
    if _has_state(space):
        registers = Registers(space.assembly, [system.mixture for system in space.systems])
        return replace(attack, state=registers.state(_dense(factor)))
    return replace(attack, blocks=_blocks(space, factor))


def _dense(factor: Entries) -> Array:
    matrix = np.asarray(factor)[0]
    return np.asarray(matrix @ matrix.conj().T)


def _terms(operators: Entries, factor: Entries) -> Array:
    """What each entry adds to its operator's average."""
    return np.asarray((operators.value * square_at(factor, operators.column, operators.row)).real)


def _probabilities(point: Point, factor: Entries) -> dict[str, float]:
    events = point.joint.existing(point.joint.sent)
    operators = events.operators(point.space.assembly)
    averages = np.bincount(operators.index, _terms(operators, factor), len(events.names))
    names = (name.removeprefix("P(").removesuffix(")") for name in events.names)
    return dict(zip(names, averages.clip(0).tolist(), strict=True))


def _photons(system: System, device: Device) -> Array:
    """For each of a source's basis states its photon number, or −1 if its block has several."""
    mixture, numbers = system.mixture, np.full(device.blocks[-1] + 1, -1)
    assert mixture is not None
    numbers[mixture.component] = mixture.photons
    numbers[mixture.component[numbers[mixture.component] != mixture.photons]] = -1
    return np.asarray(numbers[device.blocks])


def _counts_photons(system: System) -> bool:
    source = system.source
    return bool(source and (source.amplitudes is not None or source.photon_numbers is not None))


def _yields(point: Point, factor: Entries) -> tuple[PhotonYield, ...]:
    """Where outcomes have a slack, it belongs to no photon number, and so there are none.

    Nor are there with slices, whose blocks hold several photon numbers of each source.
    """
    space, joint = point.space, point.joint
    sources = [n for n, system in enumerate(space.systems) if _counts_photons(system)]
    if isinstance(space, SlicedSpace):
        return ()
    if not sources or any(len(device.extra.value) for device in space.devices):
        return ()
    operators = space.assembly.products([device.lower for device in space.devices])
    states = np.unravel_index(operators.row, [device.size for device in space.devices])
    photons = np.array([_photons(space.systems[n], space.devices[n])[states[n]] for n in sources])
    setting, outcome = np.divmod(operators.index, joint.outcomes)
    # Eve cannot tell intensities apart within a photon number, and each may have its own signals.
    counted = (photons >= 0).all(axis=0) & np.isin(setting, joint.sent)
    if not counted.any():
        return ()
    numbers, number = np.unique(photons[:, counted], axis=1, return_inverse=True)
    tables = np.zeros((numbers.shape[1], joint.outcomes))
    np.add.at(tables, (number.ravel(), outcome[counted]), _terms(operators, factor)[counted])
    tables, key_map = tables.clip(0), None
    if "sifting" in point.document:
        key_map = Sifting(point.document, point.scope, joint).key_map
    detected, usual = _detections(space, key_map), tables.sum(axis=0)
    return tuple(
        PhotonYield(
            tuple(sent),
            float(table[detected].sum() / table.sum()),
            key_map.error_rate(table, usual) if key_map else None,
            {b.name: _share(table, b.errors, b.detections) for b in point.bases if b.errors.size},
        )
        for sent, table in zip(numbers.T.tolist(), tables, strict=True)
        if table.any()
    )


def _share(table: Array, some: Array, whole: Array) -> float | None:
    return float(table[some].sum() / total) if (total := table[whole].sum()) else None


def _detections(space: Space, key_map: KeyMap | None) -> Array:
    """The outcomes in which every receiver sees something, and a relay reports a success."""
    shape = [len(system.labels) for system in space.labelled]
    labels = np.indices(shape).reshape(len(shape), -1)
    detected = np.ones(labels.shape[1], bool)
    for system, label in zip(space.labelled, labels, strict=True):
        if system.public and key_map is not None:
            detected &= np.isin(label, label[key_map.entry >= 0])
        elif system.device.silent is not None:
            detected &= label != system.device.silent
    return detected


def _has_state(space: Space) -> bool:
    """Whether Eve knows nothing of the sources that the file's systems leave out."""
    is_pure = all(s.mixture is None or len(s.mixture.sizes) == 1 for s in space.systems)
    is_pure &= not isinstance(space, SlicedSpace)
    is_small = max(space.dimension, space.assembly.size) <= MAX_DIMENSION
    return is_pure and is_small and not space.is_widened and len(space.settings) == 1


def _blocks(space: Space, factor: Entries) -> dict[str, Array]:
    systems = space.systems
    if isinstance(space, SlicedSpace):
        systems = [replace(systems[0], name=f"{systems[0].name}⊗{systems[1].name}"), systems[-1]]
    names = [_block_names(*pair) for pair in zip(systems, space.devices, strict=True)]
    labels = [", ".join(filter(None, parts)) or "all" for parts in itertools.product(*names)]
    blocks = space.assembly.blocks
    order = np.argsort(blocks, kind="stable")[: np.count_nonzero(blocks < len(labels))]
    sizes = np.bincount(blocks[order])
    ends = sizes.cumsum()
    row, column = ranges((ends - sizes)[blocks[order]], ends[blocks[order]])
    entries = space.assembly.unit * square_at(factor, order[row], order[column])
    matrices = zip(labels, np.split(entries, (sizes**2).cumsum()[:-1]), sizes, strict=True)
    return {label: matrix.reshape(size, size) for label, matrix, size in matrices}


def _block_names(system: System, device: Device) -> list[str]:
    count = int(device.blocks[-1]) + 1
    if count == 1:
        return [""]
    names = list(system.labels) if system.public else [f"block {n}" for n in range(count)]
    if (mixture := system.mixture) is not None:
        photons = _photons(system, device)[np.unique(device.blocks, return_index=True)[1]]
        for block, row in zip(*np.unique(mixture.component, return_index=True), strict=True):
            if photons[block] >= 0:
                names[block] = f"{photons[block]} photon" + "s" * int(photons[block] != 1)
            elif mixture.tagged[row] and not mixture.keyed[row]:
                names[block] = "beyond the cut-off"
            if mixture.tagged[row]:
                names[block] += f" in {system.labels[mixture.signal[row]]}"
    uses = Counter(names)
    return [f"{system.name}: {name}" + f" #{n}" * (uses[name] > 1) for n, name in enumerate(names)]
