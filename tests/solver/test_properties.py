"""What must hold for any problem, on seeded random ones."""

import numpy as np
import pytest

from qkdrate.errors import InputError
from qkdrate.problem import Problem
from qkdrate.solver import dependent_rows, memory, solve
from qkdrate.solver.objectives.entropy import Entropy


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_never_exceeds_the_true_state_even_when_stopped_early(models, seed):
    problem, state = models.random_problem(seed)
    truth = models.entropy(problem, state)
    for steps in (0, 1, 2, 5):
        assert solve(problem, max_steps=steps).entropy <= truth + 1e-14
    solution = solve(problem)
    assert solution.entropy <= truth + 1e-14
    # With a singular true state there may be no interior, and then rounding costs √ε.
    assert solution.gap < 1e-5


@pytest.mark.parametrize("seed", range(20))
def test_adding_a_constraint_never_lowers_the_bound(models, seed):
    more, _ = models.random_problem(seed, size=4, count=5)
    operators = np.asarray(more.operators)[1:]
    fewer = Problem(more.kraus, more.key, operators, more.lower[1:], more.upper[1:])
    assert solve(more).entropy >= solve(fewer).entropy - 1e-7


@pytest.mark.parametrize("seed", range(10))
def test_a_change_of_local_basis_leaves_the_bound_alone(models, seed):
    problem, _ = models.random_problem(seed, size=6)
    random = np.random.default_rng(seed)
    local = np.kron(models.unitary(random, 2), models.unitary(random, 3))
    turned = solve(models.rotated(problem, local))
    assert turned.entropy == pytest.approx(solve(problem).entropy, abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_the_solution_states_the_documented_bound(models, seed):
    problem, _ = models.random_problem(seed)
    solution = solve(problem, max_steps=4)

    def logarithm(matrix):
        values, vectors = np.linalg.eigh(matrix)
        return vectors * np.log2(np.maximum(values, 1e-30)) @ vectors.conj().T

    state = solution.factor @ solution.factor.conj().T
    output = sum(kraus @ state @ kraus.conj().T for kraus in problem.kraus)
    inner = logarithm(output) - logarithm(output * (problem.key[:, None] == problem.key))
    w = sum(kraus.conj().T @ inner @ kraus for kraus in problem.kraus)
    y = solution.multipliers
    used = y != 0
    linear = y[used] @ np.where(y > 0, problem.lower, problem.upper)[used]
    bound = linear + np.linalg.eigvalsh(w - problem.operators.combine(y))[0]
    assert solution.entropy == pytest.approx(max(bound, 0), abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_both_newton_methods_reach_the_same_bound(models, monkeypatch, seed):
    problem, _ = models.random_problem(seed, size=5, count=12)
    results = []
    for forming in (0, np.inf):
        monkeypatch.setattr(Entropy, "costs", lambda _, forming=forming: (forming, 1e9))
        results.append(solve(problem))
    assert results[0].entropy == pytest.approx(results[1].entropy, abs=1e-6)
    assert results[1].gap < 1e-5


@pytest.mark.parametrize("seed", range(1, 12, 2))
def test_rough_newton_steps_still_meet_the_intervals(models, monkeypatch, seed):
    problem, _ = models.random_problem(seed, size=4, count=3)
    keyless = Problem(
        problem.kraus, 0 * problem.key, problem.operators, problem.lower, problem.upper
    )
    monkeypatch.setattr(Entropy, "costs", lambda _: (np.inf, 1))
    solution = solve(keyless)
    assert (solution.status, solution.entropy) == ("optimal", 0)


def test_dependent_rows_are_those_in_some_relation():
    x, z, up = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.diag([1, 0])
    y = np.array([[0, -1j], [1j, 0]])
    problem = Problem(np.eye(2), [0, 1], [x, z, y, up], [0, 0, 0, 0.5])
    assert dependent_rows(problem).tolist() == [False, True, False, True]


def test_an_unknown_method_is_refused(models):
    with pytest.raises(InputError, match="unknown method 'primal'"):
        solve(models.two_bases(2, [0, 0]), "primal")


def test_a_problem_past_the_memory_limit_is_refused_with_its_size(models, monkeypatch):
    monkeypatch.setattr(memory, "MOST_BYTES", 1000)
    solution = solve(models.two_bases(3, [0.1, 0.1]))
    assert (solution.status, solution.entropy) == ("failed", None)
    assert "solving would take about" in solution.message


def test_golden_thompson_is_not_above_a_tight_bound_that_has_a_gap(models):
    problem = models.two_bases(2, [0.05, 0.05])
    unfinished = solve(problem, max_steps=2)
    assert unfinished.status == "bound"
    assert solve(problem, "golden-thompson", max_steps=2).entropy <= unfinished.entropy
