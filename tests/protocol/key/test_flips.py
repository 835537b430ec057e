"""Noisy preprocessing, alone and beside the other keys."""

import copy
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import poisson

import qkdrate
from tests.closed_forms import h

BB84 = {
    "parameters": {"Q": 0.1, "q": 0.2},
    "systems": {
        "A": {"signals": {"H": "zero", "V": "one", "D": "plus", "A": "minus"}},
        "B": {"detectors": [{"H": "zero", "V": "one"}, {"D": "plus", "A": "minus"}]},
    },
    "link": {"misalignment": "Q"},
    "sifting": [{"A": ["H", "V"], "B": ["H", "V"]}],
    "key": {"system": "A", "flip": "q"},
}
BASES = {"Z": ["H", "V"], "X": ["D", "A"]}


def bb84(A=(), B=(), **changes):
    document = copy.deepcopy(BB84) | changes
    document["systems"]["A"].update(A)
    document["systems"]["B"].update(B)
    return qkdrate.load({key: value for key, value in document.items() if value is not None})


def after(Q, q):
    return Q * (1 - q) + (1 - Q) * q


def closed_form(Q, q):
    """Per sifted round, for the Bell-diagonal attack with independent bit and phase errors."""
    hidden = h((1 - math.sqrt(1 - 16 * q * (1 - q) * Q * (1 - Q))) / 2)
    return 1 - h(Q) + hidden - h(after(Q, q))


@pytest.mark.parametrize("holder", "AB")
@pytest.mark.parametrize(("Q", "q"), [(0.05, 0), (0.1, 0.2), (0.1235, 0.45), (0.03, 0.5)])
def test_bb84_has_its_closed_form(holder, Q, q):
    result = bb84(key={"system": holder, "flip": "q"}).rate(Q=Q, q=q)
    assert -1e-8 < result.signed_rate - closed_form(Q, q) / 4 <= 1e-15
    assert result.error_rate == pytest.approx(Q)
    assert ("flip" in [premise.id for premise in result.premises]) == (q > 0)


def test_the_threshold_is_the_published_one():
    """12.4% (Kraus, Gisin and Renner), as the flips approach one half."""
    assert bb84().rate(Q=0.124, q=0.48).has_key
    assert not bb84().rate(Q=0.1242, q=0.48).has_key


def test_three_symbols_agree_with_a_key_map():
    measurement = "[proj(v) / 2 for v in [*mub(3, 0), *mub(3, 1)]]"
    shared = {
        "define": {"phi": "sum(kron(ket(j, 3), ket(j, 3)) for j in range(3)) / sqrt(3)"},
        "systems": {name: {"measurement": measurement} for name in "AB"},
        "state": "0.9 * proj(phi) + 0.1 * eye(9) / 9",
    }
    sifted = {"sifting": [{"A": [0, 1, 2], "B": [0, 1, 2]}], "key": {"system": "A", "flip": 0.1}}
    by_operators = {
        "key_map": "[0.85 * A(j) + 0.05 for j in range(3)]",
        "error_correction": {"guess": "[B(j) for j in range(3)]"},
    }
    ours, theirs = (qkdrate.load(shared | key).rate() for key in (sifted, by_operators))
    assert 4 * ours.entropy == pytest.approx(theirs.entropy, rel=1e-7)
    assert 4 * ours.leak == pytest.approx(theirs.leak, rel=1e-12)


def test_decoys_agree_with_signals_that_are_listed_twice():
    """Untagged, a second label that sends the same light is a flip that Eve does not see."""
    laser = {"intensities": {"signal": 0.5, "decoy": 0.02}, "phases": "continuous", "cutoff": 3}
    kets, link = BB84["systems"]["A"]["signals"], {"loss_db": 10, "misalignment": 0.03}
    twice = {
        "coherent": kets | {"h": "zero", "v": "one"},
        "probabilities": [0.2, 0.2, 0.25, 0.25, 0.05, 0.05],
        "tagged_from": 4,
    }
    grouped = {"sifting": [{"A": [["H", "v"], ["V", "h"]], "B": ["H", "V"]}], "key": "A"}
    ours, theirs = (
        qkdrate.load(
            BB84 | {"systems": BB84["systems"] | {"A": laser | A}, "link": link} | key
        ).rate()
        for A, key in (({"coherent": kets}, {}), (twice, grouped))
    )
    assert (ours.entropy, ours.leak) == pytest.approx((theirs.entropy, theirs.leak), rel=1e-6)


def test_decoys_meet_an_explicit_attack():
    """Eve keeps one of several photons, and a linear program gives her the best yields."""
    laser = {
        "coherent": BB84["systems"]["A"]["signals"],
        "intensities": {"signal": 0.5, "decoy": 0.02, "vacuum": 0},
        "phases": "continuous",
    }
    link = {"loss_db": 20, "misalignment": 0.05, "dark_count": 1e-6}
    ours = qkdrate.load(BB84 | {"systems": BB84["systems"] | {"A": laser}, "link": link})
    q, numbers, rates = 0.1, np.arange(12), np.linspace(0.045, 0.056, 551)

    def seen(mean):
        right, wrong = 1 - (1 - 1e-6) * np.exp(-mean * 0.01 * np.array([0.95, 0.05]))
        return np.array([right + wrong - right * wrong, wrong * (1 - right / 2)])

    # The variables: yields of one photon at each error rate, then of more, right and wrong.
    several, rows, values = np.eye(10), [], []
    for mean in (0.02, 0.5):
        weights = poisson.pmf(numbers, mean)
        gains = np.r_[weights[1] + 0 * rates, weights[2:], weights[2:]]
        rows += [gains, gains * np.r_[rates, np.zeros(10), np.ones(10)]]
        values += [*(seen(mean) - weights[0] * seen(0))]
    bits = gains * np.r_[[closed_form(Q, q) + h(after(Q, q)) for Q in rates], [h(q)] * 20]
    at_most_one = np.c_[np.zeros((10, len(rates))), several, several]
    relative = np.array(rows) / np.array(values)[:, None]
    yields = linprog(1e3 * bits, at_most_one, np.ones(10), relative, np.ones(4)).x
    attack = (bits @ yields + weights[0] * seen(0)[0]) / 4
    assert 0 <= 1 - ours.rate(q=q).entropy / attack < 1e-6


