"""The tight method against formulas from the literature."""

import numpy as np
import pytest

from qkdrate.problem import Problem
from qkdrate.solver import solve

ERROR_RATES = [0, 1e-9, 1e-4, 0.05, 0.11, 0.3, 0.5]


def assert_tight(solution, exact, tolerance=1e-8):
    assert solution.status == "optimal"
    # The closed form has a rounding error of its own where it should be 0.
    assert exact - tolerance <= solution.entropy <= max(exact, 0)
    assert solution.entropy + solution.gap >= exact - 1e-12


@pytest.mark.parametrize("bit_error", [0, 0.02, 0.5, 1])
@pytest.mark.parametrize("phase_error", [*ERROR_RATES, 0.9, 1])
def test_bb84_with_unequal_error_rates(models, bit_error, phase_error):
    assert_tight(solve(models.two_bases(2, [bit_error, phase_error])), 1 - models.h(phase_error))


@pytest.mark.parametrize("q", ERROR_RATES)
def test_six_state(models, q):
    bases = [
        np.eye(2),
        np.array([[1, 1], [1, -1]]) / 2**0.5,
        np.array([[1, 1], [1j, -1j]]) / 2**0.5,
    ]
    problem = Problem(np.eye(4), [0, 0, 1, 1], map(models.error_operator, bases), [q] * 3)
    exact = 1 + models.h(q) - models.h(1 - 1.5 * q, q / 2, q / 2, q / 2)
    assert_tight(solve(problem), exact)


@pytest.mark.parametrize("d", range(2, 11))
@pytest.mark.parametrize("q", [0, 1e-4, 0.1, 0.5])
def test_two_bases_in_any_dimension(models, d, q):
    exact = np.log2(d) - models.h(q) - q * np.log2(d - 1)
    assert_tight(solve(models.two_bases(d, [q, q])), exact)


@pytest.mark.parametrize("loss_db", [0, 30, 60, 80, 100])
@pytest.mark.parametrize("q", [0, 0.02])
def test_high_loss_keeps_relative_accuracy(models, loss_db, q):
    transmission = 10 ** (-loss_db / 10)
    exact = transmission * (1 - models.h(q))
    assert_tight(solve(models.lossy(transmission, q, q)), exact, 1e-7 * exact)


@pytest.mark.parametrize(
    ("lower", "upper", "worst"),
    [
        (0.01, 0.07, 0.07),
        (-np.inf, 0.07, 0.07),
        (0.6, 0.7, 0.6),
        (0.6, np.inf, 0.6),
        (-np.inf, 0, 0),
        (0.4, 0.6, 0.5),
        (0.05, 0.05 + 1e-13, 0.05 + 1e-13),
        (-1e9, 0.07, 0.07),
        (-np.inf, np.inf, 0.5),
    ],
)
def test_an_interval_gives_its_worst_value(models, lower, upper, worst):
    assert_tight(solve(models.two_bases(2, [0, lower], [0.1, upper])), 1 - models.h(worst))


def test_multipliers_are_slopes_in_bits(models):
    slopes = solve(models.two_bases(2, [0.02, 0.05])).multipliers
    assert slopes == pytest.approx([0, np.log2(0.05 / 0.95)], abs=1e-5)


@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1e8, 1e30])
def test_the_scale_of_a_constraint_does_not_matter(models, scale):
    plain = models.two_bases(2, [0.02, 0.05])
    operators = np.asarray(plain.operators) * np.array([1, scale])[:, None, None]
    scaled = Problem(plain.kraus, plain.key, operators, plain.lower * [1, scale])
    assert_tight(solve(scaled), 1 - models.h(0.05))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(np.eye(2), [0, 1], [], []),
        Problem(np.eye(1), [0], [], []),
        Problem(np.zeros((2, 2)), [0, 1], [], []),
        Problem(np.eye(2), [7, 7], [[[0, 1], [1, 0]]], [1]),
        Problem(np.eye(2), [0, 1], [np.zeros((2, 2))], [0]),
    ],
    ids=["unconstrained", "one level", "nothing kept", "one symbol", "zero operator"],
)
def test_problems_without_key(problem):
    assert_tight(solve(problem), 0)


def test_a_povm_on_one_level_is_a_private_coin(models):
    coin = Problem(np.sqrt([[0.3], [0.7]]), [-5, 40], [], [])
    assert_tight(solve(coin), models.h(0.3))


@pytest.mark.parametrize("width", [1e-16, 3e-15, 1e-14, 1e-13, 1e-11])
def test_narrow_intervals_that_depend_on_each_other(models, width):
    plain = models.lossy(1e-3, 0.02, 0.05)
    mixing = np.vstack([np.eye(5), np.random.default_rng(0).uniform(size=(6, 5)) * [1, 1, 1, 0, 0]])
    operators = np.tensordot(mixing, np.asarray(plain.operators), 1)
    values = mixing @ plain.lower
    problem = Problem(plain.kraus, plain.key, operators, values * (1 - width), values * (1 + width))
    exact = 1e-3 * (1 - models.h(0.05))
    assert_tight(solve(problem), exact, 1e-6 * exact)
