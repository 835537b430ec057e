"""Files that could get more key than is true: each has its right rate, or a located error."""

import math
import textwrap

import pytest

import qkdrate
from qkdrate.errors import InputError
from tests.closed_forms import h

QUBITS = """
systems: {A: 2, B: 2}
define: {u: zero + 1j * one, v: zero - 1j * one, P: proj(u)}
key_map: [A(0), A(1)]
error_correction: {error_rate: 5%}
"""
DETECTORS = "detectors: [{H: zero, V: one}, {D: plus, A: minus}]"
SIGNALS = "{H: zero, V: one, D: plus, A: minus}"
SIFTING = "sifting: [{A: [H, V], B: [H, V]}]\nkey: A\n"
LASER = f"""
systems:
  A: {{coherent: {SIGNALS}, intensities: {{signal: 0.1}}, phases: continuous}}
  B: {{{DETECTORS}}}
"""
POSTSELECTED = (
    LASER
    + """
define:
  click: B(diag([1, 1, 0]))
  G: (A('H') + A('V')) * click / sqrt(2)
postselect: G
key_map: [A('H') + A('D'), A('V') + A('A')]
error_correction: {error_rate: 5%}
pass_probability: 0.002
"""
)
QPSK = """
systems:
  A: {coherent: "[0.7 * 1j^x for x in range(4)]"}
  B: {heterodyne: {cutoff: 4, sectors: 4}}
link: {loss_db: 2, excess_noise: 0.02}
sifting: [{A: range(4), B: range(4)}]
key: B
"""
NOISY_PAIR = """
systems: {A: 2, B: 2}
state: apply(parallel(eye(2), depolarizing(0.1)), bell(2))
constraints: [{operator: A(Z) * B(Z)}, {operator: A(X) * B(X)}]
"""
DENSE_KEY = 'key_map: ["kron(proj(zero), eye(2))", "kron(proj(one), eye(2))"]\n'


@pytest.fixture
def result(tmp_path):
    def run(text, **parameters):
        (tmp_path / "p.yaml").write_text(textwrap.dedent(text), encoding="utf-8")
        return qkdrate.load(tmp_path / "p.yaml").rate(**parameters)

    return run


REFUSED = [
    (QUBITS + "constraints: [{operator: A(u) * B(u), value: 5%}]", "norm 1.414"),
    (QUBITS + "constraints: [{operator: A(2 * zero), value: 5%}]", "norm 2"),
    (QUBITS + 'constraints: [{operator: "kron(u, v)", value: 5%}]', "norm 2"),
    (QUBITS + "constraints: [{operator: A(P) * B(P), value: 5%}]", "or outer(v, v)"),
    (QUBITS + 'constraints: [{operator: "A(2 * coherent(1, 2))", value: 5%}]', "norm 1.7"),
    (QUBITS + "postselect: A(P) / 2\npass_probability: 0.5", "or outer(v, v)"),
    (POSTSELECTED + "constraints: [{operator: dag(G) * G, value: 0.02}]", "fixes it at 0.02"),
    (QPSK + "constraints: [{operator: A('0') * B('0'), max: 0.12}]", "the simulation gives"),
    (
        LASER + SIFTING + "link: {loss_db: 130}\nstatistics: none\n"
        "constraints: [{operator: A('H') * B('V'), min: 1e-15}]",
        "the simulation gives",
    ),
    (NOISY_PAIR + DENSE_KEY + "error_correction: {guess: [A(0), A(1)]}", "holds the key"),
    (
        NOISY_PAIR + "key_map: [A(0), A(1)]\n"
        "error_correction: {guess: [A(0) * B(eye(2)), A(1) * B(eye(2))]}",
        "holds the key",
    ),
    (
        NOISY_PAIR + DENSE_KEY + "error_correction: {guess: [A(0) * B(0), 1 - A(0) * B(0)]}",
        "holds the key",
    ),
    (
        NOISY_PAIR + "postselect: pad(eye(4), 5)[:, :4]\ndefine:\n  P: pad(A(0), 5)\n"
        "key_map: [P, 1 - P]\nerror_correction: {guess: [P, 1 - P]}",
        "holds the key",
    ),
    (
        LASER + 'define: {P: "A([1, 1, 0, 0] / sqrt(2))"}\nkey_map: [P, 1 - P]\n'
        "error_correction: {leak: 0}",
        "superpositions of signals that are tagged",
    ),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[m for _, m in REFUSED])
