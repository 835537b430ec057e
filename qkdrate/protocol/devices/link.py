"""The statistics of an honest optical `link`.

It joins a source to a receiver, two sources to a relay, or a source of pairs to two receivers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_DIMENSION
from qkdrate.language.place import Place
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_within
from qkdrate.model.detectors import DetectorArray
from qkdrate.problem.entries import Array
from qkdrate.problem.size import check_size
from qkdrate.protocol.devices.arms import StatedArm, read_arm, read_arms
from qkdrate.protocol.devices.detectors import NO_OUTCOME, Detectors
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.devices.slices import SlicedSpace, means_of
from qkdrate.protocol.devices.sources import Source
from qkdrate.protocol.devices.space import Space
from qkdrate.protocol.devices.systems import System
from qkdrate.quantum import detection, linalg
from qkdrate.simulation import clicks, quadratures, slices
from qkdrate.simulation.memory import remembered
from qkdrate.simulation.relay import Relay

MOST_PAIRS = 2
_MOST_WEIGHT_ABOVE = 1e-9


@dataclass(frozen=True)
class Link:
    """The arm of each source or receiver at its ends, and the mean number of any `pairs`."""

    place: Place
    arms: tuple[StatedArm, ...]
    pairs: float | None = None
    is_poisson: bool = False


@dataclass(frozen=True, eq=False)
class Simulated:
    """The joint outcome probabilities, and for a receiver of quadratures the joint moments."""

    outcomes: Array
    moments: Array | None = None
    notes: tuple[str, ...] = ()
    #: By setting and outcome, the chance that it occurs and is crowded; and the firings dropped.
    crowded: Array | None = None
    dropped: float = 0.0
    #: With pairing, the outcomes are those of a pair, and a slot gives so many of them.
    pairs: float | None = None


def with_memory(simulated: Simulated, space: Space) -> Simulated:
    """From the statistics of receivers that are as new in every round."""
    receivers = {
        axis: (system.receiver.array, system.proven_recovery)
        for axis, system in enumerate(space.labelled, 1)
        if isinstance(system.receiver, Detectors) and system.proven_recovery
    }
    if not receivers:
        return simulated
    later = remembered(simulated.outcomes, space.simulated_shares, receivers)
    crowded = (later.table * later.crowding).reshape(len(later.table), -1)
    return Simulated(later.table, None, simulated.notes, crowded, later.dropped)


def _ends(space: Space) -> tuple[list[System], list[System], list[System]]:
    senders, receivers, relays = (
        [system for system in space.systems if getattr(system, role)]
        for role in ("source", "receiver", "relay")
    )
    return senders, receivers, relays


def read_link(link: Section, scope: Scope, space: Space) -> Link:
    systems, (senders, receivers, relays) = space.systems, _ends(space)
    if isinstance(space, SlicedSpace):
        systems, relays = space.slots, space.slots[-1:]
    if "visibility" in link and not relays:
        raise link.places["visibility"].error(
            "this is for two sources that meet at a relay. Write misalignment instead."
        )
    shape = (len(senders), len(receivers), len(relays), len(systems))
    if "pairs" in link:
        if shape != (0, 2, 0, 2):
            raise link.places["pairs"].error("pairs go to two receivers, with no other system.")
        mean = scope.read(link["pairs"], lambda v: as_within(v, 0, MOST_PAIRS, "the mean"))
        is_poisson = "pair_statistics" in link and link["pair_statistics"].text == "poisson"
        return Link(link.place, tuple(read_arms(link, scope, systems, receivers)), mean, is_poisson)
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
        if isinstance(space, SlicedSpace):
            return _by_slices(space, link.arms)
        if link.pairs is not None:
            table = _from_pairs(link, receivers)
        elif relays:
            table = _through_relay(space, relays[0], link.arms)
        elif isinstance(receivers[0].receiver, QuadratureReceiver):
            table, moments, notes = _to_quadratures(space.sources[0], receivers[0], link.arms[0])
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

    simulated = Simulated(joint(table), None if moments is None else joint(moments), notes)
    return with_memory(simulated, space)


def _direct(source: Source, system: System, arm: StatedArm) -> Array:
    if source.ensemble is not None:
        amplitudes, signal = source.ensemble
        norms = np.linalg.norm(amplitudes, axis=1, keepdims=True)
        pure = replace(source, kets=amplitudes / norms, ensemble=None)
        weights = (np.arange(len(source.labels))[:, None] == signal) * norms.T**2
        return np.asarray(weights @ _direct(pure, system, arm))
    arm, array = _behind(arm, system)
    light = source.amplitudes if source.kets is None else source.kets[None]
    if light is None or light.shape[2] != array.size:
        raise InputError(
            f"these detectors need signals of {array.size} modes: coherent ones with an "
            "amplitude for each, or photons given as kets with a level for each."
        )
    arm.check_modes(array.size)
    check_size(
        "this link", 8 * light[..., 0].size * array.modes[..., 0].size * len(array.probabilities)
    )
    if source.kets is None:
        return clicks.of_pulses(light, arm, array)
    numbers = np.array([0, 1]) if source.photon_numbers is None else source.photon_numbers
    return clicks.of_photons(light, numbers, arm, array)


def _behind(arm: StatedArm, system: System) -> tuple[StatedArm, DetectorArray]:
    """The arm with the loss that the detectors share, and the detectors without it."""
    detectors = system.receiver
    assert isinstance(detectors, Detectors)
    arm.check_for(detectors, system.name)
    shared = detectors.common_efficiency
    lossy = replace(
        arm, transmittance=arm.transmittance * shared, background=arm.background * shared
    )
    return lossy, detectors.array


def _through_relay(space: Space, system: System, arms: Sequence[StatedArm]) -> Array:
    relay, sources = system.relay, space.sources
    assert relay is not None
    pulses = [source.amplitudes for source in sources if source.amplitudes is not None]
    if len(pulses) < 2:
        raise InputError("a relay is simulated for coherent pulses. For kets, write a channel.")
    _check_relay(relay, system, [amplitudes.shape[2] for amplitudes in pulses], arms)
    respond = partial(relay.on_pulses, pulses, [source.phases for source in sources], arms)
    chances = np.einsum("ia,jb->ijab", *(source.chances for source in sources))
    sent = space.simulated_shares[:, None, None] * chances.reshape(-1, *chances.shape[2:])
    return relay.settled(respond, sent, arms[0].dark_count, system.recovery)


def _by_slices(space: SlicedSpace, arms: Sequence[StatedArm]) -> Simulated:
    system, sources = space.slots[-1], [s.source for s in space.slots if s.source]
    relay = system.relay or _beam_splitter(system)
    _check_relay(relay, system, [1, 1], arms)
    means, chances = [*map(means_of, sources)], np.outer(*(s.probabilities for s in sources))
    series, pairs = slices.harmonics_of_a_slot(relay, means, chances, arms, system.recovery), None
    if space.span is not None:
        series, pairs = slices.paired(series, space.span)
        if not pairs:
            raise InputError("the relay never clicks on this link, so there are no pairs.")
    return Simulated(slices.by_slice(series, space.slicing)[None], pairs=pairs)


def _beam_splitter(system: System) -> Relay:
    """What a plain list of two outcomes stands for: lone clicks at the two ports."""
    if len(ports := tuple(label for label in system.labels if label != NO_OUTCOME)) != 2:
        raise system.place.error("to simulate these outcomes, say what they are with a relay.")
    modes = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    return Relay((*ports, NO_OUTCOME), ports, modes, np.eye(2, dtype=bool), np.arange(2))


def _check_relay(relay: Relay, system: System, sizes: list[int], arms: Sequence[StatedArm]) -> None:
    if sum(sizes) != relay.modes.shape[1]:
        raise (system.relay_place or system.place).error(
            f"a mode here has {relay.modes.shape[1]} amplitudes, but needs {sum(sizes)}: "
            f"{sizes[0]} for the first source's modes, then {sizes[1]} for the second's."
        )
    for arm, modes in zip(arms, sizes, strict=True):
        arm.refuse("excess_noise", "this setting does not apply to a relay.")
        if arms[0].dark_count != arms[1].dark_count:
            arm.refuse("dark_count", "both arms share the relay's detectors. Put this under link.")
        if np.ndim(arm.misalignment):
            arm.refuse("misalignment", "a relay has no bases. Give one number.")
        arm.check_modes(modes)


def _from_pairs(link: Link, systems: list[System]) -> Array:
    for system in systems:
        if not isinstance(system.receiver, Detectors) or system.receiver.array.size != 2:
            raise system.place.error("pairs need receivers with detectors on two modes.")
    lossy, arrays = zip(*map(_behind, link.arms, systems), strict=True)
    simulate = clicks.of_poisson_pairs if link.is_poisson else clicks.of_pairs
    return simulate(link.pairs or 0, lossy, arrays)[None]


def _to_quadratures(
    source: Source, system: System, arm: StatedArm
) -> tuple[Array, Array | None, tuple[str, ...]]:
    """The outcomes' chances and the moments for each signal, and notes on the receiver."""
    assert isinstance(system.receiver, QuadratureReceiver)
    for setting in ("dark_count", "misalignment"):
        arm.refuse(setting, "this setting does not apply to this kind of receiver.")
    if source.amplitudes is None or source.amplitudes.shape[2] != 1 or set(source.phases) != {1}:
        raise InputError(
            "heterodyne and homodyne detection need coherent signals of one mode, without random "
            "phases."
        )
    arm.check_modes(1)
    centres, noise = quadratures.arriving(source.amplitudes, arm)
    outcomes = quadratures.of_thermal_states(centres, noise, system.receiver.optics)
    if system.receiver.optics.range is not None:
        # Bright light has any moments, so only the labels say something.
        return outcomes, None, ()
    # Trusted loss and noise change the moments in a known way, so those before them are known.
    brightest = linalg.largest(centres[:, source.probabilities > 0]) ** 2
    return outcomes, detection.thermal_moments(centres, noise), _too_low(brightest, noise, system)


def _too_low(mean: float, noise: float, system: System) -> tuple[str, ...]:
    """A note if the brightest signal itself breaks the assumption of the cut-off."""
    above = list(islice(detection.weights_above(mean, noise), system.dimension))[-1]
    if above <= _MOST_WEIGHT_ABOVE:
        return ()
    weights = enumerate(islice(detection.weights_above(mean, noise), MAX_DIMENSION))
    enough = next((n for n, weight in weights if weight <= _MOST_WEIGHT_ABOVE), None)
    advice = f"A cutoff of {enough} would do for that light, though an attack may use more."
    advice = "No cut-off would do." if enough is None else advice
    photons = f"{system.dimension - 1} photon" + "s" * (system.dimension > 2)
    return (
        f"The cut-off is too low: the simulated light at {system.name} has up to {above:.2g} of "
        f"its weight above {photons}, so the result may be too high. {advice}",
    )
