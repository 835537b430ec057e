"""Explicit attacks, worked out in Fock space with no code from qkdrate.

Eve sorts the light by photon number, and turns each number's state into light for the receiver
and a probe of her own. Her entropy follows from her states, and the statistics from the clicks.
"""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import qkdrate


@cache
def occupations(modes, photons):
    """The Fock basis of this many photons."""
    return [n for n in itertools.product(range(photons + 1), repeat=modes) if sum(n) == photons]


def photons_in(mode, photons):
    """(a†)ⁿ|0⟩/√n! for the mode with these amplitudes."""
    return np.array(
        [
            math.sqrt(math.factorial(photons) / math.prod(map(math.factorial, counts)))
            * math.prod(amplitude**count for amplitude, count in zip(mode, counts, strict=True))
            for counts in occupations(len(mode), photons)
        ],
        complex,
    )


def network(matrix, photons):
    """What a†_j → Σ_k matrix[k, j] b†_k does to this many photons."""
    outputs, inputs = matrix.shape
    rows = {counts: row for row, counts in enumerate(occupations(outputs, photons))}
    total = np.zeros((len(rows), len(occupations(inputs, photons))), complex)
    for column, counts in enumerate(occupations(inputs, photons)):
        state = {(0,) * outputs: 1 / math.sqrt(math.prod(map(math.factorial, counts)))}
        for mode in np.repeat(range(inputs), counts):
            raised = {}
            for old, amplitude in state.items():
                for k in np.flatnonzero(matrix[:, mode]):
                    new = (*old[:k], old[k] + 1, *old[k + 1 :])
                    raised[new] = raised.get(new, 0) + amplitude * matrix[k, mode] * new[k] ** 0.5
            state = raised
        for new, amplitude in state.items():
            total[rows[new], column] = amplitude
    return total


def click_patterns(modes, photons):
    """For detectors that see these rows, the operator of each set of them that gets light."""
    rest = np.eye(modes.shape[1]) - modes.T @ modes.conj()
    values, vectors = np.linalg.eigh(rest)
    lost = (vectors * np.sqrt(np.where(values > 1e-13, values, 0))).conj().T
    amplitudes = network(np.vstack([modes.conj(), lost]), photons)
    patterns = {}
    for counts, row in zip(occupations(len(modes) + len(lost), photons), amplitudes, strict=True):
        lit = tuple(count > 0 for count in counts[: len(modes)])
        patterns[lit] = patterns.get(lit, 0) + np.outer(row.conj(), row)
    return patterns


def entropy(matrix):
    values = np.linalg.eigvalsh(matrix)
    return float(-values[values > 0] @ np.log2(values[values > 0]))


def secrecy(states):
    """H(key | Eve), times its probability, from Eve's unnormalised state for each symbol."""
    weight = sum(np.trace(state).real for state in states)
    if weight < 1e-60:
        return 0.0
    return weight * (sum(entropy(s / weight) for s in states) - entropy(sum(states) / weight))


class Lab:
    """What the tests with explicit attacks share."""

    occupations = staticmethod(occupations)
    photons_in = staticmethod(photons_in)
    network = staticmethod(network)
    click_patterns = staticmethod(click_patterns)
    secrecy = staticmethod(secrecy)

    def __init__(self, folder):
        self.folder = folder

    @staticmethod
    def gaussian(random, *shape):
        return random.normal(size=shape) + 1j * random.normal(size=shape)

    @classmethod
    def unitary(cls, random, size, strength=3.0):
        generator = cls.gaussian(random, size, size)
        return expm(strength * (generator - generator.conj().T) / 2)

    @staticmethod
    def probabilities(random, count, certain=1):
        """Random ones, of which some after the first `certain` may be 0 or 1e-10."""
        weights = random.random(count) + 0.2
        weights[certain:] *= random.choice([1, 1, 1, 1, 0, 1e-10], count - certain)
        return weights / weights.sum()

    @classmethod
    def eve(cls, random, photons, transmittance, noise, modes=2, most=2):
        """For each number of photons that arrives, a map to (Bob's light, Eve's probe).

        She takes all but one photon as a probe, or lets all through, with some disturbance. Or
        she blocks the light, or sends some of her own.
        """
        size = len(occupations(modes, photons))
        arriving = min(max(photons, 1), most if random.random() < 0.3 else 1)
        light = len(occupations(modes, arriving))
        probe = max(size, 2)
        passed = np.zeros((light, probe, size), complex)
        if photons == 0:
            passed[:, :, 0] = np.eye(light, probe) / math.sqrt(min(light, probe))
        else:
            kept = occupations(modes, photons - arriving)
            for column, counts in enumerate(occupations(modes, photons)):
                for row, sent in enumerate(occupations(modes, arriving)):
                    rest = tuple(np.subtract(counts, sent))
                    if min(rest) >= 0:
                        ways = math.prod(map(math.comb, counts, sent)) / math.comb(
                            photons, arriving
                        )
                        passed[row, kept.index(rest), column] = math.sqrt(ways)
        passed = cls.unitary(random, light * probe, noise) @ passed.reshape(-1, size)
        chance = min(1, transmittance * (photons or 1e-3) * random.uniform(0.8, 1))
        return {
            0: math.sqrt(1 - chance) * np.eye(size)[None],
            arriving: math.sqrt(chance) * passed.reshape(light, probe, size),
        }

    @staticmethod
    def text(array):
        """Numbers as an expression, with every digit."""
        return f'"{np.asarray(array).tolist()!r}"'

    def result(self, text):
        path = self.folder / "attacked.yaml"
        path.write_text(text, encoding="utf-8")
        return qkdrate.load(path).rate()

    def write_counts(self, columns, rows, rounds=1e18):
        """`rows` maps labels to their joint probability."""
        lines = [",".join([*columns, "count"])]
        lines += [
            f"{','.join(labels)},{int(0.999 * rounds * max(p, 0))}" for labels, p in rows.items()
        ]
        (self.folder / "counts.csv").write_text("\n".join(lines), encoding="utf-8")

    @staticmethod
    def shannon_limit(table):
        """H(row | column), times the table's total."""
        share = table / np.maximum(table.sum(axis=0), 1e-300)
        return float(-table[share > 0] @ np.log2(share[share > 0]))


@pytest.fixture
def lab(tmp_path):
    return Lab(tmp_path)
