"""What each party chooses, as opposed to what then happens."""

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.protocol.devices.detectors import Detectors
from qkdrate.protocol.devices.quadratures import QuadratureReceiver
from qkdrate.protocol.devices.systems import System

_SAME = 1e-9


def choices(system: System, intensity: int = 0) -> tuple[Array, Array]:
    """The choice that each label belongs to, or −1 if that is unclear, and how often each is made.

    A source chooses a signal, given its intensity, and a receiver a basis.
    """
    count = len(system.labels)
    if system.source is not None:
        return np.arange(count), system.source.chances[intensity]
    if isinstance(receiver := system.receiver, Detectors):
        return np.append(receiver.array.bases, [-1, -1])[:count], receiver.array.probabilities
    if isinstance(receiver, QuadratureReceiver) and receiver.optics.probabilities is not None:
        bases = np.repeat([0, 1], 2 * len(receiver.optics.edges))
        return np.append(bases, -1)[:count], receiver.optics.probabilities
    if system.kind == "measurement":
        return _bases_of(system.effects)
    return np.zeros(count, int), np.ones(1)


def _bases_of(effects: Array) -> tuple[Array, Array]:
    """A basis is a set of orthogonal projectors with one weight, which is its probability.

    That holds only if the bases on the same subspace are all that is measured there. Otherwise some
    of the weight may be loss.
    """
    flat = effects.reshape(len(effects), -1)
    overlaps, traces = (flat.conj() @ flat.T).real, effects.trace(axis1=1, axis2=2).real
    weights = overlaps.diagonal() / np.where(traces > 0, traces, 1)
    sets: list[list[int]] = []
    for label, weight in enumerate(weights):
        for members in sets:
            same = abs(weights[members[0]] - weight) <= _SAME * weight
            if same and overlaps[label, members].max() <= _SAME * weight**2:
                members.append(label)
                break
        else:
            sets.append([label])
    probabilities = weights[[members[0] for members in sets]]
    spans = [effects[m].sum(axis=0) / (p or 1) for m, p in zip(sets, probabilities, strict=True)]
    choice = np.full(len(effects), -1)
    for number, (members, span) in enumerate(zip(sets, spans, strict=True)):
        alike = [np.abs(span - other).max() < _SAME for other in spans]
        if abs(probabilities[alike].sum() - 1) < _SAME:
            choice[members] = number
    return choice, probabilities
