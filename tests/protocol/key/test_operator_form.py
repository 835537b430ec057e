"""Key maps, post-selection, constraints and the cost of error correction."""

import math

import numpy as np
import pytest

from qkdrate.solver import solve
from tests.closed_forms import bb84, h

COST = "error_rate: Q"
STATE = "state: apply(parallel(eye(2), depolarizing(2 * Q)), bell(2))\n"


def just_below(value, tolerance=1e-8):
    return pytest.approx(value - tolerance / 2, abs=tolerance / 2 + 1e-14)


@pytest.mark.parametrize(
    ("cost", "leak"),
    [
        ("error_rate: Q", h(0.05)),
        ("error_rate: Q\n  efficiency: 1.2", 1.2 * h(0.05)),
        ("joint: [[0.45, 0.05, 0], [0, 0.05, 0.45]]", 0.1),
        ("leak: 0.25\n  efficiency: 2", 0.5),
        ("guess: [B(0), B(1)]", h(0.05)),
        ("guess: [B(plus), B(minus)]", 1),
    ],
)
def test_each_cost_is_right_and_rounded_up(read, edited, cost, leak):
    assert leak <= read(edited("bb84", COST, cost) + STATE).compile().leak < leak + 1e-12


def test_a_guess_is_paid_for_from_the_constraints_alone(read, edited):
    marginals = "constraints:\n  marginals:\n    operator: [A(Z), B(Z)]\n    value: [0, 0]\n"
    text = edited("bb84", COST, "guess: [B(0), B(1)]", "constraints:\n", marginals)
    assert h(0.05) <= read(text).compile().leak < h(0.05) + 1e-12


def test_values_come_from_the_state(rate, edited):
    text = edited("bb84", "    value: Q\n", "", "    value: Q\n", "", COST, "error_rate: e")
    text += STATE + "define:\n  e: average(A(0) * B(1) + A(1) * B(0))"
    assert rate(text) == just_below(bb84(0.05))


def test_limits_lists_and_conditions(rate):
    text = """
    parameters: {on: 1}
    systems: {A: 2, B: {dimension: 2}}
    key_map: [A(0), A(1)]
    error_correction: {leak: 0}
    constraints:
      - {operator: [A(X) * B(X), A(Z) * B(Z)], min: [0.8, 0.9], max: [0.95, 1]}
      - {operator: A(minus) * B(plus) + A(plus) * B(minus), max: 0.05, when: on}
    """
    assert rate(text) == just_below(1 - h(0.05))
    assert rate(text, on=0) == just_below(1 - h(0.1))


@pytest.mark.parametrize("limits", ["value: 1.5", "min: 0.2\n    max: 0.1"])
def test_impossible_constraints_are_infeasible_and_named(read, edited, limits):
    solution = solve(read(edited("bb84", "value: Q", limits)).compile().problem)
    assert solution.status == "infeasible"
    assert "E_Z" in solution.message


def test_eve_purifies_the_output_of_several_kraus_operators(rate, edited):
    # Phase flips on Bob's side add to the phase errors, and 30% of the rounds are dropped.
    flips = "postselect: kraus([sqrt(0.63) * eye(4), sqrt(0.07) * B(Z)])\n"
    phase_error = 0.05 * 0.9 + 0.95 * 0.1
    assert rate(edited("bb84") + flips) == just_below(0.7 * (1 - h(phase_error) - h(0.05)))


def test_a_post_selection_that_is_not_square(rate):
    text = """
    systems: {A: 2, B: 3}
    state: apply(parallel(eye(2), loss(0.2)), bell(2))
    postselect: B([[1, 0, 0], [0, 1, 0]])
    key_map: [kron(proj(v), eye(2)) for v in basis(eye(2))]
    constraints:
      - operator: [A(X) * B(pad(X, 3)), B(2)]
    error_correction:
      guess: [kron(eye(2), proj(zero)), kron(eye(2), proj(one))]
    """
    assert rate(text) == just_below(0.2, 1e-7)


def test_the_pass_probability_is_derived_or_stated(read, edited):
    assert read(edited("b92")).compile().pass_probability == pytest.approx(0.2525, abs=1e-14)
    text = edited("b92", "value: right", "min: right") + "pass_probability: 0.3"
    assert read(text).compile().leak == pytest.approx(0.3 * h(0.005 / 0.505))


def test_announcements_share_an_efficiency(read, edited):
    plain = edited("advantage_distillation")
    scaled = read(plain + "error_correction: {efficiency: 1.5}").compile()
    assert scaled.leak == pytest.approx(1.5 * read(plain).compile().leak)


def test_eve_knows_a_public_register(rate):
    text = """
    systems: {A: 2, M: %s}
    key_map: [M(0), M(1)]
    constraints: [{operator: M(X), min: 0}, {operator: M(Z), value: 0}, {operator: M(X), min: %s}]
    error_correction: {leak: 0}
    """
    assert rate(text % ("2", "0.8")) == just_below(1 - h(0.1))
    assert rate(text % ("{outcomes: [a, b]}", "0")) == 0


def random_array(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def von_neumann(matrix):
    weights = np.linalg.eigvalsh(matrix)
    return -sum(w * math.log2(w) for w in weights if w > 1e-15)


@pytest.mark.parametrize("seed", range(6))
def test_tomography_of_a_random_protocol_gives_the_entropy_of_its_state(seed, rate, tmp_path):
    """H(key | Eve) is worked out from Eve's own states, with no relative entropy."""
    rng = np.random.default_rng(seed)
    signals = random_array(rng, 3, 2)
    signals /= np.linalg.norm(signals, axis=1, keepdims=True)
    weights = rng.dirichlet([5, 5, 5])
    dilation = np.linalg.qr(random_array(rng, 8, 2))[0]
    filters = np.linalg.qr(random_array(rng, 18, 6))[0].reshape(3, 6, 6)[:2]
    readout = np.linalg.qr(random_array(rng, 12, 6))[0].reshape(2, 6, 6)
    probes = random_array(rng, 36, 6, 6)
    np.savez(
        tmp_path / "a.npz",
        signals=signals,
        weights=weights,
        noise=dilation.reshape(2, 4, 2).swapaxes(0, 1),
        filters=filters,
        key=readout.conj().swapaxes(1, 2) @ readout,
        probes=probes + probes.conj().swapaxes(1, 2),
    )
    text = """
    systems:
      A:
        signals: "[v for v in matrix('a.npz', 'signals')]"
        probabilities: matrix('a.npz', 'weights')
      B: 2
    channel: kraus(matrix('a.npz', 'noise'))
    postselect: kraus(matrix('a.npz', 'filters'))
    key_map: matrix('a.npz', 'key')
    constraints:
      - operator: matrix('a.npz', 'probes')
    error_correction: {leak: 0}
    """
    shared = (np.sqrt(weights)[:, None] * signals @ dilation.T).reshape(6, 4)
    kept = np.hstack(filters @ shared)
    eve = [(row @ kept).conj().T @ (row @ kept) for row in readout]
    assert rate(text) == just_below(sum(map(von_neumann, eve)) - von_neumann(sum(eve)), 1e-6)
