"""Run a command with one thread, and measure its time and peak memory."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Measured:
    seconds: float
    megabytes: float
    status: int
    output: str
    errors: str
    cpu_seconds: float


def run_python(
    *arguments: str, folder: Path | None = None, variables: dict[str, str] | None = None
) -> Measured:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments],
            stdout=output,
            stderr=errors,
            cwd=folder,
            env=os.environ | ONE_THREAD | (variables or {}),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        texts, cpu = (output.read(), errors.read()), usage.ru_utime + usage.ru_stime
        return Measured(seconds, peak / 1e6, process.returncode, *texts, cpu)
