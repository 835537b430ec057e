"""The statistics of an honest optical `link` from one source to one receiver."""

import math

import numpy as np

from qkdrate.language.limits import check_size
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_within
from qkdrate.problem import Array
from qkdrate.protocol.devices.receivers import Detectors, Heterodyne
from qkdrate.protocol.devices.sources import Source
from qkdrate.protocol.devices.space import Space
from qkdrate.quantum import detection, linalg

# The default and the greatest value of each setting.
_SETTINGS = {
    "distance": (0, math.inf),
    "attenuation": (0, math.inf),
    "loss_db": (0, math.inf),
    "efficiency": (1, 1),
    "dark_count": (0, 0.5),
    "misalignment": (0, 0.5),
    "excess_noise": (0, 1e6),
}


def simulate_link(link: Section, scope: Scope, space: Space) -> tuple[Array, Array | None]:
    """The joint outcome probabilities, and for heterodyne detection the joint moments."""
    receivers = [system.receiver for system in space.systems if system.receiver]
    if len(space.systems) != 2 or len(space.sources) != 1 or not receivers:
        raise link.place.error(
            "a link joins one source to one receiver with detectors or heterodyne. For any other "
            "measurement, squashing light to a few levels is not known to hold."
        )
    (source,), (receiver,) = space.sources, receivers
    settings = {name: _setting(link, scope, name) for name in _SETTINGS}
    decibels = settings["distance"] * settings["attenuation"] + settings["loss_db"]
    transmittance = settings["efficiency"] * 10 ** (-decibels / 10)
    foreign = (
        ["excess_noise"] if isinstance(receiver, Detectors) else ["dark_count", "misalignment"]
    )
    for name in foreign:
        if name in link:
            raise link.places[name].error("this setting does not apply to this kind of receiver.")

    def joint(conditional: Array) -> Array:
        table = source.probabilities[:, None] * conditional
        return table if space.systems[0].source else table.swapaxes(1, 2)

    if isinstance(receiver, Detectors):
        return joint(_clicks(link, source, receiver, transmittance, settings)), None
    noise = transmittance * settings["excess_noise"] / 2
    outcomes, moments = _heterodyne(link, source, receiver, transmittance, noise)
    return joint(outcomes), joint(moments)


def _setting(link: Section, scope: Scope, name: str) -> float:
    default, most = _SETTINGS[name]
    return scope.read(link[name], lambda v: as_within(v, 0, most)) if name in link else default


def _clicks(
    link: Section,
    source: Source,
    receiver: Detectors,
    transmittance: float,
    settings: dict[str, float],
) -> Array:
    """The probability of each of the receiver's labels, by intensity and signal."""
    light = source.amplitudes if source.kets is None else source.kets[None]
    if light is None or light.shape[2] != 2:
        raise link.place.error(
            "detectors need signals of two modes: coherent ones with two amplitudes, "
            "or single photons given as a qubit's kets."
        )
    overlaps = linalg.product(light, linalg.dagger(receiver.bases.reshape(-1, 2)))
    aimed = np.abs(overlaps.reshape(*light.shape[:2], -1, 2)) ** 2
    wrong = settings["misalignment"]
    registered = transmittance * ((1 - wrong) * aimed + wrong * aimed[..., ::-1])
    clicks = detection.pulse_clicks if source.kets is None else detection.photon_clicks
    by_basis = receiver.probabilities[:, None] * clicks(registered, settings["dark_count"])
    outcomes = by_basis[..., :2].reshape(*light.shape[:2], -1)
    return np.concatenate([outcomes, by_basis[..., 2].sum(axis=2, keepdims=True)], axis=2)


def _heterodyne(
    link: Section, source: Source, receiver: Heterodyne, transmittance: float, noise: float
) -> tuple[Array, Array]:
    if source.amplitudes is None or source.amplitudes.shape[2] != 1 or source.random_phase:
        raise link.place.error(
            "heterodyne detection needs coherent signals of one mode, without random phases."
        )
    centres = math.sqrt(transmittance) * source.amplitudes[:, :, 0]
    with link.place:
        nodes = 16 * (receiver.sectors + 8 + 8 * linalg.largest(centres))
        check_size("this link", entries=2 * centres.size * nodes)
    outcomes = detection.sector_probabilities(centres, noise, receiver.sectors, receiver.radius)
    return outcomes[:, :, : len(receiver.labels)], detection.thermal_moments(centres, noise)
