import numpy as np
import pytest

from qkdrate.solver.path import orthogonal
from qkdrate.solver.rows import Rows


@pytest.mark.parametrize("form", [orthogonal.Explicit, orthogonal.Reflected])
def test_q_is_orthonormal_even_with_dependent_and_empty_columns(form):
    columns = np.random.default_rng(0).normal(size=(150, 400))
    columns[7], columns[90] = 0, columns[3]
    factored = form(columns)
    basis = np.array([factored.outward(unit) for unit in np.eye(150)])
    assert np.abs(basis @ basis.T - np.eye(150)).max() < 1e-13
    assert np.abs([factored.outward(factored.inward(z)) - z for z in columns]).max() < 1e-12


@pytest.mark.parametrize("form", [orthogonal.Explicit, orthogonal.FromGram, orthogonal.Reflected])
def test_each_form_solves_least_squares(form):
    random = np.random.default_rng(0)
    columns, vector = random.normal(size=(150, 400)), random.normal(size=400)
    factored = form(columns)
    assert factored.solve(factored.inward(vector)) == pytest.approx(
        np.linalg.lstsq(columns.T, vector)[0]
    )
    assert columns @ factored.outward(factored.solve_transposed(vector[:150])) == pytest.approx(
        vector[:150]
    )


def test_sparse_rows_have_the_products_of_dense_ones():
    random = np.random.default_rng(0)
    dense = random.normal(size=(150, 900)) * (random.random((150, 900)) < 0.01)
    apart = (np.arange(900) % 310 == np.arange(300)[:, None]) * random.normal(size=900)
    rows, weights = Rows.cheapest(dense), random.normal(size=(2, 150))
    assert rows.gram() == pytest.approx(dense @ dense.T)
    assert rows.along(Rows.cheapest(apart)) == pytest.approx(dense @ apart.T)
    assert rows.combined(weights) == pytest.approx(weights @ dense)
