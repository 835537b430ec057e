import numpy as np
import pytest
import scipy.io
import scipy.sparse
from scipy.stats import unitary_group

from qkdrate.arrayfile import budget
from qkdrate.errors import InputError
from qkdrate.protocol.matrix_problem import read_matrix_problem

X = np.array([[0, 1], [1, 0]])
BB84 = {
    "Klist": np.eye(4)[None],
    "Zlist": np.array([np.diag([1, 1, 0, 0]), np.diag([0, 0, 1, 1])]),
    "Gamma": np.array([np.diag([0, 1, 1, 0]), (np.eye(4) - np.kron(X, X)) / 2]),
    "gamma": np.array([0.05, 0.07]),
}


@pytest.fixture
def read(tmp_path):
    def read(**changes):
        arrays = {name: array for name, array in (BB84 | changes).items() if array is not None}
        np.savez(tmp_path / "problem.npz", **arrays)
        return read_matrix_problem(tmp_path / "problem.npz")

    return read


def assert_is_bb84(problem):
    assert problem.kraus.dtype == problem.operators.value.dtype == float
    assert np.array_equal(problem.kraus, BB84["Klist"])
    assert problem.key.tolist() == [0, 0, 1, 1]
    assert np.array_equal(problem.operators, BB84["Gamma"])
    assert problem.lower.tolist() == problem.upper.tolist() == [0.05, 0.07]


def test_npz(read):
    assert_is_bb84(read())
    assert_is_bb84(read(Klist=np.eye(4, dtype=complex), gamma=[[0.05 + 1e-18j], [0.07]]))


def test_mat_with_sparse_and_integer_cells(tmp_path):
    cells = {name: np.empty(len(array), object) for name, array in BB84.items()}
    forms = {"Klist": np.uint8, "Zlist": np.bool, "Gamma": scipy.sparse.csc_array, "gamma": float}
    for name, array in BB84.items():
        for number, entry in enumerate(array):
            cells[name][number] = forms[name](entry)
    scipy.io.savemat(tmp_path / "problem.mat", cells)
    assert_is_bb84(read_matrix_problem(tmp_path / "problem.mat"))


def test_only_non_zero_entries_count_towards_the_limit(read, monkeypatch):
    monkeypatch.setattr(budget, "MAX_OPERATOR_ENTRIES", 10)
    assert_is_bb84(read())
    with pytest.raises(InputError, match="Gamma has over 10 non-zero entries"):
        read(Gamma=np.ones((2, 4, 4)))


def test_no_constraints(read):
    assert len(read(Gamma=[], gamma=[]).operators) == 0


def test_projectors_in_another_basis_keep_their_meaning(read):
    unitary = unitary_group.rvs(4, random_state=1)
    projectors = unitary @ BB84["Zlist"] @ unitary.conj().T
    problem = read(Zlist=projectors)
    for symbol, projector in enumerate(projectors):
        rows = problem.kraus[0, problem.key == symbol]
        assert np.allclose(rows.conj().T @ rows, projector, rtol=0, atol=1e-14)


def test_rotation_keeps_zeros_and_realness(read):
    problem = read(Zlist=[np.kron(np.eye(2) + sign * X, np.eye(2)) / 2 for sign in (1, -1)])
    assert problem.kraus.dtype == float
    assert np.count_nonzero(problem.kraus) == 8


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Zlist": None}, "Zlist: missing"),
        ({"gamma": ["a", "b"]}, "gamma: missing, or not made of numbers"),
        ({"Klist": None, "multipliers": [1]}, "this is a certificate"),
        ({"Gamma": np.ones((100_001, 1, 1))}, "the limit is 100,000"),
        ({"Klist": []}, "Klist is empty"),
        ({"Klist": np.ones(4)}, r"Klist has shape \(4,\)"),
        ({"Klist": 1.001 * np.eye(4)}, "Klist increases the trace"),
        ({"Klist": 1e200 * np.eye(4)}, "Klist increases the trace"),
        ({"Klist": np.full((4, 4), np.nan)}, r"Klist\[0\] holds NaN"),
        ({"Gamma": np.ones((2, 3, 3))}, r"Gamma\[0\] has shape 3×3, but must be 4×4"),
        ({"Gamma": [np.eye(4), np.tri(4)]}, "Gamma: operator 1 is not Hermitian"),
        ({"Gamma": [np.eye(4), np.full((4, 4), np.inf)]}, r"Gamma\[1\] holds NaN or infinity"),
        ({"gamma": [0.05]}, "each of the 2 matrices"),
        ({"gamma": [0.05, np.nan]}, r"gamma\[1\] is NaN"),
        ({"gamma": [0.05, 0.1j]}, "must be real"),
        ({"Zlist": np.eye(2)}, r"Zlist\[0\] has shape 2×2, but must be 4×4"),
        ({"Zlist": BB84["Zlist"][:1]}, "sum to less"),
        ({"Zlist": [np.eye(4), np.diag([1, 0, 0, 0])]}, "overlap"),
        ({"Zlist": [np.eye(4) / 2] * 2}, r"Zlist\[0\] is not a projector"),
        ({"Zlist": [np.diag([1, 1, 0, 0]), np.kron(np.ones((2, 2)), np.eye(2)) / 2]}, "commute"),
        ({"Zlist": [np.tri(4), np.eye(4) - np.tri(4)]}, "not Hermitian"),
    ],
)
def test_a_malformed_problem_names_its_cause(read, changes, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(**changes)
    assert caught.value.file.endswith("problem.npz")


@pytest.mark.parametrize("axis", [0, -1])
def test_the_shapes_tell_along_which_axis_a_mat_file_stacks(tmp_path, axis):
    arrays = {name: np.moveaxis(array, 0, axis) for name, array in BB84.items()}
    scipy.io.savemat(tmp_path / "problem.mat", arrays)
    assert_is_bb84(read_matrix_problem(tmp_path / "problem.mat"))


@pytest.mark.parametrize("name", ["Klist", "Zlist", "Gamma"])
def test_a_cube_in_a_mat_file_could_be_read_two_ways(tmp_path, name):
    cube = np.concatenate([BB84[name], np.zeros((4, 4, 4))])[:4]
    scipy.io.savemat(tmp_path / "problem.mat", BB84 | {name: cube})
    with pytest.raises(InputError, match=f"{name} has shape .* Save it as a cell array"):
        read_matrix_problem(tmp_path / "problem.mat")
