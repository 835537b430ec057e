"""Real devices under an attack: the file that describes them, their counts, and what Eve holds."""

import itertools
import math
from collections import defaultdict
from functools import cached_property, reduce

import numpy as np

from tests.witness.optics import root
from tests.witness.sources import mapping

# Doubles hold every count of so many rounds, and the margins are about 1e-7.
ROUNDS = 8 * 10**15


class Experiment:
    """`sifting` has, for each announcement, the numbers of each system's labels that it keeps.

    Each such label of the system `key` is a symbol. With `test`, the file asks for a finite key.
    """

    def __init__(self, sources, receivers, attack, sifting, key="A", test=None):
        self.sources, self.receivers, self.attack = sources, receivers, attack
        self.systems = dict(zip("ABC", [*sources, *receivers], strict=False))
        self.sifting, self.holder, self.test = sifting, "ABC".index(key), test
        self.settings = list(itertools.product(*(range(len(s.shares)) for s in sources)))
        flat = attack.reshape(-1, attack.shape[2])
        assert abs(flat.conj().T @ flat - np.eye(flat.shape[1])).max() < 1e-12

    def share(self, setting):
        return math.prod(s.shares[i] for s, i in zip(self.sources, setting, strict=True))

    def _attacked(self, setting, signals):
        sent = [s.sent(i, j) for s, i, j in zip(self.sources, setting, signals, strict=True)]
        sent = reduce(np.kron, sent, np.ones((1, 1)))
        return (self.attack.reshape(-1, len(sent)) @ sent).reshape(len(self.attack), -1)

    @cached_property
    def probabilities(self):
        """Of each joint outcome, by setting and labels, given the setting."""
        effects, table = reduce(np.kron, (r.effects for r in self.receivers)), {}
        outcomes = list(itertools.product(*(range(len(r.labels)) for r in self.receivers)))
        for setting in self.settings:
            # A signal has no outcomes at an intensity that alone leaves it out.
            chances = [
                s.chances[i] + ~s.chances.any(axis=0)
                for s, i in zip(self.sources, setting, strict=True)
            ]
            for signals in itertools.product(*(np.flatnonzero(c).tolist() for c in chances)):
                light = self._attacked(setting, signals)
                seen = np.einsum("kab,ba->k", effects, light @ light.conj().T).real
                table |= {(setting, signals + k): p for k, p in zip(outcomes, seen, strict=True)}
        return table

    def statistics(self):
        """The real average of each row of the problem that comes from the data."""
        return {f"P({self.name(*at)})": p for at, p in self.probabilities.items()}

    @cached_property
    def eves_states(self):
        """By key class, her unnormalised state for each symbol, per round that is sent."""
        return self.eves_states_with([receiver.effects for receiver in self.receivers])

    def eves_states_with(self, effects):
        states = {}
        for setting, (number, entry) in itertools.product(
            self._key_settings(), enumerate(self.sifting)
        ):
            factors = []
            for symbol in entry[self.holder]:
                kept = [[symbol] if n == self.holder else labels for n, labels in enumerate(entry)]
                pairs = zip(effects, kept[len(self.sources) :], strict=True)
                rows = reduce(np.kron, (root(each[labels].sum(axis=0)) for each, labels in pairs))
                signals = itertools.product(*kept[: len(self.sources)])
                kets = np.array([rows @ self._attacked(setting, each) for each in signals])
                kets = kets.reshape(len(kets) * len(rows), self.attack.shape[1], -1)
                factors.append(np.hstack(kets) * self.share(setting) ** 0.5)
            states[self._key_class(setting, number)] = [f @ f.conj().T for f in factors]
        return states

    def _key_settings(self):
        return list(itertools.product(*(range(s.key_intensities) for s in self.sources)))

    def _intensities(self, setting):
        pairs = zip(self.sources, setting, strict=True)
        return [source.intensities[i] for source, i in pairs if source.has_intensities]

    def _given(self, setting):
        names = self._intensities(setting)
        return f" | {', '.join(names)}" * bool(names)

    def _key_class(self, setting, number):
        return f"key of sifting[{number}]{self._given(setting)}"

    def _labels(self, outcome):
        return [system.labels[k] for system, k in zip(self.systems.values(), outcome, strict=True)]

    def name(self, setting, outcome):
        """As the rows of a problem have it."""
        pairs = zip(self.systems, self._labels(outcome), strict=True)
        return ", ".join(f"{name}={label}" for name, label in pairs) + self._given(setting)

    def _announcement(self, setting, outcome):
        for number, entry in enumerate(self.sifting * (setting in self._key_settings())):
            if all(k in labels for k, labels in zip(outcome, entry, strict=True)):
                return number
        return None

    def class_probabilities(self):
        classes = defaultdict(float)
        for (setting, outcome), p in self.probabilities.items():
            secret = 0
            if (number := self._announcement(setting, outcome)) is not None:
                secret = 1 - self.test
                classes[self._key_class(setting, number)] += self.share(setting) * p * secret
            classes[self.name(setting, outcome)] += self.share(setting) * p * (1 - secret)
        return classes

    def write(self, folder):
        """The protocol file, with the real statistics as its data."""
        (folder / "counts.csv").write_text(self._counts())
        entries = (
            mapping(
                (name, f"[{', '.join(system.labels[k] for k in labels)}]")
                for (name, system), labels in zip(self.systems.items(), entry, strict=True)
            )
            for entry in self.sifting
        )
        lines = [
            "systems:",
            *(f"  {name}: {system.text()}" for name, system in self.systems.items()),
            f"sifting: [{', '.join(entries)}]",
            f"key: {'ABC'[self.holder]}",
            "data: counts.csv",
            *[f"finite: {{test: {self.test}}}"] * (self.test is not None),
        ]
        (folder / "protocol.yaml").write_text("\n".join(lines))
        return folder / "protocol.yaml"

    def _counts(self):
        lasers = [name for name, s in zip("AB", self.sources, strict=False) if s.has_intensities]
        columns = ["intensity"] if len(lasers) == 1 else [f"intensity_{name}" for name in lasers]
        lines = [[*columns, *self.systems, "count", *["tested"] * bool(self.test)]]
        for (setting, outcome), p in self.probabilities.items():
            count = round(ROUNDS * self.share(setting) * max(p, 0))
            lines.append([*self._intensities(setting), *self._labels(outcome), count])
            if self.test:
                sifted = self._announcement(setting, outcome) is not None
                lines[-1].append(round(count * self.test) * sifted)
        return "\n".join(",".join(map(str, line)) for line in lines)
