"""How nearly finitely many Fock states describe heterodyne detection within a disc.

Lemma. The *model* of a receiver first asks "more than N photons?", and if so says that the
outcome is beyond the disc. With B the real effect of that outcome, each real effect differs from
the model's by at most κ_j·B. docs/heterodyne.md derives what that costs.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qkdrate.model.events import Events
from qkdrate.model.quadratures import Quadratures
from qkdrate.problem import Array
from qkdrate.problem.entries import Entries
from qkdrate.quantum.detection import behind_loss, ring_operator, turned
from qkdrate.quantum.linalg import real_if_exact

# Photon numbers are followed until all further ones add no more than this to a κ_j.
_NEGLIGIBLE = 1e-11
# Far more than the rounding of the entries, which all keep their relative digits.
_ROUND_UP = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Disc:
    """A receiver on enough Fock states that the rest is `remainder`, relative to B.

    `rings` are the effects of sector 0 from the inside out. The `middle`, within the first ring,
    and B, which is `beyond`, are diagonal. So is `within`, which is 1 − B.
    """

    receiver: Quadratures
    rings: Array
    middle: Array
    within: Array
    beyond: Array
    remainder: float

    @classmethod
    def of(cls, receiver: Quadratures, dimension: int) -> "Disc":
        edges, transmittance = receiver.ideal_edges, receiver.transmittance
        rings = np.array(
            [ring_operator(dimension, receiver.regions, *span) for span in pairwise(edges)]
        )
        middle = _chances(dimension, edges[0], transmittance)[0]
        within, beyond = _chances(dimension + 1, edges[-1], transmittance)
        remainder = float(_remainders(within, beyond)[-1])
        rings = behind_loss(rings, transmittance)
        return cls(receiver, rings, middle, within[:-1], beyond[:-1], remainder)

    def distances(self) -> Array:
        """κ_j for each N and label.

        Each is the Frobenius norm of B^(−½)·(real − model)·B^(−½), which bounds its spectrum.
        """
        scale = self.beyond**-0.5
        squares = (self.rings * np.outer(scale, scale)) ** 2
        shells = (2 * np.tril(squares, -1)).sum(axis=2) + np.einsum("rii->ri", squares)
        outside = np.sqrt(shells[:, :0:-1].cumsum(axis=1)[:, ::-1])
        # These fall with the photon number, so the first that is left out is the largest.
        diagonal = np.array([self.middle, self.within])[:, 1:] / self.beyond[1:]
        rings = np.tile(outside + self.remainder, (self.receiver.regions, 1))
        return np.asarray(
            np.concatenate([rings, diagonal[not self.receiver.middle :]]).T * _ROUND_UP
        )

    def effects(self, photons: int) -> Array:
        """The model's, by label.

        They act on 0 to N = `photons` photons, and on a last basis state that stands for more.
        """
        low = photons + 1
        rings = turned(self.rings[:, :low, :low], self.receiver.regions).reshape(-1, low, low)
        diagonals = [np.append(self.middle[:low], 0), np.append(self.beyond[:low], 1)]
        others = map(np.diag, diagonals[not self.receiver.middle :])
        return real_if_exact(np.array([*np.pad(rings, ((0, 0), (0, 1), (0, 1))), *others]))


@dataclass(frozen=True, eq=False)
class Partners:
    """For each joint outcome, its `partner`, which is the same with `beyond` at the receiver.

    Its real probability is within its `distance` κ of the model's, times that of its partner.
    """

    partner: Array
    distance: Array

    @classmethod
    def of(cls, shape: tuple[int, ...], axis: int, distances: Array) -> "Partners":
        labels = np.indices(shape).reshape(len(shape), -1)
        distance = distances[labels[axis]] * (1 + 1e-12)
        labels[axis] = shape[axis] - 1
        return cls(np.asarray(np.ravel_multi_index(tuple(labels), shape)), distance)

    def margins(self, events: Events, upper: Array, exists: Array) -> Array:
        """By setting and outcome, how far the model may be off, if the events have these limits."""
        caps = np.ones(exists.shape)
        caps[events.setting[events.event], events.outcome] = upper[events.event]
        return np.asarray(self.distance * caps[:, self.partner] * exists)

    def reach(self, classes: Array, chances: Array) -> Entries:
        """K of a `ClassTail`, from the tables of `class_operators`. Partners are revealed."""
        _, setting, outcome = occurring = np.nonzero((chances > 0) & (classes >= 0))
        partner, count = (0, setting, self.partner[outcome]), int(classes.max()) + 1
        reach = self.distance[outcome] * chances[occurring] / chances[partner]
        return Entries(
            (1, count, count), 0 * setting, classes[occurring], classes[partner], reach
        ).merged()


def states_to_follow(receiver: Quadratures, most: int) -> int | None:
    """The fewest Fock states that leave a negligible remainder, if `most` or fewer do."""
    radius, transmittance = receiver.ideal_edges[-1], receiver.transmittance
    # The light within the disc has up to about this many photons.
    if radius**2 > transmittance * most:
        return None
    enough = _remainders(*_chances(most + 1, radius, transmittance)) <= _NEGLIGIBLE
    return max(int(enough.argmax()), 3) if enough.any() else None


def _remainders(within: Array, beyond: Array) -> Array:
    """For each M, a bound on what the Fock states from M on add to any κ_j.

    B^(−½)·E_j·B^(−½) lies below the diagonal z = (1 − B)/B, which falls with the photon number. So
    its block on those states is at most z_M, and the blocks beside that at most √(z_0·z_M).
    """
    odds = within / beyond
    return np.asarray(odds + np.sqrt(odds[0] * odds))


def _chances(dimension: int, radius: float, transmittance: float) -> Array:
    """That n photons give an outcome within this radius, and that they give one beyond it."""
    from scipy.special import gammainc, gammaincc, gammaln, xlogy

    kept = np.arange(dimension)
    ideal = np.array([gammainc(kept + 1, radius**2), gammaincc(kept + 1, radius**2)])
    sent = kept[:, None]
    lost = np.maximum(sent - kept, 0)
    logs = gammaln(sent + 1) - gammaln(kept + 1) - gammaln(lost + 1)
    logs += kept * math.log(transmittance) + xlogy(lost, 1 - transmittance)
    return np.asarray(ideal @ np.exp(np.where(kept <= sent, logs, -np.inf)).T)
