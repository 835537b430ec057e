"""The finite-size objective and its plans, against the definitions."""

import numpy as np
import pytest

from qkdrate.problem import Problem
from qkdrate.problem.classes import Classes
from qkdrate.solver.finite import find_plan, fit_frequencies
from qkdrate.solver.objectives.renyi import Renyi
from qkdrate.solver.objectives.sandwiched import Sandwiched
from qkdrate.solver.reductions.pattern import find_pattern
from qkdrate.solver.terms import Spectra
from tests.closed_forms import sandwiched_theta

SIZE = 4


def random_classes(models, random):
    """Two key classes with a binary POVM each, four revealed classes, and the rest."""
    roots = models.unitary(random, 9 * SIZE)[:, :SIZE].reshape(9, SIZE, SIZE)
    effects = roots.conj().mT @ roots
    operators = [effects[0] + effects[1], effects[2] + effects[3], *effects[4:8]]
    kraus = np.zeros((2, 4 * SIZE, SIZE), complex)
    kraus[0, : 2 * SIZE], kraus[1, 2 * SIZE :] = roots[:4].reshape(2, -1, SIZE)
    factor = models.gaussian(random, SIZE, 2)
    frequencies = np.einsum("mij,ji->m", operators, factor @ factor.conj().T).real
    frequencies /= np.linalg.norm(factor) ** 2
    problem = Problem(kraus, np.repeat([0, 1, 0, 1], SIZE), operators, frequencies)
    return Classes(problem, 7, np.repeat([0, 1], 2 * SIZE)), roots


def thetas(roots, factor, s):
    """From Eve's states, when she holds the purification."""
    given = [(root @ factor).conj().T @ (root @ factor) for root in roots[:4]]
    return np.array([sandwiched_theta(given[:2], s), sandwiched_theta(given[2:], s)])


def sandwiched(classes, factor, s):
    pattern = find_pattern(classes.problem, classes.owner)
    (terms,) = pattern.reduced.terms
    return Sandwiched(Spectra.at(terms, factor.ravel()), s)


@pytest.mark.parametrize("s", [1e-4, 0.05, 0.45])
def test_theta_is_the_sandwiched_entropy_of_eves_states(models, s):
    random = np.random.default_rng(1)
    classes, roots = random_classes(models, random)
    factor = models.gaussian(random, SIZE, SIZE)
    kept = classes.problem.operators.averages(factor @ factor.conj().T)[:2]
    found = sandwiched(classes, factor, s).value
    assert found == pytest.approx((kept - thetas(roots, factor, s)) / s, rel=1e-9)


@pytest.mark.parametrize("s", [1e-9, 0.3])
@pytest.mark.parametrize("repeated", [False, True])
def test_the_hessian_is_the_slope_of_the_gradient(models, s, repeated):
    random = np.random.default_rng(2)
    classes, roots = random_classes(models, random)
    state = models.gaussian(random, SIZE, SIZE)
    state = state @ state.conj().T
    if repeated:
        state = np.linalg.inv(roots[0].conj().T @ roots[0] + roots[1].conj().T @ roots[1])
    step = models.gaussian(random, SIZE, SIZE)
    step += step.conj().T

    def gradient(at):
        part = sandwiched(classes, np.linalg.cholesky(at), s)
        return part.spectra.adjoint @ part.gradient @ part.spectra.adjoint.conj().mT

    part = sandwiched(classes, np.linalg.cholesky(state), s)
    adjoint = part.spectra.adjoint
    second = part.second((adjoint.conj().mT @ step @ adjoint)[:, None])[:, 0]
    slope = (gradient(state + 1e-6 * step) - gradient(state - 1e-6 * step)) / 2e-6
    assert adjoint @ second @ adjoint.conj().mT == pytest.approx(slope, abs=1e-6 * abs(slope).max())


@pytest.mark.parametrize("steps", [0, 2, 5, 150])
@pytest.mark.parametrize("seed", range(3))
def test_a_plan_holds_on_random_attacks_however_early_the_solver_stops(models, seed, steps):
    random = np.random.default_rng(seed)
    classes, roots = random_classes(models, random)
    planned = find_plan(classes, 10.0 ** (3 + seed), 30, steps)
    s, best = planned.weights.order, np.asarray(planned.weights.factor)[0]
    sums = []
    for spread in np.repeat([0, 1e-3, 0.1, 100], 15):
        factor = best + spread * models.gaussian(random, SIZE, SIZE) * (random.random(SIZE) < 0.5)
        factor /= np.linalg.norm(factor)
        psi = classes.problem.operators.averages(factor @ factor.conj().T)
        psi = np.append(psi, 1 - psi.sum())
        psi[:2] = psi[:2] ** s * thetas(roots, factor, s) ** (1 - s)
        sums.append(2 ** (s * planned.weights.bits) @ psi)
    assert max(sums) <= 1 + 1e-12
    if steps == 150:
        assert planned.is_optimal
        assert max(sums) == pytest.approx(1, abs=1e-6)


def test_both_newton_methods_reach_the_same_plan(models, monkeypatch):
    classes, _ = random_classes(models, np.random.default_rng(5))
    earned = []
    for forming in (0, np.inf):
        monkeypatch.setattr(Renyi, "costs", lambda _, forming=forming: (forming, 1e9))
        planned = find_plan(classes, 1e6, 30)
        earned.append(1e6 * planned.value - 30 / planned.weights.order)
    assert earned[1] == pytest.approx(earned[0], rel=1e-4)


def test_the_fit_is_the_state_of_greatest_likelihood():
    """Z and X cannot both be certain. The best qubit lies between them, at cos²(π/8) each."""
    effects = [np.diag([0.5, 0]), np.diag([0, 0.5]), np.full((2, 2), 0.25)]
    problem = Problem(np.zeros((1, 2)), [0], effects, [0.5, 0, 0.5])
    fitted, right = (
        fit_frequencies(Classes(problem, 4, np.zeros(1, int)), 1e9),
        np.cos(np.pi / 8) ** 2,
    )
    assert fitted.divergence == pytest.approx(-np.log2(right), rel=1e-6)
    assert fitted.frequencies == pytest.approx([right / 2, (1 - right) / 2, right / 2], abs=1e-5)
