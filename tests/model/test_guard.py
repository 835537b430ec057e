"""A cost of correction that is too low gives no key, wherever it is planted."""

from pathlib import Path

import numpy as np
import pytest

import qkdrate
from qkdrate.errors import Fault
from qkdrate.model.correction import Code, ErrorModel
from qkdrate.model.guard import check_cost, spread
from tests.closed_forms import h
from tests.model.test_correction import BIT, FLIPS, key_map

BITS = key_map((2, 2), [[BIT, BIT]])


@pytest.mark.parametrize("rounds", [1e-12, 1, 1e15])
def test_the_guard_forgives_only_rounding(rounds):
    tables = [rounds * FLIPS.ravel(), rounds * np.full(4, 0.5)]
    least = rounds * (h(0.1) + 2)
    check_cost(BITS, least * (1 - 1e-12), tables)
    for cost in (least * (1 - 1e-8), 0, np.nan):
        with pytest.raises(Fault, match="no key is reported"):
            check_cost(BITS, cost, tables)


def test_rounds_that_are_not_kept_hide_no_cost():
    mapped, table = key_map((2, 3), [[BIT, BIT]]), np.array([1, 1, 1e15, 1, 1, 1e15])
    check_cost(mapped, 4, [table])
    with pytest.raises(Fault):
        check_cost(mapped, 3.99, [table])


def test_rare_errors_are_guarded_too():
    table = np.array([1 - 1e-12, 1e-12, 1e-12, 1 - 1e-12]) / 2
    check_cost(BITS, h(1e-12), [table])
    with pytest.raises(Fault):
        check_cost(BITS, 0.99 * h(1e-12), [table])


@pytest.mark.parametrize(
    ("errors", "right", "wrong"),
    [
        ([1, 3], [1 / 3, 0, 1 / 3, 0, 1 / 3, 0], [0, 0.5, 0, 0.5, 0, 0]),
        ([1], [0.25, 0, 0.25, 0.25, 0.25, 0], [0, 1, 0, 0, 0, 0]),
        ([], [0.2] * 5 + [0], [0] * 6),
    ],
)
def test_a_summarys_round_is_spread_over_its_outcomes(errors, right, wrong):
    tables = spread(key_map((2, 3), [[BIT, BIT]]), np.arange(5), np.array(errors, int))
    assert tables == pytest.approx(np.array([right, wrong]))


DEVICES = """\
systems:
  A: {signals: {H: zero, V: one, D: plus, A: minus}}
  B: {detectors: [{H: zero, V: one}, {D: plus, A: minus}]}
bases: {Z: [H, V], X: [D, A]}
sifting: [{A: [H, V], B: [H, V]}]
key: A
statistics: bases
"""
LINK, SUMMARY, TABLE = "link: {misalignment: 2%}\n", "data: summary.csv\n", "data: table.csv\n"
ROWS = ("Z,50000000,25000000,500000", "X,50000000,25000000,500000")


def write(evidence, finite=False, devices=DEVICES):
    Path("summary.csv").write_text("\n".join(["basis,sent,detections,errors", *ROWS]))
    counts = np.kron(np.eye(2), [[6e6, -6e6], [-6e6, 6e6]]).astype(int) + 6_250_000
    rows = [f"{a},{b},{n}" for (a, b), n in zip(PAIRS, counts.ravel(), strict=True)]
    Path("table.csv").write_text("\n".join(["A,B,count", *rows, *(f"{a},none,0" for a in "HVDA")]))
    size = "{rounds: 1e8}" if evidence == LINK else "{}"
    Path("p.yaml").write_text(devices + evidence + f"finite: {size}\n" * finite)
    return "p.yaml"


PAIRS = [(a, b) for a in "HVDA" for b in "HVDA"]


@pytest.fixture
def plant(monkeypatch, scratch):
    honest = Code.of_entropies
    return lambda: monkeypatch.setattr(Code, "of_entropies", lambda *given: 0.97 * honest(*given))


def is_withheld(result):
    numbers = (result.key_rate, result.key_length, result.certificate)
    return result.status == "failed" and "no key" in result.message and numbers == (None,) * 3


@pytest.mark.parametrize("finite", [False, True])
@pytest.mark.parametrize("evidence", [LINK, SUMMARY, TABLE])
def test_a_planted_cost_gives_no_rate_and_no_length(plant, evidence, finite):
    assert qkdrate.load(write(evidence, finite)).rate().has_key
    plant()
    assert is_withheld(qkdrate.load("p.yaml").using(certify=True).rate())


def test_a_planted_cost_gives_no_key_from_a_log(plant, cli):
    assert cli("plan", write(LINK, finite=True), "-o", "plan.npz").status == 0
    rows = [f"{block},{row[:-1]}{block}" for block in (1, 2) for row in ROWS]
    Path("log.csv").write_text("\n".join(["block,basis,sent,detections,errors", *rows]))
    command = ("length", "plan.npz", "log.csv", "table.csv", "--format", "json")
    assert [record["key_length"] > 0 for record in cli(*command).records] == [True] * 3
    plant()
    ran = cli(*command)
    assert ran.status == 1
    assert [(r["status"], r["key_length"]) for r in ran.records] == [("failed", None)] * 3


@pytest.mark.parametrize("finite", [False, True])
def test_verify_accepts_nothing_under_a_planted_cost(plant, cli, finite):
    assert cli("run", write(SUMMARY, finite), "--certificate", "proof.npz").status == 0
    assert cli("verify", "proof.npz", "--protocol", "p.yaml").status == 0
    plant()
    ran = cli("verify", "proof.npz", "--protocol", "p.yaml")
    assert ran.status == 1 and "no key is reported" in " ".join(ran.both.split())
    assert "accepted" not in ran.both


@pytest.mark.parametrize("finite", [False, True])
def test_kept_rounds_whose_row_has_no_errors_are_guarded(monkeypatch, scratch, finite):
    lost = "{A: [H, V], B: none}"
    devices = DEVICES.replace("[D, A]}", f"[D, A], L: {lost}}}").replace("V]}]", f"V]}}, {lost}]")
    write("data: {file: lost.csv, rounds: 1e8}\n", finite, devices)
    rows = "Z,20000000,400000\nX,20000000,400000\nL,10000000,"
    Path("lost.csv").write_text(f"basis,detections,errors\n{rows}")
    assert qkdrate.load("p.yaml").rate().passed
    honest = ErrorModel.cost
    monkeypatch.setattr(ErrorModel, "cost", lambda m, *given: m.is_decisive * honest(m, *given))
    assert is_withheld(qkdrate.load("p.yaml").rate())
