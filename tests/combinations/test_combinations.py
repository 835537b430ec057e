"""Features meet here in seeded combinations. QKDRATE_DRAWS=200 tries many more of them."""

import math
import os
import re
from collections import Counter

import numpy as np
import pytest

import qkdrate
from tests.combinations.systems import System

pytestmark = pytest.mark.usefixtures("scratch")


def draws(count):
    return pytest.mark.parametrize("seed", range(int(os.environ.get("QKDRATE_DRAWS", count))))


def same(system, other):
    """To within what the solver resolves. The order of a key length is found less well."""
    slack = 2e-4 if system.finite else 2e-6
    first, second = system.rate(), other.rate()
    assert first == pytest.approx(second, rel=slack, abs=slack * 1e-3), system


def no_more(system, other):
    slack = 2e-4 if system.finite else 2e-6
    most = other.rate()
    assert system.rate() <= most + slack * (abs(most) + 1e-3), system


@draws(8)
def test_a_link_and_its_channel_give_one_rate(seed):
    source = ("photons", "three states")[seed % 2]
    system = System.drawn(seed, source=source, evidence="link")
    same(system, system.but(evidence="channel"))


@draws(8)
def test_a_loss_in_the_link_and_in_the_detectors_gives_one_rate(seed):
    receiver = ("weak", "passive", "uneven", "weak")[seed % 4]
    system = System.drawn(seed, receiver=receiver, evidence=("link", "channel")[seed % 3 > 0])
    loss_db = system.loss_db - 10 * math.log10(system.efficiency)
    same(system, system.but(efficiency=1.0, loss_db=loss_db))


@draws(8)
def test_a_table_and_its_summary_bound_eve_alike(seed):
    system = System.drawn(seed, evidence="summary", finite=False, sifting="Z")
    summary, table = (own.load().rate() for own in (system, system.but(evidence="table")))
    assert summary.entropy == pytest.approx(table.entropy, rel=3e-3), system
    # A summary does not show that one symbol is more often wrong than the other.
    assert table.leak * (1 - 3e-3) <= summary.leak <= 1.1 * table.leak


@draws(6)
def test_a_table_and_its_summary_give_one_key(seed, scratch):
    system = System.drawn(
        seed, finite=True, statistics="bases", evidence=("link", "channel")[seed % 2]
    )
    plan, found = qkdrate.plan(system.load()), []
    leak = 1.1 * system.load().rate().leak * system.rounds
    for form in ("table", "summary"):
        (scratch / "block.csv").write_text(system.csv(form))
        found.append(qkdrate.length(plan, "block.csv", leak, rounds=system.rounds))
    assert found[0].passed and found[0].kind == "key", found[0].message
    assert found[0].signed_rate == found[1].signed_rate


@draws(8)
def test_counts_never_beat_the_system_that_gave_them(seed):
    system = System.drawn(seed, evidence=("table", "summary")[seed % 2], rounds=10**13)
    true = system.but(evidence="channel" if system.source == "pair" else "link", finite=False)
    rate = true.rate()
    # A length's tested rounds earn nothing, but cost nothing either.
    low, high = sorted([rate, rate * (1 - system.test * system.finite)])
    # A summary's error rate says little of a key in which most rounds have no click.
    least = -1 if system.sifting == "no clicks" else low - 0.03 * abs(rate) - 1e-5
    assert least <= system.rate() <= high + 1e-5 * abs(rate) + 1e-8, system


def mutual_information(system):
    """Between A's signal and B's outcome, given the intensity, in bits per round."""
    table, margins = system.table(), Counter()
    for (intensity, a, b), p in table.items():
        margins.update({(intensity,): p, (intensity, "A", a): p, (intensity, "B", b): p})
    return sum(
        p * math.log2(p * margins[i,] / margins[i, "A", a] / margins[i, "B", b])
        for (i, a, b), p in table.items()
        if p
    )


@draws(24)
def test_no_rate_is_above_what_the_outcomes_or_the_loss_allow(seed):
    system = System.drawn(1000 + seed, code=1.0)
    passing = 10 ** (-system.loss_db / 10) * system.efficiency
    assert system.rate() <= min(mutual_information(system), -math.log2(1 - passing)), system


@draws(8)
def test_a_larger_leak_a_wider_interval_or_fewer_statistics_give_no_more(seed):
    system = System.drawn(2000 + seed, statistics="all", sifting=("Z", "both")[seed % 2])
    no_more(system.but(code=1.3), system)
    no_more(system.but(finite=True), system.but(finite=False, rounds=10**15))
    if system.evidence != "table":
        # With counts, fewer statistics have narrower intervals, and pay less for hindsight.
        no_more(system.but(statistics="bases"), system)
    counted = system.but(evidence="table", finite=False)
    rates = [
        counted.load(counted.yaml().replace("file:", f"{wider}file:")).rate().signed_rate
        for wider in (
            "",
            "failure_probability: 1e-30, ",
            "failure_probability: 1e-30, systematic: 1%, ",
        )
    ]
    assert rates[0] > rates[1] > rates[2] or np.ptp(rates) < 1e-8, system


@draws(3)
def test_counts_from_devices_within_their_tolerances_fit(seed):
    system = System.tolerant(4000 + seed, evidence=("table", "summary")[seed % 2], code=1.0)
    assert system.rate() <= mutual_information(system), system


@draws(2)
def test_a_tolerance_gives_no_more(seed):
    system = System.tolerant(5000 + seed, evidence="link")
    exact = system.but(tolerances=())
    if system.has_flags != exact.has_flags:
        system, exact = (own.but(receiver="uneven") for own in (system, exact))
    no_more(system, exact)


NUMBER = re.compile(r"(?<![\w.])(?<!ket\()\d+\.?\d*(e-?\d+)?")


def outcome(system, yaml, csv):
    """All that a result is computed from, and the notes beside it."""
    try:
        compiled = system.load(yaml, csv).source.compile()
    except qkdrate.InputError:
        return None
    problem, finite = compiled.problem, compiled.finite
    arrays = (
        problem.lower,
        problem.upper,
        problem.operators.entries.value,
        problem.kraus_entries.value,
    )
    sizes = finite and (finite.epsilon, finite.block.rounds)
    return [array.tobytes() for array in arrays], compiled.leak, sizes, compiled.notes


def changes(text):
    for number in NUMBER.finditer(text):
        value = float(number[0])
        moved = int(value * 1.25) + 1 if number[0].isdigit() else f"{value * 1.25 or 0.01:.6g}"
        yield number, f"{text[: number.start()]}{moved}{text[number.end() :]}"


@draws(10)
def test_every_number_is_used_refused_or_noted(seed):
    system = (System.tolerant if seed % 10 == 9 else System.drawn)(3000 + seed)
    yaml, csv = system.yaml(), system.csv()
    base = outcome(system, yaml, csv)
    assert base is not None and not [note for note in base[-1] if "no effect" in note]
    for number, changed in changes(yaml):
        assert outcome(system, changed, csv) != base, (system, yaml[: number.end()][-60:])
    for number, changed in [*changes(csv)][:: 1 + 4 * (system.evidence == "table")]:
        if system.evidence in ("table", "summary"):
            assert outcome(system, yaml, changed) != base, (system, csv[: number.end()][-60:])
