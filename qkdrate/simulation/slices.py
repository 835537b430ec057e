"""What a relay announces for two phase-randomised sources, by the slice of their phases."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qkdrate.model.slices import Slicing
from qkdrate.problem.entries import Array
from qkdrate.simulation.arm import Arm
from qkdrate.simulation.memory import Recovery
from qkdrate.simulation.relay import Relay


def harmonics_of_a_slot(
    relay: Relay,
    means: Sequence[Array],
    chances: Array,
    arms: Sequence[Arm],
    recovery: Recovery,
) -> Array:
    """By both labels, order and outcome, the Fourier series of that outcome's probability.

    It is a function of the first source's phase less the second's. `chances` are the labels'.
    """
    pulses = [np.sqrt(mean)[None, :, None] for mean in means]
    contrast = 2 * math.sqrt(
        math.prod(m.max() * a.transmittance for m, a in zip(means, arms, strict=True))
    )
    # The series is exact to rounding, once it has more terms than the fringes need.
    nodes = 4 * (8 + len(relay.modes) + math.ceil(8 * math.sqrt(contrast) + contrast / 2))
    respond = partial(relay.at_phases, pulses, nodes, arms)
    sent = np.repeat(chances[..., None], nodes, axis=2) / nodes
    table = relay.settled(respond, sent, arms[0].dark_count, recovery)
    return np.asarray(np.fft.fft(table * sent[..., None], axis=2))


def by_slice(harmonics: Array, slicing: Slicing) -> Array:
    """The probabilities by both labels, slice and outcome."""
    nodes = harmonics.shape[2]
    orders = (np.arange(nodes) + nodes // 2) % nodes - nodes // 2
    sliced = (slicing.harmonics(orders).conj() @ harmonics).real / slicing.count
    table = np.concatenate([sliced, harmonics[:, :, :1].real], axis=2)
    return np.asarray(np.maximum(table, 0) * slicing.possible[..., None])


def paired(harmonics: Array, span: int) -> tuple[Array, float]:
    """The series for a pair of slots with a click, and the pairs for each slot.

    The last outcome is no click. A pair's phase is that of its second slot less that of its first.
    """
    clicks = harmonics[..., :-1]
    if not (chance := min(float(clicks[:, :, 0].real.sum()), 1.0)):
        return harmonics[:0], 0.0
    both = np.einsum("abkc,ABkC->aAbBkcC", clicks.conj() / chance, clicks / chance)
    first, second, orders, outcomes = clicks.shape
    in_time = -math.expm1(span * math.log1p(-chance)) if chance < 1 else 1.0
    pairs = chance * in_time / (1 + in_time)
    return both.reshape(first**2, second**2, orders, outcomes**2), pairs
