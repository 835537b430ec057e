"""One round of real devices with memory, in which Eve knows what the earlier rounds have left."""

import itertools
import math
from collections import defaultdict
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import block_diag

from tests.witness import optics
from tests.witness.experiment import Experiment
from tests.witness.receiver_map import channel_of
from tests.witness.sources import Source, _turned, mapping

FRESH, BLIND = "fresh", "blind"


class Remembering:
    """Detectors on the light beside a *state*: fresh, blind, or the number of one that afterpulses.

    A click of detector k leaves a charge with the chance `chances[k]`, of at most `afterpulse`.
    """

    def __init__(self, detectors, *, hold_off=0, afterpulse=0, shares=1):
        self.detectors, self.labels = detectors, detectors.labels
        self.hold_off, self.afterpulse = hold_off, afterpulse
        count = len(detectors.names) if detectors.passive else detectors.modes
        self.chances = np.resize(afterpulse * np.resize(shares, count), len(detectors.names))
        self.states = [FRESH, *[BLIND] * bool(hold_off), *range(count if afterpulse else 0)]
        self.place = np.arange(len(detectors.names)) % count
        self.effects = self.weighted(lambda fired, spent: 1)

    def weighted(self, weight):
        """The effects, if a round counts `weight(chances of those that fire, charges spent)`."""
        each = [self._effects(state, weight) for state in self.states]
        return np.array([block_diag(*effects) for effects in zip(*each, strict=True)])

    def _effects(self, state, weight):
        detectors, lit = self.detectors, state != BLIND
        dark = np.maximum(lit * detectors.real_dark, [place == state for place in self.place])
        return detectors.effects_at(
            lit * detectors.real_efficiencies,
            dark,
            lambda fired: weight(self.chances[fired], state not in (FRESH, BLIND)),
        )

    def channel(self, measurement):
        """Eve passes light on to fresh detectors. Otherwise she sends the label that is due."""
        added = bool(self.hold_off) + len(self.labels) * bool(self.afterpulse)
        blocks, lower = measurement.blocks[:-added], measurement.lower[:, :-added, :-added]
        fresh = channel_of(self.detectors, replace(measurement, blocks=blocks, lower=lower))
        size = len(self.detectors.effects[0])
        later = size * (len(self.states) - 1)
        channel = [np.pad(block, [(0, 0), (0, 0), (0, later), (0, later)]) for block in fresh]
        is_blind = np.repeat([state == BLIND for state in self.states], size)
        is_spent = np.repeat([state not in (FRESH, BLIND) for state in self.states], size)
        sent = [np.diag(1.0 * is_blind)] * bool(self.hold_off)
        sent += [*self.effects * is_spent] * bool(self.afterpulse)
        return channel + [effect.T[None, None] for effect in sent]

    def text(self):
        keys = f"hold_off: {self.hold_off}, afterpulse: {self.afterpulse}"
        return f"{self.detectors.text()[:-1]}, {keys}}}"


class Round(Experiment):
    """The `attack` is on the light, and Eve also knows each receiver's state.

    A fifth of the rounds are blind, and she spends as many charges as she gets.
    """

    def __init__(self, sources, receivers, attack, *others):
        def spending(share):
            remembered = _with_states(attack, receivers, share)
            super(Round, self).__init__(sources, receivers, remembered, *others)
            return self.balance

        # The balance is affine in the share, since at most one receiver spends in a round.
        if saved := spending(0):
            spending(0.5 * saved / (saved - spending(0.5)) * (1 - 1e-9))

    @property
    def balance(self):
        """The charges that a round gets, less those that it spends."""
        weights = [lambda fired, spent: 1, lambda fired, spent: fired.sum() - spent]
        return sum(
            sum(self._weighted([weights[r is one] for r in self.receivers]).class_totals.values())
            for one in self.receivers
        )

    @property
    def class_totals(self):
        return {at: self.share(at[0]) * p for at, p in self.probabilities.items()}

    def tilted_classes(self, price):
        """Each class's average of e^(price·(charges got − charges spent))."""

        def weight(fired, spent):
            return (1 - fired + fired * math.exp(price)).prod() * math.exp(-price * spent)

        return self._weighted([weight] * len(self.receivers)).class_probabilities()

    @cached_property
    def eves_states(self):
        """She is told all about a round that really leaves a charge, or spends one."""
        return self.eves_states_with(
            [
                r.weighted(lambda fired, spent: (1 - fired).prod() * (not spent))
                for r in self.receivers
            ]
        )

    def _weighted(self, weights):
        other = object.__new__(Round)
        other.__dict__ = {n: v for n, v in vars(self).items() if n != "probabilities"}
        other.receivers = [
            _Effects(r.labels, r.weighted(w)) for r, w in zip(self.receivers, weights, strict=True)
        ]
        return other


