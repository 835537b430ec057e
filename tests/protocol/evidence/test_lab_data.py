"""Bases, summaries, margins, and what is said of data that does not fit."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import qkdrate
from qkdrate.errors import InputError
from tests.closed_forms import h

PROTOCOL = """\
systems:
  A:
    signals: {H: zero, V: one, D: plus, A: minus}
    probabilities: [0.4, 0.4, 0.1, 0.1]
  B:
    detectors: [{H: zero, V: one}, {D: plus, A: minus}]
    probabilities: [0.75, 0.25]
bases: {Z: [H, V], X: [D, A]}
sifting: [{A: [H, V], B: [H, V]}]
key: A
data: {file: d.csv}
"""
# 1e14 rounds at 10 dB, with 2% errors in Z and 3% in X.
RATE = 0.06 * (1 - h(0.02) - h(0.03))
SENT = "basis,sent,detections,errors\nZ,8e13,6e12,12e10\nX,2e13,5e11,15e9\n"
ROUNDS = ("d.csv}", "d.csv, rounds: 1e14}")


@pytest.fixture
def load(scratch):
    def write(counts, *changes, text=PROTOCOL):
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new)
        Path("d.csv").write_text(counts, encoding="utf-8")
        Path("p.yaml").write_text(text, encoding="utf-8")
        return qkdrate.load("p.yaml")

    return write


@pytest.mark.parametrize(
    ("counts", "changes"),
    [
        (SENT, ()),
        (SENT, ROUNDS),
        ("basis,detections,errors\nZ,6e12,12e10\nX,5e11,15e9", ROUNDS),
        ("basis,detections,QBER\nZ,6e12,2.0000%\nX,5e11,0.030000", ROUNDS),
        ("basis,gain,error_rate\nZ,0.100000,0.020000\nX,0.100000,0.030000", ()),
        ("Basis;Gain;QBER (%)\nz;0,100000;2,0000\nx;1,00000E-01;3,0000", ()),
        ("basis;gain;Error rate\n;per pulse;%\nZ;0,100000;2,0000\nX;0,100000;3,0000", ()),
        ("basis,sent,gain,QBER\nZ,8e13,10.0000%,2.0000 %\nX,2e13,10.0000%,3.0000 %", ()),
        (SENT + "Total,1e14,6.5e12,135e9", ()),
        (SENT, ("X: [D, A]", "X: [{A: [D], B: [D, A]}, {A: [A], B: [A, D]}]")),
    ],
)
def test_every_form_of_a_summary_gives_the_closed_form(load, counts, changes):
    assert RATE * (1 - 1e-4) < load(counts, *changes).rate().key_rate < RATE


def test_a_typed_rate_stands_for_all_that_rounds_to_it(load):
    result = load("basis,gain,QBER\nZ,0.1000000,2%\nX,0.1000000,3%").rate()
    assert result.key_rate == pytest.approx(0.06 * (1 - h(0.025) - h(0.035)), rel=1e-5)
    assert "no statistical margin" in " ".join(result.notes)


def test_an_empty_cell_constrains_nothing(load):
    assert load(SENT.replace("15e9", "")).rate().key_rate == 0


def test_a_party_may_lack_a_label_of_a_basis(load):
    three = ("D: plus, A: minus}\n    probabilities: [0.4, 0.4, 0.1, 0.1]", "D: plus}")
    protocol = load("basis,gain,QBER\nZ,0.1,2%\nX,0.1,3%", *three, "X: [D, A]", "X: [A, D]")
    compiled = protocol.source.compile()
    assert compiled.problem.names[3] == "P(X errors)"
    assert compiled.problem.upper[3] == pytest.approx(0.15 * 0.035 / 3 * 0.25)


def test_check_shows_each_gain_and_notes_skipped_rows(load):
    facts = load(SENT.replace("Z,", "-,pulses,counts,counts\nZ,") + "TOTAL,1e14").describe()
    assert dict(facts)["basis X"] == "gain 0.1, error rate 3%"
    notes = " ".join(text for label, text in facts if label == "note")
    assert "Line 2 of d.csv holds units" in notes and "Line 5 of d.csv is a total" in notes


@pytest.mark.parametrize(
    ("counts", "changes", "message"),
    [
        (SENT.replace("8e13", "6e13").replace("2e13", "5e12"), (), "d.csv:3: .*both parties chose"),
        (SENT.replace("8e13", "1e14").replace("2e13", "1e14"), ROUNDS, "d.csv:.*in any basis"),
        (SENT, ("d.csv}", "d.csv, rounds: 2e14}"), "d.csv:.*Correct it, or the file's"),
        ("basis,detections,errors\nZ,600,12", (), "d.csv:2: counts need the number of pulses"),
        (SENT.replace("12e10", ""), (), "d.csv:2: these rounds give key"),
        (SENT.replace("Z,8e13,6e12,12e10\n", ""), (), "p.yaml:9: .*needs the summary's row"),
        (SENT, ("{A: [H, V], B: [H, V]}", "{A: [H], B: [H, V]}"), "p.yaml:9: .*summary's row"),
        (SENT.replace("12e10", "7e12"), (), "d.csv:2: there are more errors"),
        (SENT + "X,2e13,1,1", (), "d.csv:4: basis = X is repeated from line 3"),
        (SENT.replace("X,", "Y,"), (), "d.csv:3: basis: 'Y' is unknown"),
        (SENT.replace("Z,", ",,kHz,\nZ,"), (), "d.csv:2: detections has the unit 'kHz'"),
        (SENT.replace("sent", "sent (x1e6)"), (), "d.csv:1: sent has the unit"),
        ("basis,gain,QBER\nZ,0.1,2.1", (), "d.csv:2: error_rate: '2.1' is not a fraction"),
        ("basis,gain,QBER\nZ,,2%", (), "d.csv:2: an error rate needs detections or a gain"),
        ("basis,sent,detections,gain\nZ,8e13,6e12,0.075", (), "d.csv:2: the counts give a gain"),
        ("basis,detections,errors,QBER\nZ,600,12,3%", ROUNDS, "d.csv:2: the counts give an error"),
        ("basis,clicks\nZ,600", (), "d.csv:1: a summary needs a column"),
        (SENT, ("bases: {Z: [H, V], X: [D, A]}\n", ""), "p.yaml:10: .*say what its bases are"),
        (SENT, ("X: [D, A]", "X: [D, Q]"), "p.yaml:8: .*unknown label 'Q'"),
        (SENT, ("d.csv}", "d.csv, rounds: 0.5}"), "p.yaml:11: .*whole number"),
        (SENT, ("d.csv}", "d.csv, systematic: 2}"), "p.yaml:11: .*such as 2%"),
        (SENT, ("0.4, 0.4, 0.1, 0.1", "0.5, 0.5, 0, 0"), "d.csv:3: .*never sent"),
    ],
)
def test_errors(load, counts, changes, message):
    with pytest.raises(InputError, match=message):
        load(counts, *changes).rate()


def test_bases_alone_lose_what_mismatched_rounds_show(load):
    tilted = ("data: {file: d.csv}", "channel: [rotation(0.1), loss(0.1)]")
    full = load("", *tilted).rate()
    coarse = load("", *tilted, "key: A", "key: A\nstatistics: bases").rate()
    assert coarse.key_rate == pytest.approx(0.06 * (1 - 2 * h(np.sin(0.1) ** 2)), rel=1e-6)
    assert full.key_rate == pytest.approx(0.06 * (1 - h(np.sin(0.1) ** 2)), rel=1e-5)


@pytest.fixture
def weakened(load, edited):
    """The bundled counts, with some detectors keeping only a share of their clicks."""

    def rate(labels, share, systematic=0):
        lines = (Path(__file__).parents[3] / "protocols/bb84_lab.csv").read_text().splitlines()[2:]
        counts = {(a, b): int(n) for a, b, n in (line.split(",") for line in lines)}
        for a, b in counts:
            lost = round(counts[a, b] * (1 - share)) * (b in labels)
            counts[a, b] -= lost
            counts[a, "none"] += lost
        table = "A,B,count\n" + "\n".join(f"{a},{b},{n}" for (a, b), n in counts.items())
        text = edited("bb84_lab", "bb84_lab.csv", f"d.csv\n  systematic: {systematic}")
        return load(table, text=text.partition("define:")[0]).rate()

    return rate


def test_a_weak_detector_needs_a_margin_and_the_message_says_which(weakened):
    refused = weakened("V", 0.99)
    assert refused.status == "infeasible"
    assert re.search(r"P\(A=V, B=V\) is too low by [\d.]+%, or \d+ standard dev", refused.message)
    least = float(re.search(r"fits from systematic: ([\d.]+)%", refused.message)[1]) / 100
    assert weakened("V", 0.99, 0.85 * least).status == "infeasible"
    assert "too hopeful" in " ".join(weakened("V", 0.99, least).notes)
    widened = weakened("V", 0.99, 0.01)
    assert widened.key_rate == pytest.approx(weakened("", 1).key_rate, rel=0.03)
    assert "within 1% of each" in widened.notes[1] and len(widened.notes) == 2


def test_a_basis_that_loses_more_light_is_recognised(load, weakened):
    # That file gives its receiver as operators, which have no efficiency to try.
    assert "No single intensity, efficiency" in weakened("DA", 0.8).message
    summary = load(SENT.replace("5e11", "4e11")).rate()
    assert "the efficiency D and A of B is 0.8 and not 1" in summary.message


def test_wrong_probabilities_are_recognised(load):
    table = "A,B,count\n" + "\n".join(f"{a},{b},9999" for a in "HVDA" for b in [*"HVDA", "none"])
    assert "in 25% of the rounds, but the file says 10%" in load(table).rate().message


def test_beta_is_a_share_of_the_mutual_information(read, edited):
    compiled = read(edited("qpsk") + "error_correction: {beta: 0.95}").compile()
    eta = 10**-1.2
    # Turned by 45°, the quadrants are two independent signs.
    noise = stats.norm(scale=np.sqrt((1 + eta * 0.01 / 2) / 2))
    wrong = integrate.quad(noise.pdf, 0.7 * np.sqrt(eta / 2), np.inf)[0]
    assert compiled.leak == pytest.approx(2 - 0.95 * 2 * (1 - h(wrong)), rel=1e-9)


def test_beta_with_an_error_rate(read, edited):
    text = edited("bb84", "error_rate: Q", "error_rate: Q\n  beta: 0.9")
    assert read(text).compile().leak == pytest.approx(1 - 0.9 * (1 - h(0.05)))
    with pytest.raises(InputError, match=r"write beta: 0\.9"):
        read(text.replace("beta", "efficiency")).compile()
    with pytest.raises(InputError, match="together with 'efficiency'"):
        read(text.replace("beta:", "efficiency: 1\n  beta:"))
