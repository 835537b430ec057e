"""Users' own work as whole commands, beside an earlier commit."""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.markdown import header, row
from benchmarks.processes import Measured, run_python
from qkdrate.report.text import down

_OWN = Path(__file__).with_name("protocols")
_ROOT = _OWN.parents[1]
_TURNS = 3
# A command that takes longer is run once.
_LONG_SECONDS = 20

_OPTIMISED = "run bb84_decoy_finite.yaml" + "".join(
    f" --optimize {name}" for name in ("mu", "nu", "p_mu", "p_nu", "pz")
)
_COMPARED = (
    "run mdi_finite.yaml",
    "run twin_field.yaml",
    "run mdi_decoy.yaml",
    "run unequal_relay.yaml",
    "run overlapping_bases.yaml --set d=12",
    _OPTIMISED,
    f"{_OPTIMISED} --set loss_db=45",
    "sweep bb84_decoy.yaml --param distance=0:140:8 --optimize mu --optimize nu --jobs 1",
    "sweep bb84_decoy.yaml --param distance=0:145:60 --jobs 1",
)
_ALONE = (
    "run psk.yaml --set M=16 --set cutoff=8",
    "run qam.yaml",
    "run qam.yaml --set side=8",
    "run discrete_twin_field.yaml",
    "run discrete_twin_field.yaml --set N=8",
    "run discrete_mdi.yaml",
    "run phase_matching.yaml",
    "run overlapping_bases.yaml --set d=16",
    "run bb84_passive.yaml",
    "run three_state_time_bin.yaml",
    "run six_state_decoy.yaml",
    "run bb84_four_level.yaml",
    "run reference_frame_independent.yaml",
    "run bb84_trojan_horse.yaml",
    "run qpsk_trusted_noise.yaml",
    "run bbm92.yaml",
)


def against(commit: str) -> None:
    """The two versions take turns. The last column is the worst change in any key rate."""
    header(f"Beside {commit}", "command", "s", "s before", "speed-up", "key")
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", commit], cwd=_ROOT, capture_output=True, check=True
        )
        subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
        run_python("-m", "compileall", folder)
        for command in _COMPARED:
            now, before = _in_turns(command, _ROOT, Path(folder))
            rates = zip(_results(now[0]), _results(before[0]), strict=True)
            change = min(
                a["key_rate"] / b["key_rate"] - 1 if b["key_rate"] else 0 for a, b in rates
            )
            seconds = _mean(now), _mean(before)
            times = (f"{value:.3g}" for value in (*seconds, seconds[1] / seconds[0]))
            row(f"`{command}`", *times, f"{change:+.0e}")


def alone() -> None:
    header("Larger problems and real devices", "command", "s", "MB", "key rate", "status")
    for command in _ALONE:
        (runs,) = _in_turns(command, _ROOT)
        result = _results(runs[0])[-1]
        cost = f"{_mean(runs):.2g}", f"{runs[0].megabytes:.0f}"
        row(f"`{command}`", *cost, down(result["key_rate"]), result["status"])


def _in_turns(command: str, *folders: Path) -> list[list[Measured]]:
    words = [str(_OWN / word) if (_OWN / word).is_file() else word for word in command.split()]
    found: list[list[Measured]] = [[] for _ in folders]
    for _ in range(_TURNS):
        for folder, runs in zip(folders, found, strict=True):
            if not runs or runs[0].seconds < _LONG_SECONDS:
                runs.append(run_python("-m", "qkdrate", *words, "--format", "json", folder=folder))
                if runs[-1].status:
                    raise SystemExit(f"{command} failed:\n{runs[-1].output}{runs[-1].errors}")
    return found


def _results(run: Measured) -> list[dict]:
    return json.loads(run.output)["results"]


def _mean(runs: list[Measured]) -> float:
    return statistics.mean(run.seconds for run in runs)
