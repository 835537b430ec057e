import numpy as np
import pytest

from qkdrate.solver import linear


@pytest.mark.parametrize("huge", [0, np.inf])
def test_qr_is_orthonormal_even_with_dependent_and_empty_columns(monkeypatch, huge):
    monkeypatch.setattr(linear, "_HUGE", huge)
    tall = np.random.default_rng(0).normal(size=(1, 400, 150))
    tall[..., 7], tall[..., 90] = 0, tall[..., 3]
    basis, upper = linear.qr(tall)
    assert np.abs(basis @ upper - tall).max() < 1e-12
    assert np.abs(basis.mT @ basis - np.eye(150)).max() < 1e-13
    assert not np.tril(upper, -1).any()
