"""Time `qkdrate length` on a day of one-second blocks: python -m benchmarks.logs [ROWS...]"""

import itertools
import math
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.processes import run_python

_DAY, _PULSES, _DARK, _MISALIGNMENT = 86_400, 10**9, 1e-6, 0.01
_INTENSITIES = {"signal": (0.6, 0.7), "decoy": (0.2, 0.2), "vacuum": (0, 0.1)}
_BASES = {"Z": 0.9**2, "X": 0.1**2}


def rows(count: int) -> Iterator[list[object]]:
    """Sampled blocks of bb84_logged, on a link whose loss swings by 2 dB in a day."""
    random, cells = np.random.default_rng(0), [*itertools.product(_INTENSITIES, _BASES)]
    names = (f"{a} {b} {what}" for a, b in cells for what in ("detections", "errors"))
    yield ["block", "rounds", "leak", *names]
    for second in range(count):
        passing = 10 ** (-(20 + math.sin(2 * math.pi * second / _DAY)) / 10)
        chances = []
        for intensity, basis in cells:
            mean, share = _INTENSITIES[intensity]
            parts = (1 - _MISALIGNMENT, _MISALIGNMENT)
            right, wrong = (1 - (1 - _DARK) * math.exp(-mean * passing * p) for p in parts)
            outcomes = right * (1 - wrong / 2), wrong * (1 - right / 2)
            chances += [share * _BASES[basis] * outcome for outcome in outcomes]
        counts = random.multinomial(_PULSES, [*chances, 0])[:-1].reshape(-1, 2)
        counts[:, 0] += counts[:, 1]
        clock = f"{second // 3600:02}:{second // 60 % 60:02}:{second % 60:02}"
        yield [clock, _PULSES, counts[0, 0] // 9, *counts.ravel().tolist()]


def write(path: Path, count: int) -> None:
    if path.suffix == ".csv":
        path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows(count)))
        return
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows(count):
        sheet.append(row)
    book.save(path)


def main(sizes: list[int]) -> None:
    print("| blocks | log | results | seconds | MB |\n|---:|---|---|---:|---:|")
    with tempfile.TemporaryDirectory() as scratch:
        plan = f"{scratch}/plan.npz"
        run_python("-m", "qkdrate", "plan", "bb84_logged", "--set", f"rounds={_PULSES}", "-o", plan)
        cases = [(size, "csv", "csv") for size in sizes] + [(sizes[-1], "xlsx", "json")]
        for size, kind, output in cases:
            write(log := Path(scratch, f"log.{kind}"), size)
            command = ("length", plan, str(log), "-o", f"{scratch}/keys.{output}")
            done = run_python("-m", "qkdrate", *command)
            if f"{size:,} passed" not in done.errors:
                raise SystemExit(done.errors)
            print(f"| {size:,} | {kind} | {output} | {done.seconds:.0f} | {done.megabytes:.0f} |")


if __name__ == "__main__":
    main([*map(int, sys.argv[1:])] or [_DAY // 4, _DAY])
