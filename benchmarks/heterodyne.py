"""Time a receiver with a range, and `qkdrate bin`: python -m benchmarks.heterodyne [SAMPLES]"""

import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import run_python

_PROTOCOL = str(Path(__file__).parents[1] / "protocols" / "qpsk_finite.yaml")
_NOISY = ("--set", "eta=0.6", "--set", "nu=0.05")
_ALPHA, _TRANSMITTANCE, _EXCESS_NOISE, _TEST = 0.7, 10**-0.4, 0.01, 0.1
# A child's peak memory is never reported below that of this process.
_BATCH = 10**5


def drawn(random: np.random.Generator) -> np.ndarray:
    """Rounds of the protocol's link, in units in which the vacuum has the variance ½."""
    sent = random.integers(4, size=_BATCH)
    means = np.sqrt(_TRANSMITTANCE) * _ALPHA * np.array([1, 1j, -1, -1j])[sent]
    q, p = random.normal(0, np.sqrt(0.5 + _TRANSMITTANCE * _EXCESS_NOISE / 4), (2, _BATCH))
    return np.column_stack([sent, means.real + q, means.imag + p, random.random(_BATCH) < _TEST])


def write(path: Path, rounds: int) -> None:
    random, batches = np.random.default_rng(0), max(rounds // _BATCH, 1)
    with path.open("wb") as stream:
        if path.suffix == ".npy":
            header = {"descr": "<f4", "fortran_order": False, "shape": (batches * _BATCH, 4)}
            np.lib.format.write_array_header_1_0(stream, header)
        for _ in range(batches):
            if path.suffix == ".npy":
                stream.write(drawn(random).astype("<f4").tobytes())
            else:
                np.savetxt(stream, drawn(random), "%.6g", ",")


def measure(title: str, field: str, *command: str, folder: Path) -> None:
    """Print a row, with the line of the output that starts with `field`."""
    before = os.times()
    done = run_python("-m", "qkdrate", *command, folder=folder)
    after = os.times()
    if done.status:
        raise SystemExit(done.output + done.errors)
    cpu = sum(after[2:4]) - sum(before[2:4])
    line = next(line for line in done.output.splitlines() if line.startswith(field))
    cells = (title, f"{done.seconds:.1f}", f"{cpu:.1f}", f"{done.megabytes:.0f}", line)
    print("|", " | ".join(" ".join(cell.split()) for cell in cells), "|", flush=True)


def main(rounds: int) -> None:
    print("| work | seconds | CPU seconds | MB | result |\n|---|---:|---:|---:|---|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for title, settings in ((", eta = 0.6, nu = 0.05", _NOISY), ("", ())):
            run = ("run", _PROTOCOL, *settings, "--certificate", "plan.npz")
            measure(f"run{title}", "key length", *run, folder=folder)
            verify = ("verify", "plan.npz", "--protocol", _PROTOCOL)
            measure(f"verify{title}", "plan.npz", *verify, folder=folder)
        for name, count in (("samples.csv", rounds // 10), ("samples.npy", rounds)):
            write(folder / name, count)
            command = ("bin", _PROTOCOL, name, "-o", "counts.csv", "--vacuum-variance", "0.5")
            measure(f"bin, {count:,} rounds in {name}", "excess", *command, folder=folder)
        run_python(
            "-m",
            "qkdrate",
            "plan",
            _PROTOCOL,
            f"--set=rounds={rounds}",
            "-o",
            "plan.npz",
            folder=folder,
        )
        measure("length of those", "key length", "length", "plan.npz", "counts.csv", folder=folder)


if __name__ == "__main__":
    main(int(float(sys.argv[1])) if sys.argv[1:] else 10**8)
