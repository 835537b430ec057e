"""Where a device's memory meets another feature, nothing that was stated may go unpaid."""

from dataclasses import replace

import numpy as np
import pytest

import qkdrate
from qkdrate.data.blocks.block import Block
from qkdrate.study.lengths.sizing import Sizing

FILE = """
clock: 1 GHz
systems:
  A: {{signals: {{H: zero, V: one, D: plus, A: minus}}}}
  B: {{detectors: [{{H: zero, V: one}}, {{D: plus, A: minus}}], {}}}
sifting: [{{A: [H, V], B: [H, V]}}]
key: A
{}
"""
BASES = "bases: {Z: {A: [H, V], B: [H, V]}, X: {A: [D, A], B: [D, A]}}\n"
LINK = "link: {loss_db: 10, misalignment: 1%}\nfinite: {rounds: 4e8}"


def load(receiver, rest, asymptotic=False):
    with open("protocol.yaml", "w") as file:
        file.write(FILE.format(receiver, rest))
    return qkdrate.load("protocol.yaml", asymptotic=asymptotic)


def write_table(folder, tested=None, **totals):
    """A tenth of 4e8 photons arrive. So much of the key basis is `tested`."""
    lines = [["A", "B", "count", *totals, *["tested"] * (tested is not None)]]
    for a, b in np.ndindex(4, 5):
        same = a // 2 == b // 2
        count = 90_000_000 if b == 4 else [50_000, 4_950_000][a == b] if same else 2_500_000
        lines.append(["HVDA"[a], [*"HVDA", "none"][b], count])
        lines[-1] += [total if a + b == 0 else "" for total in totals.values()]
        lines[-1] += [] if tested is None else [round(count * tested) * (same and a < 2)]
    (folder / "counts.csv").write_text("\n".join(",".join(map(str, line)) for line in lines))


def write_summary(folder, tested, crowded):
    (folder / "counts.csv").write_text(
        "basis,detections,errors,tested,tested_errors,rounds,crowded\n"
        f"Z,10000000,100000,{1e7 * tested:.0f},{1e5 * tested:.0f},400000000,{crowded}\n"
        "X,10000000,100000,10000000,100000,,\n"
    )


@pytest.mark.parametrize("write", [write_table, write_summary])
def test_a_rate_pays_for_crowding_in_the_tested_rounds_too(scratch, write):
    """It takes them for key rounds, which they were not when the crowded ones were counted."""
    entropies = []
    for tested, crowded in (0, 400_000), (0.75, 100_000):
        write(scratch, tested, crowded=crowded)
        entropies.append(load("dead_time: 2", f"{BASES}data: counts.csv").rate().entropy)
    assert 0.98 * entropies[0] < entropies[1] <= entropies[0]


def test_dropped_firings_are_not_passed_over_where_they_leave_charges(scratch):
    write_table(scratch, dropped=1_000_000)
    rest = "data: counts.csv"
    assert load("hold_off: 2", rest).rate().has_key
    for finite in ("", "\nfinite: {}"):
        with pytest.raises(qkdrate.InputError, match="can leave an afterpulse too"):
            load("hold_off: 2, afterpulse: 1%", rest + finite).rate()
    write_table(scratch, dropped=0)
    assert load("hold_off: 2, afterpulse: 1%", rest).rate().has_key
    write_table(scratch, dropped=1_000_000, crowded=0)
    assert load("hold_off: 2, afterpulse: 1%, dead_time: 3", rest).rate().has_key


def test_nor_does_a_plan_pass_over_them(scratch):
    write_table(scratch, dropped=1_000_000)
    plan = qkdrate.plan(load("afterpulse: 1%", LINK))
    with pytest.raises(qkdrate.InputError, match="can leave an afterpulse too"):
        qkdrate.length(plan, "counts.csv")


@pytest.mark.usefixtures("scratch")
def test_a_rounded_count_is_at_its_worst_once_the_dead_time_is_paid():
    plan = qkdrate.plan(load("dead_time: 2", LINK))
    keyed, counts = plan.classes.keyed, plan.expected(plan.rounds).round().astype(int)
    # A key round then earns less than it pays for not being crowded.
    plan = replace(plan, weights=keyed * 1e-3)

    def secret(counts, shifts=None):
        block = Block(counts, int(counts.sum()), 1e7, 1e7, 0, "key", shifts=shifts)
        return Sizing.of(plan, block, None).signed_length

    shift = 10_000 * keyed
    least = min(secret(counts - shift), secret(counts + shift))
    assert secret(counts, np.array([[-shift, shift]])) == pytest.approx(least, abs=1e-3)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("limit", ["20% * 1 kHz", "50 MHz"])
def test_a_rate_is_no_share_of_a_dark_count(limit):
    with pytest.raises(qkdrate.InputError, match="could be a dark count"):
        load(f"dark_count: 1 kHz, tolerances: {{dark_count: {limit}}}", LINK).rate()


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("asymptotic", [False, True])
def test_public_errors_state_what_they_assume(asymptotic):
    rest = f"{LINK}\nerror_correction: {{errors: public}}"
    texts = {p.id: p.text for p in load("dark_count: 0", rest, asymptotic).rate().premises}
    assert "not estimated" in texts["public_errors"]
    assert ("secrecy alone" in texts["public_errors"]) != asymptotic
