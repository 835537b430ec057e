import numpy as np
import pytest

from qkdrate.quantum import channels
from qkdrate.quantum.states import X, Y, Z

RNG = np.random.default_rng(1)


def random_state(d):
    factor = RNG.normal(size=(d, d)) + 1j * RNG.normal(size=(d, d))
    return factor @ factor.conj().T / np.linalg.norm(factor) ** 2


def by_kraus(operators, state):
    return sum(k @ state @ k.conj().T for k in operators)


DEPOLARIZING = [np.sqrt(0.7) * np.eye(2), *(np.sqrt(0.1) * p for p in (X, Y, Z))]
LOSS = [np.sqrt(0.3) * np.eye(3, 2), *(np.sqrt(0.7) * np.outer([0, 0, 1], v) for v in np.eye(2))]
Y_KETS = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)
CASES = [
    (channels.depolarizing(0.4, 2), DEPOLARIZING),
    (channels.dephasing(0.4, 2), [np.sqrt(0.8) * np.eye(2), np.sqrt(0.2) * Z]),
    (channels.loss(0.3, 2), LOSS),
    (channels.amplitude_damping(0.36), [np.diag([1, 0.8]), np.array([[0, 0.6], [0, 0]])]),
    (
        channels.measure(np.array([np.outer(v, v.conj()) for v in Y_KETS])),
        [np.outer(level, v.conj()) for level, v in zip(np.eye(2), Y_KETS, strict=True)],
    ),
    (
        channels.parallel(channels.loss(0.3, 2), channels.depolarizing(0.4, 2)),
        [np.kron(a, b) for a in LOSS for b in DEPOLARIZING],
    ),
]


@pytest.mark.parametrize(("channel", "kraus"), CASES)
def test_a_channel_acts_as_its_textbook_kraus_operators(channel, kraus):
    state = random_state(3 * channel.inputs)
    expected = by_kraus([np.kron(np.eye(3), k) for k in kraus], state)
    assert channel.on_last(state) == pytest.approx(expected, abs=1e-14)
    assert channel.effect == pytest.approx(np.eye(channel.inputs))
