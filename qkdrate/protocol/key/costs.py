"""What error correction discloses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qkdrate.language.scope import Scope
from qkdrate.language.shapes import Section
from qkdrate.language.values import as_real, as_within
from qkdrate.problem.entries import Array
from qkdrate.protocol.document.schema import COSTS
from qkdrate.quantum import linalg
from qkdrate.quantum.entropy import conditional_entropy, fano_bound

# Covers the rounding of the few operations between a table and its cost.
ROUND_UP = 1 + 64 * linalg.EPSILON

_MOST_EFFICIENCY = 1e6


@dataclass(frozen=True)
class Code:
    """A code costs `efficiency`·H(key | other), or H(key) − `beta`·I(key : other)."""

    efficiency: float = 1.0
    beta: float = 1.0

    def cost_among(self, table: Array, holder: int, public: Sequence[int]) -> float:
        """Of one announcement, from a table with an axis of symbols for each system.

        If several other systems have private outcomes, each is a party, and the worst one counts.
        """
        others = [n for n in range(table.ndim) if n != holder and n not in public]
        table = table.transpose(holder, *public, *others)
        table = table.reshape(len(table), -1, *table.shape[1 + len(public) :])
        axes = set(range(2, table.ndim))
        return max(
            self.cost(table.sum(axis=tuple(axes - {kept})).reshape(*table.shape[:2], -1))
            for kept in axes or [None]
        )

    def cost(self, table: Array) -> float:
        """In bits per signal, for probabilities by key symbol, announcement and other outcome."""
        given_other = conditional_entropy(table.reshape(len(table), -1))
        return self._cost(given_other, conditional_entropy(table.sum(axis=2)))

    def cost_of_errors(self, lowest: float, highest: float, symbols: int) -> float:
        """The most that a kept round can cost, at any error rate between these."""
        dearest = float(np.clip(1 - 1 / symbols, lowest, highest))
        return self._cost(fano_bound(dearest, symbols), math.log2(symbols))

    def _cost(self, given_other: float, alone: float) -> float:
        return self.efficiency * self.beta * given_other + (1 - self.beta) * alone


def errors_narrow_the_key(
    errors: Array,
    shape: Sequence[int],
    entry: Array,
    symbol: Array,
    symbols: int,
    holder: int,
    public: Sequence[int],
) -> bool:
    """Whether an error among these outcomes always rules out one of the key's `symbols`.

    Only then is a high error rate cheap. A party with a symbol that the key lacks, such as one for
    no click, is always in error there, and learns nothing from that.
    """
    labels = np.unravel_index(errors, shape)
    for other in set(range(len(shape))) - {holder, *public}:
        known = [entry[errors], *(labels[axis] for axis in (other, *public))]
        possible = np.unique([*known, symbol[errors]], axis=1)
        if (np.unique(possible[:-1], axis=1, return_counts=True)[1] >= symbols).any():
            return False
    return True


def read_code(section: Section | None, scope: Scope) -> Code:
    if section is not None and "beta" in section:
        return Code(beta=scope.read(section["beta"], lambda v: as_within(v, 0, 1, "beta")))
    if section is None or "efficiency" not in section:
        return Code()
    efficiency = scope.read(section["efficiency"], as_real)
    if not 1 <= efficiency <= _MOST_EFFICIENCY:
        advice = "It multiplies the Shannon limit: 1.16 is typical."
        if 0 < efficiency < 1:
            advice += f" For a share of the mutual information, write beta: {efficiency:g}."
        raise section["efficiency"].place.error(
            f"this is {efficiency:.15g}, but must be at least 1, and at most a million. {advice}"
        )
    return Code(efficiency)


def check_code_only(section: Section | None, reason: str) -> None:
    for key in COSTS:
        if section is not None and key in section:
            raise section.places[key].error(f"{reason} Only efficiency or beta belongs here.")
