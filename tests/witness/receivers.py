"""What a file states of a receiver, and the effects of a real one on the light that arrives."""

import itertools
from functools import cache

import numpy as np
from scipy.special import gammaln
from scipy.stats import binom

from tests.witness import optics
from tests.witness.optics import text, within
from tests.witness.sources import mapping


class Detectors:
    """Threshold detectors in two bases, or one. `model` is exact, flags or one photon.

    `efficiencies` and `dark_count` are tolerances, as shares. The best detector has the nominal
    efficiency `best`.
    """

    def __init__(
        self,
        random,
        model,
        where="edge",
        *,
        modes=2,
        bases=2,
        passive=False,
        photons=None,
        best=0.8,
        dark=0.01,
        blurred=False,
        **tolerances,
    ):
        self.model, self.modes, self.passive, self.photons = model, modes, passive, photons
        self.tolerances, count = tolerances, bases * modes
        # Light of one photon more than any model here tracks.
        self.most = 1 if model == "one photon" else max(3, (photons or 0) + 1)
        self.names = [f"d{k}" for k in range(count)]
        self.labels = [*self.names, "none", *["multi"] * (model == "flags")]
        self.chances = random.dirichlet([8] * bases)
        fourier = np.exp(2j * np.pi * np.outer(range(modes), range(modes)) / modes) / modes**0.5
        second = fourier @ optics.unitary(random, modes, 0.1 * (model != "exact"))
        self.kets = np.vstack([np.eye(modes), second][:bases]) @ optics.unitary(random, modes)
        self.operators = self.kets[:, :, None] * self.kets[:, None].conj()
        self.blurred = blurred
        if blurred:
            self.operators = 0.9 * self.operators + 0.04 * np.eye(modes) / modes
        self.efficiencies, self.dark = random.uniform(0.7, 1, count), dark * random.random(count)
        if model == "exact":
            self.efficiencies, self.dark = np.ones(count), np.repeat(self.dark[:bases], 2)
        self.efficiencies *= best / self.efficiencies.max()
        self._realise(random, where)
        self.effects = self.effects_at(self.real_efficiencies, self.real_dark)

    def _realise(self, random, where):
        def limits(key, nominal):
            return np.outer(1 + self.tolerances.get(key, 0) * np.array([-1, 1]), nominal)

        self.efficiency_limits = limits("efficiencies", self.efficiencies)
        self.dark_limits = limits("dark_count", self.dark)
        self.real_dark = within(random, where, *self.dark_limits)
        real, gain = within(random, where, *self.efficiency_limits), self.greatest_gain()
        # Limits above 1 hold up to a loss that all detectors share.
        if gain > 1:
            real = real / gain if where == "low" or random.random() < 0.5 else np.minimum(real, 1)
        self.real_efficiencies = real

    def greatest_gain(self):
        """The chance that the best light is registered by the best detectors within the limits."""
        seen = self.efficiency_limits[1][:, None, None] * self.operators
        return np.linalg.eigvalsh(seen.reshape(-1, *[self.modes] * 3).sum(axis=1)).max()

    def effects_at(self, efficiencies, dark, weight=lambda _: 1):
        """From the chance that a set of detectors is silent, by inclusion and exclusion.

        Each set of detectors that fire counts with its `weight`.
        """
        count, size = len(self.names), len(optics.basis(self.modes, self.most))
        shares = np.repeat(self.chances, self.modes) if self.passive else 1
        seen = (shares * efficiencies)[:, None, None] * self.operators
        arrays = zip(self.chances, np.arange(count).reshape(-1, self.modes).tolist(), strict=True)

        @cache
        def silent(detectors):
            detectors = list(detectors)
            missed = np.eye(self.modes) - seen[detectors].sum(axis=0)
            return (1 - dark[detectors]).prod() * optics.on_each_photon(missed, self.most)

        effects = np.zeros((len(self.labels), size, size), complex)
        for chance, array in [(1, range(count))] if self.passive else arrays:
            for clicked in _subsets(array):
                others = set(array) - set(clicked)
                effect = (chance * weight(list(clicked))) * sum(
                    (-1) ** len(some) * silent(frozenset(others | set(some)))
                    for some in _subsets(clicked)
                )
                if not clicked or (len(clicked) > 1 and self.model == "flags"):
                    effects[count + bool(clicked)] += effect
                else:
                    effects[list(clicked)] += effect / len(clicked)
        return effects

    def text(self):
        stated = list(zip(self.names, self.operators if self.blurred else self.kets, strict=True))
        bases = (
            mapping((name, text(value)) for name, value in stated[first : first + self.modes])
            for first in range(0, len(stated), self.modes)
        )
        keys = {
            "detectors": f"[{', '.join(bases)}]",
            "probabilities": text(self.chances),
            "choice": "passive" if self.passive else "active",
            "efficiencies": text(self.efficiencies),
            "dark_count": text(self.dark),
            "assume_one_photon": self.model == "one photon",
        }
        if self.photons:
            keys["photons"] = self.photons
        if self.tolerances:
            keys["tolerances"] = mapping((key, f"{100 * x}%") for key, x in self.tolerances.items())
        return mapping(keys.items())


