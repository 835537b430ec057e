"""Time a day of one-second blocks, and a report: python -m benchmarks.logs [BLOCKS [REPORTED]]"""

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
    yield ["block", "first round", "rounds", "leak", *names]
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
        yield [clock, second * _PULSES, _PULSES, counts[0, 0] // 9, *counts.ravel().tolist()]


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


def measure(blocks: int, work: str, expected: str, *command: str) -> None:
    done = run_python("-m", "qkdrate", *command)
    if done.status or expected not in done.errors:
        raise SystemExit(done.errors)
    print(f"| {blocks:,} | {work} | {done.cpu_seconds:.0f} | {done.megabytes:.0f} |", flush=True)


def main(blocks: int = _DAY, reported: int = 1000) -> None:
    print("| blocks | work | CPU seconds | MB |\n|---:|---|---:|---:|")
    with tempfile.TemporaryDirectory() as scratch:
        plan, folder = f"{scratch}/plan.npz", f"{scratch}/keys"
        run_python("-m", "qkdrate", "plan", "bb84_logged", "--set", f"rounds={_PULSES}", "-o", plan)
        for count, work, kind, output, options in (
            (blocks, "CSV to CSV, with a record", "csv", "csv", ["--record", f"{scratch}/day.db"]),
            (reported, "CSV to certificates", "csv", "csv", ["--certificate", folder]),
            (blocks, "workbook to JSON", "xlsx", "json", []),
        ):
            write(log := Path(scratch, f"log.{kind}"), count)
            command = ("length", plan, str(log), "-o", f"{scratch}/keys.{output}", *options)
            measure(count, work, "(key)", *command)
        command = ("report", folder, "--protocol", "bb84_logged", "-o", f"{scratch}/day.html")
        measure(reported, "their report, with verification", "Wrote", *command)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
