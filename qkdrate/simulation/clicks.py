"""Pulses, photons and pairs of photons on their way to threshold detectors."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qkdrate.model.detectors import DetectorArray
from qkdrate.problem.entries import Array
from qkdrate.quantum import clicks, linalg
from qkdrate.quantum.states import poisson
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
        return _with_stray_photon(
            nothing[..., None, None] * dark + some[..., None, None] * lit, arm, array
        )[..., 0, 0]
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


def of_poisson_pairs(mean: float, arms: Sequence[Arm], arrays: Sequence[DetectorArray]) -> Array:
    """A continuous pump: the pairs are independent, and each is maximally entangled."""
    sides = [_Side(arm, _with_dark(array, arm)) for arm, array in zip(arms, arrays, strict=True)]
    first, second = sides
    fates = np.maximum(np.einsum("akij,blij->akbl", first.fates, second.fates).real / 2, 0)
    state = np.einsum("ar,bs->arbs", first.start, second.start)
    total = np.zeros(state.shape)
    for chance in poisson(mean, 20 + int(10 * mean)):
        total += chance * state
        both = np.einsum("arbs,akbl->arkbsl", state, fates)
        state = np.tensordot(
            np.tensordot(both, first.after, ((1, 2), (0, 1))), second.after, ((2, 3), (0, 1))
        )
        state = state.swapaxes(1, 2)
    return np.asarray(
        np.einsum("arbs,ayr,bzs->yz", total, first.readout, second.readout, optimize=True)
    )


class _Side:
    """A receiver as an automaton, for each arrangement: each photon's fate moves its state on.

    The fates are each detector, then any other loss behind the arm, and then loss in the arm. The
    states are the results of `clicks`, or else the fate of the one photon that may arrive.
    """

    def __init__(self, arm: Arm, array: DetectorArray) -> None:
        reaching = _reaching(linalg.pull_back(arm.transfer(2).T, array.operators), arm, array)
        seen, count = array.registered(reaching), len(array.modes)
        missed, passing = np.eye(2) - seen.sum(axis=1, keepdims=True), arm.transmittance
        self.fates = np.hstack(
            [passing * seen, passing * missed, 0 * missed + (1 - passing) * np.eye(2)]
        )
        state, fate = np.indices((count + 2, count + 2))
        if array.model == "one photon":
            after = np.where(state == count + 1, fate, state)
            self.start = np.tile(state[:, 0] == count + 1, (len(seen), 1))
            labels = array.given_hit[:, [*range(count + 1), count], :, None, None]
            chances = array.chances[:, None, None, None, None]
            labels = chances * _with_stray_photon(
                labels / np.where(chances, chances, 1), arm, array
            )
            self.readout = labels[..., 0, 0].swapaxes(1, 2)
        else:
            after = np.where(
                (fate >= count) | (fate == state), state, np.where(state == count, fate, count + 1)
            )
            self.start = clicks.independent_results(array.dark, 1 - array.dark)
            self.readout = array.readout
        self.after = np.eye(count + 2)[after]


def traces(array: DetectorArray) -> Array:
    """How many modes each detector sees."""
    sums = (np.abs(array.modes) ** 2).sum(axis=(1, 2))
    return np.where(array.orthogonal[array.bases], np.rint(sums), sums)


def _with_dark(array: DetectorArray, arm: Arm) -> DetectorArray:
    """Stray light makes each detector click independently, as dark counts do."""
    dark = array.dark_counts + arm.dark_count
    if arm.background and array.model != "one photon":
        photons = arm.background * array.registered(_unpolarised(array))[..., 0, 0].sum(axis=0)
        dark = clicks.click_chances(photons, dark)[0]
    return replace(array, dark_counts=dark)


def _unpolarised(array: DetectorArray) -> Array:
    return np.asarray(traces(array)[:, None, None] / array.size)


def _with_stray_photon(effects: Array, arm: Arm, array: DetectorArray) -> Array:
    """Where only one photon may arrive, any stray one takes the place of the signal."""
    _, stray = array.on_photons(_unpolarised(array))
    some, nothing = clicks.click_chances(np.array(arm.background), 0)
    return np.asarray(nothing * effects + some * stray * np.eye(effects.shape[-1]))


def _aimed(modes: Array, arm: Arm, array: DetectorArray) -> Array:
    """The detectors' operators within each of these modes alone, once the arm has turned it."""
    rows = linalg.dagger(array.modes.reshape(-1, array.size))
    overlaps = linalg.product(linalg.product(modes, arm.transfer(array.size)), rows)
    chances = np.abs(overlaps.reshape(*modes.shape[:-1], *array.modes.shape[:2])) ** 2
    return np.asarray(chances.sum(axis=-1)[..., None, None])


def _reaching(aimed: Array, arm: Arm, array: DetectorArray) -> Array:
    """Misalignment depolarises each photon, as each basis sees it."""
    misaligned = (arm.misalignment * np.ones(len(array.probabilities)))[array.bases, None, None]
    stray = misaligned / max(array.size - 1, 1)
    spread = traces(array)[:, None, None] * np.eye(aimed.shape[-1])
    return np.asarray((1 - misaligned - stray) * aimed + stray * spread)


def _effects(aimed: Array, arm: Arm, array: DetectorArray) -> Iterator[Array]:
    """The labels' operators on 0, 1, 2, … photons at the start of the arm."""
    array, reaching = _with_dark(array, arm), _reaching(aimed, arm, array)
    if array.model != "one photon":
        yield from array.on_photons(arm.transmittance * reaching)
        return
    # Of the photons that arrive, all but one are dropped, as the model assumes.
    vacuum, one = array.on_photons(reaching)
    yield _with_stray_photon(vacuum, arm, array)
    log_lost = math.log1p(-arm.transmittance) if arm.transmittance < 1 else -math.inf
    for photons in itertools.count(1):
        fewer, size = (clicks.fock_dimension(one.shape[-1], n) for n in (photons - 1, photons))
        survivor, log_dark = clicks.with_photon(np.eye(fewer), one, photons), photons * log_lost
        effects = math.exp(log_dark) * vacuum * np.eye(size) - math.expm1(log_dark) * survivor
        yield _with_stray_photon(effects, arm, array)
