"""What the rows of a summary say about the probabilities of detections and errors."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.protocol.evidence.bases import Basis
from qkdrate.protocol.evidence.cells import Cells, Events, Tally
from qkdrate.protocol.evidence.counts.intervals import clopper_pearson
from qkdrate.protocol.evidence.counts.summary import SummaryRow

Interval = tuple[float, float]

# `sent` may miss the file's probabilities by this share, and by so many standard deviations.
_SENT_TOLERANCE, _SENT_DEVIATIONS = 0.05, 7
_OUTWARDS = 8 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Reading:
    """A row as it was understood. Its intervals are in hits, out of `trials`.

    One trial stands for the probability `scale`, given the setting. A row without counts is not
    `counted`, and has one trial.
    """

    row: SummaryRow
    basis: Basis
    setting: int
    trials: float
    scale: float
    counted: bool
    detections: Interval | None
    errors: Interval | None

    def probability(self, hits: float) -> float:
        return hits / self.trials * self.scale

    @property
    def gain(self) -> float | None:
        chosen = self.basis.chosen(by_sources=False)
        if self.detections is None or not chosen:
            return None
        return self.probability(sum(self.detections) / 2) / chosen

    @property
    def error_rate(self) -> Interval | None:
        if self.row.errors is None or self.detections is None:
            return self.row.error_rate
        low, high = (min(self.row.errors / max(end, 1), 1) for end in self.detections[::-1])
        return low, high


class Summary:
    def __init__(
        self, cells: Cells, bases: list[Basis], rows: list[SummaryRow], rounds: int | None
    ) -> None:
        self._cells = cells
        self._stated_rounds = rounds
        sizes = [len(source.intensities) for source in cells.space.sources if source.intensities]
        self.readings = [
            self._reading(
                row, bases[row.basis], int(np.ravel_multi_index((0, *row.intensities), (1, *sizes)))
            )
            for row in rows
        ]
        self._check_sent()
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
        return self._stated_rounds or float(self._pulses().sum()) or None

    @property
    def shares(self) -> Array:
        pulses = self._pulses()
        return np.where(pulses > 0, pulses / (self.rounds or 1), 1)

    def tally(self, failure_probability: float) -> Tally:
        known = [
            (reading, kind, interval)
            for reading in self.readings
            for kind in ("detections", "errors")
            if (interval := getattr(reading, kind)) is not None
        ]
        events = Events.of([r.basis.event(kind, r.setting) for r, kind, _ in known])
        fewest, most = np.array([interval for _, _, interval in known], float).reshape(-1, 2).T
        trials, scale, counted = (
            np.array([getattr(reading, name) for reading, _, _ in known], kind)
            for name, kind in (("trials", float), ("scale", float), ("counted", bool))
        )
        lower, upper, deviation = fewest.copy(), most.copy(), np.zeros(len(known))
        found = counted_tally(
            events, fewest[counted], most[counted], trials[counted], failure_probability
        )
        lower[counted], upper[counted], deviation[counted] = (
            found.lower,
            found.upper,
            found.deviation,
        )
        return Tally(
            events,
            (fewest + most) / 2 / trials * scale,
            lower * scale * (1 - _OUTWARDS),
            upper * scale * (1 + _OUTWARDS),
            deviation * scale,
        )

    def _pulses(self) -> Array:
        """At each setting, as its largest `sent` shows them; 0 if it has none."""
        pulses = np.zeros(len(self._cells.space.settings))
        for reading in sorted(self.readings, key=lambda reading: reading.row.sent or 0):
            if reading.row.sent:
                pulses[reading.setting] = reading.row.sent / reading.scale
        return pulses

    def _reading(self, row: SummaryRow, basis: Basis, setting: int) -> Reading:
        shares, sources = self._cells.shares, basis.chosen(by_sources=True)
        if not sources or (shares is not None and shares[setting] == 0):
            raise row.place.error("by the file's probabilities this is never sent. Correct them.")
        trials, scale, counted = 1.0, 1.0, True
        if row.sent is not None:
            trials, scale = row.sent, sources
        elif self._stated_rounds is not None and shares is not None:
            trials, scale = self._stated_rounds, 1 / float(shares[setting])
        elif row.detections is not None or row.errors is not None:
            missing = "rounds under data" if shares is not None else "intensity_probabilities"
            if shares is None and self._stated_rounds is None:
                missing += ", and rounds under data"
            raise row.place.error(
                f"counts need the number of pulses. Add a column named sent, or give {missing}."
            )
        else:
            counted = False
        detections = errors = None
        if row.detections is not None:
            detections = (float(row.detections), float(row.detections))
        elif row.gain is not None:
            if (both := basis.chosen(by_sources=False)) is None:
                raise row.place.error(
                    f"a gain needs the chance that the receiver chooses {basis.name}, which its "
                    "measurement leaves unclear. Give detections instead."
                )
            detections = (row.gain[0] * both / scale * trials, row.gain[1] * both / scale * trials)
        if row.errors is not None:
            errors = (float(row.errors), float(row.errors))
        elif row.error_rate is not None and detections is not None:
            errors = (detections[0] * row.error_rate[0], detections[1] * row.error_rate[1])
        if counted and max(row.detections or 0, row.errors or 0) > trials:
            raise row.place.error(f"these are more counts than the {trials:,.0f} rounds.")
        return Reading(row, basis, setting, trials, scale, counted, detections, errors)

    def _check_sent(self) -> None:
        """Refuse a denominator that the file's probabilities do not explain."""

        def both(basis: Basis) -> float:
            return basis.chosen(by_sources=False) or 1

        if (miss := self._worst_miss(lambda basis: basis.chosen(by_sources=True) or 1)) is None:
            return
        readings: dict[str, tuple[Callable[[Basis], float], bool]] = {
            "only the rounds in which both parties chose the basis": (both, True),
            "all pulses at the intensity, in any basis": (lambda basis: 1, True),
            "all pulses of the run": (lambda basis: 1, False),
        }
        fitting = [text for text, way in readings.items() if self._worst_miss(*way) is None]
        advice = "Correct it, or the file's probabilities and rounds."
        if fitting:
            advice = f"The column would fit if it counted {fitting[0]}. Convert it."
        reading, expected = miss
        raise reading.row.place.error(
            f"sent is {reading.row.sent:.4g}, but the file's probabilities lead to {expected:.4g}. "
            "It must count the pulses sent in this basis at this intensity, whichever basis the "
            f"receiver chose. {advice}"
        )

    def _worst_miss(
        self, chance: Callable[[Basis], float], by_intensity: bool = True
    ) -> tuple[Reading, float] | None:
        """The row whose `sent` is furthest from what is expected, if any is too far."""
        shares, rounds = self._cells.shares if by_intensity else None, self._stated_rounds
        # Rows are compared with each other wherever the file gives their ratio.
        sets = defaultdict(list)
        for reading in self.readings:
            if reading.row.sent:
                weight = chance(reading.basis) * (1 if shares is None else shares[reading.setting])
                key = reading.setting if shares is None and by_intensity else None
                sets[key].append((reading, reading.row.sent, weight))
        totals = {
            key: sum(sent for _, sent, _ in rows) / sum(weight for _, _, weight in rows)
            for key, rows in sets.items()
        }
        complete = None in sets or len(sets) == len(self._cells.space.settings)
        stretch = rounds / sum(totals.values()) if rounds and complete and sets else 1
        worst, miss = 1.0, None
        for key, rows in sets.items():
            for reading, sent, weight in rows:
                expected = weight * totals[key] * stretch
                allowed = _SENT_TOLERANCE * expected + _SENT_DEVIATIONS * math.sqrt(expected)
                if abs(sent - expected) > worst * allowed:
                    worst, miss = abs(sent - expected) / allowed, (reading, expected)
        return miss


