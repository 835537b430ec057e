import numpy as np
import pytest
from scipy import sparse

from qkdrate.errors import InputError
from qkdrate.problem import Operators, Problem

Y = np.array([[0, -1j], [1j, 0]])
GOOD = {"kraus": np.eye(2), "key": [0, 1], "operators": [Y], "lower": [0.1]}


def test_operators_keep_their_entries_whether_dense_or_sparse():
    operators = Operators.of([Y, sparse.csr_array(np.diag([2, 0])), np.zeros((2, 2))], 2)
    assert np.array_equal(np.asarray(operators), [Y, np.diag([2, 0]), np.zeros((2, 2))])
    assert np.array_equal(operators[0], Y)
    assert operators.averages((np.eye(2) + Y) / 2).tolist() == [1, 1, 0]


def test_a_problem_keeps_a_frozen_copy():
    kraus = np.eye(2)
    problem = Problem(**GOOD | {"kraus": kraus})
    kraus[0, 0] = 5
    assert problem.kraus[0, 0, 0] == 1
    with pytest.raises(ValueError, match="read-only"):
        problem.lower[0] = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kraus": [1, 2]}, "kraus has shape"),
        ({"kraus": [[1, 0], [1]]}, "unequal length"),
        ({"kraus": [[np.nan, 0], [0, 1]]}, "NaN"),
        ({"kraus": [["a", "b"]]}, "numbers only"),
        ({"key": [0]}, "a symbol for each of 2 rows"),
        ({"key": [0, 0.5]}, "whole numbers"),
        ({"operators": [np.eye(3)]}, "must be 2×2"),
        ({"operators": [[[0, 1], [0, 0]]]}, "operator 0 is not Hermitian"),
        ({"operators": [[[np.inf, 0], [0, 0]]]}, "infinity"),
        ({"operators": Operators.of([np.eye(3)], 3)}, "dimension 3"),
        ({"lower": [0, 0]}, "there are 1 operators"),
        ({"lower": [1j]}, "must be real"),
        ({"lower": [np.nan]}, "NaN"),
        ({"lower": [np.inf]}, "infinity"),
        ({"names": ["a", "b"]}, "2 names"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        Problem(**GOOD | change)
