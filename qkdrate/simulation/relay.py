"""A relay: detectors behind a passive network, whose click patterns are announced.

It belongs to Eve, so its description serves only to simulate.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.model.mixture import weights_of
from qkdrate.problem.entries import Array
from qkdrate.problem.graph import distinct
from qkdrate.problem.size import check_size
from qkdrate.quantum import clicks, linalg
from qkdrate.simulation.arm import Arm
from qkdrate.simulation.memory import Recovery

_PASSES = 100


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

    def on_light(self, photons: Array, dark_count: Array) -> Array:
        """The chance of each label, then that each detector fires, and last that any does.

        The light is coherent, with these mean photon numbers by detector.
        """
        click, silent = clicks.click_chances(photons, dark_count)
        chances = np.zeros((*photons.shape[:-1], len(self.labels)))
        for pattern, owner in zip(self.patterns, self.owners, strict=True):
            chances[..., owner] += np.where(pattern, click, silent).prod(axis=-1)
        chances[..., -1] = np.maximum(1 - chances.sum(axis=-1), 0)
        return np.concatenate([chances, click, 1 - silent.prod(axis=-1, keepdims=True)], axis=-1)

    def settled(
        self,
        respond: Callable[[Array, Array], Array],
        sent: Array,
        dark_count: float,
        recovery: Recovery,
    ) -> Array:
        """The chance of each label, once the detectors' memory has settled.

        `respond` gives a table of `on_light` for their efficiencies and dark counts, and `sent` has
        the chance of each of its rows. The relay has no rule for dead times, so they act as loss.
        """
        count, ones = len(self.labels), np.ones(len(self.modes))
        table, dark = respond(ones, dark_count * ones), dark_count * ones
        if not recovery:
            return table[..., :count]
        for _ in range(_PASSES):
            totals = np.tensordot(sent, table, sent.ndim)
            dark, before = (
                dark_count + (1 - dark_count) * recovery.afterpulse * totals[count:-1],
                dark,
            )
            if np.allclose(dark, before, rtol=1e-12, atol=0):
                break
            table = respond(ones, dark)
        unblinded, each = recovery.live_shares(totals[count:-1], totals[-1])
        table = (respond(each, each * dark) if recovery.alone else table)[..., :count] * unblinded
        # In a hold-off no detector fires, and the file may have a label for that.
        table += (1 - unblinded) * self.on_light(0 * ones, 0 * ones)[:count]
        return np.asarray(table)

    def on_pulses(
        self,
        pulses: Sequence[Array],
        phases: Sequence[Sequence[int]],
        arms: Sequence[Arm],
        efficiencies: Array,
        dark_counts: Array,
    ) -> Array:
        """As `on_light`, by the setting and then the signals of two sources.

        `pulses[s][i, j]` are the amplitudes that source s sends. Their global phase takes
        `phases[s][j]` values, or any if that is 0.
        """
        ports = np.split(self.modes, [pulses[0].shape[2]], axis=1)
        (first, first_stray), (second, second_stray) = map(_at_detectors, pulses, arms, ports)
        table = np.zeros(
            (len(first), len(second), *map(len, phases), len(self.labels) + len(self.modes) + 1)
        )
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
            photons = _interfering(first[:, None, a, None], turns * second[None, :, b, None], arms)
            photons = photons + (first_stray[:, None, a, None] + second_stray[None, :, b, None])
            table[:, :, a, b] = self.on_light(efficiencies * photons, dark_counts).mean(-2)
        return table.reshape(-1, *table.shape[2:])

    def at_phases(
        self,
        pulses: Sequence[Array],
        nodes: int,
        arms: Sequence[Arm],
        efficiencies: Array,
        dark_counts: Array,
    ) -> Array:
        """As `on_light`, by both signals and the first's phase less the second's, 2πn/`nodes`."""
        ports = np.split(self.modes, [pulses[0].shape[2]], axis=1)
        (first, first_stray), (second, second_stray) = map(_at_detectors, pulses, arms, ports)
        steps = first.size * second.shape[1] * nodes
        check_size("this link", 4 * steps, 30 * steps * len(self.patterns))
        turns = np.exp(2j * np.pi * np.arange(nodes) / nodes)[:, None]
        photons = _interfering(turns * first[0, :, None, None], second[0, :, None], arms)
        photons = photons + first_stray[0, :, None, None] + second_stray[0, :, None]
        return self.on_light(efficiencies * photons, dark_counts)


def _interfering(first: Array, second: Array, arms: Sequence[Arm]) -> Array:
    """The mean photon numbers where these amplitudes meet. The visibility scales the cross term."""
    visibility, apart = arms[0].visibility, np.abs(first) ** 2 + np.abs(second) ** 2
    return np.asarray(
        visibility * np.abs(linalg.add(first, second)) ** 2 + (1 - visibility) * apart
    )


def _at_detectors(pulses: Array, arm: Arm, ports: Array) -> tuple[Array, Array]:
    """One source's amplitudes at the detectors, and its photons that do not interfere.

    Those are the misaligned and the stray ones, which are spread over all modes.
    """
    modes = pulses.shape[2]
    arriving = linalg.product(pulses, math.sqrt(arm.transmittance) * arm.transfer(modes))
    stray = float(arm.misalignment) / max(modes - 1, 1)
    field = math.sqrt(1 - stray * modes) * linalg.product(arriving, linalg.dagger(ports))
    return field, (stray * weights_of(arriving)[..., None] + arm.background / modes) * weights_of(
        ports
    )
