"""Density matrices lose nothing: any attack is a state of the model, with the real entropy."""

import numpy as np
import pytest
from scipy import sparse

import qkdrate
from tests.witness.witness import Secrecy, averages, draws


def isometry(random, rows, columns):
    return np.linalg.qr(random.normal(size=(rows, columns, 2)) @ [1, 1j])[0]


@draws(4)
def test_an_attack_on_mixed_signals_is_a_state_of_the_model(seed):
    random, size, eve = np.random.default_rng(seed), 3, 2
    factors = [isometry(random, size * rank, 1).reshape(size, rank) for rank in (2, 3, 1)]
    signals, chances = [f @ f.conj().T for f in factors], random.dirichlet([5] * 3)
    attack = isometry(random, 2 * eve, size).reshape(2, eve, size)
    effects = [np.outer(row.conj(), row) for row in isometry(random, 3, 2)]
    holder = "AB"[seed % 2]
    problem = qkdrate.load(
        {
            "define": {"operators": list(attack.swapaxes(0, 1))},
            "systems": {
                "A": {"signals": signals, "probabilities": chances},
                "B": {"measurement": effects},
            },
            "channel": ["kraus(operators)"],
            "sifting": [{"A": [0, 1], "B": [0, 1]}],
            "key": holder,
        }
    ).problem()

    # Eve's state beside each pair of outcomes, from the density matrices alone.
    hers = np.einsum(
        "j,ycb,bei,jik,cfk->jyef", chances, effects, attack, signals, attack.conj(), optimize=True
    )
    real = Secrecy.of_eve(list(hers[:2, :2].sum(axis=int(holder == "A"))))
    choi = np.einsum("bei,cek->ibkc", attack, attack.conj()).reshape(2 * size, -1)
    state = sparse.csr_array(choi / size)
    values = averages(problem, state)
    assert values == pytest.approx(problem.lower, abs=1e-12)
    assert values[:9] == pytest.approx(np.einsum("jyee->jy", hers).real.ravel(), abs=1e-12)
    model = Secrecy.of_model(problem, state, 2)
    assert model.von_neumann == pytest.approx(real.von_neumann, abs=1e-9)
    assert model.renyi == pytest.approx(real.renyi, abs=1e-9)
    assert real.von_neumann > 0.01
