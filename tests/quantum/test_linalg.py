import numpy as np
import pytest

from qkdrate.quantum import linalg
from qkdrate.quantum.detection import sector_operators


def random_matrix(rng, rows, columns):
    return rng.normal(size=(rows, columns)) + 1j * rng.normal(size=(rows, columns))


@pytest.mark.parametrize("rank", [1, 3, 6])
def test_a_root_has_as_many_rows_as_the_rank(rank):
    factor = random_matrix(np.random.default_rng(rank), rank, 6)
    positive = factor.conj().T @ factor
    root = linalg.root(positive)
    assert len(root) == rank
    assert root.conj().T @ root == pytest.approx(positive, abs=1e-13)


def test_a_root_keeps_blocks_and_tiny_weights():
    positive = linalg.direct_sum([np.array([[2.0, 1], [1, 2]]), np.full((2, 2), 1e-30)])
    root = linalg.root(positive)
    assert root.dtype == float
    assert ((root[:, :2] != 0).any(axis=1) != (root[:, 2:] != 0).any(axis=1)).all()
    assert root.T @ root == pytest.approx(positive, rel=1e-14, abs=0)


def test_a_root_does_not_depend_on_how_tied_pivots_round():
    positive = np.array([[2.0, 1, 0.5], [1, 2, 1], [0.5, 1, 2]])
    nudged = positive + np.diag([0, 4e-16, 8e-16])
    assert linalg.root(nudged) == pytest.approx(linalg.root(positive), abs=1e-14)


def test_the_root_of_a_numerically_singular_matrix_is_accurate():
    sector = sector_operators(40, 4)[1]
    root = linalg.root(sector)
    assert root.conj().T @ root == pytest.approx(sector, abs=1e-13)


def test_a_span_drops_null_directions_but_not_tiny_ones():
    turn = np.linalg.qr(random_matrix(np.random.default_rng(0), 5, 5))[0]
    for leak, dimension in [(0, 2), (1e-12, 3)]:
        kets = np.array([[1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0.6, 0.8, leak, 0, 0]]) @ turn
        reduced = linalg.in_own_span(kets)
        assert reduced.shape == (3, dimension)
        assert reduced @ reduced.conj().T == pytest.approx(kets @ kets.conj().T, abs=1e-14)


def test_dust_goes_but_small_entries_stay():
    assert not linalg.add(np.array([0.1 + 0.2]), np.array([-0.3])).any()
    assert linalg.add(np.array([1, 1e-40]), np.zeros(2))[1] == 1e-40
