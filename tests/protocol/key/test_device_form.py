"""Sources, measurements, sifting and statistics."""

import math
import re

import pytest

import qkdrate
from tests.closed_forms import bb84, h

ENTANGLED = """
parameters: {Q: 0.05, d: 2}
define:
  halves: [proj(v) / 2 for k in range(2) for v in mub(d, k)]
systems:
  A: {measurement: halves}
  B: {measurement: [conj(P) for P in halves]}
state: apply(parallel(eye(d), depolarizing(Q * d / (d - 1), d)), bell(d))
sifting:
  - A: range(d)
    B: range(d)
  - A: range(d, 2 * d)
    B: range(d, 2 * d)
key: A
"""


@pytest.mark.parametrize("d", [2, 3])
def test_two_bases_as_measurements(rate, d):
    expected = (math.log2(d) - 2 * (h(0.05) + 0.05 * math.log2(d - 1))) / 2
    assert rate(ENTANGLED, d=d) == pytest.approx(expected, abs=1e-8)


def test_without_statistics_only_the_files_constraints_count(read, rate):
    assert read(ENTANGLED + "statistics: none").compile().problem.names == ()
    assert rate(ENTANGLED + "statistics: none") == pytest.approx(-h(0.05) / 2, abs=1e-8)


def test_sifting_can_take_its_table_from_constraints(rate):
    text = """
    systems: {A: {measurement: {z0: zero, z1: one}}, B: {measurement: [zero, one]}}
    constraints:
      table:
        operator: [A('z0') * B('0'), A('z0') * B('1'), A('z1') * B('0'), A(X) * B(X)]
        value: [0.475, 0.025, 0.025, 0.9]
    sifting: [{A: [z0, z1], B: [0, 1]}]
    key: B
    """
    assert rate(text) == pytest.approx(bb84(0.05), abs=1e-8)


@pytest.mark.parametrize(("holder", "leak"), [("A", 0.6 * h(1 / 6)), ("B", 0.5 * h(0.2))])
def test_either_party_can_hold_the_key(read, holder, leak):
    text = f"""
    systems: {{A: {{signals: [zero, one]}}, B: {{measurement: [zero, one]}}}}
    channel: amplitude_damping(0.2)
    sifting: [{{A: [0, 1], B: [0, 1]}}]
    key: {holder}
    """
    assert read(text).compile().leak == pytest.approx(leak)


def test_reverse_reconciliation_of_lossy_bb84(rate, edited):
    assert rate(edited("bb84_lossy", "key: A", "key: B")) == pytest.approx(0.05 * bb84(0.02))


def test_a_basis_that_is_never_chosen_gives_no_test_and_no_key(rate, edited):
    assert rate(edited("bb84_lossy"), pz=1) == pytest.approx(-0.1 * h(0.02), abs=1e-9)


def test_the_order_of_systems_does_not_matter(rate, edited):
    relay = "  M:\n    outcomes: [phi+, phi-, psi+, psi-]\n"
    text = edited("mdi_bb84", relay, "", "  B:\n", relay + "  B:\n")
    assert rate(text) == pytest.approx(0.99**2 * bb84(0.05), abs=1e-8)


def test_the_relays_outcome_is_known_to_eve_and_to_bob(rate, read):
    text = """
    systems:
      A: {signals: [zero, one]}
      M: {outcomes: [l, r]}
    channel: measure([zero, one])
    sifting: [{A: [0, 1], M: [l, r]}]
    key: A
    """
    assert read(text).compile().leak == 0
    assert rate(text) == 0


def test_among_several_parties_the_worst_informed_sets_the_cost(read):
    text = """
    systems: {A: &z {measurement: [zero, one]}, B: *z, C: *z}
    state: kron(bell(2), plus)
    sifting: [{A: [0, 1], B: [0, 1], C: [0, 1]}]
    key: A
    """
    assert read(text).compile().leak == pytest.approx(1)


