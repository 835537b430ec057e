import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from qkdrate.problem.sparsity import connected_blocks, rectangular_blocks


@pytest.mark.parametrize("seed", range(5))
def test_blocks_agree_with_scipy(seed):
    linked = np.random.default_rng(seed).random((40, 40)) < 0.02
    count, labels = connected_components(linked, directed=False)
    expected = sorted(np.flatnonzero(labels == label).tolist() for label in range(count))
    assert [block.tolist() for block in connected_blocks(linked)] == expected


def test_rectangular_blocks_leave_out_empty_lines():
    pattern = np.array([[1, 0, 0, 0], [0, 0, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1]], bool)
    blocks = [(rows.tolist(), columns.tolist()) for rows, columns in rectangular_blocks(pattern)]
    assert blocks == [([0, 3], [0, 3]), ([2], [2])]
