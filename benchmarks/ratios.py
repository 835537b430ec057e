"""Pairs of like calls within one process, which leaves out the time to start."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter

import qkdrate
from benchmarks.markdown import header, row

_TURNS = 5


def _best_times(*calls: Callable[[], object]) -> list[float]:
    def timed(call: Callable[[], object]) -> float:
        start = perf_counter()
        call()
        return perf_counter() - start

    turns = [[timed(call) for call in calls] for _ in range(_TURNS)]
    return [min(times) for times in zip(*turns, strict=True)]


def _compare(label: str, *calls: Callable[[], object]) -> None:
    first, second = _best_times(*calls)
    row(label, f"{first:.3g}", f"{second:.3g}", f"{second / first:.1f}")


def _rate(path: Path | str, asymptotic: bool = False) -> None:
    if not (result := qkdrate.load(path, asymptotic=asymptotic).rate()).has_key:
        raise SystemExit(f"{path} gave no key: {result.message}")


def finite() -> None:
    header("A finite point, with its order found", "file", "asymptotic s", "finite s", "ratio")
    for name in ("bb84_finite.yaml", "bb84_decoy_finite.yaml", "mdi_finite.yaml"):
        _compare(name, partial(_rate, name, True), partial(_rate, name))


def _with_parameters(count: int) -> str:
    text = qkdrate.examples()["bb84"].read_text("utf-8")
    more = "".join(f"  p{n}: {{default: 0.5, range: [0, 1]}}\n" for n in range(count))
    return text.replace("parameters:\n", f"parameters:\n{more}", 1)


def _with_entries(count: int) -> str:
    """BB84 in which Bob also draws a number at random, and announces it."""
    effects = [
        f"Z{n}_{bit}: proj(ket({bit}, 2)) / {2 * count}" for n in range(count) for bit in (0, 1)
    ]
    return "\n".join(
        [
            "systems:\n  A: {signals: [zero, one, plus, minus]}\n  B:\n    measurement:",
            *(f"      {line}" for line in [*effects, "D: proj(plus) / 2", "A: proj(minus) / 2"]),
            "channel: depolarizing(0.05)\nkey: A\nsifting:",
            *(f"  - {{A: [0, 1], B: [Z{n}_0, Z{n}_1]}}" for n in range(count)),
        ]
    )


def scaling() -> None:
    header("Ten times the file", "file", "s", "s at ten times", "ratio")
    with tempfile.TemporaryDirectory() as folder:
        for what, text, count in (
            ("parameters", _with_parameters, 1000),
            ("sifting entries", _with_entries, 50),
        ):
            paths = [Path(folder, f"{size}.yaml") for size in (count, 10 * count)]
            for path in paths:
                path.write_text(text(int(path.stem)), "utf-8")
            _compare(f"{count:,} {what}", *(partial(_rate, path) for path in paths))
