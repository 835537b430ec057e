"""Solve each file in a fork of one warm process, so that none gains from another's caches."""

import multiprocessing
import resource
import signal
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from time import process_time

_WARM_UPS = ("bb84_decoy", "bb84_decoy_finite", "qpsk", "mubs")
_SLOW_IMPORTS = ("scipy.linalg", "scipy.sparse", "scipy.special")
_GIGABYTES = 4


@dataclass(frozen=True)
class Outcome:
    """Beside a result's statuses there are `refused`, `crashed` and `capped`."""

    status: str
    seconds: float
    key_rate: float = 0
    relative_gap: float = float("nan")
    is_finite: bool = False
    message: str = ""

    @property
    def has_failed(self) -> bool:
        return self.status in ("failed", "infeasible", "refused", "crashed")


def warm_up() -> None:
    import qkdrate

    for module in _SLOW_IMPORTS:
        __import__(module)
    for name in _WARM_UPS:
        qkdrate.load(qkdrate.examples()[name]).rate()


def solve(path: Path, cap: float) -> Outcome:
    """The time is that of the CPU, for reading, compiling and solving."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_solve_and_send, args=(path, cap, writer))
    child.start()
    writer.close()
    outcome = None
    with reader, suppress(EOFError):
        outcome = reader.recv()
    child.join()
    if child.exitcode == -signal.SIGPROF:
        return Outcome("capped", cap)
    return outcome or Outcome("crashed", 0, message=f"exit status {child.exitcode}")


def _solve_and_send(path: Path, cap: float, writer: Connection) -> None:
    import qkdrate

    resource.setrlimit(resource.RLIMIT_DATA, (_GIGABYTES * 10**9,) * 2)
    # The signal's default action ends the process even inside a long BLAS call.
    signal.setitimer(signal.ITIMER_PROF, cap)
    start = process_time()
    try:
        result = qkdrate.load(path).rate()
    except Exception as error:
        status = "refused" if isinstance(error, qkdrate.InputError) else "crashed"
        writer.send(Outcome(status, process_time() - start, message=repr(error)))
        return
    seconds = process_time() - start
    has_gap = result.entropy and result.gap is not None
    gap = result.gap / abs(result.entropy) if has_gap else float("nan")
    is_finite = result.key_length is not None
    key_rate, message = result.key_rate or 0, result.message or ""
    writer.send(Outcome(result.status, seconds, key_rate, gap, is_finite, message))
