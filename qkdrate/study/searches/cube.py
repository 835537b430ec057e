"""The unit cube that stands for the ranges of some parameters, and the scores seen in it."""

from collections.abc import Callable, Sequence
from decimal import ROUND_HALF_EVEN

import numpy as np

from qkdrate.problem.entries import Array
from qkdrate.study.rates.trial import Assignment, Trial
from qkdrate.study.searches.ranges import Interval

_DIGITS = 6
# The steps of differences, as shares of a range: between estimates, and between noisy scores.
_NEAR, _APART = 1e-6, 1e-4
_INWARD = 0.01

Score = Callable[[Assignment], Trial | float | None]
Measure = Callable[[Trial], float]
Check = Callable[[Assignment], bool]
Allows = Callable[[Array], bool]


class Cube:
    """`checks` tell more cheaply than `score` that some values have none, the cheapest first."""

    def __init__(
        self,
        score: Score,
        checks: Sequence[Check],
        intervals: Sequence[Interval],
        held: Assignment,
    ) -> None:
        self._score, self._checks, self._held = score, checks, held
        self.intervals = intervals
        self._seen: dict[tuple[float, ...], Trial | None] = {}
        #: Each point that has a score.
        self.scored: list[tuple[Array, Trial]] = []

    def values(self, point: Array) -> Assignment:
        """Short decimals, so that what is printed is what was used."""
        values = dict(self._held)
        for interval, position in zip(self.intervals, point.tolist(), strict=True):
            value = interval.at(position)
            if 0 < position < 1:
                value = interval.shortened(value, _DIGITS, ROUND_HALF_EVEN)
            values[interval.name] = value
        return values

    def point(self, values: Assignment) -> Array:
        """The nearest one in the cube."""
        return np.array([span.position(span.clip(values[span.name])) for span in self.intervals])

    def at(self, point: Array) -> Trial | None:
        values = self.values(np.clip(point, 0, 1))
        if (key := tuple(values.values())) not in self._seen:
            score = self._score(values)
            trial = self._seen[key] = Trial(score) if isinstance(score, int | float) else score
            if trial is not None:
                self.scored.append((np.clip(self.point(values), 0, 1), trial))
        return self._seen[key]

    def has_score(self, point: Array) -> bool:
        return self.at(point) is not None

    def refusing(self, point: Array) -> Allows | None:
        """The cheapest check that this point fails."""
        check = next((check for check in self._checks if not check(self.values(point))), None)
        return None if check is None else lambda other: check(self.values(other))

    def best(self, measure: Measure) -> tuple[Array, Trial]:
        return max(self.scored, key=lambda scored: measure(scored[1]))

    def gradient(self, point: Array, trial: Trial, measure: Measure) -> Array:
        values = self.values(np.clip(point, 0, 1))
        point, slopes = self.point(values), np.zeros(len(point))
        for axis, span in enumerate(self.intervals):
            step = _NEAR if point[axis] + _NEAR < 1 else -_NEAR
            moved = values | {span.name: span.at(point[axis] + step)}
            if trial.nearby is not None and (near := trial.nearby(moved)) is not None:
                slopes[axis] = (measure(near) - measure(trial)) / step
                continue
            if (slope := self._slope(point, axis, measure)) is None:
                # Between the end of a range and invalid points there is no room for a difference.
                middle = np.mean([seen for seen, _ in self.scored], axis=0)
                slope = self._slope(point + _INWARD * (middle - point), axis, measure)
            slopes[axis] = slope or 0
        return slopes

    def _slope(self, point: Array, axis: int, measure: Measure) -> float | None:
        ends = []
        for side in (-_APART, _APART):
            end = np.clip(point + side * (np.arange(len(point)) == axis), 0, 1)
            if (trial := self.at(end)) is None and (trial := self.at(end := point)) is None:
                return None
            ends.append((self.point(self.values(end))[axis], measure(trial)))
        (left, low), (right, high) = ends
        return (high - low) / (right - left) if right > left else None
