import numpy as np
import pytest
from scipy.linalg import expm, sqrtm
from scipy.optimize import minimize
from scipy.special import entr

from qkdrate.problem import Problem
from qkdrate.solver import solve
from qkdrate.solver.golden_thompson import barrier, solve_golden_thompson
from qkdrate.solver.golden_thompson.barrier import second_differences
from qkdrate.solver.golden_thompson.blocks import split
from qkdrate.solver.golden_thompson.bound import evaluate

ONE, X, Z = np.eye(2), np.array([[0.0, 1], [1, 0]]), np.diag([1.0, -1])
ERRORS = [(np.eye(4) - np.kron(pauli, pauli)) / 2 for pauli in (Z, X)]
KEY = [0, 0, 1, 1]


def h(p):
    return (entr(p) + entr(1 - p)) / np.log(2)


def bound(*problem):
    return solve_golden_thompson(Problem(*problem)).entropy


def assert_just_below(found, exact, tolerance=1e-8):
    assert exact * (1 - tolerance) - 1e-12 <= found <= exact


def b92_rate(theta, p, dress=lambda kraus: (kraus, KEY)):
    kets = [np.array([sign * np.sin(theta / 4), np.cos(theta / 4)]) for sign in (-1, 1)]
    first, second = (np.outer(ket, ket) for ket in kets)
    zero, one = np.diag([1, 0]), np.diag([0, 1])
    wrong, right = p / 2, p / 2 + (1 - p) * np.sin(theta / 2) ** 2
    operators = [
        np.kron(zero, first) + np.kron(one, second),
        np.kron(zero, second) + np.kron(one, first),
        np.kron(X, ONE),
    ]
    kraus, key = dress(np.kron(ONE, sqrtm((first + second) / 2)))
    entropy = bound(kraus, key, operators, [wrong, right, np.cos(theta / 2)])
    return entropy - (wrong + right) / 2 * h(wrong / (wrong + right))


@pytest.mark.parametrize(
    ("theta", "p", "rate"),
    [
        (np.pi / 2, 0, 0.25),
        (np.pi / 2, 0.01, 0.1607464),
        (np.pi / 2, 0.05, 0.0068363),
        (2 * np.pi / 9, 0.03, -0.00828),
    ],
)
def test_b92(theta, p, rate):
    assert b92_rate(theta, p) == pytest.approx(rate, abs=2e-7)


def as_two_kraus_operators(kraus):
    return [0.6 * kraus, 0.8j * kraus], KEY


def as_two_announcements(kraus):
    return [np.vstack([0.6 * kraus, 0 * kraus]), np.vstack([0 * kraus, 0.8 * kraus])], KEY * 2


def with_repeated_rows(kraus):
    return np.vstack([0.6 * kraus, 0.8 * kraus]), KEY * 2


@pytest.mark.parametrize("dress", [as_two_kraus_operators, with_repeated_rows])
def test_the_same_post_selection_written_otherwise(dress):
    assert b92_rate(np.pi / 2, 0.01, dress) == pytest.approx(0.1607464, abs=2e-7)


def test_an_idle_announcement_lies_between_the_paper_and_the_tight_rate():
    # Note 2 lets the two exponents differ by any matrix, so the search is wider.
    assert 0.1607464 <= b92_rate(np.pi / 2, 0.01, as_two_announcements) <= 0.1768096


@pytest.mark.parametrize(
    ("used", "rate"), [(1, 0.2693009), (2, 0.6964779), (3, 0.7036143), (4, 0.8384137)]
)
def test_tilted_basis(used, rate):
    tilted = np.sqrt(0.75) * X + Z / 2
    pairs = [(tilted, tilted), (Z, Z), (Z, tilted), (tilted, Z)][:used]
    entropy = bound(np.eye(4), KEY, [np.kron(*p) for p in pairs], [0.98, 0.98, 0.49, 0.49][:used])
    assert entropy - h(0.01) == pytest.approx(rate, abs=2e-7)


@pytest.mark.parametrize("error", [0, 0.05, 0.5])
@pytest.mark.parametrize("d", [2, 3, 10])
def test_two_unbiased_bases_are_tight(d, error):
    operators = []
    for basis in (np.eye(d), np.fft.fft(np.eye(d)) / np.sqrt(d)):
        agreeing = np.array([np.kron(ket, ket.conj()) for ket in basis])
        operators.append(np.eye(d * d) - agreeing.T @ agreeing.conj())
    found = bound(np.eye(d * d), np.repeat(range(d), d), operators, [error] * 2)
    assert_just_below(found, np.log2(d) - h(error) - error * np.log2(d - 1))


@pytest.mark.parametrize(("lower", "upper"), [(0.01, 0.05), (-np.inf, 0.05), (0.95, np.inf)])
def test_an_interval_counts_at_its_worst_end(lower, upper):
    solution = solve_golden_thompson(Problem(np.eye(4), KEY, ERRORS[1:], [lower], [upper]))
    assert (solution.status, solution.gap) == ("bound", None)
    assert_just_below(solution.entropy, 1 - h(0.05))
    assert solution.multipliers == pytest.approx([np.sign(lower - 0.5) * np.log2(19)], rel=1e-4)


