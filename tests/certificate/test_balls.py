import numpy as np
import pytest
from flint import acb_mat, arb, ctx

from qkdrate.certificate import balls

# Eigenvalues 1, 1 and 4, with (1, i, −1)/√3 belonging to 4.
KET = np.array([1, 1j, -1])
MATRIX = np.eye(3) + np.outer(KET, KET.conj())


def exact_logarithm():
    return (
        balls.exact(np.outer(KET, KET.conj())) * ((arb(5) / 2).log() / 3)
        + balls.exact(np.eye(3)) * arb(2).log()
    )


def test_repeated_eigenvalues_are_enclosed_tightly():
    with ctx.workprec(300):
        assert 0 <= 1 - balls.least_eigenvalue(balls.exact(MATRIX)) < 1e-40
        found = balls.apply_function(balls.exact(MATRIX), arb.log1p, arb(1))
        assert found.contains(exact_logarithm())
        assert balls.norm_bound(found - exact_logarithm()) < 1e-40


@pytest.mark.parametrize("fault", ["values", "lengths", "directions"])
def test_a_bad_guess_widens_the_result_but_keeps_it_true(monkeypatch, fault):
    values, vectors = np.linalg.eigh(MATRIX)
    if fault == "values":
        values = values + 1e-3
    elif fault == "lengths":  # V·diag·V† is still the matrix, but V is not unitary
        values, vectors = values * 1.01**2, vectors / 1.01
    else:
        vectors = vectors + 1e-3
    guess = ([arb(value) for value in values.tolist()], balls.exact(vectors))
    monkeypatch.setattr(balls, "_guess_spectrum", lambda matrix: guess)
    with ctx.workprec(300):
        assert -1 < balls.least_eigenvalue(balls.exact(MATRIX)) <= 1
        found = balls.apply_function(balls.exact(MATRIX), arb.log1p, arb(1))
        assert found.contains(exact_logarithm())


def test_the_width_of_the_input_is_counted():
    with ctx.workprec(300):
        assert balls.least_eigenvalue(acb_mat([[arb(1, 0.25), 0], [0, 3]])) <= 0.75


def test_a_ball_that_is_not_finite_bounds_nothing():
    assert float(balls.least([arb(1), arb("nan"), arb(2)])) == -np.inf
