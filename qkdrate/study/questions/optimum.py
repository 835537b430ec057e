"""The parameters at which a rate is largest.

A signed rate often creeps up to zero from below at the edge of a range, where next to nothing is
sent or kept. A local search is drawn there, and on a coarse grid that edge can outscore a narrow
peak of real key. So each of the grid's best local maxima is refined, not only its best point.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from decimal import ROUND_HALF_EVEN

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem import Array
from qkdrate.study.questions.ranges import Interval, Range

MAX_GRID = 10_000

_NODES_BY_DIMENSION = {1: 17, 2: 9, 3: 5}
_FEWEST_NODES = 3
_PEAKS_REFINED = 3
# The rate is flat at its peak, so this share of a range costs about its square in rate.
_POSITION_TOLERANCE = 1e-5
_DIGITS = 6

Assignment = dict[str, float]
Score = Callable[[Assignment], float | None]


def check_size(ranges: Sequence[Range]) -> None:
    """Refuse a search whose first grid is already too large."""
    nodes = _nodes(sum(isinstance(found, Interval) for found in ranges))
    size = math.prod(nodes if isinstance(found, Interval) else len(found) for found in ranges)
    if size > MAX_GRID:
        raise InputError(
            f"optimising these together starts from {size:,} points, and the limit is "
            f"{MAX_GRID:,}. Optimise fewer parameters."
        )


def maximize(
    score: Score, ranges: Sequence[Range], seeds: Sequence[Mapping[str, float]] = ()
) -> Assignment | None:
    """The best assignment found, or None if `score` is None wherever it was tried.

    Listed values are tried one by one. `seeds` are guesses that the grid should include, the last
    one above all.

    >>> maximize(lambda at: -(at["x"] - 0.3) ** 2, [Interval("x", 0, 1, 21)])
    {'x': 0.3}
    """
    intervals = [found for found in ranges if isinstance(found, Interval)]
    listed = {found.name: found.values for found in ranges if not isinstance(found, Interval)}
    best: tuple[float, Assignment] | None = None
    for values in itertools.product(*listed.values()):
        search = _Search(score, intervals, dict(zip(listed, values, strict=True)))
        found = search.run(seeds)
        if found is not None and (best is None or found[0] > best[0]):
            best = found
    return None if best is None else best[1]


def _nodes(dimension: int) -> int:
    return _NODES_BY_DIMENSION.get(dimension, _FEWEST_NODES)


class _Search:
    """A search of the unit cube that stands for the intervals, the other parameters held."""

    def __init__(self, score: Score, intervals: Sequence[Interval], held: Assignment) -> None:
        self._score = score
        self._intervals = intervals
        self._held = held
        self._seen: dict[tuple[float, ...], float] = {}

    def run(self, seeds: Sequence[Mapping[str, float]]) -> tuple[float, Assignment] | None:
        axes = [self._axis(interval, seeds) for interval in self._intervals]
        scores = np.array([self._at(node) for node in itertools.product(*axes)])
        scores = scores.reshape([len(axis) for axis in axes])
        if not np.isfinite(scores).any():
            return None
        if axes:
            for peak in _peaks(scores)[:_PEAKS_REFINED]:
                self._refine(axes, peak, scores)
        values, score = max(self._seen.items(), key=lambda item: item[1])
        return score, self._assignment(values)

    def _axis(self, interval: Interval, seeds: Sequence[Mapping[str, float]]) -> Array:
        """Even nodes, with the inner node nearest to each seed moved onto it."""
        axis = np.linspace(0, 1, _nodes(len(self._intervals)))
        for seed in seeds:
            value = seed[interval.name]
            if interval.clip(value) == value and 0 < (position := interval.position(value)) < 1:
                axis[1 + np.abs(axis[1:-1] - position).argmin()] = position
        return axis

    def _assignment(self, values: tuple[float, ...]) -> Assignment:
        names = (interval.name for interval in self._intervals)
        return self._held | dict(zip(names, values, strict=True))

    def _at(self, positions: Sequence[float] | Array) -> float:
        """The score, or −∞ where there is none."""
        values = tuple(
            _value(interval, float(position))
            for interval, position in zip(self._intervals, positions, strict=True)
        )
        if values not in self._seen:
            score = self._score(self._assignment(values))
            self._seen[values] = -math.inf if score is None else score
        return self._seen[values]

    def _refine(self, axes: Sequence[Array], peak: tuple[int, ...], scores: Array) -> None:
        from scipy.optimize import minimize, minimize_scalar

        # A point without a rate counts as a finite loss, since the searches subtract values.
        finite = scores[np.isfinite(scores)]
        failure = finite.min() - np.ptp(finite) - abs(finite.min()) - np.finfo(float).tiny

        def loss(positions: Sequence[float] | Array) -> float:
            score = self._at(positions)
            return float(-score if math.isfinite(score) else -failure)

        if len(axes) == 1:
            around = axes[0][max(peak[0] - 1, 0) : peak[0] + 2]
            minimize_scalar(
                lambda position: loss([position]),
                bounds=(around[0], around[-1]),
                options={"xatol": _POSITION_TOLERANCE},
            )
            return
        # Clipping would flatten the simplex against a face; folding space into the cube does not.
        start = np.arccos(1 - 2 * np.array([axis[i] for axis, i in zip(axes, peak, strict=True)]))
        simplex = np.vstack([start, start + np.eye(len(axes)) * np.pi / 2 / len(axes[0])])
        minimize(
            lambda angles: loss((1 - np.cos(angles)) / 2),
            start,
            method="Nelder-Mead",
            options={
                "initial_simplex": simplex,
                "xatol": 10 * _POSITION_TOLERANCE,
                "fatol": np.inf,
            },
        )


def _value(interval: Interval, position: float) -> float:
    value = interval.at(position)
    return value if position in (0, 1) else interval.shortened(value, _DIGITS, ROUND_HALF_EVEN)


def _peaks(scores: Array) -> list[tuple[int, ...]]:
    """The nodes that no neighbour along an axis beats, best first; one for each plateau."""
    peak = np.isfinite(scores)
    for axis in range(scores.ndim):
        line, marks = np.moveaxis(scores, axis, 0), np.moveaxis(peak, axis, 0)
        marks[1:] &= line[1:] > line[:-1]
        marks[:-1] &= line[:-1] >= line[1:]
    return sorted(map(tuple, np.argwhere(peak)), key=lambda node: -scores[node])
