"""Explicit attacks, worked out in Fock space with no code from qkdrate.

Eve sorts the light by photon number, and turns each number's state into light for the receiver
and a probe of her own. Her entropy follows from her states, and the statistics from the clicks.
"""

import itertools
import math
import textwrap
from functools import cache

import numpy as np
import pytest
from scipy.linalg import expm

import qkdrate
from qkdrate.protocol import read_protocol


@cache
def occupations(modes, photons):
    """The Fock basis of this many photons."""
    if modes == 1:
        return [(photons,)]
    return [(n, *rest) for n in range(photons + 1) for rest in occupations(modes - 1, photons - n)]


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
        return qkdrate.load(self._saved(text)).rate()

    def point(self, text):
        """The devices and statistics that qkdrate makes of a file."""
        return read_protocol(self._saved(text))._content.point({})

    def _saved(self, text):
        path = self.folder / "attacked.yaml"
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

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


class Receiver:
    """Random threshold detectors, of which the first basis gives key."""

    def __init__(self, random, modes, passive, assume_one_photon=False):
        fourier = np.exp(2j * np.pi * np.outer(range(modes), range(modes)) / modes) / modes**0.5
        turned = fourier @ Lab.unitary(random, modes, random.choice([0, 0.1]))
        self.bases = np.array([np.eye(modes), turned]) @ Lab.unitary(random, modes)
        self.chances = np.array([share := random.uniform(0.3, 0.8), 1 - share])
        self.efficiencies = random.uniform(0.6, 1, (2, modes))
        self.efficiencies /= self.efficiencies.max()
        self.dark = random.choice([0, 1e-6, 1e-3]) * random.random((2, modes))
        self.passive, self.one_photon = passive, assume_one_photon
        self.names = [f"d{k}" for k in range(2 * modes)]
        self.labels = [*self.names, "none", "multi"][: 2 * modes + 2 - assume_one_photon]
        self.effects = cache(self._effects)

    def text(self):
        names = np.reshape(self.names, (2, -1))
        bases = (
            "{" + ", ".join(f"{n}: {Lab.text(v)}" for n, v in zip(*own, strict=True)) + "}"
            for own in zip(names, self.bases, strict=True)
        )
        return (
            f"{{detectors: [{', '.join(bases)}], probabilities: {Lab.text(self.chances)}, "
            f"choice: {'passive' if self.passive else 'active'}, "
            f"efficiencies: {Lab.text(self.efficiencies.ravel())}, "
            f"dark_count: {Lab.text(self.dark.ravel())}, assume_one_photon: {self.one_photon}}}"
        )

    def _effects(self, photons, transmittance=1.0):
        """The operator of each label, from every pattern of light and of dark counts."""
        modes, count = len(self.bases[0]), len(self.names)
        shares = transmittance * self.efficiencies * (self.chances[:, None] if self.passive else 1)
        rows = (np.sqrt(shares)[:, :, None] * self.bases).reshape(count, modes)
        banks = zip(self.chances, np.arange(count).reshape(2, modes), strict=True)
        size = len(occupations(modes, photons))
        effects = np.zeros((len(self.labels), size, size), complex)
        for chance, bank in [(1, np.arange(count))] if self.passive else banks:
            dark = self.dark.ravel()[bank]
            for lit, operator in click_patterns(rows[bank], photons).items():
                for noise in itertools.product([False, True], repeat=len(bank)):
                    weight = chance * np.where(noise, dark, 1 - dark).prod()
                    clicked = bank[np.logical_or(lit, noise)]
                    if len(clicked) == 1 or (len(clicked) and self.one_photon):
                        effects[clicked] += weight * operator / len(clicked)
                    else:
                        effects[count + bool(len(clicked))] += weight * operator
        return effects


@pytest.fixture
def random_receiver():
    return Receiver
