"""Laser pulses on their way to a heterodyne or homodyne receiver."""

import math

import numpy as np

from qkdrate.model.quadratures import Quadratures
from qkdrate.problem.entries import Array
from qkdrate.problem.size import check_size
from qkdrate.quantum import detection, linalg
from qkdrate.simulation.arm import Arm


def arriving(amplitudes: Array, arm: Arm) -> tuple[Array, float]:
    """The displacement of each one-mode pulse at the receiver, and its thermal photons."""
    centres = linalg.product(amplitudes, math.sqrt(arm.transmittance) * arm.transfer(1))
    return centres[..., 0], arm.transmittance * arm.excess_noise / 2 + arm.background


def of_thermal_states(centres: Array, noise: float, receiver: Quadratures) -> Array:
    """The chance of each label, on a new last axis."""
    centres, noise = math.sqrt(receiver.transmittance) * centres, receiver.transmittance * noise
    past = np.array([_past(centres, noise, edge, receiver) for edge in receiver.ideal_edges])
    past = np.moveaxis(past, -1, 1)
    if receiver.range is None:
        chances = receiver.in_rings(past)
    else:
        past[:-1, :-1] -= past[-1, :-1]
        chances = np.array([*receiver.in_rings(past[:-1]), past[-1, :-1].sum(axis=0)])
    return np.maximum(np.moveaxis(chances, 0, -1), 0)


def _past(centres: Array, noise: float, edge: float, receiver: Quadratures) -> Array:
    """An ideal receiver's chance of each region beyond this edge, and then of the rest."""
    if receiver.probabilities is None:
        nodes = 16 * (receiver.regions + 8 + 8 * linalg.largest(centres))
        check_size("this link", entries=2 * centres.size * nodes * len(receiver.edges))
        return detection.sector_probabilities(centres, noise, receiver.regions, edge)
    signs = detection.half_line_probabilities(centres, noise, edge)
    kept = signs * np.repeat(receiver.probabilities, 2)
    rest = np.maximum(1 - kept.sum(axis=-1, keepdims=True), 0) * (edge > 0)
    return np.concatenate([kept, rest], axis=-1)
