"""What only a process of our own may do: signals, BLAS threads and the standard streams."""

import gc
import io
import os
import signal
import sys
from types import FrameType

from qkdrate.cli.commands import qkdrate
from qkdrate.cli.exits import Stopped
from qkdrate.study.running.threads import claim_process


def run_as_process() -> None:
    claim_process()
    # Imports make many objects and no garbage, and the usual threshold would keep scanning them.
    gc.set_threshold(100_000)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, _stop)
    signal.signal(signal.SIGTERM, _stop)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        qkdrate(prog_name="qkdrate")
    finally:
        _drop_unwritable_output()
        # Collecting every module at exit would add a tenth to a short run.
        gc.freeze()


def _stop(number: int, frame: FrameType | None) -> None:
    # A second signal ends the process outright, rather than break into the tidying up.
    signal.signal(number, signal.SIG_DFL)
    raise Stopped(number)


def _drop_unwritable_output() -> None:
    """Python would complain at exit of text left over for a closed pipe or a full disk."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
