"""Time sending or not and mode pairing: python -m benchmarks.slices [FILE.yaml ...]."""

import json
import re
import sys
import tempfile
from pathlib import Path

import qkdrate
from benchmarks.markdown import header, row
from benchmarks.processes import run_python

_SEVEN = ("mu", "strong", "weak", "p_on", "p_strong", "p_weak", "p_vacuum")


def variants(folder: Path, name: str) -> dict[str, list[str]]:
    """The bundled file as it is, with every outcome counted apart, and with its table as data."""
    path = qkdrate.examples()[name]
    text = path.read_text("utf-8")
    (folder / "counts.csv").write_bytes(path.with_suffix(".csv").read_bytes())
    (finest := folder / "finest.yaml").write_text(f"{text}statistics: all\n", "utf-8")
    counted = re.sub(r"link:\n(?:  .*\n)+", "data: counts.csv\n", text)
    (data := folder / "data.yaml").write_text(counted, "utf-8")
    cases = {
        "its events": [str(path)],
        "every outcome": [str(finest)],
        "every outcome, `--asymptotic`": [str(finest), "--asymptotic"],
        "its table as `data`": [str(data)],
    }
    if name == "sending_or_not":
        optimised = [word for setting in _SEVEN for word in ("--optimize", setting)]
        cases["its events, seven settings optimised"] = [str(path), *optimised]
        cases["every outcome, seven settings optimised"] = [str(finest), *optimised]
    return cases


def measure(label: str, arguments: list[str]) -> None:
    ran = run_python("-m", "qkdrate", "run", *arguments, "--format", "json", "--jobs", "1")
    (result,) = json.loads(ran.output)["results"]
    length = result["key_length"]
    key = f"{result['key_rate']:.4g} a pulse" if length is None else f"{length:,}"
    row(label, key, result["status"], f"{ran.cpu_seconds:.1f}", f"{ran.megabytes:.0f}")


if __name__ == "__main__":
    header("Slices and pairs", "run", "key", "status", "CPU time (s)", "MB")
    with tempfile.TemporaryDirectory() as scratch:
        for bundled in ("sending_or_not", "mode_pairing"):
            for case, words in variants(Path(scratch), bundled).items():
                measure(f"{bundled}, {case}", words)
    for file in sys.argv[1:]:
        measure(Path(file).name, [file])
