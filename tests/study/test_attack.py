"""The best attack found, against attacks that are known."""

import math

import numpy as np
import pytest

import qkdrate
from tests.closed_forms import h

BELL = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / math.sqrt(2)


def attacked(protocol, **parameters):
    return qkdrate.load(protocol).using(attack=True).rate(**parameters)


def test_the_attack_on_bb84_is_bell_diagonal():
    weights = np.kron([0.95, 0.05], [0.95, 0.05])
    state = attacked("bb84.yaml", Q=0.05).attack.state
    assert state == pytest.approx(BELL.T @ np.diag(weights) @ BELL, abs=1e-7)


def test_a_source_is_shown_as_the_register_of_its_signals():
    kets = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]]) / np.sqrt(
        [[1], [1], [2], [2], [2], [2]]
    )
    chances = np.array([0.3, 0.2, 0.1, 0.1, 0.2, 0.1])
    document = {
        "systems": {
            "A": {"signals": list(kets), "probabilities": chances},
            "B": {"measurement": list(kets[:, :, None] * kets[:, None].conj() / 3)},
        },
        "channel": ["depolarizing(0.1)"],
        "sifting": [{"A": [0, 1], "B": [0, 1]}],
        "key": "A",
    }
    sent = np.sqrt(chances)[:, None] * kets
    pure, marginal = np.outer(sent, sent.conj()), sent @ sent.conj().T
    attack = attacked(document).attack
    # These statistics leave Eve no choice.
    assert attack.state == pytest.approx(0.9 * pure + 0.05 * np.kron(marginal, np.eye(2)), abs=1e-7)
    assert attack.probabilities["A=0, B=1"] == pytest.approx(0.3 * 0.05 / 3)
    assert not attack.blocks and not attack.yields


def test_the_yields_of_lasers_give_the_gain_and_the_entropy(scratch):
    document = {
        "systems": {
            "A": {
                "coherent": {"H": "zero", "V": "one", "D": "plus", "A": "minus"},
                "intensities": {"signal": 0.5, "decoy": 0.1, "vacuum": 0},
                "phases": "continuous",
            },
            "B": {"detectors": [{"H": "zero", "V": "one"}, {"D": "plus", "A": "minus"}]},
        },
        "link": {"loss_db": 10, "misalignment": 0.02, "dark_count": 1e-5},
        "bases": {"Z": ["H", "V"], "X": ["D", "A"]},
        "sifting": [{"A": ["H", "V"], "B": ["H", "V"]}],
        "key": "A",
    }
    result = attacked(document)
    attack, (vacuum, single, *_) = result.attack, result.attack.yields
    weights = [math.exp(-0.5) * 0.5**n / math.factorial(n) for n in range(11)]
    assert [row.photons for row in attack.yields] == [(n,) for n in range(11)]
    assert (vacuum.yield_, vacuum.error_rate) == pytest.approx((2e-5, 0.5), rel=1e-4)
    gain = 1 - (1 - 1e-5) ** 2 * math.exp(-0.05)
    assert np.dot(weights, [row.yield_ for row in attack.yields]) == pytest.approx(gain, rel=1e-6)
    secret = weights[0] * vacuum.yield_ + weights[1] * single.yield_ * (1 - h(single.bases["X"]))
    assert secret / 4 == pytest.approx(result.entropy, rel=1e-4)

    assert attack.state is None
    choi = attack.blocks["A: 1 photon"].reshape(2, 3, 2, 3)
    assert np.einsum("ibkb", choi) == pytest.approx(np.eye(2), abs=1e-7)
    assert np.einsum("ibib", choi[:, :2, :, :2]) == pytest.approx(2 * single.yield_)
    assert attack.blocks["A: 2 photons in H"].shape == (3, 3)
    qkdrate.save(result, "result.json")
    assert qkdrate.read_results("result.json") == [result]


@pytest.mark.parametrize("name", ["mdi_bb84", "bb84_finite", "bb84_lab", "cow", "bb84_passive"])
def test_probabilities_add_up_at_each_intensity(name):
    attack = attacked(name).attack
    intensities = {outcome.partition(" | ")[2] for outcome in attack.probabilities}
    assert sum(attack.probabilities.values()) == pytest.approx(len(intensities), abs=1e-5)
    for matrix in attack.blocks.values() or [attack.state]:
        assert np.linalg.eigvalsh(matrix).min() > -1e-12


def test_explain_prints_the_outcomes_and_the_yields(cli):
    lines = [" ".join(s.split()) for s in cli("run", "bb84_decoy", "--explain").stdout.splitlines()]
    assert "outcome B=H B=V B=D B=A B=none" in lines
    assert lines[lines.index("photons yield error rate") + 2] == "0 1.700e-06 0.5000"


def test_there_is_none_unless_it_is_asked_for_and_found():
    protocol = qkdrate.load("bb84.yaml")
    assert protocol.rate().attack is None
    with pytest.raises(qkdrate.InputError, match="finds no attack"):
        protocol.using(attack=True, method="golden-thompson")
