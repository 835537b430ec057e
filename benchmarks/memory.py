"""Time passive decoy BB84 with memory: python -m benchmarks.memory."""

import tempfile
from pathlib import Path

from benchmarks.tolerances import HEADER, SHEET, measure

_DIODES = ("hold_off: 100", "afterpulse: 2%")
_EXACT = ("", "")
#: The tolerances, and then the further keys, of the source and of the receiver.
CASES = {
    "`hold_off`": (_EXACT, ((), _DIODES[:1])),
    "`dead_time`": (_EXACT, ((), ("dead_time: 5",))),
    "`hold_off` and `afterpulse`": (_EXACT, ((), _DIODES)),
    "correlated `intensities`": (_EXACT, (("correlations: {intensities: [1%]}",), ())),
    "a correlated `angle`": (_EXACT, (("correlations: {angle: [0.001]}",), ())),
    "`hold_off`, `afterpulse` and both correlations": (
        _EXACT,
        (("correlations: {intensities: [0.3%], angle: [0.001]}",), _DIODES),
    ),
    "the same without the angle, but with the data sheet's four tolerances": (
        SHEET,
        (("correlations: {intensities: [0.3%]}",), _DIODES),
    ),
}

if __name__ == "__main__":
    print(HEADER.replace("tolerances", "memory"))
    with tempfile.TemporaryDirectory() as scratch:
        for name, case in CASES.items():
            print(f"| {name} | {measure(Path(scratch), *case)} |", flush=True)
