"""The link that samples show. No key rests on it: it is there so that a wrong scale is seen."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array

_SIGNIFICANT = 5
_LARGE_PHASE = 5


@dataclass(frozen=True)
class Receiver:
    """A heterodyne receiver. `labels_of` gives the position of each outcome's label."""

    labels: tuple[str, ...]
    labels_of: Callable[[Array], Array]
    efficiency: float
    electronic_noise: float
    range: float | None


@dataclass(frozen=True)
class SeenLink:
    """As the keys of a `link`, each with its standard error. The `phase` is in degrees.

    The excess noise is referred to the input, so it is None if no signal is seen.
    """

    transmittance: float
    transmittance_error: float
    excess_noise: float | None
    excess_noise_error: float | None
    phase: float


class Moments:
    """Fits γ = g·α + noise, where the noise has the variance 1 + ν + |g|²·ξ/2 and |g|² = η·T."""

    def __init__(self, amplitudes: Array, receiver: Receiver) -> None:
        self._amplitudes, self._receiver = amplitudes, receiver
        self._rounds, self._sent, self._received, self._overlap = 0, 0.0, 0.0, 0j

    def add(self, signals: Array, outcomes: Array) -> None:
        sent = self._amplitudes[signals]
        self._rounds += len(sent)
        self._sent += float(np.vdot(sent, sent).real)
        self._received += float(np.vdot(outcomes, outcomes).real)
        self._overlap += complex(np.vdot(sent, outcomes))

    def link(self) -> tuple[SeenLink | None, list[str]]:
        """With notes on what no link gives."""
        if not (self._sent > 0 and self._rounds > 1 and self._received < 1e100):
            return None, []
        gain, efficiency = self._overlap / self._sent, self._receiver.efficiency
        variance = max(self._received - abs(gain) ** 2 * self._sent, 0) / (self._rounds - 1)
        doubt, spread = math.sqrt(variance / (2 * self._sent)), variance / math.sqrt(self._rounds)
        excess = variance - 1 - self._receiver.electronic_noise
        passed, is_seen = abs(gain) ** 2, abs(gain) > _SIGNIFICANT * doubt
        link = SeenLink(
            passed / efficiency,
            2 * abs(gain) * doubt / efficiency,
            2 * excess / passed if is_seen else None,
            2 * spread / passed if is_seen else None,
            math.degrees(math.atan2(gain.imag, gain.real)),
        )
        notes = []
        if excess < -_SIGNIFICANT * (variance - excess) / math.sqrt(self._rounds):
            notes.append(
                f"The samples have {variance / (variance - excess):.3g} times the least noise that "
                "this receiver can show, so the vacuum variance or the electronic noise is too "
                "high. That can overstate the key: do not use these counts."
            )
        elif excess > _SIGNIFICANT * spread + passed / 2:
            notes.append(
                f"The samples have {variance / (variance - excess):.3g} times the noise of the "
                "vacuum, which leaves no key. Check the vacuum variance, and any offset."
            )
        if link.transmittance > 1 + _SIGNIFICANT * link.transmittance_error:
            notes.append("More light arrives than is sent. Check the scale and the amplitudes.")
        if not is_seen:
            notes.append(
                "The samples do not follow the symbols. There may be too few, they may be out of "
                "step, or q and p may be swapped."
            )
        elif abs(link.phase) > _LARGE_PHASE + _SIGNIFICANT * math.degrees(doubt / abs(gain)):
            notes.append("The samples are turned against the signals. Correct their phase first.")
        return link, notes
