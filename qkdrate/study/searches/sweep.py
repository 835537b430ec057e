"""A protocol's rate over a grid of parameter values."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain, islice

from qkdrate.errors import InputError
from qkdrate.study.loading import Protocol
from qkdrate.study.result import Result
from qkdrate.study.running.executors import ordered_map
from qkdrate.study.searches.ranges import MAX_POINTS, Range, Specification

_OPTIMISED_RUN = 4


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
        """Each run of points is one piece of work, so the results do not depend on the workers."""
        size = _OPTIMISED_RUN if self.protocol.optimize else 1
        firsts = range(start - start % size, len(self), size)
        runs = (range(first, min(first + size, len(self))) for first in firsts)
        return _flattened(ordered_map(self._run, runs, len(firsts), jobs, scheduler), start % size)

    def _run(self, indices: range) -> list[Result]:
        """An optimisation starts from that of the point before it on the same curve."""
        results: list[Result] = []
        for index in indices:
            point, follows = self.point(index), results and index % len(self.axes[0])
            guess = results[-1] if follows and results[-1].has_key else None
            results.append(replace(self.protocol.attempt(point, guess), swept=tuple(point)))
        return results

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


def _flattened(
    runs: Generator[list[Result], None, None], skip: int
) -> Generator[Result, None, None]:
    with closing(runs):
        yield from islice(chain.from_iterable(runs), skip, None)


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
