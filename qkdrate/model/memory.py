"""Devices with memory, as devices without it. docs/memory-proofs.md has the proofs in full."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qkdrate.model.assembly import Assembly
from qkdrate.model.detectors import DetectorArray
from qkdrate.model.device import Device, Groups, measuring, taken
from qkdrate.model.mixture import Mixture, truncate
from qkdrate.model.sources import Limits, with_side_channel
from qkdrate.problem import Operators
from qkdrate.problem.entries import Array, Entries
from qkdrate.problem.memory import Charges
from qkdrate.problem.size import check_size
from qkdrate.quantum.coherent import poisson_tail
from qkdrate.quantum.states import poisson

# The ranges of the later pulses' photon number end where at most these weights are left.
_BEYOND_RANGES = (0.1, 2e-3, 2e-5, 1e-12)
# With a turn each range is dear to solve. The two rarest are joined where the weight that their
# shifts leave uncertain is below this multiple of the fidelity lost, and so costs far less key.
_DEARER_TURN = 20


def with_classical_states(device: Device, *, blind: bool, afterpulses: bool) -> Device:
    """A receiver with further basis states that each give one label for certain, and no key.

    Lemma (blind). Every click is announced, so Eve knows in which rounds the detectors are blind,
    and can send the state that gives no click, not even a dark count.

    Lemma (afterpulses). Eve is told all about a round that leaves a charge. So she can simulate the
    receiver in the round in which that fires, and send its label. That spends the charge.
    """
    assert device.silent is not None
    count = device.shape[1]
    labels = [device.silent] * blind + list(range(count)) * afterpulses
    size, added = device.size + len(labels), np.arange(len(labels))
    lower, extra = (
        np.pad(np.asarray(stack), ((0, 0), *[(0, len(labels))] * 2))
        for stack in (device.lower, device.extra)
    )
    lower[labels, device.size + added, device.size + added] = 1

    def key_rows(groups: Groups, intensity: int) -> tuple[Entries, Array]:
        roots, symbols = device.key_rows(groups, intensity)
        return replace(roots, shape=(*roots.shape[:2], size)), symbols

    blocks = np.append(device.blocks, device.blocks[-1] + 1 + added)
    wider = measuring(lower, blocks, device.silent, extra)
    return replace(wider, key_rows=key_rows, spending=count * afterpulses)


def may_have_fired(array: DetectorArray) -> Array:
    """For each label, the most detectors that can have fired. Only flags tell one from several."""
    detectors = len(array.modes) if array.passive else np.bincount(array.bases).max()
    if array.model == "flags":
        return np.array([1] * len(array.modes) + [0, detectors])
    return np.array([detectors] * len(array.modes) + [0])


@dataclass(frozen=True, eq=False)
class Coins:
    """For each joint outcome, how many coins each receiver with afterpulses tosses for a charge.

    Lemma. A detector that fires is charged with at most its chance. If every detector that could
    have fired tosses a coin, and all outcomes of an announcement toss as many, then whether a key
    round is charged does not depend on its key. The others keep the entropy of all.
    """

    chances: Array
    tossed: Array

    @classmethod
    def of(cls, chances: Sequence[float], by_outcome: Array, entry: Array) -> "Coins":
        """From the detectors that may have fired, and the announcement that keeps each outcome."""
        most = np.zeros((entry.max() + 2, len(chances)), int)
        np.maximum.at(most, entry, by_outcome)
        return cls(np.array(chances), np.where(entry[:, None] < 0, by_outcome, most[entry]))

    def uncharged(self, outcome: int) -> float:
        return float(np.prod((1 - self.chances) ** self.tossed[outcome]))

    def charges(
        self, assembly: Assembly, classes: Array, chances: Array, dropped: float
    ) -> Charges:
        """From the tables of `class_operators`.

        Charges are got on an outcome's whole probability, but count as spent only on its lower
        operator. Both errors favour Eve.
        """
        _, setting, outcome = occurring = np.nonzero(chances)
        members, spent = setting * chances.shape[2] + outcome, _spent(assembly)
        lower = assembly.products([device.lower for device in assembly.devices])
        kinds, kind = np.unique(
            np.column_stack([classes[occurring], self.tossed[outcome]]), axis=0, return_inverse=True
        )
        stacks = []
        for number in range(spent.max() + 1):
            whole = (
                lower.where(spent[lower.row] == number) if number else assembly.outcome_operators
            )
            operators = taken(whole, members)
            operators = operators.scaled(chances[occurring][operators.index])
            stacks.append(operators.sums(len(kinds), kind.ravel(), np.arange(len(members))))
        kinds, numbers = np.tile(kinds, (len(stacks), 1)), np.arange(len(stacks)).repeat(len(kinds))
        matter = np.flatnonzero(kinds[:, 1:].any(axis=1) | (numbers > 0))
        parts = Operators.from_entries(taken(Entries.joined(stacks), matter))
        return Charges(
            self.chances, parts, kinds[matter, 0], kinds[matter, 1:], numbers[matter], dropped
        )

    def balance(self, assembly: Assembly, least: Array, most: Array) -> Entries:
        """The charges got less those spent, if each setting has a share between these."""
        parts = []
        for shares, sign in ((most, 1), (least, -1)):
            chances = np.tile(shares[None, :, None], len(self.tossed))
            charges = self.charges(assembly, np.zeros(chances.shape, int), chances, 0)
            weights = charges.balance * (sign * charges.balance > 0)
            parts.append(charges.operators.entries.scaled(weights[charges.operators.index]))
        joined = Entries.joined(parts)
        return replace(joined, shape=(1, *joined.shape[1:]), index=0 * joined.index).merged()


def _spent(assembly: Assembly) -> Array:
    """For each basis state, the charges that it spends."""
    spent = np.zeros(1, int)
    for device in assembly.devices:
        spent = np.add.outer(spent, np.arange(device.size) >= device.size - device.spending).ravel()
    return np.pad(spent, (0, assembly.size - len(spent)))


@dataclass(frozen=True, eq=False)
class Correlations:
    """A pulse's setting moves the mean of the k-th pulse after it by at most the share `shifts[k]`,
    and turns its ket by at most `angles[k]`.

    Lemma. Deal the rounds out to `groups` in turn, and tell Eve all about the other groups. A round
    is then a pulse within wider limits, with the later pulses as its side channel.
    """

    shifts: Array
    angles: Array

    @property
    def groups(self) -> int:
        return len(self.shifts) + 1

    def widened(self, limits: Limits, means: Array | None) -> Limits:
        """The limits of a pulse, whatever came before it. A laser has these nominal `means`."""
        limits = replace(limits, angle=min(limits.angle + self.angles.sum(), math.pi / 2))
        if means is None or not self.shifts.any():
            return limits
        least, most = limits.means or (means, means)
        return replace(
            limits, means=(least * np.prod(1 - self.shifts), most * np.prod(1 + self.shifts))
        )

    def beside_later_pulses(self, mixture: Mixture, mean: float, side_channel: float) -> Mixture:
        """Eve also gets the later pulses, of at most this `mean`, and this loss of fidelity.

        Lemma. n photons that turn by θ lose at most the fidelity n·θ². A later pulse's intensity
        shows only in its photon number, as its phase is random. So for each range of their total
        there is a copy of the mixture, whose weight depends a little on the setting. Above the
        last, Eve is told everything.
        """
        if not self.shifts.any():
            return with_side_channel(mixture, side_channel + mean * (self.angles**2).sum())
        total, turn = mean * len(self.shifts), self.angles.max() ** 2
        beyond = list(_BEYOND_RANGES)
        if beyond[1] * self.shifts.max() < _DEARER_TURN * total * turn:
            del beyond[2]
        totals = {_least_end(total, weight) for weight in beyond}
        # Where no photon follows, nothing turns.
        ends = sorted(totals | {0} if turn else totals)
        weights, (least, most) = poisson(total, ends[-1] + 1), self._ratios(mean, ends[-1])
        copies = []
        for first, last in itertools.pairwise([0, *np.add(ends, 1)]):
            low = weights[first:last].sum() * least[first:last].min() * mixture.low
            high = weights[first:last].sum() * most[first:last].max() * mixture.high
            copies.append(
                with_side_channel(
                    replace(mixture, low=low, high=high), side_channel + (last - 1) * turn
                )
            )
        rest = poisson_tail(mean * (1 + self.shifts).sum(), ends[-1])
        told = np.zeros((len(mixture.low), mixture.signal.max() + 1))
        return truncate(copies, told, told + rest)

    def _ratios(self, mean: float, most: int) -> tuple[Array, Array]:
        """For each total, the extremes of any pattern's chance over its chance without a shift.

        One pulse with n photons has the ratio (1 + x)ⁿ·e^(−x·mean), whose logarithm is concave in
        its shift x. The extremes of a total are those over all ways to share it among the pulses.
        """
        check_size("these correlations", products=len(self.shifts) * 100 * most**2)
        photons = np.arange(most + 1)
        earlier = photons[:, None] - photons
        extremes = np.where(photons == 0, 0, -np.inf) * np.ones((2, 1))
        for shift in self.shifts:
            shifts = np.array(
                [0 * photons - shift, 0 * photons + shift, (photons / mean - 1).clip(-shift, shift)]
            )
            logs = photons * np.log1p(shifts) - shifts * mean
            steps = np.array([-logs.min(axis=0), logs.max(axis=0)])
            extremes = np.where(earlier >= 0, extremes[:, earlier] + steps[:, None], -np.inf).max(
                axis=2
            )
        return np.exp(-extremes[0]), np.exp(extremes[1])


def _least_end(mean: float, weight: float) -> int:
    """The least photon number above which at most this weight is left."""
    chances = poisson(mean, 60 + int(3 * mean))
    return int((chances[:0:-1].cumsum()[::-1] <= weight).argmax())
