import numpy as np
import pytest

from qkdrate.certificate import Certificate
from qkdrate.problem import Problem


@pytest.fixture
def bb84():
    """BB84's certificate from its known optimal attack, claiming just under 1 − h(Q)."""

    def bb84(error=0.05, scale=1.0):
        bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]).T / np.sqrt(2)
        weights = np.kron([1 - error, error], [1 - error, error])
        errors = [np.diag([0, 1, 1, 0]), (np.eye(4) - np.fliplr(np.eye(4))) / 2]
        problem = Problem(np.sqrt(scale) * np.eye(4), [0, 0, 1, 1], errors, [error, error])
        slopes = scale * np.array([0, np.log2(error / (1 - error))])
        entropy = 1 + error * np.log2(error) + (1 - error) * np.log2(1 - error)
        origin = {"file": "bb84.yaml", "protocol": "BB84 θ", "parameters": {"Q": error}}
        claim = scale * entropy * (1 - 1e-13)
        return Certificate(problem, bell * np.sqrt(weights), slopes, 2.0**-120, claim, origin)

    return bb84
