"""The statistics of an honest optical `link`.

It joins a source to a receiver, two sources to a relay, or a source of pairs to two receivers.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.limits import check_size
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_within
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.arms import Arm, read_arm, read_arms
from qkdrate.protocol.devices.bank import Bank
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.quadrature_link import to_quadratures
from qkdrate.protocol.devices.quadratures import Quadratures
from qkdrate.protocol.devices.relay import Relay
from qkdrate.protocol.devices.sources import Source, weights_of
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.quantum import linalg

MOST_PAIRS = 2
# Further pairs change no probability by more than this share of that of two pairs.
_NEGLIGIBLE = 1e-18


@dataclass(frozen=True)
class Link:
    """The arm of each source or receiver at its ends, and the mean number of any `pairs`."""

    place: Place
    arms: tuple[Arm, ...]
    pairs: float | None = None


@dataclass(frozen=True, eq=False)
class Simulated:
    """The joint outcome probabilities, and for a receiver of quadratures the joint moments."""

    outcomes: Array
    moments: Array | None = None
    notes: tuple[str, ...] = ()


def _ends(space: Space) -> tuple[list[System], list[System], list[System]]:
    senders, receivers, relays = (
        [system for system in space.systems if getattr(system, role)]
        for role in ("source", "receiver", "relay")
    )
    return senders, receivers, relays


def read_link(link: Section, scope: Scope, space: Space) -> Link:
    systems, (senders, receivers, relays) = space.systems, _ends(space)
    shape = (len(senders), len(receivers), len(relays), len(systems))
    if "pairs" in link:
        if shape != (0, 2, 0, 2):
            raise link.places["pairs"].error("pairs go to two receivers, with no other system.")
        mean = scope.read(link["pairs"], lambda v: as_within(v, 0, MOST_PAIRS, "the mean"))
        return Link(link.place, tuple(read_arms(link, scope, systems, receivers)), mean)
    if shape == (2, 0, 1, 3):
        return Link(link.place, tuple(read_arms(link, scope, systems, senders)))
    if shape != (1, 1, 0, 2):
        raise link.place.error(
            "a link joins one source to one receiver with detectors, heterodyne or homodyne; "
            "two sources to a relay; or pairs to two receivers. For any other measurement, "
            "squashing light to a few levels is not known to hold."
        )
    if "arms" in link:
        raise link.places["arms"].error("this link has one arm. Put its keys under link.")
    return Link(link.place, (read_arm(scope, link),))


def simulate_link(link: Link, space: Space) -> Simulated:
    systems, (senders, receivers, relays) = space.systems, _ends(space)
    moments, notes = None, tuple[str, ...]()
    with link.place:
        if link.pairs is not None:
            table = _from_pairs(link.pairs, receivers, link.arms)
        elif relays and (relay := relays[0].relay):
            table = _through_relay(space.sources, relay, link.arms)
        elif isinstance(receiver := receivers[0].receiver, Quadratures):
            table, moments, notes = to_quadratures(
                space.sources[0], receiver, receivers[0].name, link.arms[0]
            )
        else:
            table = _direct(space.sources[0], receivers[0], link.arms[0])

    def joint(conditional: Array) -> Array:
        """From the senders' axes first, and given their signals, to the order of the systems."""
        for axis, sender in enumerate(senders):
            assert sender.source is not None
            chances = sender.source.chances[np.array(space.settings)[:, systems.index(sender)]]
            others = [n + 1 for n in range(len(systems)) if n != axis]
            conditional = conditional * np.expand_dims(chances, others)
        order = senders + receivers + relays
        return conditional.transpose(0, *(1 + order.index(system) for system in systems))

    return Simulated(joint(table), None if moments is None else joint(moments), notes)


