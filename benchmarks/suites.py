"""The benchmark suites. Each prints a Markdown table, a row as soon as it is measured."""

import csv
import json
import signal
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.problems import GROWTH
from benchmarks.processes import fastest, run_python
from qkdrate.report.text import down


def _row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def _header(title: str, *cells: str) -> None:
    print(f"\n## {title}\n")
    _row(*cells)
    print("|" + "---|" * len(cells))


def _solve(solver: str, name: str, cap: int) -> dict[str, Any]:
    run = run_python("-m", "benchmarks.worker", solver, str(cap), name)
    result = {"megabytes": run.megabytes, "capped": run.status == -signal.SIGALRM}
    return result | (json.loads(run.output.splitlines()[-1]) if run.status == 0 else {})


def _cells(result: dict[str, Any], cap: int) -> list[str]:
    memory = f"{result['megabytes']:.0f}"
    if result.get("bound") is None:
        return [f"cap {cap}" if result["capped"] else "failed", memory, "", ""]
    gap = "" if result["gap"] is None else f"{result['gap']:.0e}"
    return [f"{result['seconds']:.3g}", memory, down(result["bound"], 10), gap]


def _references(names: Sequence[str]) -> dict[str, dict[str, str]]:
    """The rows of any reference.csv that lies beside the matrix problems, by file name."""
    rows = {}
    for table in {Path(name).parent / "reference.csv" for name in names if Path(name).is_file()}:
        if table.is_file():
            rows |= {row["file"]: row for row in csv.DictReader(table.read_text().splitlines())}
    return rows


def compare(title: str, names: Sequence[str], cap: int) -> None:
    """Both solvers on each problem, and our bound against the best one known."""
    references = _references(names)
    ours = ("s", "MB", "bound", "gap")
    theirs = ("QICS s", "MB", "dual value", "gap")
    _header(title, "problem", "n", "m", *ours, *theirs, "speed-up", *["error"] * bool(references))
    speed_ups, slow = [], []
    for name in names:
        mine, qics = _solve("ours", name, cap), _solve("qics", name, cap)
        speed_up, errors = "", [""] * bool(references)
        if mine.get("bound") is not None:
            if seconds := cap if qics["capped"] else qics.get("seconds"):
                speed_ups.append(seconds / mine["seconds"])
                slow += speed_ups[-1:] * (seconds > 1)
                speed_up = "> " * qics["capped"] + f"{speed_ups[-1]:.0f}"
            if reference := references.get(Path(name).name):
                errors = [f"{mine['bound'] / float(reference['lower_bits']) - 1:+.1e}"]
        label = Path(name).name.replace(",", " ")
        cells = _cells(mine, cap) + _cells(qics, cap)
        _row(label, mine.get("n", ""), mine.get("m", ""), *cells, speed_up, *errors)
    if speed_ups:
        print(f"\nLeast speed-up: {min(speed_ups):.1f}.")
    if slow:
        mean = statistics.geometric_mean(slow)
        print(f"Geometric mean on the {len(slow)} where QICS needs over 1 s: {mean:.0f}.")


def growth(cap: int) -> None:
    _header("Growth with n and m", "problem", "n", "m", "s", "MB", "bound", "gap")
    for name in GROWTH:
        result = _solve("ours", name, cap)
        _row(name.replace(",", " "), result.get("n", ""), result.get("m", ""), *_cells(result, cap))


def commands() -> None:
    """Whole processes, from start to exit."""
    _header("Whole commands", "command", "s", "MB")
    measured = fastest(7, str(Path(__file__).with_name("qics_bb84.py")))
    _row("a minimal QICS script for BB84", f"{measured.seconds:.3g}", f"{measured.megabytes:.0f}")
    sweep = "sweep bb84.yaml --param Q=0.001:0.12:{} --jobs {}"
    with tempfile.TemporaryDirectory() as folder:
        for repeats, command in (
            (7, "run bb84.yaml"),
            (3, "run mubs.yaml --set d=32"),
            (3, "sweep bb84_decoy.yaml --param distance=0:145:30 --jobs 1"),
            (3, sweep.format(1000, 1)),
            (3, sweep.format(1000, 2)),
            (2, sweep.format(10_000, 1)),
            (2, sweep.format(10_000, 2)),
        ):
            output = ("-o", str(Path(folder, "sweep.csv"))) if command.startswith("sweep") else ()
            measured = fastest(repeats, "-m", "qkdrate", *command.split(), *output)
            _row(f"`{command}`", f"{measured.seconds:.3g}", f"{measured.megabytes:.0f}")
