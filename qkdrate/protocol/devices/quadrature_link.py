"""Laser pulses on their way to a heterodyne or homodyne receiver."""

import math
from itertools import islice

from qkdrate.errors import InputError
from qkdrate.language.limits import MAX_DIMENSION
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.arms import Arm
from qkdrate.protocol.devices.quadratures import BoundedHeterodyne, Quadratures
from qkdrate.protocol.devices.sources import Source
from qkdrate.quantum import detection, linalg

_MOST_WEIGHT_ABOVE = 1e-9


def to_quadratures(
    source: Source, receiver: Quadratures, name: str, arm: Arm
) -> tuple[Array, Array | None, tuple[str, ...]]:
    """The outcomes' chances and the moments for each signal, and notes on the receiver `name`."""
    for setting in ("dark_count", "misalignment"):
        arm.refuse(setting, "this setting does not apply to this kind of receiver.")
    if source.amplitudes is None or source.amplitudes.shape[2] != 1 or set(source.phases) != {1}:
        raise InputError(
            "heterodyne and homodyne detection need coherent signals of one mode, without random "
            "phases."
        )
    centres = linalg.product(source.amplitudes, math.sqrt(arm.transmittance) * arm.transfer(1))
    noise = arm.transmittance * arm.excess_noise / 2
    if isinstance(receiver, BoundedHeterodyne):
        # Bright light has any moments, so only the labels say something.
        return receiver.on_pulses(centres[..., 0], noise), None, ()
    # Trusted loss and noise change the moments in a known way, so those before them are known.
    return (
        receiver.on_pulses(centres[..., 0], noise),
        detection.thermal_moments(centres[..., 0], noise),
        _too_low(linalg.largest(centres[:, source.probabilities > 0]) ** 2, noise, receiver, name),
    )


def _too_low(mean: float, noise: float, receiver: Quadratures, name: str) -> tuple[str, ...]:
    """A note if the brightest signal itself breaks the assumption of the cut-off."""
    above = list(islice(detection.weights_above(mean, noise), receiver.levels))[-1]
    if above <= _MOST_WEIGHT_ABOVE:
        return ()
    weights = enumerate(islice(detection.weights_above(mean, noise), MAX_DIMENSION))
    enough = next((n for n, weight in weights if weight <= _MOST_WEIGHT_ABOVE), None)
    advice = f"A cutoff of {enough} would do for that light, though an attack may use more."
    advice = "No cut-off would do." if enough is None else advice
    photons = f"{receiver.levels - 1} photon" + "s" * (receiver.levels > 2)
    return (
        f"The cut-off is too low: the simulated light at {name} has up to {above:.2g} of its "
        f"weight above {photons}, so the result may be too high. {advice}",
    )
