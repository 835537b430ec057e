"""A relay: detectors behind a passive network, whose click patterns are announced.

It belongs to Eve, so its description serves only to simulate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.language.limits import check_size
from qkdrate.language.place import Place, listing, shorten, unknown
from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Items, Section
from qkdrate.language.values import as_ket, stack
from qkdrate.problem.entries import Array
from qkdrate.problem.graph import distinct
from qkdrate.protocol.devices.detectors import MOST_DETECTORS, NO_OUTCOME
from qkdrate.quantum import clicks, linalg


@dataclass(frozen=True, eq=False)
class Relay:
    """Detector k sees `modes[k]`. Exactly the clicks `patterns[n]` give the label `owners[n]`."""

    place: Place
    labels: tuple[str, ...]
    detectors: tuple[str, ...]
    modes: Array
    patterns: Array
    owners: Array

    def on_light(self, photons: Array, dark_count: float) -> Array:
        """The chance of each label, in coherent light of these mean photon numbers by detector."""
        click, silent = clicks.click_chances(photons, dark_count)
        chances = np.zeros((*photons.shape[:-1], len(self.labels)))
        for pattern, owner in zip(self.patterns, self.owners, strict=True):
            chances[..., owner] += np.where(pattern, click, silent).prod(axis=-1)
        chances[..., -1] = np.maximum(1 - chances.sum(axis=-1), 0)
        return chances

    def on_pulses(
        self,
        fields: Sequence[Array],
        strays: Sequence[Array],
        phases: Sequence[Sequence[int]],
        dark_count: float,
    ) -> Array:
        """The chance of each label, by the intensities and then the signals of two sources.

        `fields[s][i, j]` are the amplitudes that a pulse of source s leaves at the detectors, and
        `strays` the mean numbers of its photons that do not interfere. Its global phase takes
        `phases[s][j]` values, or any if that is 0.
        """
        first, second = fields
        table = np.zeros((len(first), len(second), *map(len, phases), len(self.labels)))
        # The trapezoid rule is exact to rounding, once it has more nodes than the fringes need.
        contrast = 2 * math.prod(float(np.linalg.norm(own, axis=-1).max()) for own in fields)
        continuum = 2 * (8 + len(self.modes) + math.ceil(8 * math.sqrt(contrast) + contrast / 2))
        counts = np.lcm.outer(*phases)
        counts[counts == 0] = continuum
        steps = len(first) * len(second) * counts.sum() * len(self.modes)
        check_size("this link", 4 * steps, 30 * steps * len(self.patterns))
        for count in distinct(counts):
            a, b = np.nonzero(counts == count)
            turns = np.exp(2j * np.pi * np.arange(count) / count)[:, None]
            amplitudes = linalg.add(first[:, None, a, None], turns * second[None, :, b, None])
            stray = strays[0][:, None, a, None] + strays[1][None, :, b, None]
            table[:, :, a, b] = self.on_light(np.abs(amplitudes) ** 2 + stray, dark_count).mean(-2)
        return table.reshape(-1, *table.shape[2:])


def read_relay(entry: Section, scope: Scope) -> Relay:
    listed, outcomes = entry["relay"], entry["outcomes"]
    if len(listed) > MOST_DETECTORS:
        raise listed.place.error(f"there are more than {MOST_DETECTORS} detectors, the limit.")
    kets = [scope.read(formula, as_ket) for formula in listed.values()]
    with listed.place:
        modes = stack(kets, "modes")
        gain = linalg.eigenvalues(modes @ linalg.dagger(modes)).max()
    if gain > 1 + linalg.TOLERANCE:
        raise listed.place.error(
            f"these modes would amplify light: some input reaches the detectors {gain:.13g} times "
            "as bright. Use orthogonal modes of norm at most 1, such as [1, 1] and [1, -1] over "
            "sqrt(2)."
        )
    if not isinstance(outcomes, Section):
        raise outcomes.place.error(
            "give each label its sets of clicks, as in {left: [[L]], both: [[L, R]]}."
        )
    if NO_OUTCOME in outcomes:
        raise outcomes.places[NO_OUTCOME].error("all other clicks give none. Leave it out.")
    detectors = tuple(listed)
    owners: dict[tuple[bool, ...], str] = {}
    for label, sets in outcomes.items():
        for clicked in sets:
            if (pattern := _pattern(clicked, detectors)) in owners:
                raise clicked.place.error(
                    f"the clicks [{listing(word.text for word in clicked)}] already give "
                    f"'{shorten(owners[pattern])}'. Patterns must not overlap: list each once."
                )
            owners[pattern] = label
    labels = (*outcomes, NO_OUTCOME)
    numbers = np.array([labels.index(label) for label in owners.values()])
    return Relay(listed.place, labels, detectors, modes, np.array(list(owners)), numbers)


def _pattern(clicked: Items, detectors: tuple[str, ...]) -> tuple[bool, ...]:
    names = [word.text for word in clicked]
    for word in clicked:
        if word.text not in detectors:
            raise word.place.error(unknown("detector", word.text, detectors))
        if names.count(word.text) > 1:
            raise word.place.error(f"the detector '{shorten(word.text)}' is listed twice.")
    return tuple(detector in names for detector in detectors)
