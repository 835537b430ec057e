"""Pulses, photons and pairs of photons on their way to threshold detectors."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qkdrate.model.detectors import DetectorArray
from qkdrate.problem.entries import Array
from qkdrate.quantum import clicks, linalg
from qkdrate.simulation.arm import Arm

# Further pairs change no probability by more than this share of that of two pairs.
_NEGLIGIBLE = 1e-18


def of_pulses(amplitudes: Array, arm: Arm, array: DetectorArray) -> Array:
    """The chance of each label, for coherent pulses with the modes on their last axis."""
    norms, array = np.linalg.norm(amplitudes, axis=-1, keepdims=True), _with_dark(array, arm)
    reaching = _reaching(_aimed(amplitudes / np.where(norms, norms, 1), arm, array), arm, array)
    arriving = arm.transmittance * norms**2
    if array.model == "one photon":
        dark, lit = array.on_photons(reaching)
        some, nothing = clicks.click_chances(arriving, 0)
        return np.asarray(nothing * dark[..., 0, 0] + some * lit[..., 0, 0])
    photons = arriving[..., None] * array.registered(reaching)[..., 0, 0]
    results = clicks.independent_results(*clicks.click_chances(photons, array.dark))
    return np.asarray(np.einsum("ayr,...ar->...y", array.readout, results))


def of_photons(modes: Array, numbers: Array, arm: Arm, array: DetectorArray) -> Array:
    """The chance of each label, for n photons in each mode with the chance `numbers[n]`."""
    effects = _effects(_aimed(modes, arm, array), arm, array)
    terms = (chance * each[..., 0, 0] for chance, each in zip(numbers, effects, strict=False))
    return np.asarray(sum(terms, np.zeros((*modes.shape[:-1], 1))))


def of_pairs(mean: float, arms: Sequence[Arm], arrays: Sequence[DetectorArray]) -> Array:
    """Down-conversion: n pairs are maximally entangled over the n + 1 Fock states of a side."""
    sides = [
        _effects(linalg.pull_back(arm.transfer(2).T, array.operators), arm, array)
        for arm, array in zip(arms, arrays, strict=True)
    ]
    ratio = mean / (2 + mean)
    counted = itertools.takewhile(
        lambda n: n <= 2 or n**3 * ratio ** (n - 2) > _NEGLIGIBLE, itertools.count()
    )
    terms = (
        (1 - ratio) ** 2 * ratio**n * linalg.product(a.reshape(len(a), -1), b.reshape(len(b), -1).T)
        for n, a, b in zip(counted, *sides, strict=False)
    )
    return np.asarray(np.maximum(np.real(sum(terms)), 0))


def traces(array: DetectorArray) -> Array:
    """How many modes each detector sees."""
    sums = (np.abs(array.modes) ** 2).sum(axis=(1, 2))
    return np.where(array.orthogonal[array.bases], np.rint(sums), sums)


def _with_dark(array: DetectorArray, arm: Arm) -> DetectorArray:
    return replace(array, dark_counts=array.dark_counts + arm.dark_count)


def _aimed(modes: Array, arm: Arm, array: DetectorArray) -> Array:
    """The detectors' operators within each of these modes alone, once the arm has turned it."""
    rows = linalg.dagger(array.modes.reshape(-1, array.size))
    overlaps = linalg.product(linalg.product(modes, arm.transfer(array.size)), rows)
    chances = np.abs(overlaps.reshape(*modes.shape[:-1], *array.modes.shape[:2])) ** 2
    return np.asarray(chances.sum(axis=-1)[..., None, None])


def _reaching(aimed: Array, arm: Arm, array: DetectorArray) -> Array:
    """Misalignment is the same in every basis, so it depolarises each photon."""
    stray = arm.misalignment / max(array.size - 1, 1)
    spread = traces(array)[:, None, None] * np.eye(aimed.shape[-1])
    return np.asarray((1 - arm.misalignment - stray) * aimed + stray * spread)


def _effects(aimed: Array, arm: Arm, array: DetectorArray) -> Iterator[Array]:
    """The labels' operators on 0, 1, 2, … photons at the start of the arm."""
    array, reaching = _with_dark(array, arm), _reaching(aimed, arm, array)
    if array.model != "one photon":
        yield from array.on_photons(arm.transmittance * reaching)
        return
    # Of the photons that arrive, all but one are dropped, as the model assumes.
    vacuum, one = array.on_photons(reaching)
    yield vacuum
    log_lost = math.log1p(-arm.transmittance) if arm.transmittance < 1 else -math.inf
    for photons in itertools.count(1):
        fewer, size = (clicks.fock_dimension(one.shape[-1], n) for n in (photons - 1, photons))
        survivor, log_dark = clicks.with_photon(np.eye(fewer), one, photons), photons * log_lost
        yield math.exp(log_dark) * vacuum * np.eye(size) - math.expm1(log_dark) * survivor