def test_doubtful_files_get_a_located_error(result, text, message):
    with pytest.raises(InputError) as caught:
        result(text)
    assert message in caught.value.message
    assert caught.value.line


def test_weights_pass_where_they_are_checked_or_meant(result):
    found = result("""
        systems: {A: 2, B: 2, C: {measurement: [proj(0.6 * zero), 0.8 * zero, one]}}
        define: {u: zero + one, v: zero - one}
        constraints:
          - {operator: "(A(outer(u, u)) * B(minus) + A(outer(v, v)) * B(plus)) / 2", value: 5%}
          - {operator: "C(coherent(1, 2))", max: 1}
        key_map: [A(0), A(1)]
        error_correction: {error_rate: 5%}
        """)
    assert found.key_rate == pytest.approx(1 - 2 * h(0.05), abs=1e-8)


@pytest.mark.parametrize("loss", [70, 120])
@pytest.mark.parametrize("dependent", ["", "- operator: A('H') * B('V') + A('V') * B('H')"])
def test_few_errors_are_not_no_errors(result, loss, dependent):
    found = result(f"""
        systems:
          A: {{signals: {SIGNALS}, probabilities: [0.5 - 5e-9, 0.5 - 5e-9, 5e-9, 5e-9]}}
          B: {{{DETECTORS}, probabilities: [1 - 1e-8, 1e-8]}}
        link: {{loss_db: {loss}, misalignment: 5%}}
        statistics: none
        constraints:
          - operator: (A('H') + A('V')) * (B('H') + B('V'))
          - operator: (A('D') + A('A')) * (B('D') + B('A'))
          - operator: A('D') * B('A') + A('A') * B('D')
          {dependent}
        sifting: [{{A: [H, V], B: [H, V]}}]
        key: A
        compare:
          errors: average(A('D') * B('A')) * 1e16 * 10^({loss} / 10)
        """)
    truth = 10 ** (-loss / 10) * (1 - 2 * h(0.05))
    assert (0.999 if loss == 70 else 0) * truth <= found.key_rate <= truth
    assert found.compare["errors"] == pytest.approx(0.025)


def test_decoys_that_are_never_sent_show_nothing(result):
    text = f"""
        parameters: {{p: 0}}
        systems:
          A:
            coherent: {SIGNALS}
            intensities: {{signal: 0.5, decoy: 0.1, vacuum: 0}}
            intensity_probabilities: [1 - 2 * p, p, p]
            phases: continuous
          B: {{{DETECTORS}}}
        link: {{loss_db: 17, misalignment: 1%}}
        sifting: [{{A: [H, V], B: [H, V]}}]
        key: A
        """
    assert result(text).key_rate == 0
    assert result(text, p=1e-10).key_rate > 1e-3


def test_no_more_rounds_give_key_than_are_paid_for(result):
    found = result(POSTSELECTED + "constraints: [{operator: dag(G) * G, min: 0.02}]")
    assert found.status == "infeasible"
    assert "pass_probability" in found.message


@pytest.mark.parametrize(("value", "status"), [(0.1, "optimal"), (0.24, "infeasible")])
def test_a_link_must_be_compatible_with_constraints_that_it_cannot_evaluate(result, value, status):
    found = result(f"""
        systems:
          A: {{signals: {SIGNALS}}}
          B: {{{DETECTORS}}}
        link: {{misalignment: 5%}}
        statistics: none
        constraints: [{{operator: "A('H') * B(pad(Y, 3))", value: {value}}}]
        sifting: [{{A: [H, V], B: [H, V]}}]
        key: A
        """)
    assert found.status == status


def test_coherence_that_tagging_removes_widens_a_constraint(read):
    swap = "A(pad(X, 4))"
    text = LASER + SIFTING + f'link: {{}}\nconstraints: [{{operator: "{swap}", value: 0}}]'
    problem = read(text).compile().problem
    tagged = 1 - 1.1 * math.exp(-0.1)
    assert (problem.lower[0], problem.upper[0]) == pytest.approx((-tagged, tagged))


def test_merged_labels_keep_their_probabilities(result):
    found = result("""
        systems:
          B: {detectors: [&Z {H: zero, V: one}, &X {D: plus, A: minus}]}
          A: {signals: {<<: [*Z, *X]}, probabilities: [0.1, 0.1, 0.4, 0.4]}
        link: {loss_db: 10, misalignment: 1%}
        sifting: [{A: [H, V], B: [H, V]}]
        key: A
        """)
    assert found.key_rate == pytest.approx(0.01 * (1 - 2 * h(0.01)))
