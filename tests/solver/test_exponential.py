"""Gibbs states and the fitted start are shortcuts: the plain central path must bear them out."""

import numpy as np
import pytest

from qkdrate.problem import Problem
from qkdrate.solver import solve, tight


@pytest.fixture
def without_the_path(monkeypatch):
    monkeypatch.setattr(tight, "_along_the_path", lambda *_: pytest.fail("the path was needed"))


def plain_solution(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tight.Gibbs, "of", lambda _: None)
        patch.setattr(tight, "fitted_start", lambda _: None)
        return solve(problem)


def noisy_pair(models, seed, d, noise):
    """Error rates in three random bases, which leave no symmetry."""
    random = np.random.default_rng(seed)
    bases = [np.eye(d), models.unitary(random, d), models.unitary(random, d)]
    errors = noise * (1 + random.random(3) / 10)
    operators = [models.error_operator(basis) for basis in bases]
    return Problem(np.eye(d * d), np.repeat(range(d), d), operators, errors)


@pytest.mark.parametrize(("d", "error"), [(2, 0.05), (3, 1e-3), (6, 0.2), (12, 0.1)])
def test_gibbs_states_give_the_closed_form_for_two_bases(models, without_the_path, d, error):
    exact = np.log2(d) - models.h(error) - error * np.log2(d - 1)
    problem = models.two_bases(d, [error, error])
    turned = models.rotated(problem, models.unitary(np.random.default_rng(0), d * d))
    for own in (problem, turned)[: 1 + (d < 12)]:
        assert exact - 1e-8 < solve(own).entropy <= exact


def test_a_state_too_nearly_singular_for_gibbs_states_still_gives_the_closed_form(models):
    exact = np.log2(3) - models.h(1e-4) - 1e-4
    problem = models.two_bases(3, [1e-4, 1e-4])
    for own in (problem, models.rotated(problem, models.unitary(np.random.default_rng(0), 9))):
        assert exact - 1e-8 < solve(own).entropy <= exact


@pytest.mark.parametrize("seed", range(8))
def test_gibbs_states_agree_with_the_path_without_symmetry(models, seed):
    problem = noisy_pair(models, seed, 3 + seed % 2, 0.3 * 10.0 ** -(seed // 2))
    found, plain = solve(problem), plain_solution(problem)
    assert found.status == "optimal"
    assert plain.entropy - 1e-8 < found.entropy <= plain.entropy + plain.gap


def test_gibbs_states_need_a_projective_key_and_no_filter(models):
    plain = models.two_bases(2, [0.05, 0.05])
    blurred = np.vstack([np.diag(np.sqrt([p, p, 1 - p, 1 - p])) for p in (0.9, 0.1)])
    for kraus, key in ((np.diag([1, 0.9, 0.8, 0.7]), plain.key), (blurred, np.repeat([0, 1], 4))):
        problem = Problem(kraus, key, plain.operators, plain.lower)
        assert tight.Gibbs.of(tight.find_pattern(problem).reduced) is None


@pytest.mark.parametrize("seed", range(0, 40, 2))
def test_a_fitted_start_loses_nothing(models, seed):
    problem, _ = models.random_problem(seed, size=5, count=6)
    found, plain = solve(problem), plain_solution(problem)
    assert found.entropy == pytest.approx(plain.entropy, rel=2e-6, abs=1e-9)


def test_a_fitted_start_saves_steps(models):
    problem = models.lossy(0.1, 0.03, 0.03)
    assert solve(problem).steps < plain_solution(problem).steps - 1