def _direct(source: Source, system: System, arm: Arm) -> Array:
    assert isinstance(system.receiver, Detectors)
    bank, transmittance = _behind(arm, system.receiver, system.name)
    light = source.amplitudes if source.kets is None else source.kets[None]
    if light is None or light.shape[2] != (modes := bank.size):
        raise InputError(
            f"these detectors need signals of {bank.size} modes: coherent ones with an "
            "amplitude for each, or photons given as kets with a level for each."
        )
    light = linalg.product(light, arm.transfer(modes))
    check_size(
        "this link",
        entries=8 * light.size / modes * bank.modes[..., 0].size * len(bank.probabilities),
    )
    if source.kets is None:
        return bank.on_pulses(light, transmittance, arm.misalignment)
    numbers = np.array([0, 1]) if source.photon_numbers is None else source.photon_numbers
    return bank.on_photon_numbers(light, numbers, transmittance, arm.misalignment)


def _behind(arm: Arm, detectors: Detectors, name: str) -> tuple[Bank, float]:
    """The detectors with any dark counts of the link, and the transmittance up to them."""
    arm.check_for(detectors, name)
    bank = replace(detectors.bank, dark_counts=detectors.bank.dark_counts + arm.dark_count)
    return bank, arm.transmittance * detectors.common_efficiency


def _through_relay(sources: list[Source], relay: Relay, arms: Sequence[Arm]) -> Array:
    pulses = [source.amplitudes for source in sources if source.amplitudes is not None]
    if len(pulses) < 2:
        raise InputError("a relay is simulated for coherent pulses. For kets, write a channel.")
    sizes = [own.shape[2] for own in pulses]
    if sum(sizes) != relay.modes.shape[1]:
        raise relay.place.error(
            f"a mode here has {relay.modes.shape[1]} amplitudes, but needs {sum(sizes)}: "
            f"{sizes[0]} for the first source's modes, then {sizes[1]} for the second's."
        )
    fields, strays = [], []
    for own, arm, ports in zip(pulses, arms, np.split(relay.modes, sizes[:1], axis=1), strict=True):
        arm.refuse("excess_noise", "this setting does not apply to a relay.")
        if arms[0].dark_count != arms[1].dark_count:
            arm.refuse("dark_count", "both arms share the relay's detectors. Put this under link.")
        modes = own.shape[2]
        arriving = linalg.product(own, math.sqrt(arm.transmittance) * arm.transfer(modes))
        # Misaligned photons are spread over all modes, and interfere with nothing.
        stray = arm.misalignment / max(modes - 1, 1)
        fields.append(math.sqrt(1 - stray * modes) * linalg.product(arriving, linalg.dagger(ports)))
        strays.append(stray * weights_of(arriving)[..., None] * (np.abs(ports) ** 2).sum(axis=1))
    return relay.on_pulses(fields, strays, [s.phases for s in sources], arms[0].dark_count)


def _from_pairs(mean: float, systems: list[System], arms: Sequence[Arm]) -> Array:
    """Down-conversion: n pairs are maximally entangled over the n + 1 Fock states of a side."""
    responses = []
    for system, arm in zip(systems, arms, strict=True):
        if not isinstance(system.receiver, Detectors) or system.receiver.bank.size != 2:
            raise system.place.error("pairs need receivers with detectors on two modes.")
        bank, transmittance = _behind(arm, system.receiver, system.name)
        aimed = linalg.pull_back(arm.transfer(2).T, bank.operators)
        responses.append(bank.on_photons(transmittance, arm.misalignment, aimed))
    ratio = mean / (2 + mean)
    counted = itertools.takewhile(
        lambda n: n <= 2 or n**3 * ratio ** (n - 2) > _NEGLIGIBLE, itertools.count()
    )
    terms = (
        (1 - ratio) ** 2 * ratio**n * linalg.product(a.reshape(len(a), -1), b.reshape(len(b), -1).T)
        for n, a, b in zip(counted, *responses, strict=False)
    )
    return np.maximum(np.real(sum(terms)), 0)[None]
