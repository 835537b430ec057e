"""Mode pairing: two sources over two slots each, as one device of which no marginal is known.

Eve's announcements choose the pairs, so the sources' marginal does not hold for them. Each pulse is
purified by its photon number, and its label and phase are a measurement on that register. The basis
states are the registers' Fock vectors: the first source's two slots, then the second's.
"""

import itertools
import math

import numpy as np

from qkdrate.model.device import Device, KnownMarginal, diagonal
from qkdrate.model.slices import Chains, Pulses, Slicing, fock_vectors
from qkdrate.problem.size import check_size

_LEAST_LOGARITHM = -50
_STEP = np.array([-1, 1, 1, -1])


def in_two_slots(
    first: Pulses, second: Pulses, slicing: Slicing, cutoffs: tuple[int, int]
) -> Device:
    """A source's label is that of its first slot, then that of its second.

    Lemma. Given all announcements, the pairs are in some state with Eve, and each is measured
    alike. A label with the chance p and the Poisson weights P has the effect p·P_n/w_n, where
    w_n sums that over all labels. A correction for drift only turns the state, which is free.
    With tolerances w_n is unknown, so each Fock vector is scaled by the least w_n over the real
    one. That lowers the trace, and a last basis state with no outcome makes up for it.
    """
    sources, numbers, effects = (first, second), [], []
    for pulses, cutoff in zip(sources, cutoffs, strict=True):
        weights, photons = pulses.weights(cutoff), fock_vectors(cutoff)
        weights = weights / weights[0].sum(axis=0)
        both = weights[:, :, None, photons[:, 0]] * weights[:, None, :, photons[:, 1]]
        numbers.append(photons)
        effects.append(both.reshape(2, -1, len(photons)))
    check_size("these pairs", entries=effects[0].size * effects[1].size)
    of_first, of_second = np.indices([len(photons) for photons in numbers]).reshape(2, -1)
    vectors = np.hstack([numbers[0][of_first], numbers[1][of_second]])
    limits = effects[0][:, :, None, of_first] * effects[1][:, None, :, of_second]
    chains = Chains.of(vectors, _STEP, limits, slicing)

    bright = _bright_states(sources, cutoffs, slicing)
    known, count = len(chains.blocks), slicing.possible.size
    size = known + len(bright) + bool(len(chains.extra.value))
    state, label, chance = zip(
        *((known + n, *outcome) for n, outcomes in enumerate(bright) for outcome in outcomes),
        strict=True,
    )
    states = np.arange(size)
    trace = diagonal(1, size, 0 * states, states)
    return chains.device(
        (diagonal(count, size, label, state, np.array(chance)), diagonal(count, size)),
        KnownMarginal(trace, np.zeros(1, int), np.zeros(1, bool)),
        np.full(size, 1 / size),
        np.ones(size),
        None,
    )


def bright_mixtures(pulses: Pulses, cutoff: int) -> list[dict[int, float]]:
    """Distributions of a source's two labels, whose mixtures hold that of any bright Fock vector.

    Lemma. Let μ be the brightest label, and call those that are certainly dimmer decoys. A decoy ν
    has n photons at most (ν/μ)ⁿ·p_ν·e^(−ν)/(p_μ·e^(−μ)) times as often as μ has. Above the cut-off
    K, a pair with decoys and no other light is thus at most

        r = (ν/μ)^(K+1)·∏ p_ν·e^(−ν)/(p_μ·e^(−μ))

    times as likely as the pair with μ in each decoy's place, where ν is its brightest decoy. If m
    pairs lean on the same one, each takes an mth of it, and so stands to that share as m·r to 1.
    """
    chances, least, most = pulses.chances, pulses.least, pulses.most
    signal, count = int((least * (chances > 0)).argmax()), len(chances)
    mixtures, leaning = [], dict[int, dict[int, float]]()
    for pair in itertools.product(np.flatnonzero(chances).tolist(), repeat=2):
        if not (lit := [label for label in pair if most[label]]):
            continue
        ratio = most[lit].max() / least[signal]
        logarithm = (cutoff + 1) * math.log(ratio)
        logarithm += (np.log(chances[lit] / chances[signal]) + most[signal] - least[lit]).sum()
        if ratio >= 1 or logarithm > 0:
            mixtures.append({pair[0] * count + pair[1]: 1.0})
            continue
        first, second = (signal if most[label] else label for label in pair)
        bound = math.exp(max(logarithm, _LEAST_LOGARITHM))
        leaning.setdefault(first * count + second, {})[pair[0] * count + pair[1]] = bound
    for brighter, bounds in leaning.items():
        for label, bound in bounds.items():
            odds = len(bounds) * bound
            mixtures.append({label: odds / (1 + odds), brighter: 1 / (1 + odds)})
    return mixtures


def _bright_states(
    sources: tuple[Pulses, Pulses], cutoffs: tuple[int, int], slicing: Slicing
) -> list[tuple[tuple[int, float], ...]]:
    """The labels and their chances, for each basis state in which a source is above its cut-off.

    Lemma. Without the slice, the two sources' labels are independent measurements. So whatever the
    other source's label and the relay's outcome, this one's are a mixture of `bright_mixtures`. Eve
    is told which, and chooses the slice for each of its labels.
    """
    possible = slicing.possible
    labels = np.arange(possible.size).reshape(possible.shape)
    states: list[tuple[tuple[int, float], ...]] = []
    for axis, (pulses, cutoff) in enumerate(zip(sources, cutoffs, strict=True)):
        numbers, allowed = np.moveaxis(labels, axis, 0), np.moveaxis(possible, axis, 0)
        others = np.flatnonzero(np.outer(*[sources[1 - axis].chances] * 2))
        for mixture, other in itertools.product(bright_mixtures(pulses, cutoff), others):
            options = [numbers[label, other, allowed[label, other]].tolist() for label in mixture]
            check_size("these slices", 10 * (len(states) + math.prod(map(len, options))))
            choices = itertools.product(*options)
            states += [tuple(zip(chosen, mixture.values(), strict=True)) for chosen in choices]
    # A state adds nothing if Eve can give each of its labels alone.
    alone = {state[0][0] for state in states if len(state) == 1}
    return [s for s in dict.fromkeys(states) if len(s) == 1 or any(n not in alone for n, _ in s)]
