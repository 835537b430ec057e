"""Time passive decoy BB84 and two relays with tolerances: python -m benchmarks.tolerances."""

import json
import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

import qkdrate
from benchmarks.processes import run_python

HEADER = (
    "| tolerances | key length | status | CPU time (s) | peak memory (MB) |\n|---|---|---|---|---|"
)
SHEET = ("intensities: 2%, angle: 0.01", "efficiencies: 5%, dark_count: [0.5e-6, 2e-6]")
#: The tolerances of the source and of the receiver.
CASES = {
    "none": ("", ""),
    "`intensities`": ("intensities: 2%", ""),
    "`angle`": ("angle: 0.01", ""),
    "`leakage`": ("leakage: 1e-8", ""),
    "`side_channel`": ("side_channel: 1e-6", ""),
    "`phase_uniformity`": ("phase_uniformity: 0.99", ""),
    "`efficiencies`": ("", "efficiencies: 5%"),
    "the data sheet's four": SHEET,
    "those and `leakage`": (f"{SHEET[0]}, leakage: 1e-8", SHEET[1]),
    "those and `phase_uniformity`": (
        f"{SHEET[0]}, leakage: 1e-8, phase_uniformity: 0.99",
        SHEET[1],
    ),
    "all seven": (
        f"{SHEET[0]}, leakage: 1e-8, phase_uniformity: 0.99, side_channel: 1e-6",
        SHEET[1],
    ),
}
#: Bundled files with two senders, and the tolerances of both.
RELAYS = [
    (name, limits) for name in ("mdi_decoy", "twin_field") for limits in ("", "intensities: 2%")
]


def measure(
    folder: Path, tolerances: tuple[str, str], keys: Sequence[Sequence[str]] = ((), ())
) -> str:
    text = qkdrate.examples()["bb84_datasheet"].read_text("utf-8")
    own = (
        "".join(f"    {line}\n" for line in [*more, *[f"tolerances: {{{limits}}}"] * bool(limits)])
        for limits, more in zip(tolerances, keys, strict=True)
    )
    text = re.sub(r"    tolerances:\n(?:      .*\n)+", lambda _: next(own), text)
    return _run(folder, text, "{key_length:,}")


def measure_relay(folder: Path, name: str, limits: str) -> str:
    text = qkdrate.examples()[name].read_text("utf-8")
    stated = f"    tolerances: {{{limits}}}\n" * bool(limits)
    return _run(folder, text.replace("&sender\n", f"&sender\n{stated}"), "{key_rate:.4g}")


def _run(folder: Path, text: str, key: str) -> str:
    (path := folder / "case.yaml").write_text(text, "utf-8")
    before = sum(os.times()[2:4])
    ran = run_python("-m", "qkdrate", "run", str(path), "--format", "json")
    seconds, (result,) = sum(os.times()[2:4]) - before, json.loads(ran.output)["results"]
    return f"{key.format(**result)} | {result['status']} | {seconds:.1f} | {ran.megabytes:.0f}"


if __name__ == "__main__":
    print(HEADER)
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in CASES.items():
            print(f"| {name} | {measure(Path(scratch), case)} |", flush=True)
        print(f"\n{HEADER.replace('key length', 'key rate')}")
        for name, limits in RELAYS:
            row = measure_relay(Path(scratch), name, limits)
            print(f"| `{name}`, {limits or 'none'} | {row} |", flush=True)
