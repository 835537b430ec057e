"""Signals that are density matrices, alone and beside the other keys."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import dblquad

import qkdrate
from tests.closed_forms import h

KETS = {"H": "zero", "V": "one", "D": "plus", "A": "minus"}
NOISY = {label: f"apply(depolarizing(p), {ket})" for label, ket in KETS.items()}
BASES = {"Z": ["H", "V"], "X": ["D", "A"]}


def bb84(A=(), B=(), signals=NOISY, **changes):
    document = {
        "parameters": {"p": 0.1},
        "systems": {
            "A": {"signals": signals, **dict(A)},
            "B": {"detectors": [{"H": "zero", "V": "one"}, {"D": "plus", "A": "minus"}], **dict(B)},
        },
        "link": {"loss_db": 3, "misalignment": 0.02},
        "sifting": [{"A": ["H", "V"], "B": ["H", "V"]}],
        "key": "A",
    } | changes
    return qkdrate.load({key: value for key, value in document.items() if value is not None})


def test_private_noise_tells_eve_nothing():
    result = bb84(link={"loss_db": 0}).rate()
    assert 0 <= (1 - h(0.05)) / 4 - result.key_rate < 1e-5
    assert result.error_rate == pytest.approx(0.05)
    assert "A.purification" in [premise.id for premise in result.premises]


def test_depolarised_signals_are_a_flipped_key():
    """In Z the noise flips the bit, and all statistics follow from those of pure signals."""
    mixed, flipped = bb84().rate(), bb84(signals=KETS, key={"system": "A", "flip": "p / 2"}).rate()
    assert mixed.key_rate == pytest.approx(flipped.key_rate, rel=1e-7)


@pytest.mark.parametrize(
    "changes",
    [
        {"link": None, "channel": ["depolarizing(0.04)", "loss(0.5)"]},
        {"bases": BASES, "statistics": "bases", "key": "B"},
        {"finite": {"rounds": 1e8}},
        {"error_correction": {"errors": "public"}},
        {"B": {"hold_off": 2}},
        {"B": {"dead_time": 1, "choice": "passive"}},
        {"B": {"afterpulse": 0.01}},
        {"B": {"choice": "passive", "tolerances": {"efficiencies": 0.01}}},
        {"A": {"side_channel": ["zero", "[cos(0.1), sin(0.1)]", "zero", "zero"]}},
        {"statistics": "none", "constraints": [{"operator": "A('D') * B('A') + A(3) * B('D')"}]},
    ],
    ids=lambda changes: str(changes)[:40],
)
def test_pure_density_matrices_are_kets(changes):
    mixed, pure = (bb84(signals=s, **changes).rate(p=0) for s in (NOISY, KETS))
    assert mixed.entropy == pytest.approx(pure.entropy, rel=1e-5, abs=1e-9)
    assert mixed.leak == pytest.approx(pure.leak, rel=1e-9)


def test_a_link_and_a_channel_agree_beside_a_side_channel():
    side = {"side_channel": ["zero", "[cos(0.1), sin(0.1)]", "zero", "plus"]}
    linked = bb84(side, link={"misalignment": 0.02}).rate()
    sent = bb84(side, link=None, channel=["depolarizing(0.04)", "loss(1)"]).rate()
    assert linked.entropy == pytest.approx(sent.entropy, rel=1e-6)
    assert linked.entropy < 0.99 * bb84(link={"misalignment": 0.02}).rate().entropy


def test_two_sources_and_a_relay(scratch):
    text = qkdrate.examples()["mdi_bb84"].read_text()
    kets = "{H: zero, V: one, D: plus, A: minus}"
    assert kets in text
    matrices = "{H: proj(zero), V: one, D: proj(plus), A: proj(minus)}"
    Path("mixed.yaml").write_text(text.replace(kets, matrices))
    assert qkdrate.load("mixed.yaml").rate().expect == "met"


def test_a_range_gives_the_key_of_the_unmixed_signals(scratch):
    """Bob holds the key, and the counts of two mixtures fix those of the kets that they mix."""

    def density(radius, angle, centre):
        return radius * np.exp(-(abs(radius * np.exp(1j * angle) - centre) ** 2)) / np.pi

    near, far = (dblquad(density, -np.pi / 2, np.pi / 2, 0, 2, (c,))[0] for c in (0.45, -0.45))
    table = np.array([[near, far, 1 - near - far], [far, near, 1 - near - far]])
    kets = np.array([[np.sqrt(np.cosh(0.25)), s * np.sqrt(np.sinh(0.25))] for s in (1, -1)])
    kets /= np.exp(0.125)

    def rate(source, mixing):
        counts = (1e15 * mixing @ table).round().astype(int)
        rows = (f"{a},{(0, 1, 'beyond')[b]},{n}" for (a, b), n in np.ndenumerate(counts))
        Path("t.csv").write_text("\n".join(["A,B,count", *rows]))
        systems = {"A": source, "B": {"heterodyne": {"range": 2, "sectors": 2}}}
        key = {"sifting": [{"A": [0, 1], "B": [0, 1]}], "key": "B"}
        return qkdrate.load({"systems": systems, "data": "t.csv", **key}).rate()

    mixing = np.array([[0.9, 0.1], [0.1, 0.9]])
    mixed = rate({"signals": np.einsum("jk,ka,kb->jab", mixing, kets, kets)}, mixing)
    pure = rate({"coherent": [0.5, -0.5]}, np.eye(2))
    assert mixed.entropy == pytest.approx(pure.entropy, rel=1e-5)
    assert pure.entropy > 0.1
    assert mixed.leak > pure.leak


def test_counts_give_a_key_that_verifies(scratch):
    Path("s.csv").write_text("basis,detections,errors\nZ,25000000,1700000\nX,25000000,1700000")
    data = {"file": "s.csv", "rounds": 2e8}
    protocol = bb84(link=None, data=data, bases=BASES, finite={})
    result = protocol.using(certify=True).rate()
    assert 0.9 < result.key_rate / bb84().rate().key_rate < 1
    assert qkdrate.verify(result.certificate, protocol).key_length == result.key_length


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": {"photon_numbers": [0.5, 0.5]}}, "photon_numbers: .*density matrices"),
        ({"A": {"tolerances": {"leakage": 1e-6}}}, "tolerances: .*density matrices"),
        ({"A": {"correlations": {"angle": 0.01}}}, "correlations: .*density matrices"),
        ({"A": {"decoys": {"weak": 0.1}}}, "decoys: this needs 'coherent'"),
        ({"constraints": [{"operator": "A(eye(8))"}]}, "give a label"),
        ({"constraints": [{"operator": "eye(24)"}]}, "build this from its labels"),
        (
            {"sifting": None, "key": None, "key_map": "[1]", "error_correction": {"leak": 0}},
            "key_map: .*density matrices",
        ),
        ({"signals": NOISY | {"V": "eye(2)"}}, "signals.V: the state has trace 2"),
        ({"signals": NOISY | {"V": "[[1.5, 0], [0, -0.5]]"}}, "signals.V: .*negative"),
        ({"signals": NOISY | {"V": "eye(3) / 3"}}, "differ in size"),
    ],
)
def test_what_needs_kets_is_refused(changes, message):
    with pytest.raises(qkdrate.InputError, match=message):
        bb84(**changes).describe()