def test_tagged_photons_give_the_entropy_of_their_flips():
    result = bb84(A={"photon_numbers": [0, 0, 1]}).rate()
    assert result.entropy == pytest.approx(h(0.2) / 4, rel=1e-7)
    assert not result.has_key


@pytest.mark.parametrize("name", ["mdi_bb84", "bbm92", "ghz", "qpsk", "bb84_lab"])
def test_flips_of_one_half_leave_a_random_key_that_nobody_shares(scratch, name):
    protocol = qkdrate.load(name)
    qkdrate.write_protocol(protocol, "plain.yaml")
    lines = Path("plain.yaml").read_text().splitlines()
    flipped = [
        f"key: {{system: {x[5:]}, flip: 0.5}}" if x.startswith("key: ") else x for x in lines
    ]
    Path("flipped.yaml").write_text("\n".join(flipped))
    compiled = qkdrate.load("flipped.yaml").source.compile()
    entropy = qkdrate.solve(compiled.problem, tolerance=1e-5).entropy
    if name == "qpsk":
        # Of four symbols, one half stay and the others spread over three.
        assert 1 + math.log2(3) / 2 < min(entropy, compiled.leak) < 2
    else:
        assert 0.95 * compiled.pass_probability < entropy < compiled.leak


@pytest.mark.parametrize("errors", [0.03, 0.97])
def test_a_summary_pays_for_the_flipped_errors(scratch, errors):
    Path("s.csv").write_text(
        f"basis,gain,error_rate\nZ,1.0000000,{errors:.9f}\nX,1.0000000,0.030000000"
    )
    result = bb84(link=None, data="s.csv", bases=BASES).rate()
    assert result.error_rate == pytest.approx(errors)
    assert result.leak == pytest.approx(h(min(after(errors, 0.2), 0.5)) / 4, rel=1e-6)
    assert result.signed_rate <= closed_form(0.03, 0.2) / 4


def test_a_plan_carries_its_flips(scratch):
    finite = bb84(finite={"rounds": 1e10}, bases=BASES, statistics="bases").using({"Q": 0.112})
    forecast = finite.rate()
    assert 0.7 < forecast.key_rate / (closed_form(0.112, 0.2) / 4) < 1
    assert forecast.error_rate == pytest.approx(0.112)
    qkdrate.write_plan(qkdrate.plan(finite), "plan.npz")
    assert qkdrate.verify("plan.npz", finite).accepted
    unflipped = bb84(finite={"rounds": 1e10}, bases=BASES, statistics="bases", key="A")
    assert not qkdrate.verify("plan.npz", unflipped).accepted

    plan, sifted = qkdrate.read_plan("plan.npz"), 2_500_000_000
    assert json.loads(plan.ledger)["code"]["flip"] == 0.2
    seen = {"Z detections": sifted, "X detections": sifted, "X errors": 280_000_000}
    estimate = qkdrate.length(plan, seen | {"Z errors": 280_000_000}, rounds=1e10)
    assert estimate.leak == pytest.approx(h(after(0.112, 0.2)) / 4)
    assert estimate.key_length == pytest.approx(forecast.key_length, rel=0.02)
    # A leak that suits the errors alone shows that the flips were not made.
    for block in (seen, seen | {"Z errors": 280_000_000}):
        unflipped = qkdrate.length(plan, block, round(sifted * h(0.112)), rounds=1e10)
        assert "below the Shannon limit" in " ".join(unflipped.warnings)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"B": {"afterpulse": 0.01}}, "afterpulse of B"),
        ({"B": {"hold_off": 5}}, "hold_off of B"),
        ({"B": {"dead_time": 5}}, "dead_time of B"),
        ({"B": {"dead_time": 5, "dead_time_rule": False}}, "dead_time of B"),
        ({"A": {"correlations": {"angle": 0.01}}}, "correlations of A"),
        ({"error_correction": {"errors": "public"}}, "errors: public"),
    ],
)
def test_what_is_not_proven_with_flips_is_refused(changes, named):
    protocol = bb84(**changes)
    with pytest.raises(qkdrate.InputError, match=f"key.flip: .*{named}"):
        protocol.describe()
    assert protocol.using({"q": 0}).describe()


def test_a_range_is_refused():
    document = {
        "systems": {
            "A": {"coherent": np.array([0.5, -0.5])},
            "B": {"heterodyne": {"range": 2, "sectors": 2}},
        },
        "link": {"loss_db": 1},
        "sifting": [{"A": [0, 1], "B": [0, 1]}],
        "key": {"system": "B", "flip": 0.1},
    }
    with pytest.raises(qkdrate.InputError, match=r"key\.flip: .*range of B"):
        qkdrate.load(document).describe()


@pytest.mark.parametrize("q", [-0.1, 0.6])
def test_the_chance_is_at_most_one_half(q):
    with pytest.raises(qkdrate.InputError, match=r"key\.flip: .*from 0 to 0\.5"):
        bb84().rate(q=q)
