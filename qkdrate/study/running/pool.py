"""Worker processes on this machine, which never outlive their parent."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any

from qkdrate.study.running.threads import claim_process
from qkdrate.study.running.workers import Workers, WorkersLost

_SENDING_SECONDS = 0.5
# In a worker: set while a call runs, and so while no result is half sent.
_COMPUTING = threading.Event()


@contextmanager
def pool(size: int) -> Iterator[Workers]:
    """`size` workers. An exception in the block ends them at once, even in mid-point."""
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    executor = ProcessPoolExecutor(size, context, _start_worker, (lifeline,))

    def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        # A worker started here inherits the mask, and so ignores Ctrl-C from its first instant.
        with _interrupts_held():
            return executor.submit(_compute, function, *arguments)

    try:
        yield Workers(lambda: size, submit)
        executor.shutdown()
    except BrokenProcessPool:
        raise WorkersLost(
            "a worker process died, perhaps for lack of memory. Try fewer jobs."
        ) from None
    finally:
        held_end.close()
        executor.shutdown()
        lifeline.close()


def _start_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    claim_process()
    threading.Thread(target=_exit_when_cut, args=(lifeline,), daemon=True).start()


def _compute(function: Callable[..., Any], *arguments: Any) -> Any:
    _COMPUTING.set()
    try:
        return function(*arguments)
    finally:
        _COMPUTING.clear()


def _exit_when_cut(lifeline: Connection) -> None:
    """The pipe closes when the parent is done with us, and also when it is killed."""
    wait([lifeline])
    # The parent would wait for ever for the rest of a result that was cut short.
    _COMPUTING.wait(_SENDING_SECONDS)
    os._exit(0)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
