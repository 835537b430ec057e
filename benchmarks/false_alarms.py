"""How often sampled blocks are warned of: python -m benchmarks.false_alarms [N]"""

import sys
import tempfile
import time
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from qkdrate.data.blocks.intensity_check import BlockCheck
from qkdrate.protocol import ProtocolFile
from qkdrate.study.loading import load

_PROTOCOL = """\
parameters: {{loss_db: 20, background: 0, mu: 0.6, nu: 0.2, omega: 0}}
systems:
  A:
    coherent: {{H: zero, V: one, D: plus, A: minus}}
    intensities: {{signal: mu, decoy: nu, vacuum: omega}}
    intensity_probabilities: [0.7, 0.2, 0.1]
    phases: continuous
    cutoff: 3
    {source}
  B:
    detectors: [{{H: zero, V: one}}, {{D: plus, A: minus}}]
    dark_count: 1e-6
    {receiver}
link: {{loss_db: loss_db, background: background, misalignment: 1%}}
bases: {{Z: [H, V], X: [D, A]}}
statistics: {statistics}
sifting: [{{A: [H, V], B: [H, V]}}]
key: A
finite: {{rounds: 1e10}}
"""


@dataclass(frozen=True)
class System:
    """A block spends equal times at the `real` parameters. Its plan has the `planned` ones."""

    real: tuple[dict[str, float], ...] = ({},)
    planned: dict[str, float] = field(default_factory=dict)
    source: str = ""
    receiver: str = ""
    statistics: str = "bases"


_LIMITS = "tolerances: {intensities: {signal: 5%, decoy: 5%, vacuum: [0, 1e-3]}}"
_SHIFTS = "correlations: {intensities: [1%]}"
HONEST = {
    "steady": System(),
    "45 dB": System(({"loss_db": 45},), {"loss_db": 45}),
    "no loss, passive": System(({"loss_db": 0},), receiver="choice: passive", statistics="all"),
    "fading by 30 dB": System(tuple({"loss_db": loss} for loss in range(10, 41, 10))),
    "up for a twentieth": System(({},) + ({"loss_db": 90},) * 19),
    "daylight": System(({"background": 1e-2}, {"loss_db": 30})),
    "decoy at its upper limit": System(({"mu": 0.57, "nu": 0.21},), source=_LIMITS),
    "decoy at its lower limit": System(({"mu": 0.63, "nu": 0.19, "omega": 1e-3},), source=_LIMITS),
    "correlations": System(({"mu": 0.606, "nu": 0.198},), source=_SHIFTS),
    "afterpulses": System(({"loss_db": 15}, {"loss_db": 25}), receiver="afterpulse: 5%"),
    "saturated hold-off": System(({"loss_db": 5},), {"loss_db": 8}, receiver="hold_off: 1000"),
    "saturated dead time": System(({"loss_db": 5},), {"loss_db": 8}, receiver="dead_time: 200"),
}
WRONG = {f"decoy {nu}": System(({"nu": nu},)) for nu in (0.19, 0.197, 0.205, 0.21, 0.22)}


def warned(system: System, blocks: int, sizes: tuple[int, ...]) -> list[int]:
    """Among so many blocks of each size."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "link.yaml")
        path.write_text(_PROTOCOL.format_map(vars(system)))
        planned = load(path).source.compile(system.planned)
        # The real devices lie within the limits, and have none of their own.
        path.write_text(_PROTOCOL.format_map(vars(system) | {"source": ""}))
        source = load(path).source
    finite, random = planned.finite, np.random.default_rng(0)
    assert finite is not None and planned.intensity_check is not None
    expected = finite.block.counts / finite.block.rounds
    check = BlockCheck(planned.intensity_check, finite.class_map, expected)
    real = np.mean([_frequencies(source, at, finite.class_map.names) for at in system.real], axis=0)
    return [
        sum(
            bool(check.warnings(replace(finite.block, counts=counts, rounds=rounds)))
            for counts in random.multinomial(rounds, real / real.sum(), blocks)
        )
        for rounds in sizes
    ]


def _frequencies(source: ProtocolFile, at: dict[str, float], names: tuple[str, ...]) -> list[float]:
    finite = source.compile(at).finite
    assert finite is not None
    counts = dict(zip(finite.class_map.names, finite.block.counts.tolist(), strict=True))
    return [counts[name] / finite.block.rounds for name in names]


if __name__ == "__main__":
    count, powers = int(sys.argv[1]) if sys.argv[1:] else 25_000, (6, 8, 10, 13)
    print(f"Warned of, among {count:,} blocks of", *(f"1e{n}" for n in powers), "rounds")
    for name, system in (HONEST | WRONG).items():
        start = time.process_time()
        counts = warned(system, count, tuple(10**n for n in powers))
        each = 1e6 * (time.process_time() - start) / count / len(powers)
        print(f"{name:26}", *(f"{n:7,}" for n in counts), f"{each:6.0f} µs a block")
