import math

import numpy as np
import pytest
from scipy.stats import entropy

from qkdrate.quantum.entropy import binary_entropy, conditional_entropy, fano_bound


def test_conditional_entropy_is_the_joint_less_the_marginal():
    table = np.random.default_rng(0).dirichlet(np.ones(12)).reshape(3, 4) * [1, 1, 0, 1]
    expected = entropy(table.ravel(), base=2) - entropy(table.sum(axis=0), base=2)
    assert conditional_entropy(table) == pytest.approx(table.sum() * expected, rel=1e-13)


def test_tiny_error_rates_keep_their_relative_accuracy():
    p = 1e-20
    expected = pytest.approx(p * math.log2(math.e / p), rel=1e-14, abs=0)
    assert binary_entropy(p) == expected
    assert conditional_entropy(np.array([[1], [p]])) == expected


def test_fanos_bound_is_met_by_uniform_errors():
    assert fano_bound(0.3, 4) == pytest.approx(entropy([0.7, 0.1, 0.1, 0.1], base=2))
