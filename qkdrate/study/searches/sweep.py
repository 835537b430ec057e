"""A protocol's rate over a grid of parameter values."""

import math
from collections.abc import Generator, Iterator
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


def _skipping(results: Generator[Result, None, None], skip: int) -> Generator[Result, None, None]:
    with closing(results):
        yield from islice(results, skip, None)


def sweep(
    protocol: Protocol, over: Specification, *, jobs: int | None = 1, scheduler: str | None = None
) -> Iterator[Result]:
    """Yield the result at each point of a grid, as it is computed.

    `over` is what `--param` takes, a list of those, or a mapping from names to values. `jobs`
    counts processes, and None uses several where that pays. `scheduler` is a Dask address.

    >>> bb84 = qkdrate.load("bb84.yaml")
    >>> [round(result.key_rate, 4) for result in sweep(bb84, {"Q": [0.02, 0.1, 0.2]})]
    [0.7171, 0.062, 0.0]
    """
    return Sweep.plan(protocol, over).results(0, jobs, scheduler)