class _Effects:
    def __init__(self, labels, effects):
        self.labels, self.effects = labels, effects


def _with_states(attack, receivers, spending):
    histories = {}
    for states in itertools.product(*(range(len(r.states)) for r in receivers)):
        names = [r.states[n] for r, n in zip(receivers, states, strict=True)]
        if (spent := sum(name not in (FRESH, BLIND) for name in names)) < 2:
            histories[states] = spent, 0.25 ** names.count(BLIND)
    totals = np.bincount(*zip(*histories.values(), strict=True))
    branches = []
    for states, (spent, weight) in histories.items():
        chance = (1 - spending, spending)[spent] * weight / totals[spent]
        places = (
            np.kron(np.eye(len(r.states))[:, [n]], np.eye(len(r.detectors.effects[0])))
            for r, n in zip(receivers, states, strict=True)
        )
        branches.append(chance**0.5 * np.tensordot(reduce(np.kron, places), attack, 1))
    return np.concatenate(branches, axis=1)


class Correlated(Source):
    """Each pulse is turned by all earlier ones, and its setting turns the later ones by `angles`.

    They are as bright as any. Eve gets them purified, so only their overlap matters.
    """

    def __init__(self, random, kind, angles, **keys):
        self.angles, self.random = angles, random
        super().__init__(random, kind, angle=sum(angles), **keys)

    def _realise(self, random, where):
        numbers = optics.poisson(self.greatest.max(), 0) if self.is_laser else self.numbers
        # The most that the proof allows. The real overlap comes from the photons' kets.
        lost = numbers @ np.arange(len(numbers)) * np.square(self.angles).sum()
        self.tolerances["side_channel"] = lost
        super()._realise(random, where)
        overlap = math.prod(
            sum(p * overlap_of_photons(angle, n) for n, p in enumerate(numbers[:12]))
            for angle in self.angles
        )
        self.beside = {at: _turned(random, self.blank, math.acos(overlap)) for at in self.beside}

    def text(self):
        tolerances = self.tolerances
        self.tolerances = {k: v for k, v in tolerances.items() if k == "intensities"}
        text, self.tolerances = super().text(), tolerances
        return f"{text[:-1]}, correlations: {mapping([('angle', list(self.angles))])}}}"


def overlap_of_photons(angle, photons):
    """Of so many photons in a mode, and in one that is turned by this angle."""
    modes = [1, 0], [math.cos(angle), math.sin(angle)]
    return abs(np.vdot(*(optics.photons_in(mode, photons) for mode in modes)))


class PublicErrors(Experiment):
    """Eve hears the difference between the two parties' symbols."""

    @cached_property
    def eves_states(self):
        states = defaultdict(list)
        for number, (first, second) in enumerate(self.sifting):
            for difference in range(len(first)):
                pairs = [
                    ([a], [b]) for a, b in zip(first, np.roll(second, difference), strict=True)
                ]
                single = Experiment(self.sources, self.receivers, self.attack, pairs)
                for setting in self._key_settings():
                    kind = "wrong" if difference else "right"
                    states[f"{kind} {self._key_class(setting, number)}"].append(
                        np.roll(
                            [
                                single.eves_states[single._key_class(setting, n)][0]
                                for n in range(len(pairs))
                            ],
                            -difference * self.holder,
                            axis=0,
                        )
                    )
        return {
            name: [block_diag(*each) for each in zip(*told, strict=True)]
            for name, told in states.items()
        }

    def class_probabilities(self):
        classes = super().class_probabilities()
        for name in [name for name in classes if name.startswith("key")]:
            del classes[name]
        for name, states in self.eves_states.items():
            classes[name] = (1 - self.test) * sum(states).trace().real
        return classes

    def write(self, folder):
        path = super().write(folder)
        path.write_text(path.read_text() + "\nerror_correction: {errors: public}")
        return path
