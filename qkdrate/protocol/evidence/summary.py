"""What the rows of a summary say about the probabilities of detections and errors."""

import math
from dataclasses import dataclass

import numpy as np

from qkdrate.data.counts.events import sent_in_events
from qkdrate.data.counts.layout import Columns, Draw
from qkdrate.data.counts.numbers import Count
from qkdrate.data.counts.pulses import Pulses
from qkdrate.data.counts.record import Interval, Record, Row, without_errors
from qkdrate.data.counts.shares import beyond_a_paper, check_sent, check_trusted
from qkdrate.model.events import Events
from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.events import Event
from qkdrate.protocol.evidence.margins import counted_tally
from qkdrate.protocol.evidence.outcomes import JointOutcomes, Tally

# A stated gain may miss that of the counts by this share, and by so many standard deviations.
_GAIN_TOLERANCE, _GAIN_DEVIATIONS = 0.05, 7


@dataclass(frozen=True, eq=False)
class Reading:
    """A row as it was understood. Its intervals are in hits, out of `trials`.

    One trial stands for the probability `scale`, given the setting. A row without counts is not
    `counted`, and has one trial.
    """

    row: Row
    basis: Basis
    trials: Count
    scale: float
    counted: bool
    detections: Interval | None
    errors: Interval | None

    @property
    def setting(self) -> int:
        return self.row.setting

    def probability(self, hits: float) -> float:
        """At most, if the trials were rounded."""
        return hits / self.trials.low * self.scale

    @property
    def gain(self) -> float | None:
        chosen = self.basis.chosen(self.setting, by_sources=False)
        if self.detections is None or not chosen or isinstance(self.basis, Event):
            return None
        return sum(self.detections) / 2 / self.trials.value * self.scale / chosen

    @property
    def error_rate(self) -> Interval | None:
        if self.row.errors is None or self.errors is None or self.detections is None:
            return self.row.error_rate
        ends = zip(self.errors, self.detections[::-1], strict=True)
        low, high = (min(errors / max(detections, 1), 1) for errors, detections in ends)
        return low, high


