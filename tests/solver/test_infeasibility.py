"""Constraints that no state satisfies give their names, never a number."""

import numpy as np
import pytest

from qkdrate.problem import Problem
from qkdrate.solver import solve

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def verdict(problem, method="tight"):
    solution = solve(problem, method)
    assert (solution.status, solution.entropy, solution.gap) == ("infeasible", None, None)
    return solution.message


def qubit(lower, upper=None):
    return Problem(np.eye(2), [0, 1], [X, Y, Z], lower, upper, names=["x", "y", "z"])


@pytest.mark.parametrize("method", ["tight", "golden-thompson"])
@pytest.mark.parametrize("d", [2, 7])
@pytest.mark.parametrize("rate", [-1e-8, -0.1, 1 + 1e-7, 50])
def test_a_value_outside_the_spectrum(models, rate, d, method):
    assert verdict(models.two_bases(d, [0.1, rate]), method) == "no state satisfies E_X."


@pytest.mark.parametrize("excess", [1e-7, 1e-3, 0.3])
def test_values_that_are_impossible_only_together(excess):
    value = (1 + excess) / 2**0.5
    assert verdict(qubit([value, 0, value])) == "no state satisfies x and z together."


def test_inequalities():
    message = verdict(qubit([0.8, -1, -np.inf], [np.inf, 1, -0.8]))
    assert message == "no state satisfies x and z together."


def test_a_minimum_above_the_maximum():
    assert verdict(qubit([0, 0.2, 0], [0, 0.1, 0])) == "y has a minimum above its maximum."


def test_dependent_constraints_that_disagree():
    problem = Problem(np.eye(2), [0, 1], [X, Z, 2 * X], [0.1, 0, 0.2000001], names="abc")
    assert verdict(problem) == "no state satisfies a and c together."


@pytest.mark.parametrize(("operator", "value"), [(np.eye(2), 0.9), (np.zeros((2, 2)), 1e-3)])
def test_a_multiple_of_the_identity_with_the_wrong_value(operator, value):
    problem = Problem(np.eye(2), [0, 1], [operator], [value], names=["trace"])
    assert verdict(problem) == "no state satisfies trace."


@pytest.mark.parametrize("transmission", [1e-4, 1e-8, 1e-11])
def test_impossible_statistics_are_caught_at_high_loss(models, transmission):
    assert "no state satisfies" in verdict(models.lossy(transmission, 0.02, 1.01))


def test_the_boundary_itself_is_feasible(models):
    solution = solve(qubit([0.6, 0, 0.8]))
    assert models.h(0.9) - 1e-6 <= solution.entropy <= models.h(0.9)


@pytest.mark.parametrize("seed", range(20))
def test_random_data_from_a_matrix_that_is_not_a_state(models, seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 5))
    unitary = models.unitary(random, n)
    spectrum = random.dirichlet(np.ones(n - 1)) * (1 + (negative := 10.0 ** -(1 + seed % 6)))
    matrix = unitary * [*spectrum, -negative] @ unitary.conj().T
    operators = models.gaussian(random, n * n - 1, n, n)
    operators = operators + operators.conj().swapaxes(1, 2)
    values = np.einsum("mij,ji->m", operators, matrix).real
    assert "no state satisfies" in verdict(Problem(np.eye(n), np.arange(n), operators, values))


@pytest.mark.parametrize("excess", [1e-15, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9])
def test_data_rounded_to_just_outside_the_boundary_gains_no_key(models, excess):
    solution = solve(qubit(np.array([0.6, 0, 0.8]) * (1 + excess)))
    assert solution.entropy is None or solution.entropy <= models.h(0.9) + 100 * excess
