"""Attacks, as isometries [light that arrives, Eve's probe, light that was sent]."""

import numpy as np

from tests.witness import optics
from tests.witness.optics import gaussian


def at_random(random, source, receiver):
    return isometry(gaussian(random, len(receiver.effects[0]), source.size // 2 + 3, source.size))


def tapping(random, source, receiver, noise=0.05):
    """A beam splitter, with some disturbance that is coherent across all photon numbers."""
    modes = source.modes.shape[1]
    tap = optics.beam_splitter(modes, source.most, receiver.most, random.uniform(0.3, 0.9))
    tap = _with_side_channels(source, receiver, tap)
    return isometry(tap + noise * gaussian(random, *tap.shape) / (tap.size / source.size) ** 0.5)


def splitting(random, source, receiver, most=1):
    """Photon-number splitting: Eve counts, passes up to `most` photons, and keeps all the rest.

    She passes each number with a chance of her choice, probes what she passes with a qubit, and
    remembers how much that was. So she learns all that a tag would tell her of orthogonal signals.
    """
    modes, most = source.modes.shape[1], min(most, receiver.most)
    sent, passed = (optics.photon_numbers(modes, n) for n in (source.most, receiver.most))
    # Of several photons she always keeps one.
    allowed = np.arange(most + 1)[:, None] < np.maximum(sent + (sent < 2), 1)
    chances = allowed * random.uniform(0.1, 1, (most + 1, source.most + 1))[:, sent]
    chances /= chances.sum(axis=0)
    split, branches = optics.splitter(modes, source.most, receiver.most), []
    for k, chance in enumerate(chances):
        branch = split * (passed == k)[:, None, None] * chance**0.5
        branch = _with_side_channels(source, receiver, branch[:, branch.any(axis=(0, 2))])
        if k:
            arriving = np.flatnonzero(optics.photon_numbers(receiver.modes, receiver.most) == k)
            probing = optics.unitary(random, 2 * len(arriving), 0.2)[:, ::2]
            probed = np.zeros((len(branch), 2 * branch.shape[1], source.size), complex)
            shape = (len(arriving), *probed.shape[1:])
            probed[arriving] = np.tensordot(probing, branch[arriving], 1).reshape(shape)
            branch = probed
        branches.append(branch)
    return np.concatenate(branches, axis=1)


def announcing(random, sources, relay):
    """A joint measurement of two sources' light, whose outcome Eve keeps too."""
    count, size = len(relay.labels), sources[0].size * sources[1].size
    measured = isometry(gaussian(random, count, size // count + 1, size))
    return np.einsum("cd,cel->cdel", np.eye(count), measured).reshape(count, -1, size)


def counting(_, sources, relay):
    """Eve announces how many of the two pulses are empty, and keeps their light."""
    empty = [
        np.arange(source.size) < source.side.shape[1] * len(source.blank) for source in sources
    ]
    outcomes = np.add.outer(1 * empty[0], 1 * empty[1]).ravel()
    return np.array([np.diag(1.0 * (outcomes == n)) for n in range(len(relay.labels))])


def entangling(random, first, second):
    """Eve is the source: mostly a pair of photons, with some of every other light."""
    state = 0.1 * gaussian(random, len(first.effects[0]), len(second.effects[0]), 4)
    state[1:3, 1:3, 0] += np.eye(2)
    return optics.unit(state).reshape(-1, 4, 1)


def isometry(array):
    """The nearest one."""
    left, _, right = np.linalg.svd(array.reshape(-1, array.shape[-1]), full_matrices=False)
    return (left @ right).reshape(array.shape)


def _with_side_channels(source, receiver, attack):
    """Eve keeps those. Any modes of the receiver that the source lacks stay empty."""
    arriving = optics.basis(receiver.modes, receiver.most)
    modes, side = source.modes.shape[1], source.size // attack.shape[2]
    rows = [
        arriving.index(counts + (0,) * (receiver.modes - modes))
        for counts in optics.basis(modes, receiver.most)
    ]
    whole = np.zeros((len(arriving), attack.shape[1] * side, source.size))
    whole[rows] = np.kron(attack, np.eye(side)[None])
    return whole
