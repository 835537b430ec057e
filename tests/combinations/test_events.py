"""Events meet the other features, as a second spelling of each drawn system's summary."""

import itertools

import numpy as np
import pytest

import qkdrate
from tests.combinations.systems import System
from tests.combinations.test_combinations import draws

pytestmark = pytest.mark.usefixtures("scratch")


def as_events(system):
    """The file and the table in which each basis's right and wrong rounds are events."""
    events = {}
    for name, sides in system.bases.items():
        for (i, a), (j, b) in itertools.product(*map(enumerate, sides)):
            kind = name if name == "multi" else f"{name}_{'right' if i == j else 'wrong'}"
            events.setdefault(kind, []).append(f"{{A: {a}, B: {b}}}")
    listed = "".join(f"\n  {name}: [{', '.join(entries)}]" for name, entries in events.items())
    lines = [s for s in system.yaml().splitlines() if not s.startswith(("bases", "statistics"))]
    rows = [["intensity"] * (None not in system.intensities) + ["event", "count"]]
    rows[0] += ["tested"] * bool(system.test)
    for line in system.csv("summary").splitlines()[1:]:
        cells = line.split(",")
        *start, name = cells[: -(2 + 2 * bool(system.test))]
        seen, wrong = np.reshape([int(n or 0) for n in cells[len(start) + 1 :]], (-1, 2)).T
        kinds = {"": seen} if name == "multi" else {"_right": seen - wrong, "_wrong": wrong}
        rows += [[*start, name + kind, *counts] for kind, counts in kinds.items()]
    table = "".join(",".join(map(str, row)) + "\n" for row in rows)
    return "\n".join([*lines, f"events:{listed}"]), table


@draws(4)
def test_a_summary_and_its_events_give_one_key(seed, scratch):
    sifting = ("Z", "both")[seed % 2]
    system = System.drawn(
        6000 + seed, finite=True, statistics="bases", evidence="link", sifting=sifting
    )
    results = []
    for yaml, table in (as_events(system), (system.yaml(), system.csv("summary"))):
        plan = qkdrate.plan(system.load(yaml, table))
        results.append(qkdrate.length(plan, "counts.csv", rounds=system.rounds))
    assert results[0].entropy == pytest.approx(results[1].entropy, rel=1e-4), system
    assert not results[0].warnings, system
    assert results[0].leak <= results[1].leak * (1 + 1e-9), system


@draws(4)
def test_a_summary_and_its_events_give_one_rate(seed):
    system = System.drawn(7000 + seed, finite=False, evidence="summary", sifting="Z", rounds=10**14)
    events, summary = system.load(*as_events(system)).rate(), system.load().rate()
    assert events.entropy == pytest.approx(summary.entropy, rel=1e-3), system
    assert events.leak == pytest.approx(summary.leak, rel=1e-6), system
