"""What a bank of threshold detectors does with light.

Its K + 2 *results* are a click of each detector alone, then no click, then several clicks. Every
formula here adds positive terms, so that rare results keep their relative accuracy.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum.linalg import without_dust


def click_chances(photons: Array, dark_count: Array | float) -> tuple[Array, Array]:
    """The chances of a click and of none, in coherent light of this mean photon number."""
    log_silent = np.log1p(-dark_count) - photons
    return -np.expm1(log_silent), np.exp(log_silent)


def independent_results(click: Array, silent: Array) -> Array:
    """The chance of each result, for independent detectors along the last axis."""
    results = np.zeros((*click.shape[:-1], click.shape[-1] + 2))
    results[..., -2] = 1
    for k in range(click.shape[-1]):
        results[..., -1] += results[..., :k].sum(axis=-1) * click[..., k]
        results[..., :k] *= silent[..., k, None]
        results[..., k] = results[..., -2] * click[..., k]
        results[..., -2] *= silent[..., k]
    return results


def one_click_at_random(click: Array) -> Array:
    """The chance of each independent detector, then of none, if one of the clicks is picked.

    A click beside m others is picked with the chance 1/(m + 1) = ∫ tᵐ dt, from 0 to 1.
    """
    count = click.shape[-1]
    nodes, weights = np.polynomial.legendre.leggauss(count // 2 + 1)
    factors = 1 - click[..., None] * (1 - nodes) / 2
    others = factors.prod(axis=-2, keepdims=True) / factors
    none = (1 - click).prod(axis=-1, keepdims=True)
    return np.concatenate([click * (others @ weights) / weights.sum(), none], axis=-1)


def photon_results(seen: Array, lost: Array, dark_count: Array) -> Iterator[Array]:
    """The operators of the results on 0, 1, 2, … photons, along the third axis from the end.

    Detector k registers one photon with the operator `seen[..., k, :, :]`, and none does with
    `lost`. Each further photon leaves the result as it is, or adds a click to it.
    """
    results = independent_results(dark_count, 1 - dark_count)[..., None, None]
    lost, modes = lost[..., None, :, :], seen.shape[-1]
    elsewhere = np.einsum("jk,...kab->...jab", 1 - np.eye(seen.shape[-3]), seen)
    for photons in itertools.count(1):
        yield results
        alone, none, several = np.split(results, [-2, -1], axis=-3)
        second_click = with_photon(alone, elsewhere, photons).sum(axis=-3, keepdims=True)
        parts = [
            with_photon(alone, lost + seen, photons) + with_photon(none, seen, photons),
            with_photon(none, lost, photons),
            with_photon(several, np.eye(modes), photons) + second_click,
        ]
        results = np.concatenate(parts, axis=-3)
        sizes = np.sqrt(np.abs(np.einsum("...aa->...a", results)))
        results = without_dust(results, sizes[..., None] * sizes[..., None, :] / 2)


def fock_dimension(modes: int, photons: int) -> int:
    return math.comb(modes + photons - 1, photons)


def with_photon(rest: Array, last: Array, photons: int) -> Array:
    """rest ⊗ last on the symmetric subspace of `photons` photons, where `last` acts on one."""
    ways = _removals(last.shape[-1], photons)
    terms = (
        np.outer(left, right) * rest[..., r[:, None], s] * last[..., a[:, None], b]
        for (a, r, left), (b, s, right) in itertools.product(ways, repeat=2)
    )
    return np.asarray(sum(terms))


@lru_cache(maxsize=256)
def _removals(modes: int, photons: int) -> list[tuple[Array, Array, Array]]:
    """Each way to take a photon from the Fock states: its mode, the state left, the amplitude.

    A Fock state is the sorted list of its photons' modes, and states are in dictionary order.
    """
    fewer, states = (
        list(itertools.combinations_with_replacement(range(modes), n))
        for n in (photons - 1, photons)
    )
    position = {state: number for number, state in enumerate(fewer)}
    shape = (min(modes, photons), len(states))
    taken, left, amplitudes = np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape)
    for column, state in enumerate(states):
        for way, (mode, count) in enumerate(Counter(state).items()):
            first = state.index(mode)
            taken[way, column] = mode
            left[way, column] = position[state[:first] + state[first + 1 :]]
            amplitudes[way, column] = math.sqrt(count / photons)
    return list(zip(taken, left, amplitudes, strict=True))
