"""The parameters at which a rate is largest.

A signed rate often creeps up to zero from below at the edge of a range, where next to nothing is
sent or kept, and a local search is drawn there. So until key is found, the search climbs the rate
relative to its gain and cost, from the most promising of some scattered points.
"""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextvars import ContextVar
from operator import attrgetter

import numpy as np

from qkdrate.errors import InputError
from qkdrate.problem.entries import Array
from qkdrate.study.searches.ascent import climb
from qkdrate.study.searches.constraints import Constraints
from qkdrate.study.searches.cube import Assignment, Check, Cube, Score, Trial
from qkdrate.study.searches.ranges import Interval, Range

MAX_COMBINATIONS = 10_000

_PEAKS_CLIMBED = 3
_MOST_INVALID = 300
_LONGEST_STRIDE, _SHORTEST_STRIDE = 1 / 4, 1 / 128
_VALUE, _PROMISE = attrgetter("value"), attrgetter("promise")

#: Is told, during a search, how many values have been tried and the best score so far.
watcher: ContextVar[Callable[[int, float], None] | None] = ContextVar("watcher", default=None)


def check_size(ranges: Sequence[Range]) -> None:
    """Refuse a search with too many combinations of listed values."""
    size = math.prod(len(span) for span in ranges if not isinstance(span, Interval))
    if size > MAX_COMBINATIONS:
        raise InputError(
            f"these listed values have {size:,} combinations, and the limit is "
            f"{MAX_COMBINATIONS:,}. Optimise fewer parameters, or give ranges."
        )


def maximize(
    score: Score,
    ranges: Sequence[Range],
    seeds: Sequence[Mapping[str, float]] = (),
    checks: Sequence[Check] = (),
    stepped: Collection[str] = (),
) -> Assignment | None:
    """The best assignment found, or None if `score` is None wherever it was tried.

    Listed values are tried one by one. The first of the `seeds` is a plain guess. Any others are
    the optima of similar searches, and one that gives key spares the look around. The score
    moves by steps in the parameters that are `stepped`.

    >>> maximize(lambda at: 1 - (at["x"] - 0.25) ** 2, [Interval("x", 0, 1, 21)])
    {'x': 0.25}
    """
    intervals = [span for span in ranges if isinstance(span, Interval)]
    listed = {span.name: span.values for span in ranges if not isinstance(span, Interval)}
    best: tuple[float, Assignment] | None = None
    score = _watched(score)
    for values in itertools.product(*listed.values()):
        cube = Cube(score, checks, intervals, dict(zip(listed, values, strict=True)))
        _search(cube, [cube.point(dict(seed)) for seed in seeds], stepped)
        if cube.scored:
            point, trial = cube.best(_VALUE)
            if best is None or trial.value > best[0]:
                best = trial.value, cube.values(point)
    return None if best is None else best[1]


def _watched(score: Score) -> Score:
    if (watch := watcher.get()) is None:
        return score
    tried, best = itertools.count(1), -math.inf

    def watched(values: Assignment) -> Trial | float | None:
        nonlocal best
        if (trial := score(values)) is not None:
            best = max(best, trial.value if isinstance(trial, Trial) else trial)
        watch(next(tried), best)
        return trial

    return watched


def _search(cube: Cube, seeds: list[Array], stepped: Collection[str]) -> None:
    def has_key() -> bool:
        return any(trial.value > 0 for _, trial in cube.scored)

    def look(count: int) -> None:
        wanted = len(cube.scored) + count
        for point in itertools.islice(scattered, count + _MOST_INVALID * (axes > 1)):
            cube.at(point)
            if len(cube.scored) >= wanted:
                return

    if not (axes := len(cube.intervals)):
        cube.at(np.zeros(0))
        return
    scattered = _scattered(axes)
    for seed in seeds[1:]:
        cube.at(seed)
    if not has_key():
        for seed in seeds[:1]:
            cube.at(seed)
        look(9 if axes == 1 else axes + 1)
    if not has_key():
        look(8 if axes == 1 else 4 * axes + 6)
    if not cube.scored:
        look(48)
    constraints = Constraints(cube)
    if cube.scored and not has_key():
        for peak in _peaks(cube.scored)[:_PEAKS_CLIMBED]:
            climb(cube, _PROMISE, peak, constraints, enough=0)
            if has_key():
                break
    while has_key():
        climb(cube, _VALUE, cube.best(_VALUE), constraints)
        if not climb_stairs(cube, stepped):
            break


def climb_stairs(cube: Cube, names: Collection[str]) -> bool:
    """Compass search along parameters in which a rate moves by steps, so that it has no slope.

    Tries ever shorter strides from the best point. True if that found a better one.
    """
    units = np.eye(len(cube.intervals))[[span.name in names for span in cube.intervals]]
    point, first = cube.best(_VALUE)
    best, stride = first, _LONGEST_STRIDE
    while stride >= _SHORTEST_STRIDE:
        for moved in np.clip(point + stride * np.vstack([units, -units]), 0, 1):
            if (trial := cube.at(moved)) is not None and trial.value > best.value:
                point, best = moved, trial
                break
        else:
            stride /= 2
    return best is not first


def _scattered(axes: int) -> Iterator[Array]:
    """Points that fill the cube ever more finely. Those of a line include its ends."""
    if axes == 1:
        yield from np.array([[0.0], [1.0]])
        for depth in itertools.count(1):
            yield from np.arange(1, 2**depth, 2)[:, None] / 2**depth
    # Steps by the powers of the root of x^(axes + 1) = x + 1 spread evenly in any dimension.
    root = 2.0
    for _ in range(50):
        root = (1 + root) ** (1 / (axes + 1))
    for number in itertools.count():
        yield (0.5 + number * root ** -np.arange(1.0, axes + 1)) % 1


def _peaks(scored: list[tuple[Array, Trial]]) -> list[tuple[Array, Trial]]:
    """The points that none of their two nearest neighbours beats, the most promising first."""
    ranked = sorted(scored, key=lambda entry: -entry[1].promise)
    points = np.array([point for point, _ in ranked])
    nearest = np.linalg.norm(points[:, None] - points, axis=2).argsort(axis=1, kind="stable")
    return [entry for rank, entry in enumerate(ranked) if nearest[rank, :3].min() == rank]
