"""Threshold detectors with memory, round by round, on many links side by side."""

import numpy as np

#: The labels are H, V, D and A, and then these.
NONE, MULTI = 4, 5
NAMES = ["H", "V", "D", "A", "none", "multi"]


class Receiver:
    """Four detectors behind a beam splitter, or two behind an active choice of the basis.

    A charge fires with the chance `release` in each round in which its detector is live.
    `labels` has a row for each round so far, by the rule for dead times.
    """

    def __init__(
        self, random, links, *, passive=False, hold_off=0, dead_time=0, afterpulse=0, release=1
    ):
        self.random, self.links, self.passive = random, links, passive
        self.hold_off, self.dead_time = hold_off, dead_time
        self.afterpulse, self.release = np.reshape(afterpulse, (-1, 1)), release
        self.last = np.full((4 if passive else 2, links), -(10**6), np.int32)
        self.charges = np.zeros(self.last.shape, np.int8)
        self.labels, self.firings = [], []

    def step(self, photons, dark=0):
        """One photon arrives on each link, with the polarisation of its label, or `NONE`.

        Returns the label that it reached. An active choice gives a double click a random bit.
        """
        basis, coin, bit = self.random.integers(2, size=(3, self.links), dtype=np.int8)
        reached = np.where((photons // 2 == basis) | (photons == NONE), photons, 2 * basis + coin)
        first = 0 * basis if self.passive else 2 * basis
        now, places = len(self.labels), np.arange(len(self.last), dtype=np.int8)[:, None]
        lit = (reached - first == places) & (reached != NONE)
        quiet = now - self.last.max(axis=0)
        live = (now - self.last > self.dead_time) & (quiet > self.hold_off)
        if dark:
            lit |= self._chance(lit.shape) < dark
        if self.afterpulse.any():
            due = live & (self._chance(lit.shape) < self.release * self.charges)
            lit |= due
            self.charges += lit & live & (self._chance(lit.shape) < self.afterpulse)
            self.charges -= due
        fired = lit & live
        self.last[fired] = now
        count = fired.sum(axis=0, dtype=np.int8)
        single = first + (places * fired).sum(axis=0, dtype=np.int8)
        label = np.where(count > 1, MULTI if self.passive else first + bit, single)
        self.labels.append(np.where((count > 0) & (quiet > self.dead_time), label, NONE))
        self.firings.append(count)
        return reached

    def followed(self):
        """For each round, whether a detector fired within a dead time after it."""
        fired = np.array(self.firings) > 0
        later = np.zeros_like(fired)
        for delay in range(1, self.dead_time + 1):
            later[:-delay] |= fired[delay:]
        return later

    def dropped(self):
        return np.array(self.firings) * (np.array(self.labels) == NONE)

    def _chance(self, shape):
        return self.random.random(shape, np.float32)


def table(shape, *labels):
    """How often each combination of these arrays' entries occurs."""
    cells = np.ravel_multi_index([np.ravel(each) for each in np.broadcast_arrays(*labels)], shape)
    return np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
