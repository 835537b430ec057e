"""Map a function over items here, on a process pool or on Dask, with results always in order."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager
from itertools import islice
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
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs counts processes, so it is at least 1, not {jobs}.")
    if scheduler is not None and jobs not in (None, 1):
        raise InputError("a scheduler has workers of its own. Give it or jobs, not both.")
    return _run(function, iter(items), count, jobs, scheduler, _LARGEST_CHUNK if alike else 1)


def _run(
    function: Callable[[Item], Value],
    items: Iterator[Item],
    count: int,
    jobs: int | None,
    scheduler: str | None,
    largest_chunk: int,
) -> Generator[Value, None, None]:
    if jobs is None and scheduler is None:
        jobs, done, spent = 1, 0, 0.0
        for index, item in enumerate(items):
            (value,), seconds = _call(function, [item])
            yield value
            count -= 1
            # The first item also pays for imports, so it counts only if it is long in itself.
            if index > 0 or seconds > _WORTHWHILE_SECONDS:
                done, spent = done + 1, spent + seconds
            if spent > _TRIAL_SECONDS and count * spent / done > _WORTHWHILE_SECONDS:
                jobs = _affordable_jobs()
                break
    workers: AbstractContextManager[Workers]
    if scheduler is not None and count:
        from qkdrate.study.running.cluster import cluster

        workers = cluster(scheduler)
    elif (size := min(jobs or 1, count)) > 1:
        from qkdrate.study.running.pool import pool

        workers = pool(size)
    else:
        yield from map(function, items)
        return
    with workers as running:
        yield from _in_chunks(running, function, items, count, largest_chunk)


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
