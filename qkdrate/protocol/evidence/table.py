"""What a table of counts says about the probability of each outcome."""

from functools import cached_property

import numpy as np

from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.record import Table
from qkdrate.errors import InputError
from qkdrate.language.place import Place
from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.bases import Basis, basis_events
from qkdrate.protocol.evidence.margins import counted_tally
from qkdrate.protocol.evidence.outcomes import JointOutcomes, Tally


class FullTable:
    """Counts and trials are by setting, and come as stated, at least and at most.

    One trial at a setting stands for the probability `_scale`, given that setting.
    `place` is where the `rounds` are stated.
    """

    def __init__(
        self, joint: JointOutcomes, table: Table, rounds: Count | None, place: Place
    ) -> None:
        self._joint, self._counts = joint, table.counts.copy()
        self.pooled = np.flatnonzero(table.pooled.any(axis=0))
        #: What the pooled rounds lack.
        self.event = "click" if joint.space.sources else "coincidence"
        self._trials, self._scale = table.counts.sum(axis=2), np.ones(len(table.pooled))
        self.rounds = table.total.value
        if table.lacks_rounds:
            self._fill_from(rounds, table.total)
        elif rounds is not None and not rounds.overlaps(table.total):
            raise place.error(
                f"the table holds {self.rounds:,} rounds, and must hold all. Leave this out."
            )

    def _fill_from(self, rounds: Count | None, counted: Count) -> None:
        shares = self._joint.shares
        if rounds is None or rounds.low < counted.high:
            raise InputError(
                f"the table has only {self.event}s. Add "
                f"{'the rows of none' if self.event == 'click' else 'a row of none and none'} with "
                "the total of all other rounds, or give the number of all rounds as rounds under "
                "data."
            )
        if shares is None or not shares.all():
            raise InputError(
                "the table has only clicks, so each intensity's pulses follow from the rounds. "
                "Give intensity_probabilities, all above 0, or add the rows of none."
            )
        self.rounds, self._scale = rounds.value, 1 / shares
        self._trials = np.tile(np.array(rounds)[:, None], len(shares))
        if len(shares) == 1:
            self._counts[:, 0, self.pooled[0]] = self._trials[:, 0] - np.array(counted)[[0, 2, 1]]

    @property
    def counts(self) -> Array:
        """As stated, with an axis for the setting and one for each system."""
        return self._counts[0].reshape(-1, *self._joint.shape)

    @property
    def shares(self) -> Array:
        if (self._scale != 1).any():
            return np.tile(1 / self._scale, (2, 1))
        ends = self._trials[1:]
        return np.asarray(ends / (ends[::-1].sum(axis=1, keepdims=True) - ends[::-1] + ends))

    @cached_property
    def frequencies(self) -> Array:
        """Given the setting. Error correction costs the more, the higher any of them is."""
        table = self._counts[2] / self._trials[1, :, None] * self._scale[:, None]
        if len(table) > 1 and self.pooled.size:
            table[:, self.pooled[0]] = np.maximum(1 - table.sum(axis=1), 0)
        return np.asarray(table.reshape(-1, *self._joint.shape))

    def tally(self, bases: list[Basis] | None, failure_probability: float) -> Tally:
        settings = list(range(len(self._scale)))
        events = basis_events(bases, settings) if bases else self._joint.existing(settings)
        if self.pooled.size and not bases:
            silent = np.flatnonzero(np.isin(events.outcome, self.pooled))
            # With several settings, their total is not counted but follows from the others.
            events = events.pooled(silent, f"P(no {self.event})" if len(settings) == 1 else None)
        hits = [events.totals(counts) for counts in self._counts[1:]]
        trials = self._trials[1:, events.setting]
        tally = counted_tally(events, np.array(hits), trials, failure_probability)
        return tally if (self._scale == 1).all() else tally.scaled(self._scale[events.setting])
