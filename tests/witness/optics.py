"""Light of a few modes, in the Fock basis of up to so many photons."""

import math
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from tests.attacks.conftest import Lab, network, occupations, photons_in

gaussian, unitary, text = Lab.gaussian, Lab.unitary, Lab.text


@cache
def basis(modes, most):
    """By photon number, and then with the photons of the first mode falling."""
    return [counts for n in range(most + 1) for counts in occupations(modes, n)[::-1]]


@cache
def photon_numbers(modes, most):
    return np.sum(basis(modes, most), axis=1)


def number_states(mode, most):
    """Row n is the ket of n photons in this mode."""
    return block_diag(*(photons_in(mode, n)[::-1] for n in range(most + 1)))


def on_each_photon(operator, most):
    """A^⊗n on every photon number n."""
    return block_diag(*(network(operator, n)[::-1, ::-1] for n in range(most + 1)))


@cache
def splitter(modes, most, most_passed):
    """[passed, kept, sent]: the isometries that take k of n photons at random, for all k and n."""
    states, passed = basis(modes, most), basis(modes, most_passed)
    place = {counts: n for n, counts in enumerate(states)}
    amplitudes = np.zeros((len(passed), len(states), len(states)))
    for column, counts in enumerate(states):
        for row, taken in enumerate(passed):
            if (kept := tuple(np.subtract(counts, taken))) in place:
                ways = math.prod(map(math.comb, counts, taken))
                amplitudes[row, place[kept], column] = (
                    ways / math.comb(sum(counts), sum(taken))
                ) ** 0.5
    return amplitudes


def beam_splitter(modes, most, most_passed, transmittance):
    """[passed, lost, sent], without the terms in which more than `most_passed` photons pass."""
    sent, passed = photon_numbers(modes, most), photon_numbers(modes, most_passed)
    chances = [
        [math.comb(n, k) * transmittance**k * (1 - transmittance) ** max(n - k, 0) for n in sent]
        for k in passed.tolist()
    ]
    return splitter(modes, most, most_passed) * np.sqrt(chances)[:, None]


def poisson(mean, most):
    return np.array([math.exp(-mean) * mean**n / math.factorial(n) for n in range(most + 40)])


def unit(vector):
    return vector / np.linalg.norm(vector)


def weight(vector):
    return np.vdot(vector, vector).real


def root(positive):
    """R with R†R = `positive`, and no more rows than its rank."""
    values, vectors = np.linalg.eigh(positive)
    return (vectors[:, values > 1e-15] * values[values > 1e-15] ** 0.5).conj().T


def within(random, where, low, high):
    """All at the `low` or the `high` limit, each at either `edge`, or `inside`."""
    shape = np.shape(low)
    shares = {"low": 0, "high": 1, "edge": random.integers(2, size=shape)}
    return low + shares.get(where, random.random(shape)) * np.subtract(high, low)
