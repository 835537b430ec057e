"""Map a function over items here, on a process pool or on Dask, with results always in order."""

import math
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from queue import SimpleQueue
from typing import Any, TypeVar

from qkdrate.errors import InputError
from qkdrate.study.running.workers import Workers

Item = TypeVar("Item")
Value = TypeVar("Value")

# Long enough to hide the cost of a message, short enough to lose little to an interruption.
_CHUNK_SECONDS = 0.25
_LARGEST_CHUNK = 100
_CHUNKS_PER_WORKER = 4
# A pool takes some tenths of a second to start, so shorter work is left alone.
_TRIAL_SECONDS = 0.3
_WORTHWHILE_SECONDS = 2.0


def ordered_map(
    function: Callable[[Item], Value],
    items: Iterable[Item],
    count: int,
    jobs: int | None = 1,
    scheduler: str | None = None,
    *,
    alike: bool = True,
) -> Generator[Value, None, None]:
    """Yield `function(item)` for `count` items, holding only a few at a time.

    With `jobs` None, work starts here and moves to a pool if the rest looks long enough. Items
    that are `alike` in cost travel in chunks. Closing the generator stops the workers.
    """
    _check(jobs, scheduler)
    rest, largest = iter(items), _LARGEST_CHUNK if alike else 1

    def elsewhere(workers: Workers, left: int, last: Value | None) -> Iterator[Value]:
        return _in_chunks(workers, function, rest, left, largest)

    return _run(map(function, rest), elsewhere, count, jobs, scheduler)


def chained_map(
    function: Callable[[int, Value | None], Value],
    indices: range,
    length: int,
    jobs: int | None = 1,
    scheduler: str | None = None,
) -> Generator[Value, None, None]:
    """Yield `function(index, previous value)`, each as soon as it and those before it are done.

    A chain starts with None at every multiple of `length`, and chains run side by side.
    """
    _check(jobs, scheduler)

    def here() -> Iterator[Value]:
        value = None
        for index in indices:
            yield (value := function(index, value if index % length else None))

    def elsewhere(workers: Workers, left: int, last: Value | None) -> Iterator[Value]:
        return _in_chains(workers, function, indices[len(indices) - left :], length, last)

    return _run(here(), elsewhere, len(indices), jobs, scheduler, length)


def _check(jobs: int | None, scheduler: str | None) -> None:
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs counts processes, so it is at least 1, not {jobs}.")
    if scheduler is not None and jobs not in (None, 1):
        raise InputError("a scheduler has workers of its own. Give it or jobs, not both.")


def _run(
    here: Iterator[Value],
    elsewhere: Callable[[Workers, int, Value | None], Iterator[Value]],
    count: int,
    jobs: int | None,
    scheduler: str | None,
    chain: int = 1,
) -> Generator[Value, None, None]:
    """`elsewhere` takes over from `here`, given how many values are left and the last one."""
    value = None
    if jobs is None and scheduler is None:
        jobs, done, spent, start = 1, 0, 0.0, time.perf_counter()
        for index, value in enumerate(here):
            seconds = time.perf_counter() - start
            yield value
            count -= 1
            # The first item also pays for imports, so it counts only if it is long in itself.
            if index > 0 or seconds > _WORTHWHILE_SECONDS:
                done, spent = done + 1, spent + seconds
            if spent > _TRIAL_SECONDS and count * spent / done > _WORTHWHILE_SECONDS:
                jobs = _affordable_jobs()
                break
            start = time.perf_counter()
    if scheduler is not None and count:
        from qkdrate.study.running.cluster import cluster

        workers = cluster(scheduler)
    elif (size := min(jobs or 1, math.ceil(count / chain))) > 1:
        from qkdrate.study.running.pool import pool

        workers = pool(size)
    else:
        yield from here
        return
    with workers as running:
        yield from elsewhere(running, count, value)


def _in_chains(
    workers: Workers,
    function: Callable[[int, Value | None], Value],
    indices: range,
    length: int,
    last: Value | None,
) -> Iterator[Value]:
    """One chain a worker, so that none waits in a queue while later ones run ahead of it."""
    finished: SimpleQueue[int] = SimpleQueue()
    running: dict[int, Any] = {}
    values: dict[int, Value] = {}

    def submit(index: int, previous: Value | None) -> None:
        running[index] = future = workers.submit(function, index, previous)
        future.add_done_callback(lambda _: finished.put(index))

    unsent = indices.start
    for wanted in indices:
        while wanted not in values:
            count = workers.count()
            reach = min(wanted + _CHUNKS_PER_WORKER * count * length, indices.stop)
            while len(running) < count and unsent < reach:
                submit(unsent, last if unsent % length else None)
                unsent += length - unsent % length
            index = finished.get()
            values[index] = running.pop(index).result()
            if (index + 1) % length and index + 1 < indices.stop:
                submit(index + 1, values[index])
        yield values.pop(wanted)


def _in_chunks(
    workers: Workers,
    function: Callable[[Item], Value],
    items: Iterator[Item],
    unsent: int,
    largest_chunk: int,
) -> Iterator[Value]:
    pending: deque[Any] = deque()
    size = 1
    while True:
        window = _CHUNKS_PER_WORKER * workers.count()
        # Chunks shrink towards the end, so that the workers finish together.
        while len(pending) < window and (
            chunk := list(islice(items, max(1, min(size, unsent // window))))
        ):
            pending.append(workers.submit(_call, function, chunk))
            unsent -= len(chunk)
        if not pending:
            return
        values, seconds = pending.popleft().result()
        fitting = int(_CHUNK_SECONDS * len(values) / max(seconds, 1e-9))
        size = max(1, min(fitting, 2 * size, largest_chunk))
        yield from values


def _call(function: Callable[[Item], Value], chunk: list[Item]) -> tuple[list[Value], float]:
    start = time.perf_counter()
    return [function(item) for item in chunk], time.perf_counter() - start


def _affordable_jobs() -> int:
    """One job a core, as far as half the memory holds that many processes like this one."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if sys.platform == "win32":
        return min(cores, 61)
    import resource

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return max(1, min(cores, memory // (2 * peak)))