def _check_gain(reading: Reading) -> None:
    row, gain = reading.row, reading.gain
    if row.detections is not None and row.gain is not None and gain is not None:
        slack = _SENT_TOLERANCE + _SENT_DEVIATIONS / math.sqrt(row.detections + 1)
        if not row.gain[0] / (1 + slack) <= gain <= row.gain[1] * (1 + slack):
            raise row.place.error(
                f"the counts give a gain of {gain:.4g}, which is not the one stated. A gain is per "
                "round in which both chose this basis. Correct one, or leave it out."
            )


def counted_tally(
    events: Events, fewest: Array, most: Array, trials: Array, failure_probability: float
) -> Tally:
    """Intervals that hold together, for counts that are known to lie from `fewest` to `most`."""
    if fewest.dtype.kind == "f":
        fewest, most = np.floor(fewest), np.minimum(np.ceil(most), trials)
    ends = (tuple(part.tolist()) for part in (np.minimum(fewest, trials), most, trials))
    lower, upper = _limits(*ends, failure_probability)
    observed = (fewest / trials + most / trials) / 2
    deviation = np.sqrt(np.maximum(observed * (1 - observed), 1 / trials) / trials)
    return Tally(events, observed, lower, upper, deviation)


@lru_cache(maxsize=4)
def _limits(
    fewest: tuple[float, ...], most: tuple[float, ...], trials: tuple[float, ...], failure: float
) -> tuple[Array, Array]:
    """The intervals, which a sweep need not find again."""
    limits = clopper_pearson(fewest, trials, failure)
    return limits if most == fewest else (limits[0], clopper_pearson(most, trials, failure)[1])
