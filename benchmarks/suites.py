"""The benchmark suites. Each prints a Markdown table, a row as soon as it is measured."""

import csv
import json
import signal
import statistics
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.markdown import header, row
from benchmarks.problems import GROWTH
from benchmarks.processes import Measured, run_python
from qkdrate.report.text import down

_QICS_SCRIPT = "a minimal QICS script for BB84"
_ROUNDS = 3


@dataclass(frozen=True)
class Caps:
    """What one solve may take."""

    seconds: int
    gigabytes: int


def _solve(solver: str, name: str, caps: Caps) -> dict[str, Any]:
    run = run_python(
        "-m", "benchmarks.worker", solver, str(caps.seconds), str(caps.gigabytes), name
    )
    result = {"megabytes": run.megabytes, "capped": run.status == -signal.SIGALRM}
    result["exhausted"] = "MemoryError" in run.errors
    return result | (json.loads(run.output.splitlines()[-1]) if run.status == 0 else {})


def _cells(result: dict[str, Any], caps: Caps) -> list[str]:
    memory = f"{result['megabytes']:.0f}"
    if result.get("bound") is None:
        if result["exhausted"]:
            return ["", f"cap {1000 * caps.gigabytes}", "", ""]
        return [f"cap {caps.seconds}" if result["capped"] else "failed", memory, "", ""]
    gap = "" if result["gap"] is None else f"{result['gap']:.0e}"
    return [f"{result['seconds']:.3g}", memory, down(result["bound"], 10), gap]


def _references(names: Sequence[str]) -> dict[str, dict[str, str]]:
    """The rows of any reference.csv that lies beside the matrix problems, by file name."""
    rows = {}
    for table in {Path(name).parent / "reference.csv" for name in names if Path(name).is_file()}:
        if table.is_file():
            rows |= {own["file"]: own for own in csv.DictReader(table.read_text().splitlines())}
    return rows


def compare(title: str, names: Sequence[str], caps: Caps) -> None:
    """Both solvers on each problem, and our bound against the best one known."""
    references = _references(names)
    ours = ("s", "MB", "bound", "gap")
    theirs = ("QICS s", "MB", "dual value", "gap")
    header(title, "problem", "n", "m", *ours, *theirs, "speed-up", *["error"] * bool(references))
    speed_ups, slow, firsts = [], [], []
    for name in names:
        mine, qics = _solve("ours", name, caps), _solve("qics", name, caps)
        speed_up, errors = "", [""] * bool(references)
        if mine.get("bound") is not None:
            if seconds := caps.seconds if qics["capped"] else qics.get("seconds"):
                speed_ups.append(seconds / mine["seconds"])
                slow += speed_ups[-1:] * (seconds > 1)
                firsts += [qics.get("first", seconds) / mine["first"]] * (seconds > 1)
                speed_up = "> " * qics["capped"] + f"{speed_ups[-1]:.0f}"
            if reference := references.get(Path(name).name):
                errors = [f"{mine['bound'] / float(reference['lower_bits']) - 1:+.1e}"]
        label = Path(name).name.replace(",", " ")
        cells = _cells(mine, caps) + _cells(qics, caps)
        row(label, mine.get("n", ""), mine.get("m", ""), *cells, speed_up, *errors)
    if speed_ups:
        print(f"\nLeast speed-up: {min(speed_ups):.1f}.")
    if slow:
        mean = statistics.geometric_mean(slow)
        print(f"Geometric mean on the {len(slow)} where QICS needs over 1 s: {mean:.0f}.")
        print(f"The same for each process's first solve: {statistics.geometric_mean(firsts):.0f}.")


def growth(caps: Caps) -> None:
    header("Growth with n and m", "problem", "n", "m", "s", "MB", "bound", "gap")
    for name in GROWTH:
        result = _solve("ours", name, caps)
        row(name.replace(",", " "), result.get("n", ""), result.get("m", ""), *_cells(result, caps))


def commands() -> None:
    """Whole processes, from start to exit.

    A shared machine's speed drifts, and the best of several short runs would flatter them beside
    long ones. So the commands take turns, the short ones more often, and the mean counts.
    """
    sweep = "sweep bb84.yaml --param Q=0.001:0.12:{} --jobs {}"
    repeats = {
        _QICS_SCRIPT: 5,
        "run bb84.yaml": 5,
        "run mubs.yaml --set d=32": 2,
        sweep.format(1000, 1): 3,
        sweep.format(1000, 2): 3,
        sweep.format(10_000, 2): 1,
    }
    # The script's first run compiles QICS's kernels, and is not counted.
    _run_command(_QICS_SCRIPT)
    runs: dict[str, list[Measured]] = {command: [] for command in repeats}
    for _ in range(_ROUNDS):
        for turn in range(max(repeats.values())):
            for command, count in repeats.items():
                if turn < count:
                    runs[command].append(_run_command(command))
    header("Whole commands", "command", "s", "MB")
    for command, measured in runs.items():
        seconds = statistics.mean(run.seconds for run in measured)
        label = command if command == _QICS_SCRIPT else f"`{command}`"
        row(label, f"{seconds:.3g}", f"{max(run.megabytes for run in measured):.0f}")


def _run_command(command: str) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["-m", "qkdrate", *command.split()]
        if command == _QICS_SCRIPT:
            arguments = [str(Path(__file__).with_name("qics_bb84.py"))]
        elif command.startswith("sweep"):
            arguments += ["-o", str(Path(folder, "sweep.csv"))]
        run = run_python(*arguments)
    if run.status:
        raise SystemExit(f"{command} failed:\n{run.errors}")
    return run
