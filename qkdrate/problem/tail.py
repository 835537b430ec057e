"""What is paid for the photon numbers that a problem's levels leave out.

docs/heterodyne.md derives both payments. certificate/tail.py repeats them with every
rounding error enclosed.
"""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array, Entries

#: u of the derivation. Any share would do, and the cost hardly depends on which.
MIXING = 2.0**-26

_ROUND_UP = 1 + 1e-9
_EPSILON = float(np.finfo(float).eps)
_MOST_PASSES = 30


@dataclass(frozen=True)
class Tail:
    """The problem's key state is below the real one plus a part of trace `weight`.

    The key has at most this many `symbols`. The same bound pays for a dead time. `weight` is then
    the chance of a crowded key round, `rest` that of any other key round, and `share` is u.
    """

    weight: float
    symbols: int
    share: float = MIXING
    rest: float = 1.0

    def __post_init__(self) -> None:
        if not (0 < self.share < 1 and 0 <= self.rest < math.inf):
            raise InputError("a tail needs a share between 0 and 1, and a rest from 0 up.")
        if not (0 <= self.weight < math.inf and self.symbols >= 1):
            raise InputError("a tail needs a weight from 0 up, and at least one symbol.")

    @property
    def bits(self) -> float:
        """How far the real entropy may lie below the problem's."""
        nats = self.weight * math.log(self.symbols / self.share)
        nats -= self.rest * math.log1p(-self.share)
        return nats / math.log(2) * _ROUND_UP


@dataclass(frozen=True, eq=False)
class ClassTail:
    """Class c's real probability is within Σ_b reach[c, b]·p_b of the problem's p_c.

    `reach` is one matrix. The classes b pay for the tail, and give no key.
    """

    reach: Entries
    symbols: int

    def __post_init__(self) -> None:
        values = self.reach.value
        if values.dtype.kind != "f" or not ((values >= 0) & (values <= 1)).all():
            raise InputError("the reach of a tail must hold numbers from 0 to 1.")
        if self.symbols < 1:
            raise InputError("a tail needs at least one symbol.")

    def paid(self, bits: Array, order: float, keyed: Array) -> tuple[Array, float]:
        """Weights that are a plan for the real devices, from `bits` that are one for the problem.

        `keyed` marks the classes that give key. The result is −∞ if the payers cannot pay.
        With it comes the most that the last class overpays, as a part of 2^(s·f).
        """
        scale, reach = order * math.log(2), self.reach
        model = np.exp(scale * bits)
        mixed = keyed * model * -math.expm1(order * math.log(MIXING / self.symbols))
        lowered, due = bits, np.zeros(len(bits))
        # A payer's own weight is in its bill, so that is settled in passes.
        for _ in range(_MOST_PASSES):
            sizes = np.abs(np.expm1(scale * lowered)) + mixed
            owed = np.bincount(reach.column, reach.value * sizes[reach.row], len(bits)) * _ROUND_UP
            if (owed <= due).all():
                lowered = lowered + keyed * math.log1p(-MIXING) / math.log(2) * _ROUND_UP
                surplus = float(due[-1] - owed[-1] / _ROUND_UP**2)
                return lowered - 4 * _EPSILON * np.abs(lowered), surplus
            due = np.maximum(owed * (1 + 1e-6), due)
            if (due > 0.999 * model).any():
                break
            lowered = bits + np.log1p(-due / np.where(due > 0, model, 1)) / scale
        return np.full(len(bits), -np.inf), 0