def _subsets(items):
    return [some for n in range(len(items) + 1) for some in itertools.combinations(items, n)]


class Relay:
    """Eve's announcement. A relay need not have the label `none`."""

    def __init__(self, labels):
        self.labels = labels
        self.effects = np.array([np.diag(row) for row in np.eye(len(labels))])

    def text(self):
        return f"{{outcomes: [{', '.join(self.labels)}]}}"


class Heterodyne:
    """Sectors of two rings within a range, from sums of |γ⟩⟨γ| over a grid, behind trusted loss."""

    modes, most, edges = 1, 40, (0.2, 0.9, 1.6)

    def __init__(self, sectors, efficiency, noise):
        self.sectors, self.efficiency, self.noise = sectors, efficiency, noise
        self.names = [f"{sector}_{ring}" for sector in range(sectors) for ring in (0, 1)]
        self.labels = [*self.names, "none", "beyond"]
        rings = [(*self.edges[ring : ring + 2], n) for n in range(sectors) for ring in (0, 1)]
        middle = sum(self._region(0, self.edges[0], n) for n in range(sectors))
        ideal = np.array([*(self._region(*ring) for ring in rings), middle])
        size, inside = self.most + 1, np.zeros_like(ideal)
        for lost in range(size):
            kept = np.arange(size - lost)
            amplitudes = binom.pmf(kept, kept + lost, efficiency / (1 + noise)) ** 0.5
            inside[:, lost:, lost:] += ideal[:, kept[:, None], kept] * np.outer(*[amplitudes] * 2)
        self.effects = np.array([*inside, np.eye(size) - inside.sum(axis=0)])

    def _region(self, inner, outer, sector):
        nodes, weights = np.polynomial.legendre.leggauss(48)
        inner, outer = np.array([inner, outer]) / (1 + self.noise) ** 0.5
        radii, n = inner + (outer - inner) * (nodes + 1) / 2, np.arange(self.most + 1)
        points = np.outer(radii, np.exp(2j * np.pi * (sector + nodes / 2) / self.sectors))
        points = points.reshape(-1, 1)
        kets = np.exp(n * np.log(points) - gammaln(n + 1) / 2 - abs(points) ** 2 / 2)
        areas = np.outer(weights * radii, weights).ravel() * (outer - inner) / (2 * self.sectors)
        return kets.T * areas @ kets.conj()

    def text(self):
        radius, ring, limit = self.edges
        return (
            f"{{heterodyne: {{range: {limit}, sectors: {self.sectors}, radius: {radius}, "
            f"rings: [{ring}], efficiency: {self.efficiency}, electronic_noise: {self.noise}}}}}"
        )
