import numpy as np
import pytest

from qkdrate.solver import linear
from qkdrate.solver.rows import Rows


@pytest.mark.parametrize("huge", [0, np.inf])
def test_qr_is_orthonormal_even_with_dependent_and_empty_columns(monkeypatch, huge):
    monkeypatch.setattr(linear, "_HUGE", huge)
    tall = np.random.default_rng(0).normal(size=(1, 400, 150))
    tall[..., 7], tall[..., 90] = 0, tall[..., 3]
    basis, upper = linear.qr(tall)
    assert np.abs(basis @ upper - tall).max() < 1e-12
    assert np.abs(basis.mT @ basis - np.eye(150)).max() < 1e-13
    assert not np.tril(upper, -1).any()


def test_sparse_rows_have_the_products_of_dense_ones():
    random = np.random.default_rng(0)
    dense = random.normal(size=(150, 900)) * (random.random((150, 900)) < 0.01)
    apart = (np.arange(900) % 310 == np.arange(300)[:, None]) * random.normal(size=900)
    rows, weights = Rows.cheapest(dense), random.normal(size=(2, 150))
    assert rows.gram() == pytest.approx(dense @ dense.T)
    assert rows.along(Rows.cheapest(apart)) == pytest.approx(dense @ apart.T)
    assert rows.combined(weights) == pytest.approx(weights @ dense)
