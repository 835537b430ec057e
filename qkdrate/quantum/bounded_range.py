"""How nearly finitely many Fock levels describe heterodyne detection within a disc.

The *model* of a receiver first asks "more than N photons?", and if so says that the outcome is
beyond the disc. With B the real effect of that outcome, each real effect differs from the model's
by at most κ_j·B. docs/heterodyne.md derives what that costs.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qkdrate.problem import Array
from qkdrate.quantum.detection import behind_loss, ring_operator, turned

# Levels are followed until all further ones add no more than this to a κ_j.
_NEGLIGIBLE = 1e-11
# Far more than the rounding of the entries, which all keep their relative digits.
_ROUND_UP = 1 + 1e-6


@dataclass(frozen=True, eq=False)
class Disc:
    """A receiver on enough levels that the rest is `remainder`, relative to B.

    `rings` are the effects of sector 0 from the inside out. The `middle`, within the first ring,
    and B, which is `beyond`, are diagonal. So is `within`, which is 1 − B.
    """

    sectors: int
    rings: Array
    middle: Array
    within: Array
    beyond: Array
    remainder: float

    @classmethod
    def of(cls, sectors: int, edges: Array, transmittance: float, levels: int) -> "Disc":
        """The rings lie between the `edges`, behind a trusted loss."""
        rings = np.array([ring_operator(levels, sectors, *span) for span in pairwise(edges)])
        middle = _chances(levels, edges[0], transmittance)[0]
        within, beyond = _chances(levels + 1, edges[-1], transmittance)
        remainder = float(_remainders(within, beyond)[-1])
        rings = behind_loss(rings, transmittance)
        return cls(sectors, rings, middle, within[:-1], beyond[:-1], remainder)

    def distances(self) -> Array:
        """κ_j for each N: of each ring in one sector, then of the middle, then of `beyond`.

        Each is the Frobenius norm of B^(−½)·(real − model)·B^(−½), which bounds its spectrum.
        """
        scale = self.beyond**-0.5
        squares = (self.rings * np.outer(scale, scale)) ** 2
        shells = (2 * np.tril(squares, -1)).sum(axis=2) + np.einsum("rii->ri", squares)
        outside = np.sqrt(shells[:, :0:-1].cumsum(axis=1)[:, ::-1])
        # These fall with the photon number, so the first that is left out is the largest.
        diagonal = np.array([self.middle, self.within])[:, 1:] / self.beyond[1:]
        return np.asarray(np.concatenate([outside + self.remainder, diagonal]).T * _ROUND_UP)

    def totals(self) -> Array:
        """Σ κ_j over all labels, for each N."""
        return np.asarray(self.distances() @ [*[self.sectors] * len(self.rings), 1, 1])

    def model(self, photons: int) -> Array:
        """Its effects: each ring of each sector, the middle, and `beyond`.

        They act on 0 to N = `photons` photons, and on a last level that stands for more.
        """
        low = photons + 1
        rings = turned(self.rings[:, :low, :low], self.sectors).reshape(-1, low, low)
        diagonals = [np.append(self.middle[:low], 0), np.append(self.beyond[:low], 1)]
        return np.array([*np.pad(rings, ((0, 0), (0, 1), (0, 1))), *map(np.diag, diagonals)])


def levels_to_follow(radius: float, transmittance: float, most: int) -> int | None:
    """The fewest levels that leave a negligible remainder, if `most` or fewer do."""
    # The light within the disc has up to about this many photons.
    if radius**2 > transmittance * most:
        return None
    enough = _remainders(*_chances(most + 1, radius, transmittance)) <= _NEGLIGIBLE
    return max(int(enough.argmax()), 3) if enough.any() else None


def _remainders(within: Array, beyond: Array) -> Array:
    """For each M, a bound on what the levels from M on add to any κ_j.

    B^(−½)·E_j·B^(−½) lies below the diagonal z = (1 − B)/B, which falls with the photon number. So
    its block on those levels is at most z_M, and the blocks beside that at most √(z_0·z_M).
    """
    odds = within / beyond
    return np.asarray(odds + np.sqrt(odds[0] * odds))


def _chances(levels: int, radius: float, transmittance: float) -> Array:
    """That n photons give an outcome within this radius, and that they give one beyond it."""
    from scipy.special import gammainc, gammaincc, gammaln, xlogy

    kept = np.arange(levels)
    ideal = np.array([gammainc(kept + 1, radius**2), gammaincc(kept + 1, radius**2)])
    sent = kept[:, None]
    lost = np.maximum(sent - kept, 0)
    logs = gammaln(sent + 1) - gammaln(kept + 1) - gammaln(lost + 1)
    logs += kept * math.log(transmittance) + xlogy(lost, 1 - transmittance)
    return np.asarray(ideal @ np.exp(np.where(kept <= sent, logs, -np.inf)).T)
