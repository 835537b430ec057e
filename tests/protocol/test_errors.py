"""A bad file gets its line, what is wrong and what to do."""

# ruff: noqa: E501

import pytest

from qkdrate.errors import InputError

Z_ERRORS = "A(0) * B(1) + A(1) * B(0)"
KEY_MAP = "key_map: [A(0), A(1)]"
COST = "error_rate: Q"
KEPT = "{A: [D, A], B: [D, A]}"
WEIGHTS = "[pz / 2, pz / 2, (1 - pz) / 2, (1 - pz) / 2]"
BASES = "{D: plus, A: minus}]"

# Each case replaces a piece of a bundled file. The error is due on the line where the new
# piece ends, or else on the line that holds a fifth entry.
CASES = [
    ("bb84", "constraints:", "constraint:", "unknown key 'constraint'. Did you mean 'constraints'?"),
    ("bb84", "value: Q", "valeu: Q", "Did you mean 'value'?"),
    ("bb84", "value: Q", "value: q", "constraints.E_Z.value: unknown name 'q'. Did you mean 'Q'?"),
    ("bb84", "value: Q", "value:", "the value is missing"),
    ("bb84", "value: Q", "value: 1j", "a real number is needed"),
    ("bb84", "value: Q", "max: 1\n    value: Q", "cannot be used together with 'max'"),
    ("bb84", "\n    value: Q", "", "give this a value, min or max"),
    ("bb84", "name: BB84", "format: 2\nnew_key: 1", "written for a newer qkdrate", "format"),
    ("bb84", "name: BB84", "format: one", "write 1"),
    ("bb84", "default: 0.05", "default: 0,05", "decimal comma"),
    ("bb84", "range: [0, 0.12]", "range: [0, 0,12]", "decimal comma"),
    ("bb84", "range: [0, 0.12]", "values: [0,5]", "decimal comma"),
    ("bb84", "range: [0, 0.12]", "range: [1, 0]", "low below high"),
    ("bb84", "steps: 25", "scale: log", "a log scale needs a range above 0"),
    ("bb84", "parameters:", "parameters:\n  R: 2 * Q", "under define"),
    ("bb84", KEY_MAP, "define: {Q: 1}\n" + KEY_MAP, "also declared on line 5", "define"),
    ("bb84", KEY_MAP, KEY_MAP + "\ndefine: {a: b + 1, b: 2 * a}", "in terms of itself"),
    ("bb84", "B: 2}", "B: d}\ndefine: {d: trace(A(0))}", "needed to build the systems"),
    ("bb84", "B: 2}", "B: 2, my C: 2}", "cannot use this name"),
    ("bb84", "B: 2}", "B: 2.5}", "whole number"),
    ("bb84", "B: 2}", "B: 1000000}", "above the limit of 4,096"),
    ("bb84", "B: 2}", "B: 4000}", "the joint dimension is 8,000"),
    ("bb84", Z_ERRORS, "Z", "a 2×2 matrix, but the systems A⊗B are 4×4. Write A(...) or B(...)."),
    ("bb84", Z_ERRORS, "A(eye(3))", "a 3×3 matrix, but A has 2 levels"),
    ("bb84", Z_ERRORS, "A(X) * A(Z)", "not Hermitian"),
    ("bb84", Z_ERRORS, "A('H')", "A has no labels"),
    ("bb84", Z_ERRORS, "[A(X), A(Z)]", "there are 2 operators", "value: Q"),
    ("bb84", Z_ERRORS, "average(A(0))", "no simulated state"),
    ("bb84", KEY_MAP, "key_map: [A(0), A(plus)]", "not a POVM"),
    ("bb84", KEY_MAP, "key_map:\n  - A(0) + 2 * A(1)\n  - -A(1)", "negative eigenvalue"),
    ("bb84", KEY_MAP, "key_map:\n  - A(0)\n  - A(1", "brackets do not match"),
    ("bb84", KEY_MAP, "key_map:\n  - A(0)\n  - C(1)", "unknown name 'C'"),
    ("bb84", KEY_MAP, "key_map: [eye(4)]", "at least two symbols"),
    ("bb84", KEY_MAP, "", "one of these keys is needed: key_map", "name:"),
    ("bb84", KEY_MAP, KEY_MAP + "\npostselect: 2 * A(0)", "must be at most 1"),
    ("bb84", KEY_MAP, KEY_MAP + "\npostselect: A(0)", "do not fix how many rounds pass"),
    ("bb84", KEY_MAP, KEY_MAP + "\npostselect: [A(0), A(1)]", "kraus([...])"),
    ("bb84", KEY_MAP, KEY_MAP + "\npass_probability: 0.5", "fixes it at 1"),
    ("bb84", KEY_MAP, KEY_MAP + "\npostselect: A(0) / 2\npass_probability: 0.5", "from 0 to 0.25"),
    ("bb84", KEY_MAP, KEY_MAP + "\nkey: A", "needs 'sifting'"),
    ("bb84", KEY_MAP, KEY_MAP + "\nstatistics: all", "need labels on every system"),
    ("bb84", KEY_MAP, KEY_MAP + "\nstate: [0.707, 0, 0, 0.707]", "norm 0.9998489885978"),
    ("bb84", KEY_MAP, KEY_MAP + "\nstate: eye(4)", "trace 4"),
    ("bb84", KEY_MAP, KEY_MAP + "\nstate: diag([2, -1, 0, 0])", "negative eigenvalue"),
    ("bb84", KEY_MAP, KEY_MAP + "\nstate: plus", "have 4 levels"),
    ("bb84", KEY_MAP, KEY_MAP + "\nchannel: [X]", "no system has signals"),
    ("bb84", "error_correction:\n  " + COST, "", "needs 'error_correction'", KEY_MAP),
    ("bb84", COST, "efficiency: 1.1", "state the cost", "error_correction"),
    ("bb84", COST, COST + "\n  efficiency: 0.95", "must be at least 1"),
    ("bb84", COST, COST + "\n  leak: 0", "together with 'leak'", COST),
    ("bb84", COST, "error_rate: 1.5", "from 0 to 1"),
    ("bb84", COST, "leak: -0.1", "the leak is -0.1"),
    ("bb84", COST, "joint: [[0.5, 0], [0, 0.4]]", "sums to 0.9"),
    ("bb84", COST, "joint: [[0.5, 0.5]]", "one for each of 2"),
    ("bb84", COST, "guess: [B(0), B(1)]", "do not fix the joint statistics"),
    ("bb84", COST, "guess: [A(0), A(1)]", "which holds the key"),
    ("bb84", COST, "guess: [proj(bell(2)), 1 - proj(bell(2))]", "does not commute"),
    ("bb84", COST, "guess: [B(0), B(1)]\nstate: bell(2)", "the simulation gives 0", "E_Z"),
    ("bb84", "key_rate:", "tolerance: 1\n  min:", "needs 'key_rate'", "tolerance"),
    ("b92", KEY_MAP, KEY_MAP + "\npass_probability: 0.25", "fixes it at 0.2525"),
    ("b92", KEY_MAP, KEY_MAP + "\nstate: bell(2)", "takes a channel"),
    ("bb84", "A(plus) * B(minus)", "A([0.707, 0.707]) * B(minus)", "norm 0.9998489885978"),
    ("bb84", "A(plus) * B(minus)", "A(proj([0.7, 0.7j])) * B(minus)", "norm 0.9899494936612"),
    ("bb84", "A(plus) * B(minus)", "A([1, 1]) * B(minus)", "norm 1.414213562373, not 1"),
    ("b92", "[phi0, phi1]", "[phi0, [0.707, 0.707]]", "norm 0.9998489885978, not 1. Write normalize"),
    ("b92", "[phi0, phi1]", "[phi0, ket(0, 3)]", "differ in size"),
    ("b92", "[phi0, phi1]", "rotation(1)", "basis(U)"),
    ("b92", "signals: [phi0, phi1]", "gram: [[1, 2], [2, 1]]", "negative eigenvalue"),
    ("b92", "signals: [phi0, phi1]", "gram: [[0.5, 0], [0, 0.5]]", "diagonal must be 1"),
    ("advantage_distillation", "(1 - A1(Z) * A2(Z)) * (1 - B1(Z) * B2(Z)) / 4", "1", "together", "announcements"),
    ("advantage_distillation", "announcements:", "error_correction: {leak: 0}\nannouncements:", "its own cost", "leak: 0"),
    ("bb84_lossy", WEIGHTS, "[0.3, 0.3, 0.3, 0.3]", "sum to 1.2"),
    ("bb84_lossy", WEIGHTS, "[0.5, 0.5]", "2 probabilities for 4 signals"),
    ("bb84_lossy", WEIGHTS, "[1.5, -0.5, 0, 0]", "from 0 to 1"),
    ("bb84_lossy", WEIGHTS, "\n      - 0,5\n      - 0,5", "decimal comma", "- 0,5"),
    ("bb84_lossy", "      none: ket(2, 3)\n", "", "not a POVM", "measurement"),
    ("bb84_lossy", "loss(10^(-loss_db / 10))", "0.3 * eye(2)", "does not preserve the trace"),
    ("bb84_lossy", "loss(10^(-loss_db / 10))", "loss(0.1, 3)", "takes 3 levels, but gets 2"),
    ("bb84_lossy", "loss(10^(-loss_db / 10))", "X", "ends with 2 levels", "channel:"),
    ("bb84_lossy", KEPT, "{A: [D, V], B: [V, A]}", "overlaps sifting[0] on line 27: both keep A=V, B=V"),
    ("bb84_lossy", KEPT, "{A: [D, a], B: [D, A]}", "unknown label of A 'a'. Did you mean 'A'?"),
    ("bb84_lossy", KEPT, "{A: [D, D], B: [D, A]}", "listed twice"),
    ("bb84_lossy", KEPT, "{A: [D, A], C: [D, A]}", "unknown system 'C'"),
    ("bb84_lossy", KEPT, "{A: [D, A]}", "list the kept outcomes of B too"),
    ("bb84_lossy", "key: A", "key: Alice", "unknown system 'Alice'"),
    ("bb84_lossy", "efficiency: f", "leak: 0", "follows from the statistics"),
    ("bb84", KEY_MAP + "\n\nconstraints", "sifting: [{A: [0]}]\nkey: A\nconstraints", "Only efficiency", COST),
    ("mdi_bb84", "outcomes: [phi+, phi-, psi+, psi-]", "dimension: 4", "M has no labels", "- {A:"),
    ("mdi_bb84", "phi+, phi-", "phi+, phi+", "is repeated"),
    ("mdi_bb84", "key: A", "key: M", "public register"),
    ("bb84_decoy", BASES, "{D: bloch(1), A: perp(bloch(1))}]", "Move dark_count", "dark_count:"),
    ("bb84_decoy", BASES, "{D: plus, A: plus_i}]", "would amplify light"),
    ("bb84_decoy", BASES, "{D: plus, none: minus}]", "is taken"),
    ("bb84_decoy", "detectors: [{H: zero, V: one}, " + BASES + "\n    probabilities: [pz, 1 - pz]", "measurement: {H: zero, V: one}", "squashing", "link:"),
    ("bb84_decoy", "{H: zero,", "{H: zero / 2,", "The intensities set"),
    ("bb84_decoy", "vacuum: 0", "vacuum: -1", "the intensity is -1"),
    ("bb84_decoy", "efficiency: 0.045", "efficiency: 4.5", "from 0 to 1"),
    ("bb84_decoy", "efficiency: 0.045", "excess_noise: 0.01", "does not apply"),
    ("bb84_decoy", "\n  attenuation: 0.21", "", "needs 'attenuation'"),
    ("bb84_decoy", "phases: continuous", "phases: 4000", "the limit", "  A:"),
    ("qpsk", "range(4)]", "range(4)]\n    phases: 2", "without random phases", "link:"),
    ("qpsk", "range(4)]", "range(4)]\n    cutoff: 2", "needs 'phases'"),
    ("bb84_lab", "file: bb84_lab.csv", "file: missing.csv", "there is no file 'missing.csv'"),
]  # fmt: skip


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case[0]}: {case[3][:40]}")
def test_errors(read, edited, case):
    name, old, new, message, *elsewhere = case
    text = edited(name, old, new)
    end = text.index(elsewhere[0]) if elsewhere else edited(name).index(old) + len(new)
    with pytest.raises(InputError) as caught:
        read(text).compile()
    assert message in caught.value.message
    assert caught.value.file.endswith("p.yaml")
    assert caught.value.line == text.count("\n", 0, end) + 1


def test_a_key_holder_needs_labels(read, edited):
    text = edited("bb84_lossy", "key: A", "key: C", "systems:", "systems:\n  C: 1")
    with pytest.raises(InputError, match=r"p\.yaml:30: key: C has no labels"):
        read(text).compile()
