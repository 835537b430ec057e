"""All that the witnesses take from qkdrate: what it compiles a file to, as plain arrays."""

from dataclasses import dataclass

import numpy as np

from qkdrate.model import sending
from qkdrate.problem import Problem
from qkdrate.problem.classes import Classes
from qkdrate.protocol import read_protocol
from qkdrate.protocol.devices import quadratures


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
    are on the same states. `leak` is the cost of correction in the asymptotic rate.
    """

    devices: list
    problem: Problem
    classes: Classes | None
    class_names: tuple
    leak: float


def compiled(path):
    file = read_protocol(path)
    asymptotic = file.asymptotic()
    space = asymptotic._content.point({}).space
    devices = [
        _components(system) if system.source else Measurement(d.blocks, np.asarray(d.lower))
        for system, d in zip(space.systems, space.devices, strict=True)
    ]
    rate = asymptotic.compile()
    if not file.is_finite:
        return Model(devices, rate.problem, None, (), rate.leak)
    finite = file.compile().finite
    return Model(devices, rate.problem, finite.classes, finite.class_map.names, rate.leak)


def mixture(path):
    """That of the first system, before it becomes a device."""
    return read_protocol(path).asymptotic()._content.point({}).space.systems[0].mixture


def track_few_photons(monkeypatch):
    """A bounded range then leaves out so much light that its payment matters."""
    monkeypatch.setattr(quadratures, "_TAIL_AT_VACUUM", 1e-3)
    monkeypatch.setattr(quadratures, "_MOST_TAIL", 1e-2)


def _components(system):
    mixture, added = sending.enclosed(system.mixture)
    if np.any(added):
        mixture = sending.with_spare_light(mixture, added)
    added = np.pad(added, ((0, 0), (0, 0), (0, len(mixture.signal) - added[0].shape[1]), (0, 0)))
    return [
        Component(
            mixture.kets[:, rows, :size], added[..., rows, :size], mixture.signal[rows], known
        )
        for number, (size, known) in enumerate(zip(mixture.sizes, mixture.known, strict=True))
        for rows in [mixture.component == number]
    ]