class Summary:
    def __init__(
        self, joint: JointOutcomes, bases: list[Basis], record: Record, columns: Columns, draw: Draw
    ) -> None:
        self._joint, self._stated_rounds = joint, record.rounds
        blind = [n for n, basis in enumerate(bases) if not basis.errors.size]
        self._rows, self.notes = without_errors(record.rows, blind, columns)
        self._whole = {r.setting: r.sent for r in self._rows if r.basis is None and r.sent}
        self._uses_rounds = False
        self.readings = [
            self._reading(r, bases[r.basis]) for r in self._rows if r.basis is not None
        ]
        if not columns.has_events:
            self._check_sent(bases, columns, draw)
        elif record.rounds and record.rounds.high < (
            counted := sum(row.detections.low for row in self._rows if row.detections)
        ):
            raise record.place.error(f"the events hold {counted:,} rounds, which is more than all.")
        elif self._uses_rounds:
            sent = sent_in_events(record, columns)
            check_trusted(sent, draw, record.rounds, columns, is_table=True)
        for reading in self.readings:
            _check_gain(reading)

    @property
    def has_counts(self) -> bool:
        return any(reading.counted for reading in self.readings)

    @property
    def has_bare_rates(self) -> bool:
        return not all(reading.counted for reading in self.readings)

    @property
    def rounds(self) -> float | None:
        """The signals sent, as stated or as far as the rows show them."""
        stated = self._stated_rounds
        return stated.value if stated else float(self._pulses()[0].sum()) or None

    @property
    def shares(self) -> Array:
        pulses = self._pulses()[1:]
        return np.where(pulses > 0, pulses / (self.rounds or 1), np.nan)

    def tally(self, failure_probability: float) -> Tally:
        known = [
            (reading, kind, interval)
            for reading in self.readings
            for kind in ("detections", "errors")
            if (interval := getattr(reading, kind)) is not None
        ]
        events = Events.of([r.basis.event(kind, r.setting) for r, kind, _ in known])
        hits = np.array([interval for _, _, interval in known], float).reshape(-1, 2).T
        trials = np.array([reading.trials for reading, _, _ in known], float).reshape(-1, 3).T
        counted = np.array([reading.counted for reading, _, _ in known], bool)
        found = counted_tally(events, hits[:, counted], trials[1:, counted], failure_probability)
        limits = np.vstack([hits, np.zeros(len(known))])
        limits[:, counted] = found.lower, found.upper, found.deviation
        tally = Tally(events, hits.sum(axis=0) / 2 / trials[0], *limits)
        return tally.scaled(np.array([reading.scale for reading, _, _ in known]))

    def _pulses(self) -> Array:
        """At each setting, as its largest `sent` shows them: as stated, at least and at most."""
        pulses = np.zeros((3, len(self._joint.space.settings)))
        stated = [(r.row.sent, r.setting, r.scale) for r in self.readings if r.row.sent]
        stated += [(sent, setting, 1.0) for setting, sent in self._whole.items()]
        for sent, setting, scale in sorted(stated):
            pulses[:, setting] = np.array(sent) / scale
        return pulses

    def _reading(self, row: Row, basis: Basis) -> Reading:
        shares, sources = self._joint.shares, basis.chosen(row.setting, by_sources=True)
        if isinstance(basis, Event) and not (row.detections and row.detections.value):
            sources = 1.0
        if not sources or (shares is not None and shares[row.setting] == 0):
            raise row.place.error("by the file's probabilities this is never sent. Correct them.")
        trials, scale, counted = Count.exactly(1), 1.0, True
        if row.sent is not None:
            trials, scale = row.sent, sources
        elif row.setting in self._whole:
            trials = self._whole[row.setting]
        elif self._stated_rounds is not None and shares is not None:
            trials, scale = self._stated_rounds, 1 / float(shares[row.setting])
            self._uses_rounds = True
        elif row.detections is not None or row.errors is not None:
            missing = "rounds under data" if shares is not None else "intensity_probabilities"
            if shares is None and self._stated_rounds is None:
                missing += ", and rounds under data"
            advice = "Give" if isinstance(basis, Event) else "Add a column named sent, or give"
            raise row.place.error(f"counts need the number of pulses. {advice} {missing}.")
        else:
            counted = False
        if not trials.low:
            raise row.place.error("sent is 0, so this row shows nothing. Leave it out.")
        detections = errors = None
        if row.detections is not None:
            detections = (float(row.detections.low), float(row.detections.high))
        elif row.gain is not None:
            if (both := basis.chosen(row.setting, by_sources=False)) is None:
                raise row.place.error(
                    f"a gain needs the chance that the receiver chooses {basis.name}, which its "
                    "measurement leaves unclear. Give detections instead."
                )
            low, high = (gain * both / scale for gain in row.gain)
            detections = (low * trials.low, high * trials.high)
        if row.errors is not None:
            errors = (float(row.errors.low), float(row.errors.high))
        elif row.error_rate is not None and detections is not None:
            errors = (detections[0] * row.error_rate[0], detections[1] * row.error_rate[1])
        if any(count.low > trials.high for count in (row.detections, row.errors) if count):
            raise row.place.error(f"these are more counts than the {trials.value:,} rounds.")
        return Reading(row, basis, trials, scale, counted, detections, errors)

    def _check_sent(self, bases: list[Basis], columns: Columns, draw: Draw) -> None:
        """Refuse a denominator that the file's probabilities do not explain."""
        received = []
        for basis in bases:
            setting = next((row.setting for row in self.readings if row.basis is basis), 0)
            both, sources = (basis.chosen(setting, by_sources=by) for by in (False, True))
            received.append(both / sources if both and sources else 1.0)
        pulses = Pulses(columns, draw, [basis.detections for basis in bases], received)
        sent = pulses.in_rows(self._rows)
        # A row without its own denominator takes the file's probabilities at their word.
        if self._uses_rounds or self._whole:
            check_trusted(sent, draw, self._stated_rounds, columns)
        else:
            check_sent(sent, draw.listed_shares, self._stated_rounds, columns, beyond_a_paper)


def _check_gain(reading: Reading) -> None:
    row, gain = reading.row, reading.gain
    if row.detections is not None and row.gain is not None and gain is not None:
        slack = _GAIN_TOLERANCE + _GAIN_DEVIATIONS / math.sqrt(row.detections.value + 1)
        if not row.gain[0] / (1 + slack) <= gain <= row.gain[1] * (1 + slack):
            raise row.place.error(
                f"the counts give a gain of {gain:.4g}, which is not the one stated. A gain is per "
                "round in which both chose this basis. Correct one, or leave it out."
            )