def test_four_signals_need_only_a_qubit_however_they_are_embedded(read, edited):
    wide = "{H: E * zero, V: E * one, D: E * plus, A: E * minus}"
    trace_out = "channel:\n  - kraus([kron(eye(2), dag(v)) for v in basis(eye(2))])\n"
    text = edited(
        "bb84_lossy", "{H: zero, V: one, D: plus, A: minus}", wide, "channel:\n", trace_out
    )
    assert read(text + "define:\n  E: kron(eye(2), plus)").compile().problem.dimension == 6


def test_a_gram_matrix_is_as_good_as_kets(rate, edited):
    gram = "gram: [[1, cos(theta / 2)], [cos(theta / 2), 1]]"
    text = edited("b92", "signals: [phi0, phi1]", gram)
    assert rate(text) == pytest.approx(0.1768096361, abs=1e-8)


def test_a_complex_gram_matrix_is_not_transposed(rate):
    text = """
    define: {kets: [plus, plus_i], both: "[[inner(u, v) for v in kets] for u in kets]"}
    systems: {A: {%s}, B: 2}
    key_map: [A(plus), A(minus)]
    constraints: [{operator: A(Y), value: 0.5}]
    error_correction: {leak: 0}
    """
    # ⟨A(Y)⟩ = Im⟨signal 0|signal 1⟩ = 1/2, so only this sign is feasible.
    assert rate(text % "gram: both") == pytest.approx(rate(text % "signals: kets"), abs=1e-8)


def test_a_singular_gram_matrix_comes_with_a_note(read):
    text = """
    systems: {A: {gram: {a: [1, 0, 0.6], b: [0, 1, 0.8], c: [0.6, 0.8, 1]}}, B: 2}
    key_map: [A('a'), 1 - A('a')]
    error_correction: {leak: 0}
    """
    compiled = read(text).compile()
    assert compiled.problem.dimension == 4
    assert "rank 2" in compiled.notes[0]


def test_probabilities_can_be_given_by_label(rate, edited):
    listed = "[pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]"
    text = edited("bb84_lossy", listed, "{D: 0.1, H: 0.4, A: 0.1, V: 0.4}")
    assert rate(text, pz=0.8) == pytest.approx(0.068 * bb84(0.02))


def test_the_problem_is_real_and_names_its_statistics(read, edited):
    compiled = read(edited("bb84_lossy")).compile({"loss_db": 120})
    problem = compiled.problem
    assert problem.kraus.dtype == float
    assert [problem.names[row] for row in compiled.named[:2]] == ["P(A=H, B=H)", "P(A=H, B=V)"]
    assert len(compiled.named) == 20 < len(problem.names)
    assert problem.lower[1] == pytest.approx(1e-12 * 0.02 / 8, rel=1e-14, abs=0)


@pytest.mark.parametrize(("photons", "threshold"), [(1, 0.0968), (2, 0.0271)])
def test_sarg04_meets_the_published_thresholds(rate, edited, photons, threshold):
    """Tamaki and Lo prove key up to these error rates, from one photon or two."""
    text = edited("sarg04")
    signals = re.search(r"\{H_D.*\}", text)[0]
    signals = re.sub(
        "zero|one|plus|minus", lambda m: f'"kron({", ".join([m[0]] * photons)}, 1)"', signals
    )
    second = ", " + "kraus([dag(zero), dag(one)])" if photons == 2 else ", eye(1)"
    text = f"""
parameters: {{p: 0}}
systems:
  A: {{signals: {signals}}}
  B: {{detectors: [{{H: zero, V: one}}, {{D: plus, A: minus}}]}}
channel: ["parallel(depolarizing(p){second})", loss(1)]
{text[text.index("sifting:") : text.index("error_correction")]}"""
    # A conclusive round is wrong with the probability p / (1 + p).
    assert rate(text, p=threshold / (1 - threshold)) > 0
    assert rate(text, p=0.15) < 0


@pytest.mark.parametrize("name", ["ghz", "mdi_bb84", "bb84_lossy"])
def test_the_error_rate_is_the_one_that_correction_pays_for(name):
    """Behind a relay, the announcement says whether the other party must invert its bit."""
    compiled = qkdrate.load(name).source.compile()
    assert 0 < compiled.error_rate < 0.1
    assert compiled.leak == pytest.approx(compiled.pass_probability * h(compiled.error_rate))
