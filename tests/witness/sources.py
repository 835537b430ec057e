"""What a file states of a source, and one real source within those limits."""

import math
from functools import cache

import numpy as np

from tests.witness import optics
from tests.witness.optics import gaussian, text, unit, weight, within

#: The term of a pulse whose phase is not random, beside the photon numbers of one whose phase is.
FIXED = -1


class Source:
    """A pulse is a mixture of *terms*: photon numbers, or those modulo a number of phases.

    `kind` is signals, gram, photon_numbers, continuous, discrete or decoys. A vector of light has a
    row for each Fock state ⊗ stated side channel ⊗ unknown side channel, and a column for each
    state of an ancilla that nobody holds.
    """

    def __init__(
        self,
        random,
        kind,
        where="edge",
        *,
        signals=4,
        modes=2,
        means=(0.3, 0.1),
        phases=1,
        cutoff=2,
        tagged_from=2,
        orthogonal=False,
        side_kets=False,
        by_intensity=False,
        unsent=False,
        key_intensities=1,
        **tolerances,
    ):
        self.kind, self.tolerances, self.key_intensities = kind, tolerances, key_intensities
        self.cutoff, self.tagged_from, self.phases = cutoff, tagged_from, phases
        self.is_laser = kind in ("continuous", "discrete", "decoys")
        self.has_intensities = kind in ("continuous", "discrete")
        self.angle, self.uniformity = self.limit("angle"), tolerances.get("phase_uniformity", 1)
        self._state(random, signals, modes, means, orthogonal, side_kets)
        self._choose(random, by_intensity, unsent)
        coherent = kind in ("discrete", "decoys") or self.uniformity < 1
        self.most = 12 if coherent else cutoff + 1 if self.is_laser else len(self.numbers) - 1
        self._number_states = cache(lambda mode: optics.number_states(mode, self.most))
        self._realise(random, where)
        self.pulses = {
            place: self._pulse(random, where, *place) for place in np.ndindex(self.means.shape)
        }

    def limit(self, key):
        return self.tolerances.get(key, 0)

    def _state(self, random, signals, modes, means, orthogonal, side_kets):
        self.signals, self.decoys = signals, len(means) * (self.kind == "decoys")
        count = signals + self.decoys
        self.labels = [f"s{j}" for j in range(count)]
        self.modes = np.array([unit(gaussian(random, modes)) for _ in range(count)])
        if orthogonal:
            self.modes = np.vstack([optics.unitary(random, 2) for _ in range(count // 2)])
        self.modes[signals:] = 1
        self.side = np.ones((count, 1))
        if side_kets:
            self.side = np.array([unit([1, 0] + 0.3 * gaussian(random, 2)) for _ in range(count)])
        self.numbers = random.dirichlet([4] * 4) if self.kind == "photon_numbers" else [0, 1]
        if self.kind == "decoys":
            self.means = np.array([[*random.uniform(0.05, 0.2, signals), *means]])
        elif self.is_laser:
            self.means = np.outer(means, random.uniform(0.9, 1, count))
        else:
            self.means = np.ones((1, count))
        self.intensities = [f"i{i}" for i in range(len(self.means))]
        spread = self.limit("intensities")
        self.least, self.greatest = self.means * (1 - spread), self.means * (1 + spread)
        if self.has_intensities or self.decoys:
            # A vacuum of finite extinction.
            self.greatest[self.means == 0] = spread / 10

    def _choose(self, random, by_intensity, unsent):
        """The first intensity may have only two signals, and the last signal may be `unsent`."""
        intensities, count = self.means.shape
        self.shares = random.dirichlet([8] * intensities)
        common = np.pad(random.dirichlet([8] * (count - unsent)), (0, int(unsent)))
        self.chances = np.tile(common, (intensities, 1))
        if by_intensity:
            self.chances[0] = np.pad(random.dirichlet([8, 8]), (0, count - 2))

    def _realise(self, random, where):
        self.real_means = within(random, where, self.least, self.greatest)
        # The phase of a mode matters only where that of the pulse is not uniformly random.
        free = self.kind not in ("discrete", "decoys") and self.uniformity == 1
        self.real_modes = np.array(
            [
                _turned(random, mode, _up_to(random, where, self.angle), with_phase=not free)
                * np.exp(2j * np.pi * random.random() * free)
                for mode in self.modes
            ]
        )
        angle = math.asin(self.limit("side_channel") ** 0.5)
        self.blank = np.eye(1 + bool(angle))[0]
        self.beside = {
            place: _turned(random, self.blank, _up_to(random, where, angle))
            for place in np.ndindex(self.means.shape)
        }
        # The phase has the density q/2π, and otherwise one of these values.
        count = 1 + (self.uniformity < 1 and where == "inside")
        shifts = random.uniform(0, 2 * np.pi, count) * (self.uniformity < 1)
        photons = optics.photon_numbers(self.modes.shape[1], self.most)
        self._shifts = np.exp(1j * np.outer(photons, shifts)) * random.dirichlet([4] * count) ** 0.5
        self.size = len(photons) * self.side.shape[1] * len(self.blank)

    def terms(self, j, mean):
        """The weight and the amplitudes by photon number of each term of signal j."""
        photons = np.arange(self.most + 1)
        if not self.is_laser:
            return {n: (p, photons == n) for n, p in enumerate(self.numbers) if p}
        poisson = optics.poisson(mean, self.most)
        amplitudes = poisson[photons] ** 0.5
        if self.kind == "discrete" or (self.kind == "decoys" and j < self.signals):
            kets = [amplitudes * (photons % self.phases == k) for k in range(self.phases)]
            return {
                k: (weight(ket), unit(ket) if ket.any() else photons == k)
                for k, ket in enumerate(kets)
            }
        # Every attack here begins by taking any photons above the `most` away.
        chances = self.uniformity * np.append(poisson[: self.most], poisson[self.most :].sum())
        terms = {n: (p, photons == n) for n, p in enumerate(chances)}
        return terms | ({FIXED: (1 - self.uniformity, amplitudes)} if self.uniformity < 1 else {})

    def real_terms(self, i, j):
        if self.uniformity < 1 and not self.greatest[i, j]:
            return {0: (1, np.arange(self.most + 1) == 0)}
        terms, brightest = self.terms(j, self.real_means[i, j]), self.terms(j, self.greatest[i, j])
        return {name: term for name, term in terms.items() if brightest[name][0]}

    def light(self, amplitudes, mode, j):
        """With these amplitudes by photon number, and nothing in the unknown side channel."""
        fock = (amplitudes @ self._number_states(tuple(mode)))[:, None] * self._shifts
        beside = np.outer(self.side[j], self.blank).ravel()
        return (fock[:, None] * beside[:, None]).reshape(self.size, -1)

    def with_side_channel(self, light, i, j):
        blank = light.reshape(-1, len(self.blank), light.shape[1])[:, :1]
        return (blank * self.beside[i, j][:, None]).reshape(light.shape)

    def _pulse(self, random, where, i, j):
        """The unnormalised vector of each term. Together they purify what is really sent."""
        terms = self.real_terms(i, j)
        pulse = np.array(
            [
                chance**0.5 * self.with_side_channel(self.light(ket, self.real_modes[j], j), i, j)
                for chance, ket in terms.values()
            ]
        )
        if angle := _up_to(random, where, math.asin(self.limit("leakage") ** 0.5)):
            # The error is any light, or it lies in one term, or it changes the terms' weights.
            error = gaussian(random, *pulse.shape)
            if (style := random.integers(3) * (len(terms) > 1)) == 1:
                error *= (np.arange(len(terms)) == random.integers(min(len(terms), 3)))[
                    :, None, None
                ]
            elif style == 2:
                error = 1e-3 * error + pulse * random.normal(size=(len(terms), 1, 1))
            error = unit(error - pulse * np.vdot(pulse, error))
            pulse = math.cos(angle) * pulse + math.sin(angle) * error
        return dict(zip(terms, pulse, strict=True))

    def sent(self, i, j):
        """A factor of the state of signal j at intensity i, times the chance of that signal."""
        return self.chances[i, j] ** 0.5 * np.hstack(list(self.pulses[i, j].values()))

    def text(self):
        keys = {"probabilities": text(self.chances[-1])}
        if self.kind == "gram":
            gram = self.modes.conj() @ self.modes.T
            keys["gram"] = self._by_label((gram + gram.conj().T) / 2)
        elif self.kind == "decoys":
            keys["coherent"] = self._by_label((self.modes * self.means.T**0.5)[: self.signals])
            keys["decoys"] = self._by_label(self.means[0, self.signals :], self.signals)
            keys["cutoff"] = self.cutoff
        elif self.is_laser:
            keys |= self._laser_keys()
        else:
            keys["signals"] = self._by_label(self.modes)
        if self.kind == "photon_numbers":
            keys |= {"photon_numbers": text(self.numbers), "tagged_from": self.tagged_from}
        if self.side.shape[1] > 1:
            keys["side_channel"] = self._by_label(self.side)
        limits = dict(self.tolerances)
        if (self.has_intensities or self.decoys) and (spread := self.limit("intensities")):
            named = (self.labels, self.means.T) if self.decoys else (self.intensities, self.means)
            limits["intensities"] = mapping(
                (name, f"{100 * spread}%" if means.any() else text([0, spread / 10]))
                for name, means in zip(*named, strict=True)
            )
        return mapping([*keys.items(), *[("tolerances", mapping(limits.items()))] * bool(limits)])

    def _laser_keys(self):
        names = self.intensities
        keys = {
            "coherent": self._by_label(self.modes),
            "intensities": mapping(zip(names, map(self._by_label, self.means), strict=True)),
            "intensity_probabilities": text(self.shares),
            "key_intensities": f"[{', '.join(names[: self.key_intensities])}]",
        }
        if self.kind == "continuous" or self.phases > 1:
            keys["phases"] = "continuous" if self.kind == "continuous" else self.phases
            keys |= {"cutoff": self.cutoff, "tagged_from": self.tagged_from}
        if (self.chances != self.chances[-1]).any():
            rows = zip(names, map(text, self.chances[:-1]), strict=False)
            keys["probabilities_by_intensity"] = mapping(rows)
        return keys

    def _by_label(self, values, first=0):
        return mapping(zip(self.labels[first:], map(text, values), strict=False))


def mapping(items):
    return "{" + ", ".join(f"{key}: {value}" for key, value in items) + "}"


def _up_to(random, where, limit):
    return limit * (random.random() if where == "inside" else 1)


def _turned(random, ket, angle, *, with_phase=False):
    """A ket whose overlap with this one has the real part cos(angle)."""
    step = gaussian(random, len(ket))
    overlap = np.vdot(ket, step)
    step -= ket * (overlap.real if with_phase else overlap)
    if len(ket) == 1 and not with_phase:
        return ket
    return math.cos(angle) * ket + math.sin(angle) * unit(step)
