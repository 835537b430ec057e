"""All that the witnesses take from qkdrate: what it compiles a file to, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from qkdrate.problem import Problem
from qkdrate.problem.classes import Classes
from qkdrate.protocol import read_protocol
from qkdrate.protocol.devices import quadratures
from qkdrate.protocol.devices.tolerant import sources
from qkdrate.protocol.devices.tolerant.space import TolerantSpace


@dataclass
class Component:
    """One block of a source's basis states, of which the first `known` are orthonormal.

    `lower[i, r]` is the weighted ket that row r adds to the lower operator of the signal
    `owners[r]` at intensity i. The upper operator has the kets `added[:, i, r]` too. A component
    with no known state is spare: light of Eve's choice.
    """

    lower: np.ndarray
    added: np.ndarray
    owners: np.ndarray
    known: int


@dataclass
class Measurement:
    """The block of each of a receiver's basis states, and the lower effect of each label."""

    blocks: np.ndarray
    lower: np.ndarray


@dataclass
class Model:
    """`devices` has a list of components for each source, and a measurement for any other system.

    The basis states of `problem` are their tensor product, and then any slack variables. `classes`
    are on the same states.
    """

    devices: list
    problem: Problem
    classes: Classes | None
    class_names: tuple


def compiled(path):
    file = read_protocol(path)
    asymptotic = file.asymptotic()
    space = asymptotic._content.point({}).space
    devices = [
        _components(space, system.source) if system.source else _measurement(space, position)
        for position, system in enumerate(space.systems)
    ]
    problem = asymptotic.compile().problem
    if not file.is_finite:
        return Model(devices, problem, None, ())
    finite = file.compile().finite
    return Model(devices, problem, finite.classes, finite.class_map.names)


def track_few_photons(monkeypatch):
    """A bounded range then leaves out so much light that its payment matters."""
    monkeypatch.setattr(quadratures, "_TAIL_AT_VACUUM", 1e-3)
    monkeypatch.setattr(quadratures, "_MOST_TAIL", 1e-2)


def _components(space, source):
    if not isinstance(space, TolerantSpace):
        exact = [*source.parts, *source.tails]
        owners = source.signal_of_level
        return [Component(kets, 0 * kets[None], owners, kets.shape[2]) for kets in exact]
    alone = len(space.sources) == 1
    parts, extras = sources._bounded_parts(source, alone=alone)
    spare = list(sources._spare_parts(parts, extras, source.chances.shape).values()) * alone
    added = [*map(np.array, extras), *(0 * part.kets[None] for part in spare)]
    return [
        Component(part.kets, kets, part.owners, part.size - len(part.errors))
        for part, kets in zip(parts + spare, added, strict=True)
    ]


def _measurement(space, position):
    if not isinstance(space, TolerantSpace):
        return Measurement(space.systems[position].blocks, space.systems[position].povm)
    side = space._sides[position]
    return Measurement(side.blocks, np.asarray(side.lower))
