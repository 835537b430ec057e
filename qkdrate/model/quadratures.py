"""Heterodyne and homodyne receivers, whose outcomes are counted in regions and rings.

Trusted efficiency η and electronic noise ν give a coherent state's outcome the mean √η·α and the
variance 1 + ν, in shot-noise units. That is an ideal receiver behind the transmittance η/(1 + ν),
whose outcome is then stretched by √(1 + ν). Eve does not get the light that is lost there.
"""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.quantum import detection, linalg


@dataclass(frozen=True, eq=False)
class Quadratures:
    """Heterodyne sectors, or the signs of q and p, which homodyne detection has `probabilities` of.

    The `regions` begin at the first of the `edges`, and the others cut them into rings. Labels are
    each ring of each region, then any `middle`, and then what lies beyond any `range`.
    """

    regions: int
    edges: Array
    middle: bool
    efficiency: float
    electronic_noise: float
    probabilities: Array | None = None
    range: float | None = None

    @property
    def transmittance(self) -> float:
        return self.efficiency / (1 + self.electronic_noise)

    @property
    def ideal_edges(self) -> Array:
        """The edges and any range, as the ideal receiver behind the loss sees them."""
        edges = self.edges if self.range is None else np.append(self.edges, self.range)
        return np.asarray(edges / math.sqrt(1 + self.electronic_noise))

    def effects(self, cutoff: int) -> Array:
        """On 0 to `cutoff` photons. That no more arrive is an assumption, and no lemma."""
        past = np.array([self._past(cutoff + 1, edge) for edge in self.ideal_edges])
        return detection.behind_loss(linalg.real_if_exact(self.in_rings(past)), self.transmittance)

    def in_rings(self, past: Array) -> Array:
        """By label, from what lies past each edge in each region and then everywhere else."""
        rings = -np.diff(past[:, :-1], axis=0, append=0).swapaxes(0, 1)
        return np.concatenate([rings.reshape(-1, *past.shape[2:]), past[0, -1:][: self.middle]])

    def labels_of(self, outcomes: Array) -> Array:
        """The position of the label of each heterodyne outcome γ."""
        rings, distances = len(self.edges), np.abs(outcomes)
        sector = np.floor(np.angle(outcomes) * (self.regions / (2 * math.pi)) + 0.5).astype(int)
        ring = self.edges.searchsorted(distances, "right") - 1
        labels = np.where(ring < 0, self.regions * rings, sector % self.regions * rings + ring)
        if self.range is None:
            return labels
        return np.where(distances <= self.range, labels, self.regions * rings + self.middle)

    def _past(self, dimension: int, edge: float) -> Array:
        if self.probabilities is None:
            return detection.sector_operators(dimension, self.regions, edge)
        signs = detection.half_line_operators(dimension, edge)
        kept = np.repeat(self.probabilities, 2)[:, None, None] * signs
        return np.array([*kept, linalg.add(np.eye(dimension), -kept.sum(axis=0)) * (edge > 0)])
