"""A protocol's rate over a grid of parameter values."""

import math
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice

from qkdrate.errors import InputError
from qkdrate.study.loading import Protocol
from qkdrate.study.result import Result
from qkdrate.study.running.executors import chained_map, ordered_map
from qkdrate.study.searches.ranges import MAX_POINTS, Range, Specification

_CHAIN = 4


@dataclass(frozen=True, eq=False)
class Sweep:
    """The grid's points in order: the first axis varies fastest, so that each curve is whole."""

    protocol: Protocol
    axes: tuple[Range, ...]

    @classmethod
    def plan(cls, protocol: Protocol, over: Specification) -> "Sweep":
        """Check all that can be checked before the work starts."""
        axes = protocol.ranges(over, search=False)
        if not axes:
            raise InputError("a sweep needs a parameter to vary.")
        for axis in axes:
            protocol.check_free(axis.name)
        size = math.prod(map(len, axes))
        if size > MAX_POINTS:
            raise InputError(f"this grid has {size:,} points, and the limit is {MAX_POINTS:,}.")
        planned = cls(protocol, axes)
        planned._check_file()
        return planned

    def __len__(self) -> int:
        return math.prod(map(len, self.axes))

    def point(self, index: int) -> dict[str, float]:
        values = {}
        for axis in self.axes:
            index, step = divmod(index, len(axis))
            values[axis.name] = axis[step]
        return values

    def results(
        self, start: int = 0, jobs: int | None = 1, scheduler: str | None = None
    ) -> Generator[Result, None, None]:
        """Chains of optimised points start at fixed places, so workers change no result."""
        if not self.protocol.optimize:
            indices = range(start, len(self))
            return ordered_map(self._result, indices, len(indices), jobs, scheduler)
        skip = start % _CHAIN if start < len(self) else 0
        indices = range(start - skip, len(self))
        return _skipping(chained_map(self._result, indices, _CHAIN, jobs, scheduler), skip)

    def _result(self, index: int, previous: Result | None = None) -> Result:
        """An optimisation starts from that of the point before it on the same curve."""
        point, follows = self.point(index), index % len(self.axes[0])
        guess = previous if follows and previous and previous.has_key else None
        return replace(self.protocol.attempt(point, guess), swept=tuple(point))

    def _check_file(self) -> None:
        """A bad point only marks its row, but a file that is bad everywhere is an error."""
        source, overrides = self.protocol.source, self.protocol.overrides
        starts = {found.name: found[0] for found in self.protocol.optimize}
        samples = [self.point(index) for index in (0, len(self) // 2, len(self) - 1)]
        errors = []
        for point in (*samples, samples[0] | starts, {}):
            try:
                source.compile({**overrides, **point})
                return
            except InputError as error:
                errors.append(error)
        raise errors[0]


@dataclass(frozen=True, eq=False)
class Sweeps:
    """The sweeps of several files, as one sequence of points."""

    each: tuple[Sweep, ...]

    @classmethod
    def plan(cls, protocols: Iterable[Protocol], over: Specification) -> "Sweeps":
        over = _reusable(over)
        if not (each := tuple(Sweep.plan(protocol, over) for protocol in protocols)):
            raise InputError("a sweep needs a protocol.")
        return cls(each)

    def __len__(self) -> int:
        return sum(map(len, self.each))

    def locate(self, index: int) -> tuple[int, int]:
        """The number of the sweep that has this point, and the point's number there."""
        for number, sweep in enumerate(self.each):
            if index < len(sweep):
                return number, index
            index -= len(sweep)
        raise IndexError(index)

    def point(self, index: int) -> dict[str, float]:
        number, index = self.locate(index)
        return self.each[number].point(index)

    def results(
        self, start: int = 0, jobs: int | None = 1, scheduler: str | None = None
    ) -> Generator[Result, None, None]:
        for sweep in self.each:
            if start < len(sweep):
                with closing(sweep.results(max(start, 0), jobs, scheduler)) as results:
                    yield from results
            start -= len(sweep)


def _reusable(over: Specification) -> Specification:
    """With each iterator read into a list, since every file needs its items."""
    if isinstance(over, Mapping):
        return {
            name: list(islice(limits, MAX_POINTS + 1)) if isinstance(limits, Iterator) else limits
            for name, limits in over.items()
        }
    return over if isinstance(over, str) else list(over)


def _skipping(results: Generator[Result, None, None], skip: int) -> Generator[Result, None, None]:
    with closing(results):
        yield from islice(results, skip, None)


def sweep(
    protocol: Protocol | Iterable[Protocol],
    over: Specification,
    *,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Iterator[Result]:
    """Yield the result at each point of a grid, as it is computed, for each protocol in turn.

    `over` is what `--param` takes, a list of those, or a mapping from names to values. `jobs`
    counts processes, and None uses several where that pays. `scheduler` is a Dask address.

    >>> bb84 = qkdrate.load("bb84.yaml")
    >>> [round(result.key_rate, 4) for result in sweep(bb84, {"Q": [0.02, 0.1, 0.2]})]
    [0.7171, 0.062, 0.0]
    """
    if isinstance(protocol, Protocol):
        return Sweep.plan(protocol, over).results(0, jobs, scheduler)
    return Sweeps.plan(protocol, over).results(0, jobs, scheduler)
