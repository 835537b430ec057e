"""Laser pulses on their way to a heterodyne or homodyne receiver."""

import math

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.arms import Arm
from qkdrate.protocol.devices.quadratures import Quadratures
from qkdrate.protocol.devices.sources import Source
from qkdrate.quantum import detection, linalg


def to_quadratures(
    source: Source, receiver: Quadratures, name: str, arm: Arm
) -> tuple[Array, Array, tuple[str, ...]]:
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
    # Trusted loss and noise change the moments in a known way, so those before them are known.
    return (
        receiver.on_pulses(centres[..., 0], noise),
        detection.thermal_moments(centres[..., 0], noise),
        (),
    )
