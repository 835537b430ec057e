"""A file's operators act on the register that purifies a source, and the model's on Eve's channel.

The real state of that register and the light must meet the file's constraints on the model too,
although tagging removes some of its coherence.
"""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

from tests.witness import adapter, attacks
from tests.witness.links import generator
from tests.witness.optics import gaussian, text, unitary
from tests.witness.source_map import vectors_of
from tests.witness.sources import Source
from tests.witness.witness import CONSTRAINT_ROUNDING, ROUNDING, Secrecy, averages, draws

SIGNALS, DIMENSION = 3, 2
UNTAGGED = {
    "signals": {"kind": "signals", "side_kets": True},
    "gram": {"kind": "gram"},
    "fixed phase": {"kind": "discrete", "modes": 1},
}
MIXED = {
    "photon numbers": {"kind": "photon_numbers", "tagged_from": 4},
    "discrete phases": {"kind": "discrete", "phases": 3, "tagged_from": 3, "modes": 1},
}
TAGGED = {
    "tagged photon numbers": {"kind": "photon_numbers"},
    "tagged, equal modes": {"kind": "photon_numbers", "tagged_from": 1, "modes": 1},
    "cut-off": {"kind": "continuous", "cutoff": 1, "means": (0.8, 0.1)},
    "tagged phases": {"kind": "discrete", "phases": 4, "modes": 1, "means": (0.8,)},
}
SOURCES = UNTAGGED | MIXED | TAGGED


def real_kets(source, attack):
    """[register ⊗ light, Eve] for each term of the mixture, at the first intensity."""
    for term in source.real_terms(0, 0):
        sent = []
        for j, chance in enumerate(source.chances[0]):
            weight, amplitudes = source.real_terms(0, j)[term]
            sent.append((chance * weight) ** 0.5 * source.light(amplitudes, source.modes[j], j))
        yield (attack[None] @ np.array(sent)[:, None]).reshape(SIGNALS * DIMENSION, -1)


def model_state(source, attack, components):
    blocks = []
    for vectors in vectors_of(source, components):
        kets = np.einsum("bel,kla->kbea", attack, vectors).reshape(len(vectors) * DIMENSION, -1)
        blocks.append(kets @ kets.conj().T)
    state = block_diag(*blocks)
    return sparse.csr_array(state / state.trace())


@draws(2)
@pytest.mark.parametrize("case", SOURCES)
def test_operators_on_the_register(tmp_path, case, seed):
    random, size = generator(seed, case), SIGNALS * DIMENSION
    source = Source(random, signals=SIGNALS, **SOURCES[case])
    attack = attacks.isometry(gaussian(random, DIMENSION, source.size, source.size))
    kets = list(real_kets(source, attack))
    state = sum(ket @ ket.conj().T for ket in kets)
    drawn = [matrix + matrix.conj().T for matrix in gaussian(random, 3, size, size)]
    # This one measures the overlaps of the signals, whatever Eve does.
    operators = [*drawn, np.kron(np.ones((SIGNALS, SIGNALS)), np.eye(DIMENSION))]
    values = [np.vdot(operator, state).real for operator in operators]
    # Only a key that reads the signal may come from a tagged source.
    basis = np.eye(SIGNALS) if case in TAGGED else unitary(random, SIGNALS)
    rows = [np.kron(part, np.eye(DIMENSION)) for part in (basis[:1], basis[1:])]
    kept = np.kron(np.eye(SIGNALS), np.diag([0.9, 0.5]) @ unitary(random, DIMENSION))
    lines = [
        f"systems: {{A: {source.text()}, B: {DIMENSION}}}",
        f"postselect: {text(kept)}",
        f"pass_probability: {np.trace(kept @ state @ kept.conj().T).real}",
        f"key_map: [{', '.join(text(row.conj().T @ row) for row in rows)}]",
        "error_correction: {leak: 0}",
        "constraints:",
        *(f"- {{operator: {text(o)}, value: {v}}}" for o, v in zip(operators, values, strict=True)),
    ]
    (path := tmp_path / "protocol.yaml").write_text("\n".join(lines))
    model = adapter.compiled(path)
    problem, witness = model.problem, model_state(source, attack, model.devices[0])

    met = averages(problem, witness)
    assert np.maximum(problem.lower - met, met - problem.upper).max() < CONSTRAINT_ROUNDING
    assert (problem.lower[:4] == problem.upper[:4]).all() == (case not in TAGGED)

    share = source.shares[0] if source.has_intensities else 1
    by_term = [[share**0.5 * row @ kept @ ket for row in rows] for ket in kets]
    eves = np.array([[ket.T @ ket.conj() for ket in by_symbol] for by_symbol in by_term])
    real, relaxed = Secrecy.of_eve(list(eves.sum(axis=0))), Secrecy.of_model(problem, witness, 2)
    assert (relaxed.symbols <= real.symbols + ROUNDING).all()
    assert relaxed.von_neumann <= real.von_neumann + ROUNDING
    assert relaxed.renyi <= real.renyi + ROUNDING
    if case not in TAGGED:
        # All that the model adds is that Eve is told the term.
        told = sum(Secrecy.of_eve(list(states)).von_neumann for states in eves)
        assert relaxed.von_neumann == pytest.approx(told, abs=10 * ROUNDING)
