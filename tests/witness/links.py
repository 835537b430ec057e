"""Seeded experiments, in which the draw's number decides what is not stated."""

import zlib

import numpy as np

from tests.witness import attacks
from tests.witness.experiment import Experiment
from tests.witness.receivers import Detectors
from tests.witness.sources import Source

#: Where a device lies within its limits, by the number of the draw.
PLACES = ("low", "high", "inside", "edge", "inside")
ATTACKS = (attacks.splitting, attacks.tapping, attacks.at_random)


def generator(seed, *case):
    return np.random.default_rng([seed, zlib.crc32(repr(case).encode())])


def place(seed):
    return PLACES[seed % len(PLACES)]


def revealed_share(random):
    """None for an asymptotic file. With 0, only the first announcement gives key."""
    return [None, 0, 0.25][random.integers(3)]


def one_link(seed, source, receiver, attack=None, key=None):
    """From the arguments of a source and of detectors."""
    random = generator(seed, source, receiver)
    source = Source(random, where=place(seed), **source)
    receiver = Detectors(random, where=place(seed), **receiver)
    attack = (attack or ATTACKS[seed % len(ATTACKS)])(random, source, receiver)
    test, modes = revealed_share(random), receiver.modes
    bases = 1 if test == 0 else min(source.signals // 2, len(receiver.chances))
    sifting = [([2 * n, 2 * n + 1], [modes * n, modes * n + 1]) for n in range(bases)]
    return Experiment([source], [receiver], attack, sifting, key or "AB"[random.integers(2)], test)