@pytest.mark.parametrize("transmission", [0.5, 1e-6])
@pytest.mark.parametrize("spread", [0, 0.1])
def test_singular_post_selection_with_an_uncertain_pass_probability(transmission, spread):
    keep = np.eye(4, 6)
    operators = [keep.T @ operator @ keep for operator in (np.eye(4), ERRORS[1])]
    lower = transmission * np.array([1, 0.05])
    found = bound(keep, KEY, operators, lower, lower * [1 + spread, 1])
    assert_just_below(found, transmission * (1 - h(0.05)), 1e-6)


def test_a_povm_key_map_matches_the_formula_of_note_5():
    povm = [np.diag([0.9, 0.9, 0.1, 0.1]), np.diag([0.1, 0.1, 0.9, 0.9])]
    operators, values = np.array([np.eye(4), *ERRORS]), np.array([1, 0.05, 0.08])

    def negated(weights):
        exponential = expm(-np.eye(4) - np.tensordot(weights, operators, 1))
        return np.linalg.norm(sum(p @ exponential @ p for p in povm), 2) + weights @ values

    direct = minimize(negated, [0, 1, 1], method="Nelder-Mead", tol=1e-10)
    found = bound(np.sqrt(np.vstack(povm)), np.repeat([0, 1], 4), operators, values)
    assert found == pytest.approx(-direct.fun / np.log(2), abs=1e-8)


@pytest.mark.parametrize("kraus", [np.zeros((4, 4)), np.diag([1, 1, 0, 0]), np.eye(4)])
def test_nothing_to_prove_gives_zero(kraus):
    assert bound(kraus, KEY, [], []) == 0


def test_too_large_a_problem_fails_with_a_message():
    dense = np.ones((300, 300))
    solution = solve_golden_thompson(Problem(np.eye(300), np.arange(300) % 2, [dense], [1]))
    assert (solution.status, solution.entropy) == ("failed", None)
    assert "too large" in solution.message


def random_problem(seed):
    """A problem with one to three Kraus operators, and the objective at a feasible state."""
    random = np.random.default_rng(seed)

    def normal(*shape):
        return random.normal(size=shape) + 1j * (seed % 2) * random.normal(size=shape)

    n, rows = random.integers(2, 5), random.integers(2, 7)
    kraus = normal(random.integers(1, 4), rows, n)
    kraus *= random.random((len(kraus), rows, 1)) < 0.8
    kraus /= max(np.linalg.norm(kraus.reshape(-1, n), 2), 1)
    key = np.arange(rows) % random.integers(2, 4)
    factor = normal(n, random.integers(1, n + 1))
    state = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    operators = [a + a.conj().T for a in normal(random.integers(n, n * n + 3), n, n)]
    values = np.einsum("iab,ba->i", operators, state).real
    below, above = random.choice([0, 0, 0, 0, 0.01, np.inf], (2, len(values)))
    output = sum(k @ state @ k.conj().T for k in kraus)
    pinched, whole = (
        entr(np.abs(np.linalg.eigvalsh(matrix))).sum() / np.log(2)
        for matrix in (output * (key[:, None] == key), output)
    )
    return Problem(kraus, key, operators, values - below, values + above), pinched - whole


def test_random_problems_stay_below_a_feasible_state():
    pairs = [(solve_golden_thompson(p).entropy, f) for p, f in map(random_problem, range(16))]
    assert all(found <= attained + 1e-13 for found, attained in pairs)
    assert sum(found > attained / 2 for found, attained in pairs) >= 6


@pytest.mark.parametrize("seed", range(16, 28))
def test_random_problems_stay_below_the_tight_methods_attack(seed):
    problem, _ = random_problem(seed)
    tight = solve(problem)
    assert solve_golden_thompson(problem).entropy <= tight.entropy + tight.gap + 1e-9


@pytest.mark.parametrize("seed", range(10))
def test_any_exponent_and_multipliers_give_a_valid_bound(seed):
    problem, attained = random_problem(seed)
    outputs = split(problem)[1]
    random = np.random.default_rng(seed)
    for scale in (0.01, 0.3, 30):
        draws = [scale * random.normal(size=(o.rank, o.rank)) + 0j for o in outputs]
        multipliers = scale * random.normal(size=len(problem.operators)) / 10
        found, _ = evaluate(problem, outputs, [a + a.T for a in draws], multipliers)
        assert found <= attained * np.log(2)


def test_stopping_early_only_loosens_the_bound(monkeypatch):
    monkeypatch.setattr(barrier, "_STAGES", 3)
    assert 0.5 < bound(np.eye(4), KEY, ERRORS, [0.05, 0.05]) < 1 - h(0.05) - 1e-6


def test_second_differences_are_a_corner_of_a_bidiagonal_exponential():
    values = np.array([-700, -3, -3 + 1e-7, 0, 0.5])
    found = second_differences(values)
    for triple in np.ndindex(found.shape):
        corner = expm(np.diag(values[list(triple)]) + np.eye(3, k=1))[0, 2]
        assert found[triple] == pytest.approx(corner, rel=1e-6)
