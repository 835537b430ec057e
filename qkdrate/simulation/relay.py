"""A relay: detectors behind a passive network, whose click patterns are announced.

It belongs to Eve, so its description serves only to simulate.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.model.mixture import weights_of
from qkdrate.problem.entries import Array
from qkdrate.problem.graph import distinct
from qkdrate.problem.size import check_size
from qkdrate.quantum import clicks, linalg
from qkdrate.simulation.arm import Arm


@dataclass(frozen=True, eq=False)
class Relay:
    """Detector k sees `modes[k]`. Exactly the clicks `patterns[n]` give the label `owners[n]`.

    All other clicks give the last of the `labels`.
    """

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
        self, pulses: Sequence[Array], phases: Sequence[Sequence[int]], arms: Sequence[Arm]
    ) -> Array:
        """The chance of each label, by the setting and then the signals of two sources.

        `pulses[s][i, j]` are the amplitudes that source s sends. Their global phase takes
        `phases[s][j]` values, or any if that is 0.
        """
        ports = np.split(self.modes, [pulses[0].shape[2]], axis=1)
        (first, first_stray), (second, second_stray) = map(_at_detectors, pulses, arms, ports)
        table = np.zeros((len(first), len(second), *map(len, phases), len(self.labels)))
        # The trapezoid rule is exact to rounding, once it has more nodes than the fringes need.
        contrast = 2 * math.sqrt(weights_of(first).max() * weights_of(second).max())
        continuum = 2 * (8 + len(self.modes) + math.ceil(8 * math.sqrt(contrast) + contrast / 2))
        counts = np.lcm.outer(*phases)
        counts[counts == 0] = continuum
        steps = len(first) * len(second) * counts.sum() * len(self.modes)
        check_size("this link", 4 * steps, 30 * steps * len(self.patterns))
        for count in distinct(counts):
            a, b = np.nonzero(counts == count)
            turns = np.exp(2j * np.pi * np.arange(count) / count)[:, None]
            amplitudes = linalg.add(first[:, None, a, None], turns * second[None, :, b, None])
            stray = first_stray[:, None, a, None] + second_stray[None, :, b, None]
            photons = np.abs(amplitudes) ** 2 + stray
            table[:, :, a, b] = self.on_light(photons, arms[0].dark_count).mean(-2)
        return table.reshape(-1, *table.shape[2:])


def _at_detectors(pulses: Array, arm: Arm, ports: Array) -> tuple[Array, Array]:
    """One source's amplitudes at the detectors, and its photons that do not interfere.

    Those are the misaligned ones, which are spread over all modes.
    """
    modes = pulses.shape[2]
    arriving = linalg.product(pulses, math.sqrt(arm.transmittance) * arm.transfer(modes))
    stray = arm.misalignment / max(modes - 1, 1)
    field = math.sqrt(1 - stray * modes) * linalg.product(arriving, linalg.dagger(ports))
    return field, stray * weights_of(arriving)[..., None] * weights_of(ports)
