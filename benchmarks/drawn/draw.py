"""The random choices behind one system, and the pieces of a file that several kinds share."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")
#: A protocol file, or one of its sections.
Section = dict[str, Any]

#: The polar and azimuthal angles of each signal on the Bloch sphere, in units of π.
_BLOCH = {"H": (0, 0), "V": (1, 0), "D": (0.5, 0), "A": (0.5, 1), "R": (0.5, 0.5), "L": (0.5, 1.5)}
KETS = dict(zip(_BLOCH, ("zero", "one", "plus", "minus", "plus_i", "minus_i"), strict=True))


def rounded(value: float) -> float:
    return float(f"{value:.4g}")


def normalised(weights: Sequence[float]) -> list[float]:
    return [float(f"{weight / sum(weights):.15g}") for weight in weights]


class Draw:
    """Both forms of a system make the same choices, and differ only where a flaw is applied."""

    def __init__(self, number: int, is_broken: bool) -> None:
        self._design = np.random.default_rng([number, 0])
        self._errors = np.random.default_rng([number, 1])
        self._is_broken = is_broken
        self.flaws: list[str] = []

    def uniform(self, low: float, high: float) -> float:
        return rounded(self._design.uniform(low, high))

    def log_uniform(self, low: float, high: float) -> float:
        return rounded(math.exp(self._design.uniform(math.log(low), math.log(high))))

    def choice(self, *options: T) -> T:
        return options[self._design.integers(len(options))]

    def chance(self, probability: float) -> bool:
        return bool(self._design.random() < probability)

    def choose_flaws(self, *possible: str) -> None:
        """The broken form gets each with even odds, and at least one."""
        chosen: list[str] = []
        while not chosen:
            chosen = [flaw for flaw in possible if self.chance(0.5)]
        self.flaws = chosen if self._is_broken else []

    def error(self, flaw: str) -> float:
        """From 1% to 4% either way, or 0 without this flaw."""
        if flaw not in self.flaws:
            return 0
        return rounded(self._errors.choice([-1, 1]) * self._errors.uniform(0.01, 0.04))

    def off(self, flaw: str, value: float) -> float:
        return rounded(value * (1 + self.error(flaw))) if flaw in self.flaws else value

    def loss(self, flaw: str, decibels: float) -> float:
        """The error is a share of the light that passes."""
        return rounded(decibels - 10 * math.log10(1 + self.error(flaw)))

    def probabilities(self, weights: Iterable[float]) -> list[float]:
        return normalised([weight * (1 + self.error("probabilities")) for weight in weights])

    def qubits(self, labels: str) -> dict[str, str]:
        """Polarisations, which the flaw `states` turns by a few hundredths of a radian."""
        if "states" not in self.flaws:
            return {label: KETS[label] for label in labels}
        return {
            label: "bloch({}, {})".format(
                *(f"{angle} * pi{self.error('states'):+}" for angle in _BLOCH[label])
            )
            for label in labels
        }

    def efficiencies(self, nominal: Mapping[Any, float]) -> dict[Any, float]:
        return {label: self.off("detectors", value) for label, value in nominal.items()}

    def twice(self, sender: Callable[[], Section]) -> Section:
        """Two senders of one design, each with errors of its own."""
        state = self._design.bit_generator.state
        first = sender()
        self._design.bit_generator.state = state
        return {"A": first, "B": sender()}

    def finite(self, fewest: float, most: float, **more: float) -> Section:
        """Half of the systems get a key of finite size."""
        rounds = f"{self.log_uniform(fewest, most):.0e}"
        return {"finite": {"rounds": rounds, **more}} if self.chance(0.5) else {}

    def key(self, *sifting: Section) -> Section:
        code = {"efficiency": self.uniform(1.05, 1.2)}
        return {"sifting": list(sifting), "key": "A", "error_correction": code}


def kept(labels: Sequence[Any]) -> Section:
    """The entry of `sifting` in which both parties have one of these labels."""
    return {"A": list(labels), "B": list(labels)}


def biased(pz: float, count: int, in_key: int = 2) -> list[float]:
    """The first `in_key` of `count` choices share `pz`, and the others the rest."""
    return [pz / in_key] * in_key + [(1 - pz) / (count - in_key)] * (count - in_key)
